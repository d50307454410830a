"""Mitigated expectation values of sums of Z strings, at any width and without a solve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from .._counts.outcomes import Floats, Outcomes, unpack
from .bases import Factors
from .calibration import Calibration, CheckFit
from .check import Means, correct, failed_check
from .screening import screen

_STEP = 1e-6

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


@dataclass(frozen=True)
class Expectation:
    """A value, with the variances that shot noise and the remaining bias give it."""

    value: float
    shot_variance: float
    bias_variance: float = 0.0
    problems: tuple[str, ...] = ()

    @property
    def variance(self) -> float:
        return self.shot_variance + self.bias_variance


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

    A check corrects that further. The variance is the delta method's. Each shot is scored
    by its first-order effect on the whole sum, so covariances between terms are included.
    """
    support = sorted({bit for bits, _ in terms for bit in bits})
    if not support:
        return raw_expectation(counts, terms)
    terms = [(tuple(map(support.index, bits)), coefficient) for bits, coefficient in terms]
    counts, names = counts.pick(support), [names[bit] for bit in support]
    screened = screen(calibration.pick(support), names)
    if screened.calibration is None:
        return replace(raw_expectation(counts, terms), problems=screened.problems)
    estimator = _Estimator(counts, screened.calibration)
    lost = [bits for bits, coefficient in terms if not estimator.add(list(bits), coefficient)]
    problems = screened.problems + failed_check(calibration)
    if lost:
        problems += (
            f"the calibration's signal is lost in noise for {len(lost)} of {len(terms)} terms, "
            f"which are only partly corrected (the first is on {len(lost[0])} bits, from "
            f"{names[lost[0][0]]})",
        )
    value = estimator.value
    if calibration.check:  # no ideal value lies outside these bounds
        constant = sum(coefficient for bits, coefficient in terms if not bits)
        reach = sum(abs(coefficient) for bits, coefficient in terms if bits)
        value = float(np.clip(value, constant - reach, constant + reach))
    return Expectation(value, estimator.shot_variance(), estimator.bias_variance(), problems)


class _Estimator:
    """Accumulates a sum of terms and each shot's effect on it.

    The samples are the user's circuit, the calibration's records, those of the readout alone, and
    the check. A term's value depends on one weighted sum of their means for each of ``_sums``.
    """

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.value = 0.0
        self._calibration = calibration
        check = calibration.check if calibration.survival < 1 else None
        self._fit = check.fit if check else None
        self._readout = check.readout if check else None
        self._tripled = check.tripled if check else None
        self._parts = [calibration, self._readout] if self._readout else [calibration]
        records = [record for part in self._parts for record in part.records]
        samples = [counts, *(record.outcomes for record in records)]
        samples += [self._tripled] if self._tripled else []
        self._sample = np.repeat(np.arange(len(samples)), [len(s.weights) for s in samples])
        self._frequencies = np.concatenate([sample.frequencies for sample in samples])
        self._shots = np.array([sample.total for sample in samples])
        self._z = np.concatenate([_z_values(sample) for sample in samples], axis=1)
        by_record = {
            record: offsets
            for part in self._parts
            for half, offsets in zip(
                part.halves, map(calibration.offsets_in, part.halves), strict=True
            )
            for record in half.records
        }
        offsets = [calibration.offsets, *map(by_record.get, records), calibration.offsets]
        self._offsets = np.transpose(np.array(offsets[: len(samples)]))
        self._scores = np.zeros(len(self._sample))
        self._offset_slopes = np.zeros(counts.width)
        self._strength_slope = self._unseen = self._separate_bias = 0.0

    def add(self, bits: list[int], coefficient: float) -> bool:
        """Add a term, and say whether it could be corrected in full."""
        if not bits:
            self.value += coefficient
            return True
        centred = self._z[bits] - self._offsets[bits][:, self._sample]
        products, sums = centred.prod(axis=0), self._sums(bits)
        inputs = sums @ self._means(products)
        # The first column is the estimate, and each other one a small step in one input.
        means = self._as_means(inputs[:, None] + _STEP * np.eye(len(inputs), len(inputs) + 1, 1))
        corrected, evidence = correct(means, self._fit), means.factors.evidence[0]
        if evidence < 1:
            raw = (1 - evidence) * coefficient * self._z[bits].prod(axis=0) * (self._sample == 0)
            self.value += float(self._means(raw)[0])
            self._scores += raw
        is_whole = evidence == 1 and not means.factors.is_floored[0]
        if self._fit and not is_whole:  # the ideal value could be anything
            self._separate_bias += coefficient**2 * max(self._fit.power, corrected.values[0] ** 2)
        coefficient *= evidence
        values = coefficient * corrected.values
        effects = ((values[1:] - values[0]) / _STEP @ sums)[self._sample] * products
        self.value += float(values[0])
        self._scores += effects
        # Z - offset is never 0 here: an offset of 1 would have marked the bit as random.
        self._offset_slopes[bits] -= (1 / centred) @ (effects * self._frequencies)
        if self._fit:
            stronger = correct(means, _nudged(self._fit)).values[0]
            self._strength_slope += (coefficient * stronger - values[0]) / _STEP
            self._unseen += coefficient * corrected.unseen[0]
            self._separate_bias += coefficient**2 * corrected.bias_variances[0]
        return bool(is_whole)

    def shot_variance(self) -> float:
        scores = self._scores.copy()
        by_sample = np.zeros((len(self._shots), len(self._z)))
        weights = self._calibration.offset_weights
        by_sample[1 : 1 + len(weights)] = weights * self._offset_slopes
        for slopes, z in zip(by_sample.T, self._z, strict=True):
            scores += slopes[self._sample] * z
        return float(self._variances(scores).sum())

    def bias_variance(self) -> float:
        """The strength and what the check cannot see act on all terms together."""
        strength = self._strength_slope**2 * self._fit.strength_variance if self._fit else 0
        return float(strength + self._unseen**2 + self._separate_bias)

    def _sums(self, bits: list[int]) -> Floats:
        """Rows of weights on the samples: the circuit, the check, each half, and the readout."""
        blocks = [np.ones((1, 1))]
        for calibration in self._parts:
            blocks.append(calibration.half_weights * calibration.signs[:, bits].prod(axis=1))
        sums = block_diag(*blocks, np.ones((1, int(bool(self._tripled)))))
        ordered: Floats = sums[[0, -1, *range(1, len(sums) - 1)]]
        return ordered

    def _as_means(self, trials: Floats) -> Means:
        halves = trials[2 : -1 if self._readout else None]
        return Means(
            circuit=trials[0],
            circuit_shots=self._shots[0],
            tripled=trials[1] if self._tripled else None,
            tripled_shots=self._shots[-1],
            factors=Factors.of_halves(halves, self._calibration),
            readout=Factors.of_halves(trials[-1:], self._readout) if self._readout else None,
        )

    def _means(self, scores: Floats) -> Floats:
        return np.bincount(self._sample, self._frequencies * scores).astype(np.float64)

    def _variances(self, scores: Floats) -> Floats:
        """The variance of each sample's mean score."""
        deviations = scores - self._means(scores)[self._sample]
        variances: Floats = self._means(deviations**2) / self._shots
        return variances


def _nudged(fit: CheckFit) -> CheckFit:
    return replace(fit, strength=fit.strength * (1 + _STEP))


def _z_values(outcomes: Outcomes) -> np.typing.NDArray[np.int8]:
    """The value of Z, by bit and string."""
    bits = np.ascontiguousarray(unpack(outcomes.strings, outcomes.width).T, dtype=np.int8)
    z: np.typing.NDArray[np.int8] = 1 - 2 * bits
    return z


def _variance_of_mean(outcomes: Outcomes, scores: Floats) -> float:
    deviations = scores - outcomes.frequencies @ scores
    return float(outcomes.frequencies @ deviations**2 / outcomes.total)
