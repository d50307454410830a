"""Brings a calibration that an earlier release saved or pickled into today's form."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from math import log
from statistics import fmean
from types import SimpleNamespace
from typing import Any, NamedTuple

from .._counts.outcomes import Outcomes
from .._folds import FOLDS, MIRROR, FoldName
from .._numerics import calibration as calibration_module
from .._numerics.calibration import Calibration, CalibrationRecord, StrengthFit
from .._numerics.decay import LEAST_DECAY

Records = tuple[CalibrationRecord, ...]

_PatchFit = namedtuple(
    "_PatchFit", "patch saturation log_strength strength_variance tilt bias_scale disagreement"
)
# Pickles look these classes up in the module that once defined them.
vars(calibration_module).update(Check=SimpleNamespace, CheckFit=SimpleNamespace, PatchFit=_PatchFit)


class OldCheck(NamedTuple):
    """A check as version 2 has it: with one fit for all bits, and with the readout."""

    fit: Mapping[str, Any]
    counts: Outcomes | None
    readout: Records


def migrated(
    records: Records,
    fold: FoldName | None,
    coupled: tuple[tuple[int, int], ...],
    check: OldCheck | None,
) -> Calibration:
    """Return a calibration of version 1 or 2, in which a mirror's half 0 is the readout."""
    readout = check.readout if check else ()
    if FOLDS[fold] == MIRROR and {each.half for each in records} == {0, 1}:
        readout = tuple(each for each in records if each.half == 0)
        records = tuple(replace(each, half=0) for each in records if each.half == 1)
    found = replace(Calibration.of(records, FOLDS[fold], readout), coupled=coupled)
    if check is None:
        return found
    # Without gates in the calibration, the strength was the decay itself.
    strength = check.fit["strength"] / (1 if found.passes else LEAST_DECAY)
    fit = StrengthFit(
        patches=(0,) * found.width,
        saturations=(0.75 if found.passes else 0.0,) * found.width,
        log_strength=log(strength),
        **{name: check.fit[name] for name in ("strength_variance", "bias_scale", "disagreement")},
    )
    return replace(found, check_counts=check.counts, fit=fit, is_dynamic=check.fit["is_dynamic"])


def joined_fit(by_bit: Sequence[Mapping[str, float]]) -> StrengthFit | None:
    """Return one fit for those of versions 3 and 4, which have one for each bit's patch."""
    if not by_bit:
        return None
    fitted = [each for each in by_bit if each["patch"] >= 0] or by_bit
    shared = ("log_strength", "strength_variance", "tilt", "bias_scale")
    return StrengthFit(
        patches=tuple(int(each["patch"]) for each in by_bit),
        saturations=tuple(each["saturation"] for each in by_bit),
        disagreement=max(each["disagreement"] for each in fitted),
        pool_strength=None,
        **{name: fmean(each[name] for each in fitted) for name in shared},
    )


def unpickled(calibration: Calibration | None, fold: FoldName | None) -> Calibration | None:
    """Return a calibration from a pickle, which may hold the attributes of an earlier version."""
    if calibration is None:
        return None
    attributes = vars(calibration)
    if "tripled" in attributes:  # in place, since bindings may share the calibration
        attributes["check_counts"] = attributes.pop("tripled")
    if "check" in attributes:
        old = attributes["check"]
        check = old and OldCheck(
            vars(old.fit), old.tripled, old.readout.records if old.readout else ()
        )
        return migrated(calibration.records, fold, calibration.coupled, check)
    if isinstance(fits := attributes.get("fit"), tuple):
        readout = unpickled(calibration.readout, None)
        fit = joined_fit([each._asdict() for each in fits])
        return replace(calibration, readout=readout, fit=fit)
    return calibration


def pub_data_state(state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a pickled ``PubData``."""
    notes = (note for each in state["calibrated"] for note in each.notes)
    return {"has_few_circuits": tells_of_few_circuits(notes)} | state


def tells_of_few_circuits(notes: Iterable[str]) -> bool:
    """Before version 6, only a note said that fewer states than usual may have run."""
    return any("so only few ran" in note for note in notes)
