"""What the calls of a loop have measured for one structure, and whether it still agrees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._counts.outcomes import Floats
from ..calibration import Calibration, CalibrationRecord, merged_records
from ..weighing import STANDS_OUT
from .constants import STRENGTH_SPREAD


@dataclass(frozen=True)
class KeptCheck:
    """The likelihood of a check, by the logarithm of the mean decay of a bit.

    A strength would not do in its place, since that is relative to folds which keep growing.
    """

    log_decays: Floats
    likelihoods: Floats

    def at(self, log_decays: Floats) -> Floats:
        """Return the likelihood of other decays."""
        return np.asarray(np.interp(log_decays, self.log_decays, self.likelihoods))


@dataclass(frozen=True, eq=False)
class Contribution:
    """What one call measured.

    Attributes:
        calibration: Its folds and its readout.
        made: When, in seconds since the epoch.
        number: How many calls added to the structure's evidence before it.
    """

    calibration: Calibration
    made: float
    number: int
    checks: tuple[KeptCheck, ...] = ()
    _flips: dict[tuple[int, ...], Floats] = field(default_factory=dict, repr=False)

    @property
    def shots(self) -> float:
        """The shots that it took. A check has as many as the folds and the readout together."""
        return sum(float(part.shots.sum()) for part in self._parts) * (2 if self.checks else 1)

    def has_design_of(self, other: Contribution) -> bool:
        """Say whether both ran the same kinds of circuit, so that their records can be joined."""
        return [part.passes for part in self._parts] == [part.passes for part in other._parts]

    def flips(self, bits: Sequence[int]) -> Floats:
        """Return the shots, and the sums of their flips and squared flips, on these bits.

        There is a row for the folds, and one for any readout.
        """
        if (key := tuple(bits)) not in self._flips:
            rows = []
            for part in self._parts:
                mean, variance = flip_moments(part.pick(bits).records)
                rows.append(part.shots.sum() * np.array([1, mean, variance + mean**2]))
            self._flips[key] = np.array(rows)
        return self._flips[key]

    @property
    def _parts(self) -> list[Calibration]:
        return [part for part in (self.calibration, self.calibration.readout) if part]


def agreeing(evidence: Sequence[Contribution], bits: Sequence[int]) -> tuple[Contribution, ...]:
    """Return the evidence since the device last changed, given all with the oldest first.

    It has changed where the shots before and after a call differ in how many bits they flip, by
    more than their noise and the angles explain.
    """
    if len(evidence) == 1 or not bits:
        return tuple(evidence)
    sums = np.cumsum([contribution.flips(bits) for contribution in evidence], axis=0)
    (shots_before, flips_before, _), (shots_after, flips_after, _) = (
        np.moveaxis(side, -1, 0) for side in (sums[:-1], sums[-1] - sums[:-1])
    )
    shots, flips, squares = sums[-1].T
    variance = squares / shots - (flips / shots) ** 2
    before = flips_before / shots_before
    after = flips_after / shots_after
    noise = np.sqrt(variance * (1 / shots_before + 1 / shots_after))
    beyond_angles = np.abs(after - before) - STRENGTH_SPREAD * np.maximum(before, after)
    changes = (beyond_angles / noise).max(axis=1)
    start = 1 + int(changes.argmax()) if changes.max() > STANDS_OUT else 0
    return tuple(evidence[start:])


def joined(evidence: Sequence[Contribution]) -> Calibration:
    """Return one calibration with the records of all, the latest call's states first."""
    parts = [contribution.calibration for contribution in reversed(evidence)]
    if len(parts) == 1:
        return parts[0]
    readouts = [part.readout for part in parts if part.readout]
    return replace(_merged(parts), readout=_merged(readouts) if readouts else None)


def flip_moments(records: Sequence[CalibrationRecord]) -> tuple[float, float]:
    """Return the mean and the variance of the number of bits that a shot has flipped."""
    flips = np.concatenate(
        [np.bitwise_count(r.outcomes.strings ^ r.prepared).sum(axis=1) for r in records]
    )
    weights = np.concatenate([record.outcomes.weights for record in records])
    mean = float(np.average(flips, weights=weights))
    variance = float(np.average((flips - mean) ** 2, weights=weights))
    least = 1 / float(weights.sum())  # shots with no flip do not show that there can be none
    return mean, max(variance, least)


def _merged(parts: Sequence[Calibration]) -> Calibration:
    records = merged_records([record for part in parts for record in part.records])
    return replace(parts[0], records=records)
