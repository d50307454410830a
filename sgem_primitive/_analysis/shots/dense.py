"""The distribution of one patch of bits, from the estimates of all its Z strings."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._counts.measurement_map import ConservedSum, sums_within
from ..._counts.outcomes import Floats, Outcomes, all_strings, bit_rows
from ..calibration import Calibration
from ..error_estimate import error_estimate
from ..model.estimates import Estimates
from ..model.estimator import StringEstimator
from ..simplex import project
from ..solution import Solution, misfit
from ..walsh import to_means, to_probabilities

MAX_INVERTED_BITS = 16
FIT_STEPS = 10
SCALE_OFFSET = 200  # in shots, so that doubtful outcomes seen once and a few times lose alike
UNSPILLED_SHARE = 0.1  # of an outcome's count, which may go although no error spilled it there


def solve(
    estimator: StringEstimator, bits: Sequence[int], sums: Sequence[ConservedSum]
) -> Solution:
    """Return probabilities for the outcomes seen on these bits that keep the sums within them."""
    estimates = estimator.all_on(bits)
    counts = estimator.counts.pick(bits)
    sums = sums_within(sums, bits)
    is_possible = np.ones(len(counts.weights), dtype=bool)
    for conserved in sums:
        is_possible &= conserved.gaps(bit_rows(counts.strings, counts.width)) == 0
    if not is_possible.any():  # no shot keeps the sums, so they cannot be held
        sums = ()
        is_possible = ~is_possible
    possible = counts.with_weights(counts.weights * is_possible)
    table = fitted_probabilities(estimates, possible, counts.total)
    distribution = _from_table(table)

    readings = estimates.readings
    weights = _string_weights(estimates)
    residual = float(np.sqrt(np.mean(weights * (to_means(table) - readings.joined.values) ** 2)))
    noise = np.sqrt(np.mean(weights * (readings.joined.variances + readings.bias_variances)))
    is_checked = estimator.calibration.fit is not None
    return Solution(
        distribution,
        solver="dense",
        residual=residual,
        misfit=misfit(residual, noise, counts),
        amplification=float(np.sqrt(np.mean((estimates.kept / readings.factors)[1:] ** 2))),
        error=error_estimate(estimates, counts, distribution) if is_checked else None,
        sums=sums,
    )


def fitted_probabilities(estimates: Estimates, possible: Outcomes, shots: float) -> Floats:
    """Return the table that is 0 but on these outcomes, and whose means are near the estimates.

    It takes steps of least squares, in which a string counts as its factor squared. They gain 5%
    on deep circuits.
    """
    targets = estimates.values
    weights = _string_weights(estimates)
    signed = to_probabilities(targets)[possible.keys]
    table = np.zeros(len(targets))
    survival = estimates.readings.factors.mean()
    scales = _projection_scales(possible.weights, survival * signed * shots, survival)
    table[possible.keys] = project(signed, scales)
    for _ in range(FIT_STEPS):
        step = to_probabilities(weights / weights.max() * (targets - to_means(table)))
        table[possible.keys] = project((table + step)[possible.keys], scales)
    return table


def _string_weights(estimates: Estimates) -> Floats:
    """Return how much each string counts in the fit: as much as noise left of its square."""
    weights = estimates.readings.factors**2
    weights[0] = 0  # the projection holds the sum, and leaving it out allows longer steps
    return weights


def _projection_scales(counts: Floats, survivors: Floats, survival: float) -> Floats:
    """Return how much each outcome gives up: about the noise in what errors spilled on it.

    To take as much from each would erase a rare outcome that stands well clear of all errors. To
    go by the counts alone would leave 1.6 times the error around wide peaks.
    """
    spilled_share = (1 - survivors / counts).clip(0, 1)
    # An outcome that no error leads to, and that came several times, is no accident.
    doubt = spilled_share + (1 - spilled_share) / counts.clip(min=1) ** 2
    # But the more shots err, the less sure it is where they went.
    doubt = doubt.clip(min=min(1.0, 2 * (1 - survival)))
    scales: Floats = np.sqrt((spilled_share + UNSPILLED_SHARE) * (counts + SCALE_OFFSET * doubt**2))
    return scales


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the plain inverse, over all strings."""
    values = StringEstimator(counts, calibration).all_on(range(counts.width)).readings.joined.values
    return _from_table(to_probabilities(values))


def as_calibrated(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the counts less what the check shows the calibration to miss. Some may be negative."""
    if not calibration.fit or counts.width > MAX_INVERTED_BITS:
        return counts
    estimates = StringEstimator(counts, calibration).all_on(range(counts.width))
    folds = estimates.readings.means.folds
    readout = estimates.readings.readout
    # The circuit lies midway between the readout and a mirror.
    factors = np.sqrt(folds.values * readout.values) if calibration.passes == 2 else folds.values
    means = estimates.values * factors
    return _from_table(counts.total * to_probabilities(means, calibration.offsets))


def _from_table(table: Floats) -> Outcomes:
    """Return the outcomes of a table, less those that only rounding gives a weight."""
    width = len(table).bit_length() - 1
    return Outcomes(all_strings(width), table, width).with_weights(table * (np.abs(table) > 1e-15))
