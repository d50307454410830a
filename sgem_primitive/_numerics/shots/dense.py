"""The distribution of one patch of bits, from the estimates of all its Z strings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._counts.outcomes import Floats, Outcomes, all_strings, unpack
from ..._counts.sums import ConservedSum, sums_within
from ..calibration import Calibration
from ..model.estimator import StringEstimator
from ..model.shrinking import Estimates
from ..simplex import project
from ..solution import Solution, misfit
from ..verdict.error_estimate import error_estimate
from ..walsh import to_means, to_probabilities

MAX_INVERTED_BITS = 16
FIT_STEPS = 15
OWN_DOUBT = 0.05  # of an outcome's count, that is doubted although no error spilled it there
LEAST_DOUBT = 50  # in shots, so that outcomes seen once and a few times lose alike


def solve(
    estimator: StringEstimator, bits: Sequence[int], sums: Sequence[ConservedSum]
) -> Solution:
    """Return probabilities for the outcomes seen on these bits that keep the sums within them."""
    estimates, counts = estimator.all_on(bits), estimator.counts.pick(bits)
    sums, inverse = sums_within(sums, bits), estimates.inverse
    by_bit, is_possible = unpack(counts.strings, counts.width).T, np.ones(len(counts.weights), bool)
    for each in sums:
        is_possible &= each.gaps(by_bit) == 0
    if not is_possible.any():
        sums, is_possible = (), ~is_possible
    possible = counts.with_weights(counts.weights * is_possible)
    table = fitted_probabilities(estimates, possible, counts.total)
    distribution, weights = _from_table(table), inverse.factors**2
    weights[0] = 0
    residual = float(np.sqrt(np.mean(weights * (to_means(table) - inverse.values) ** 2)))
    return Solution(
        distribution,
        solver="dense",
        residual=residual,
        misfit=misfit(residual, np.sqrt(np.mean(weights * inverse.variances)), counts),
        amplification=float(np.sqrt(np.mean((estimates.kept / inverse.factors)[1:] ** 2))),
        error=error_estimate(estimates, counts, distribution, estimator.calibration.is_dynamic),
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


def _from_table(table: Floats) -> Outcomes:
    """The outcomes of a table, less those that only rounding gives a weight."""
    width = len(table).bit_length() - 1
    return Outcomes(all_strings(width), table, width).with_weights(table * (np.abs(table) > 1e-15))
