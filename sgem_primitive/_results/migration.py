"""Brings a calibration that an earlier release saved or pickled into today's form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import log
from typing import Any, NamedTuple

from .._counts.outcomes import Outcomes
from .._folds import FOLDS, MIRROR
from .._numerics.calibration import Calibration, CalibrationRecord, PatchFit
from .._numerics.decay import bit_decays

Records = tuple[CalibrationRecord, ...]


class OldCheck(NamedTuple):
    """A check as version 2 has it: with one fit for all bits, and with the readout."""

    fit: Mapping[str, Any]
    tripled: Outcomes | None
    readout: Records


def migrated(
    records: Records, fold: str | None, coupled: tuple[tuple[int, int], ...], check: OldCheck | None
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
    strength = check.fit["strength"] / (1 if found.passes else bit_decays(found).mean())
    fit = PatchFit(
        saturation=0.75 if found.passes else 0.0,
        log_strength=log(strength),
        **{name: check.fit[name] for name in ("strength_variance", "bias_scale", "disagreement")},
    )
    return replace(
        found, tripled=check.tripled, fit=(fit,) * found.width, is_dynamic=check.fit["is_dynamic"]
    )


def unpickled(calibration: Calibration | None, fold: str | None) -> Calibration | None:
    """Return a calibration from a pickle, which may hold the attributes of version 2."""
    if calibration is None or "check" not in vars(calibration):
        return calibration
    old = vars(calibration)["check"]
    check = old and OldCheck(vars(old.fit), old.tripled, old.readout.records if old.readout else ())
    return migrated(calibration.records, fold, calibration.coupled, check)
