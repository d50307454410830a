"""Estimates how far a distribution, and the raw counts, lie from the ideal output."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import hypot

import numpy as np

from ..._counts.outcomes import Floats, Outcomes, all_strings
from ..model.inverse import UNSEEN_DYNAMIC_LOSS, Inverse
from ..model.shrinking import Estimates
from ..simplex import project
from ..walsh import to_probabilities

UNSEEN_MOVE = 0.7  # of the correction for gates, times the share of the signal that they took
SHOT_MARGIN = 1.25  # on the mean distance, which half of all runs would exceed
_RESAMPLES = 16


@dataclass(frozen=True)
class ErrorEstimate:
    """Total variation distances.

    Attributes:
        shots: The part of the result's error that more shots would remove.
        bias: The part that they would leave.
        raw: The error of the raw counts.
        moved: The distance between those and the result.
    """

    shots: float
    bias: float
    raw: float
    moved: float

    @property
    def total(self) -> float:
        return min(1.0, hypot(self.shots, self.bias))

    @classmethod
    def mean_of(cls, estimates: Sequence[ErrorEstimate]) -> ErrorEstimate:
        return cls(*np.mean([astuple(each) for each in estimates], axis=0).tolist())

    @classmethod
    def of_raw(cls, counts: Outcomes) -> ErrorEstimate:
        """Return that of counts which have shot noise alone."""
        error = sampling_error(counts)
        return cls(shots=error, bias=0.0, raw=error, moved=0.0)


def error_estimate(
    estimates: Estimates, counts: Outcomes, solution: Outcomes, is_dynamic: bool
) -> ErrorEstimate:
    """Return that of a solution for one patch, from the estimates of all its strings."""
    found, size = solution.weights_of(counts.strings), len(estimates.values)
    moved, inverse = counts.total_variation(solution), estimates.inverse

    def distance(variances: Floats) -> float:
        return perturbed_distance(counts, found, variances[1:].sum() / size)

    # Where noise has erased a string, its ideal mean may be that of any random circuit.
    is_faint = ~estimates.is_lost & (inverse.factors**2 * counts.total < size)
    faint = is_faint * (1 - estimates.kept) ** 4 / size
    lost = estimates.is_lost * (1 - inverse.factors * ~estimates.has_random_bit) ** 4 / size
    unseen_loss = is_dynamic * UNSEEN_DYNAMIC_LOSS * (found - 1 / size).clip(min=0).sum()
    in_both = hypot(distance(lost), unseen_loss)
    removable = estimates.shot_variances + estimates.kept**2 * inverse.left_variances + faint
    return ErrorEstimate(
        shots=SHOT_MARGIN * hypot(distance(removable), unseen_outcomes(counts, found)),
        bias=hypot(unseen_move(inverse, solution), in_both),
        raw=min(1.0, hypot(moved, sampling_error(counts), distance(faint), in_both)),
        moved=moved,
    )


def unseen_move(inverse: Inverse, solution: Outcomes) -> float:
    """Return the bias that no check sees. It is of second order in the gates' errors."""
    table = project(to_probabilities(inverse.means.circuit.values / inverse.readout))
    readout_only = Outcomes(all_strings(solution.width), table, solution.width)
    return UNSEEN_MOVE * readout_only.total_variation(solution) * float(1 - inverse.gates.mean())


def sampling_error(counts: Outcomes) -> float:
    """Return the distance that shot noise alone puts between counts and their distribution."""
    shares = counts.frequencies
    noise = perturbed_distance(counts, shares, float(1 - shares @ shares) / counts.total)
    return min(1.0, SHOT_MARGIN * hypot(noise, unseen_outcomes(counts, shares)))


def perturbed_distance(counts: Outcomes, probabilities: Floats, variance: float) -> float:
    """Return how far a variance, shared among the outcomes by their counts, moves probabilities."""
    if variance <= 0:
        return 0.0
    noise = np.random.default_rng(0).normal(size=(_RESAMPLES, len(probabilities)))
    trials = probabilities + noise * np.sqrt(variance * counts.frequencies)
    return float(np.abs(project(trials) - probabilities).sum(axis=1).mean() / 2)


def unseen_outcomes(counts: Outcomes, probabilities: Floats) -> float:
    """Return the weight of the outcomes never seen: about that of those seen once."""
    return float(probabilities[counts.weights <= 1].sum())
