"""The pooled error model for narrow strings, where it is diagonal in the Walsh-Hadamard basis.

A distribution's Walsh coefficients are its Z-string expectation values. Errors that do not
depend on the state multiply each by a factor, which the calibration measures.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._counts.outcomes import Floats, Outcomes, all_strings, keys_of
from .calibration import Calibration, geometric_mean
from .simplex import Solution, solve_iteratively

MAX_WIDTH = 16
_BLOCK_BITS = 4  # a few matrix products beat one pass for each bit


class _Transform:
    """Maps a distribution to the means of all products of (Z - offset) over its bits."""

    def __init__(self, offsets: Floats) -> None:
        factors = [np.array([[1, 1], [1 - offset, -1 - offset]]) for offset in offsets]
        self._size = 2 ** len(offsets)
        self._blocks = [
            reduce(np.kron, factors[start : start + _BLOCK_BITS][::-1])
            for start in range(0, len(factors), _BLOCK_BITS)
        ]

    def __call__(self, vector: Floats) -> Floats:
        for block in self._blocks:
            vector = (block @ vector.reshape(-1, len(block)).T).ravel()
        return vector

    def of(self, outcomes: Outcomes, weights: Floats) -> Floats:
        dense = np.zeros(self._size)
        dense[outcomes.keys] = weights
        return self(dense)


def solve(counts: Outcomes, calibration: Calibration) -> Solution:
    measured, factors = _spectra(counts, calibration)
    gains = _gains(counts, measured, factors)
    target = factors * gains * measured
    walsh, size = _Transform(np.zeros(counts.width)), len(measured)

    def gradient(weights: Floats) -> Floats:
        misfit = factors * walsh.of(counts, weights) - target
        misfit[0] = 0  # the constraint holds the sum, and leaving it out allows longer steps
        return walsh(factors * misfit)[counts.keys] / size

    start = walsh(gains * measured)[counts.keys] / size
    weights, problems = solve_iteratively(gradient, factors[1:].max() ** 2, start)
    misfit = factors * walsh.of(counts, weights) - measured
    return Solution(
        counts.with_weights(weights),
        residual=float(np.linalg.norm(misfit) / np.sqrt(size)),
        amplification=float(np.sqrt(np.mean(gains[1:] ** 2))),
        problems=problems,
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    measured, factors = _spectra(counts, calibration)
    weights = _Transform(np.zeros(counts.width))(measured / factors) / len(measured)
    weights[np.abs(weights) < 1e-15] = 0
    return Outcomes(all_strings(counts.width), weights, counts.width).with_weights(weights)


def _spectra(counts: Outcomes, calibration: Calibration) -> tuple[Floats, Floats]:
    """The measured Walsh coefficients and the factor by which noise shrank each.

    Taking each bit's offset out of both leaves errors that are the same for 0 and 1.
    """
    transform = _Transform(calibration.offsets)
    subsets = np.arange(2**counts.width, dtype=np.uint64)
    by_record = [
        transform.of(record.outcomes, record.outcomes.frequencies)
        * (1.0 - 2.0 * (np.bitwise_count(subsets & key) & 1))
        for record, key in zip(calibration.records, keys_of(calibration.prepared), strict=True)
    ]
    # A factor below its own shot noise is unknown; dividing by it would only amplify that noise.
    floor = min(1.0, 2 / np.sqrt(calibration.shots.sum()))
    factors = geometric_mean((calibration.half_weights @ np.array(by_record)).clip(min=floor))
    return transform.of(counts, counts.frequencies), factors


def _gains(counts: Outcomes, measured: Floats, factors: Floats) -> Floats:
    """What to multiply each coefficient by: 1 / factor where signal dominates, 1 where noise does.

    This is a Wiener filter that falls back on the raw value. The signal's power is estimated
    from the data, once for each number of Zs.
    """
    orders = np.bitwise_count(np.arange(len(measured)))
    noise = (1 - measured**2).clip(min=1e-12) / counts.total
    power = np.bincount(orders, (measured**2 - noise) * factors**2) / np.bincount(
        orders, factors**4
    )
    signal = power.clip(min=0)[orders] * factors**2
    gains: Floats = np.maximum(signal / (signal + noise) / factors, np.minimum(1, 1 / factors))
    return gains
