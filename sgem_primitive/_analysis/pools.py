"""Turns a pool's records into the calibration of each of its bindings.

The records of earlier calls join in as far as they still agree with the latest ones.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._counts.outcomes import Outcomes
from .._dataset import Dataset, MeasuredBinding, MeasuredPub, Pool, Record
from .._errors import describe
from .._findings import Findings, Kind
from .._probes import CHECK, CIRCUIT, INVERSE_FIRST, READOUT, FoldName
from .calibration import Calibration, StrengthFit
from .changes import since_last_change, with_like_folds
from .model.pooling import PoolFit, fit_pool
from .screening import faint_bits, sound_part

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class PoolCalibration:
    """What a pool's records come to.

    Attributes:
        shared: The calibration of a binding of which nothing else is known, if there is one.
        at_points: The calibration at each point that has a check, with that check.
        fit: What the checks showed together.
        kept: The records that later calls can build on, the oldest call first.
    """

    shared: Calibration | None
    findings: Findings
    at_points: Mapping[str, Calibration] = field(default_factory=dict)
    fit: PoolFit | None = None
    kept: Dataset = field(default_factory=Dataset)


class BindingCalibration(NamedTuple):
    """A binding's calibration over all measurements if it has one, and all that is found so far."""

    calibration: Calibration | None
    findings: Findings
    fold: FoldName | None = None


_CALIBRATED = WeakKeyDictionary[Pool, PoolCalibration]()


def calibrate(pool: Pool) -> PoolCalibration:
    """Return what a pool's records come to. A pool is frozen, so that is worked out only once."""
    if (known := _CALIBRATED.get(pool)) is None:
        known = _CALIBRATED[pool] = _calibrated(pool)
    return known


def calibration_of(pub: MeasuredPub, index: int) -> BindingCalibration:
    """Give a binding the strength that its own check shows, or else the checks nearest to it."""
    binding = pub.bindings[index]
    if binding.pool is None or binding.record is None:
        return BindingCalibration(None, binding.findings)
    if binding.pool.noiseless_states:
        return BindingCalibration(_exact(binding, binding.pool), binding.findings, "mirror")
    of_pool = calibrate(binding.pool)
    findings = (
        *(finding for finding in binding.findings if not finding.is_doubt),
        *(of_pool.findings if binding.pool.call == pub.call else ()),
        *(finding for finding in binding.findings if finding.is_doubt),
    )
    calibration = of_pool.at_points.get(binding.record.point, of_pool.shared)
    if calibration is None:
        return BindingCalibration(None, findings)
    if binding.stored_fit:
        calibration = calibration.with_fit(StrengthFit(**binding.stored_fit))
    elif binding.distances and of_pool.fit:
        calibration = calibration.with_fit(of_pool.fit.between_points(np.array(binding.distances)))
    return BindingCalibration(calibration, findings, calibration.fold)


def can_serve_later(pool: Pool) -> bool:
    """Say whether a pool is sound. Keeping any other would spoil every later call too."""
    if pool.noiseless_states:
        return True
    of_pool = calibrate(pool)
    if of_pool.shared is None or any(finding.is_doubt for finding in of_pool.findings):
        return False
    return not pool.bits or sound_part(of_pool.shared.pick(pool.bits)) is not None


def is_weak(pool: Pool) -> bool:
    """Say whether a pool's folds are too few to show the signal of some bit."""
    shared = calibrate(pool).shared
    sound = sound_part(shared.pick(pool.bits)) if shared and pool.bits else None
    return sound is not None and any(faint_bits(sound))


def _calibrated(pool: Pool) -> PoolCalibration:
    earlier = pool.dataset.by_call()
    own = earlier.pop(pool.call, Dataset())
    calibration = _joined(pool, [own])
    findings = _failure(pool, own, calibration) + pool.findings
    if calibration is None:
        return PoolCalibration(None, findings)
    if pool.is_fitted:
        checks = [record for record in own.records if record.probe == CHECK]
        at_points = {r.point: replace(calibration, check_counts=r.counts) for r in checks}
        return PoolCalibration(calibration, findings, at_points)
    try:
        calls, notes = since_last_change(list(earlier.values()), own, pool.bits)
        serving, aside = with_like_folds(calls, pool.bits)
        joined = _joined(pool, serving[::-1]) if len(calls) > 1 else calibration
        assert joined is not None
        return _with_checks(pool, joined, calls, findings + notes + aside)
    except Exception as error:  # even a fault of ours must not cost the user the shots
        logger.exception("Fitting the check broke off")
        return PoolCalibration(calibration, (*findings, Kind.FIT_FAILED(cause=describe(error))))


def _joined(pool: Pool, calls: Sequence[Dataset]) -> Calibration | None:
    records = [record for call in calls for record in call.records]
    return Calibration.of(records, pool.coupled, pool.is_dynamic)


def _failure(pool: Pool, own: Dataset, calibration: Calibration | None) -> Findings:
    if not pool.failure:
        return ()
    if calibration is None or calibration.records[0].probe != READOUT:
        return (Kind.CALIBRATION_FAILED(cause=pool.failure),)
    has_check = any(record.probe == CHECK for record in own.records)
    rest = "the check and the readout" if has_check else "the readout"
    return (Kind.FOLDS_FAILED(cause=pool.failure, rest=rest),)


def _with_checks(
    pool: Pool, calibration: Calibration, calls: Sequence[Dataset], findings: Findings
) -> PoolCalibration:
    """Fit the strength to the checks of the latest call, which is the last, and of the others."""
    own = calls[-1].records
    kept = Dataset.joined(calls)
    kept = replace(kept, records=tuple(r for r in kept.records if r.probe != CIRCUIT))
    if not (checks := [record for record in own if record.probe == CHECK]):
        return PoolCalibration(calibration, findings, kept=kept)
    circuits = {record.point: record.counts for record in own if record.probe == CIRCUIT}
    latest = _joined(pool, calls[-1:])
    assert latest is not None

    def folds_at(point: str) -> Calibration | None:
        folds = [r for r in own if r.point == point and r.probe.fold_name == latest.fold]
        folds = [record for record in folds if record.probe.input == "outcomes"]
        return replace(latest, records=tuple(folds)) if folds else None

    points = [(circuits[check.point], check.counts, folds_at(check.point)) for check in checks]
    fit = fit_pool(calibration, points, pool.bits, list(kept.likelihoods.values()))
    shown = dict(zip((check.id for check in checks), fit.likelihoods, strict=False))
    return PoolCalibration(
        calibration.with_fit(fit.of_another),
        findings,
        {
            check.point: replace(calibration, check_counts=check.counts, fit=at_point)
            for check, at_point in zip(checks, fit.of_points, strict=True)
        },
        fit,
        kept + Dataset(likelihoods=shown),
    )


def _exact(binding: MeasuredBinding, pool: Pool) -> Calibration:
    """Return the calibration that a simulator with no noise would give."""
    counts = binding.counts
    shots = np.array([counts.total])
    records = (
        Record(INVERSE_FIRST[0], Outcomes(state[None], shots, counts.width), state)
        for state in counts.top(pool.noiseless_states)
    )
    return Calibration(tuple(records), fit=StrengthFit())
