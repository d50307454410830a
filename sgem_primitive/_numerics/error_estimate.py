"""Estimates how far a distribution is from the ideal one, as a total variation distance."""

from __future__ import annotations

import numpy as np

from .._counts.outcomes import Floats, Outcomes
from .simplex import project

_RESAMPLES = 16


def resampled_error(counts: Outcomes, weights: Floats, variance: float) -> float:
    """Return the mean distance by which noise of this total variance moves a solution.

    Args:
        counts: What was measured. A string's share of the variance is its frequency.
        weights: The solution, over the same strings.
        variance: The sum of the variances of all strings' probabilities, bias included.
    """
    noise = np.random.default_rng(0).normal(size=(_RESAMPLES, len(weights)))
    trials = weights + noise * np.sqrt(variance * counts.frequencies)
    moved = np.mean([np.abs(project(trial) - weights).sum() for trial in trials]) / 2
    # As much again as lies on strings seen once is likely to lie on strings never seen.
    return float(min(1, np.hypot(moved, weights[counts.weights <= 1].sum())))


def sampling_error(counts: Outcomes) -> float:
    """Return the distance that shot noise alone puts between counts and their distribution."""
    frequencies = counts.frequencies
    return resampled_error(counts, frequencies, float(1 - frequencies @ frequencies) / counts.total)
