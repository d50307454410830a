"""The distribution of one patch of bits, from the estimates of all its Z strings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._counts.outcomes import Floats, Outcomes, all_strings
from .calibration import Calibration
from .estimator import Estimator
from .rules import NarrowSum, narrowed
from .samples import Walsh
from .simplex import Solution, misfit, project, solve_iteratively

MAX_INVERTED_BITS = 16
_RESAMPLES = 16


def solve(estimator: Estimator, bits: Sequence[int], sums: Sequence[NarrowSum]) -> Solution:
    """Return the probabilities of the outcomes seen that fit the estimates best.

    Each estimate is weighed by its factor, and the sums within these bits are then narrowed.
    """
    estimates, walsh, size = estimator.all_on(bits), Walsh(np.zeros(len(bits))), 2 ** len(bits)
    counts, inverse, targets = estimator.counts.pick(bits), estimates.inverse, estimates.values
    seen, table, weights = counts.keys.astype(np.intp), np.zeros(size), inverse.factors**2
    weights[0] = 0  # the constraint holds the sum, and leaving it out allows longer steps

    def gradient(probabilities: Floats) -> Floats:
        table[seen] = probabilities
        return walsh(weights * (walsh(table) - targets) / size).take(seen)

    table[seen] = solve_iteratively(gradient, weights.max(), walsh(targets)[seen] / size)
    residual = float(np.sqrt(np.mean(weights * (walsh(table) - inverse.values) ** 2)))
    outcomes = np.zeros((estimator.counts.width, size), dtype=np.uint8)
    outcomes[list(bits)] = inverse.means.members.T
    for rule in (each for each in sums if set(each.bits) <= set(bits)):
        table = narrowed(
            table, rule.squares[rule.cells(outcomes)], float(rule.target @ rule.squares)
        )
    # Where noise has erased a string, its ideal mean may be that of any random circuit.
    lost = (1 - np.where(estimates.is_faint, inverse.factors, estimates.kept)).clip(min=0)
    is_erased = estimates.is_faint | (weights * counts.total < size)
    variances = estimates.variances + lost**4 * is_erased / size
    return Solution(
        _from_table(table),
        solver="dense",
        residual=residual,
        misfit=misfit(residual, np.sqrt(np.mean(weights * inverse.variances)), counts),
        amplification=float(np.sqrt(np.mean((estimates.kept / inverse.factors)[1:] ** 2))),
        estimated_error=_resampled_error(counts, table[seen], variances[1:].sum() / size),
        least_error=sampling_error(counts.with_weights(table[seen] * counts.total)),
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the plain inverse, over all strings."""
    values = Estimator(counts, calibration).all_on(range(counts.width)).inverse.values
    return _from_table(Walsh(np.zeros(counts.width))(values, inverse=True))


def as_calibrated(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the counts less what the check shows the calibration to miss. Some may be negative."""
    if not calibration.fit or counts.width > MAX_INVERTED_BITS:
        return counts
    checked, unchecked = (
        Estimator(counts, each).all_on(range(counts.width)).inverse
        for each in (calibration, replace(calibration, fit=()))
    )
    means = checked.values * unchecked.factors
    return _from_table(counts.total * Walsh(calibration.offsets)(means, inverse=True))


def sampling_error(counts: Outcomes) -> float:
    """Return the distance that shot noise alone puts between counts and their distribution."""
    shares = counts.frequencies
    return _resampled_error(counts, shares, float(1 - shares @ shares) / counts.total)


def _from_table(table: Floats) -> Outcomes:
    """The outcomes of a table, less those that only rounding gives a weight."""
    width = len(table).bit_length() - 1
    return Outcomes(all_strings(width), table, width).with_weights(table * (np.abs(table) > 1e-15))


def _resampled_error(counts: Outcomes, solution: Floats, variance: float) -> float:
    """The mean TVD by which a variance, shared among the strings by frequency, moves a solution."""
    noise = np.random.default_rng(0).normal(size=(_RESAMPLES, len(solution)))
    trials = solution + noise * np.sqrt(max(0, variance) * counts.frequencies)
    moved = np.mean([np.abs(project(trial) - solution).sum() for trial in trials]) / 2
    # As much again as lies on strings seen once is likely to lie on strings never seen.
    return float(min(1, np.hypot(moved, solution[counts.weights <= 1].sum())))
