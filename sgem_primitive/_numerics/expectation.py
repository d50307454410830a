"""Mitigated expectation values of sums of Z strings, at any width and without a solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Floats, Outcomes, unpack
from .calibration import Calibration, geometric_mean
from .screening import SIGNIFICANCE, screen

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


@dataclass(frozen=True)
class Expectation:
    value: float
    variance: float
    problems: tuple[str, ...] = ()


def raw_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    z = _z_values(counts)
    scores = np.zeros(len(counts.weights))
    for bits, coefficient in terms:
        scores += coefficient * z[list(bits)].prod(axis=0)
    return Expectation(float(counts.frequencies @ scores), _variance_of_mean(counts, scores))


def mitigated_expectation(
    counts: Outcomes, calibration: Calibration, terms: Terms, names: Sequence[str]
) -> Expectation:
    """Divide each string's measured mean by the factor that noise gave it in the calibration.

    The variance is the delta method's. Each shot, of the circuit or of a calibration, is scored
    by its first-order effect on the whole sum, so covariances between terms are included.
    """
    support = sorted({bit for bits, _ in terms for bit in bits})
    if not support:
        return raw_expectation(counts, terms)
    terms = [(tuple(map(support.index, bits)), coefficient) for bits, coefficient in terms]
    counts, names = counts.pick(support), [names[bit] for bit in support]
    screened = screen(calibration.pick(support), names)
    if screened.calibration is None:
        raw = raw_expectation(counts, terms)
        return Expectation(raw.value, raw.variance, screened.problems)
    estimator = _Estimator(counts, screened.calibration)
    lost = [bits for bits, coefficient in terms if not estimator.add(list(bits), coefficient)]
    problems = screened.problems
    if lost:
        problems += (
            f"the calibration's signal is lost in noise for {len(lost)} of {len(terms)} terms, "
            f"which stay raw (the first is on {len(lost[0])} bits, from {names[lost[0][0]]})",
        )
    return Expectation(estimator.value, estimator.variance(), problems)


class _Estimator:
    """Accumulates a sum of terms and each shot's effect on it. Sample 0 is the user's circuit."""

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.value = 0.0
        self._calibration = calibration
        samples = [counts, *(record.outcomes for record in calibration.records)]
        self._sample = np.repeat(np.arange(len(samples)), [len(s.weights) for s in samples])
        self._frequencies = np.concatenate([sample.frequencies for sample in samples])
        self._shots = np.array([sample.total for sample in samples])
        self._z = np.concatenate([_z_values(sample) for sample in samples], axis=1)
        self._offsets = calibration.offsets
        self._scores = np.zeros(len(self._sample))
        self._offset_slopes = np.zeros(counts.width)

    def add(self, bits: list[int], coefficient: float) -> bool:
        """Add a term, and say whether it could be corrected."""
        centred = self._z[bits] - self._offsets[bits, None]
        products = centred.prod(axis=0)
        means = self._means(products)
        to_factors = self._calibration.half_weights * self._calibration.signs[:, bits].prod(axis=1)
        factors = to_factors @ means[1:]
        errors = np.sqrt(to_factors**2 @ self._variances(products)[1:])
        if (factors <= SIGNIFICANCE * errors).any():
            raw = coefficient * self._z[bits].prod(axis=0) * (self._sample == 0)
            self.value += float(self._means(raw)[0])
            self._scores += raw
            return False
        gain = coefficient / float(geometric_mean(factors))
        value = gain * float(means[0])
        slopes = np.append(gain, -value / len(factors) * (1 / factors) @ to_factors)
        effects = slopes[self._sample] * products
        self.value += value
        self._scores += effects
        # Z - offset is never 0 here: an offset of 1 would have marked the bit as random.
        self._offset_slopes[bits] -= (1 / centred) @ (effects * self._frequencies)
        return True

    def variance(self) -> float:
        scores = self._scores.copy()
        by_record = self._calibration.offset_weights * self._offset_slopes
        for slopes, z in zip(by_record.T, self._z, strict=True):
            scores += np.append(0, slopes)[self._sample] * z
        return float(self._variances(scores).sum())

    def _means(self, scores: Floats) -> Floats:
        return np.bincount(self._sample, self._frequencies * scores).astype(np.float64)

    def _variances(self, scores: Floats) -> Floats:
        """The variance of each sample's mean score."""
        deviations = scores - self._means(scores)[self._sample]
        variances: Floats = self._means(deviations**2) / self._shots
        return variances


def _z_values(outcomes: Outcomes) -> np.typing.NDArray[np.int8]:
    """The value of Z, by bit and string."""
    bits = np.ascontiguousarray(unpack(outcomes.strings, outcomes.width).T, dtype=np.int8)
    z: np.typing.NDArray[np.int8] = 1 - 2 * bits
    return z


def _variance_of_mean(outcomes: Outcomes, scores: Floats) -> float:
    deviations = scores - outcomes.frequencies @ scores
    return float(outcomes.frequencies @ deviations**2 / outcomes.total)
