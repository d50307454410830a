"""Estimates how far a distribution, and the raw counts, lie from the ideal output.

The errors of the Z strings, which also make the error bars, are turned into errors of the outcomes.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from math import hypot

import numpy as np
from scipy.special import ndtri

from .._counts.outcomes import Floats, Outcomes
from .model.estimates import Estimates
from .simplex import project
from .walsh import to_probabilities

SHOT_MARGIN = 1.25  # on the mean distance, which half of all runs would exceed
_TRIALS = 16
_NORMAL_QUANTILES = ndtri((np.arange(_TRIALS) + 0.5) / _TRIALS)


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
        return cls(*np.mean([astuple(estimate) for estimate in estimates], axis=0).tolist())

    @classmethod
    def of_raw(cls, counts: Outcomes) -> ErrorEstimate:
        """Return the estimate for counts that have shot noise alone."""
        error = _sampling_error(counts)
        return cls(shots=error, bias=0.0, raw=error, moved=0.0)


def error_estimate(estimates: Estimates, counts: Outcomes, solution: Outcomes) -> ErrorEstimate:
    """Return the estimate for one patch's solution, from the estimates of all its strings."""
    probabilities = solution.weights_of(counts.strings)
    size = len(estimates.values)
    is_known = ~estimates.is_lost
    # A string that noise hides is taken for one of a random circuit, whose mean square is 1 / size.
    random_square = 1 / size

    def distance(own_variances: Floats, *shared_errors: Floats) -> float:
        """Return how far independent errors of the strings, and shared ones, move the solution."""
        shifts = [to_probabilities(errors * is_known)[counts.keys] for errors in shared_errors]
        return _perturbed_distance(counts, probabilities, own_variances[1:].sum() / size, shifts)

    sizes = estimates.readings.means.sizes
    noise = estimates.readings.joined.variances
    # The mean square of the strings of one size is known only to about their noise over √number.
    unknown_squares = (noise / np.sqrt(np.bincount(sizes)[sizes])).clip(max=random_square)
    hidden = is_known * estimates.filter_variances(unknown_squares)
    of_shots = distance(is_known * estimates.shot_variances + hidden, estimates.strength_errors)
    bias = distance(
        np.where(is_known, estimates.own_bias_variances, random_square),
        estimates.unseen_biases,
        estimates.contradictions.errors,
    )
    moved = counts.total_variation(solution)
    return ErrorEstimate(
        shots=SHOT_MARGIN * hypot(of_shots, _unseen_outcomes(counts, probabilities)),
        bias=bias,
        raw=min(1.0, hypot(moved, _sampling_error(counts), distance(hidden), bias)),
        moved=moved,
    )


def _sampling_error(counts: Outcomes) -> float:
    """Return the distance that shot noise alone puts between counts and their distribution."""
    shares = counts.frequencies
    noise = _perturbed_distance(counts, shares, float(1 - shares @ shares) / counts.total)
    return min(1.0, SHOT_MARGIN * hypot(noise, _unseen_outcomes(counts, shares)))


def _perturbed_distance(
    counts: Outcomes, probabilities: Floats, variance: float, shifts: Sequence[Floats] = ()
) -> float:
    """Return how far random errors move the probabilities of the outcomes seen, on average.

    Args:
        variance: The variance of independent errors, which the outcomes share by their counts.
        shifts: Errors of all outcomes together, each of one standard deviation.
    """
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(_TRIALS, len(probabilities)))
    trials = probabilities + noise * np.sqrt(max(0, variance) * counts.frequencies)
    for shift in shifts:
        trials += np.outer(rng.permutation(_NORMAL_QUANTILES), shift)
    return float(np.abs(project(trials) - probabilities).sum(axis=1).mean() / 2)


def _unseen_outcomes(counts: Outcomes, probabilities: Floats) -> float:
    """Return the weight of the outcomes never seen: about that of those seen once."""
    return float(probabilities[counts.weights <= 1].sum())
