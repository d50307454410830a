"""The distribution of one patch of bits, from the estimates of all its Z strings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._counts.outcomes import Floats, Outcomes, all_strings, unpack
from .._counts.sums import ConservedSum, sums_within
from .calibration import Calibration
from .estimator import StringEstimator
from .shrinking import Estimates
from .simplex import Solution, misfit, project
from .walsh import to_means, to_probabilities

MAX_INVERTED_BITS = 16
FIT_STEPS = 15
OWN_DOUBT = 0.05  # of an outcome's count, that is doubted although no error spilled it there
LEAST_DOUBT = 50  # in shots, so that outcomes seen once and a few times lose alike
_RESAMPLES = 16


def solve(
    estimator: StringEstimator, bits: Sequence[int], sums: Sequence[ConservedSum]
) -> Solution:
    """Return probabilities for the outcomes seen on these bits that keep the sums within them."""
    estimates, counts = estimator.all_on(bits), estimator.counts.pick(bits)
    sums, inverse, size = sums_within(sums, bits), estimates.inverse, 2 ** len(bits)
    by_bit, is_possible = unpack(counts.strings, counts.width).T, np.ones(len(counts.weights), bool)
    for each in sums:
        is_possible &= each.gaps(by_bit) == 0
    if not is_possible.any():
        sums, is_possible = (), ~is_possible
    possible = counts.with_weights(counts.weights * is_possible)
    table = fitted_probabilities(estimates, possible, counts.total)
    found, weights = table[possible.keys], inverse.factors**2
    weights[0] = 0
    residual = float(np.sqrt(np.mean(weights * (to_means(table) - inverse.values) ** 2)))
    # Where noise has erased a string, its ideal mean may be that of any random circuit.
    lost = (1 - np.where(estimates.is_lost, inverse.factors, estimates.kept)).clip(min=0)
    is_erased = estimates.is_lost | (weights * counts.total < size)
    variances = estimates.variances + lost**4 * is_erased / size
    return Solution(
        _from_table(table),
        solver="dense",
        residual=residual,
        misfit=misfit(residual, np.sqrt(np.mean(weights * inverse.variances)), counts),
        amplification=float(np.sqrt(np.mean((estimates.kept / inverse.factors)[1:] ** 2))),
        estimated_error=_resampled_error(possible, found, variances[1:].sum() / size),
        least_error=sampling_error(possible.with_weights(found * counts.total)),
        sums=sums,
    )


def fitted_probabilities(estimates: Estimates, possible: Outcomes, shots: float) -> Floats:
    """Return the table that is 0 but on these outcomes, and whose means are near the estimates.

    It takes steps of least squares, in which a string counts as its factor squared.
    """
    targets, weights = estimates.values, estimates.inverse.factors**2
    weights[0] = 0  # the projection holds the sum, and leaving it out allows longer steps
    signed, table = to_probabilities(targets)[possible.keys], np.zeros(len(targets))
    survival = estimates.inverse.factors.mean()
    scales = doubts(possible.weights, survival * signed * shots)
    table[possible.keys] = project(signed, scales)
    for _ in range(FIT_STEPS):
        step = to_probabilities(weights / weights.max() * (targets - to_means(table)))
        table[possible.keys] = project((table + step)[possible.keys], scales)
    return table


def doubts(counts: Floats, survivors: Floats) -> Floats:
    """Return how much each outcome gives up: about the noise in what errors spilled on it.

    To take as much from each would erase a rare outcome that stands well clear of all errors.
    """
    spilled_share = (1 - survivors / counts).clip(0, 1)
    scales: Floats = np.sqrt((spilled_share + OWN_DOUBT) * (counts + LEAST_DOUBT))
    return scales


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the plain inverse, over all strings."""
    values = StringEstimator(counts, calibration).all_on(range(counts.width)).inverse.values
    return _from_table(to_probabilities(values))


def as_calibrated(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the counts less what the check shows the calibration to miss. Some may be negative."""
    if not calibration.fit or counts.width > MAX_INVERTED_BITS:
        return counts
    checked, unchecked = (
        StringEstimator(counts, each).all_on(range(counts.width))
        for each in (calibration, replace(calibration, fit=None))
    )
    means = checked.values * unchecked.inverse.factors
    return _from_table(counts.total * to_probabilities(means, calibration.offsets))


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
