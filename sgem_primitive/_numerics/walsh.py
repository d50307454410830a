"""The pooled error model for narrow strings, where it is diagonal in the Walsh-Hadamard basis.

A distribution's Walsh coefficients are its Z-string expectation values. Errors that do not
depend on the state multiply each by a factor, which the calibration measures.
"""

from __future__ import annotations

import numpy as np

from .._counts.outcomes import Floats, Outcomes, all_strings
from .bases import WalshBasis
from .calibration import Calibration
from .check import Corrected, Means, correct
from .error_estimate import resampled_error
from .simplex import Solution, solve_iteratively

MAX_WIDTH = 16
_TEMPERED_ERRORS = (0.1, 0.3)  # where tempering starts, and where it is at its most
_MOST_TEMPERING = 0.8
_LOST_VARIANCE = 0.125  # the relative variance of a mirror's factor at its floor


def solve(counts: Outcomes, calibration: Calibration) -> Solution:
    """Return the distribution over the observed strings that best explains the counts."""
    means = Means.measure(WalshBasis(calibration.offsets), counts, calibration)
    corrected = _correct(counts, means, calibration)
    factors = corrected.factors
    measured = factors * corrected.values
    gains, power = _gains(counts, measured, factors)
    gains = 1 + means.factors.evidence * (gains - 1)
    target = factors * gains * measured
    walsh, size = WalshBasis(np.zeros(counts.width)), len(measured)

    def gradient(weights: Floats) -> Floats:
        misfit = factors * walsh.of(counts, weights) - target
        misfit[0] = 0  # the constraint holds the sum, and leaving it out allows longer steps
        return walsh.transform(factors * misfit)[counts.keys] / size

    start = walsh.transform(gains * measured)[counts.keys] / size
    weights, problems = solve_iteratively(gradient, factors[1:].max() ** 2, start)
    misfit = factors * walsh.of(counts, weights) - measured
    error = None
    if calibration.check:
        kept = gains * factors
        # Where a factor is lost in noise, so is the signal: it may be that of any random circuit.
        lost = (means.factors.variances / _LOST_VARIANCE).clip(max=1) ** 2
        variances = kept**2 * corrected.variances + (1 - kept) ** 2 * power + lost / size
        error = resampled_error(counts, weights, variances[1:].sum() / size)
        weights = _tempered(weights, counts.frequencies, error)
    return Solution(
        counts.with_weights(weights),
        solver="dense",
        residual=float(np.linalg.norm(misfit) / np.sqrt(size)),
        amplification=float(np.sqrt(np.mean(gains[1:] ** 2))),
        problems=problems,
        estimated_error=error,
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the plain inverse, over all strings."""
    values = _corrected(counts, calibration).values
    return _as_outcomes(WalshBasis(np.zeros(counts.width)).transform(values) / len(values), counts)


def as_calibrated(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Return the counts less what the check shows the calibration to miss. Some may be negative."""
    if calibration.check is None or counts.width > MAX_WIDTH:
        return counts
    basis = WalshBasis(calibration.offsets)
    means = _corrected(counts, calibration).values * basis.factors(calibration).values
    return _as_outcomes(counts.total * basis.transform(means, inverse=True), counts)


def _tempered(weights: Floats, raw: Floats, error: float) -> Floats:
    """Go back towards the raw frequencies if a large error rivals the correction itself."""
    moved = np.abs(weights - raw).sum() / 2
    share = (
        np.interp(error, _TEMPERED_ERRORS, (0, _MOST_TEMPERING))
        * (error / max(moved, error, 1e-12)) ** 2
    )
    tempered: Floats = weights + share * (raw - weights)
    return tempered


def _as_outcomes(weights: Floats, like: Outcomes) -> Outcomes:
    weights[np.abs(weights) < 1e-15] = 0
    return Outcomes(all_strings(like.width), weights, like.width).with_weights(weights)


def _corrected(counts: Outcomes, calibration: Calibration) -> Corrected:
    means = Means.measure(WalshBasis(calibration.offsets), counts, calibration)
    return _correct(counts, means, calibration)


def _correct(counts: Outcomes, means: Means, calibration: Calibration) -> Corrected:
    if calibration.check is None:
        return correct(means, None)
    corrected = correct(
        means, calibration.check.fit, _power(counts, means.circuit, means.factors.values)
    )
    corrected.values[0] = corrected.factors[0] = 1  # no noise changes the sum
    return corrected


def _power(counts: Outcomes, measured: Floats, factors: Floats) -> Floats:
    """The mean square of the ideal coefficients, estimated once for each number of Zs."""
    orders = np.bitwise_count(np.arange(len(measured)))
    excess = (measured**2 - _noise(counts, measured)) * factors**2
    power: Floats = (np.bincount(orders, excess) / np.bincount(orders, factors**4))[orders]
    return power.clip(min=0)


def _gains(counts: Outcomes, measured: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """What to multiply each coefficient by, and the power of the signal.

    The gain is 1 / factor where signal dominates, and 1 where noise does. This is a Wiener filter
    that falls back on the raw value.
    """
    power = _power(counts, measured, factors)
    signal = power * factors**2
    wiener = signal / (signal + _noise(counts, measured)) / factors
    return np.maximum(wiener, np.minimum(1, 1 / factors)), power


def _noise(counts: Outcomes, measured: Floats) -> Floats:
    noise: Floats = (1 - measured**2).clip(min=1e-12) / counts.total
    return noise
