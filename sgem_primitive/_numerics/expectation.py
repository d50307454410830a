"""Mitigated expectation values of sums of Z strings, at any width and without a solve."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._counts.outcomes import Floats, Outcomes, unpack
from .estimator import Estimates, Estimator
from .samples import Samples, dispersion

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


@dataclass(frozen=True)
class Expectation:
    """A value, with the variances that sampling and the remaining bias give it.

    Attributes:
        shared: By calibration, what each of its independent errors moves the value by: first those
            of sampling, and then the biases. The variances include them.
    """

    value: float
    shot_variance: float
    bias_variance: float = 0.0
    problems: tuple[str, ...] = ()
    shared: Mapping[Hashable, tuple[Floats, Floats]] = field(default_factory=dict)

    @property
    def variance(self) -> float:
        return self.shot_variance + self.bias_variance


def total(parts: Sequence[Expectation]) -> Expectation:
    """Add up values from different circuits. Errors from one calibration add before squaring."""
    variances = np.sum([(part.shot_variance, part.bias_variance) for part in parts], axis=0)
    for key in {key for part in parts for key in part.shared}:
        for kind, errors in enumerate(
            zip(*(p.shared[key] for p in parts if key in p.shared), strict=True)
        ):
            variances[kind] += (np.sum(errors, axis=0) ** 2).sum() - np.square(errors).sum()
    problems = tuple(problem for part in parts for problem in part.problems)
    shots, bias = variances.clip(min=0).tolist()
    return Expectation(sum(part.value for part in parts), shots, bias, problems)


def raw_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    bits = np.ascontiguousarray(unpack(counts.strings, counts.width).T)
    scores = np.zeros(len(counts.weights))
    for string, coefficient in terms:
        scores += coefficient * (1 - 2.0 * np.bitwise_xor.reduce(bits[list(string)]))
    value = counts.frequencies @ scores
    return Expectation(
        float(value), float(counts.frequencies @ (scores - value) ** 2 / counts.total)
    )


def mitigated_expectation(estimator: Estimator, terms: Terms, source: Hashable) -> Expectation:
    """Add up the estimates of the terms, and work out the variance of their sum.

    ``source`` is equal for estimators that have one calibration over the same bits.
    """
    strings = [list(bits) for bits, _ in terms if bits]
    if not strings or estimator.calibration.survival == 1:
        return raw_expectation(estimator.counts, terms)
    coefficients = np.array([coefficient for bits, coefficient in terms if bits])
    estimates = estimator.listed(strings)
    inverse, weights = estimates.inverse, coefficients * estimates.shares
    # The strength and what the check cannot see act on all terms together.
    biases = np.append(inverse.strength_errors @ weights, weights @ inverse.unseen)
    own, shared = _sampling_errors(estimator.samples, estimates, strings, coefficients)
    # A term that was asked for may be unlike others of its size, by as much as its noise can hide.
    is_lost = estimates.is_faint | (inverse.variances > 1)
    hidden = (1 - estimates.kept) ** 2 * np.where(is_lost, 1, inverse.variances)
    own_biases = estimates.kept**2 * inverse.bias_variances + np.maximum(
        estimates.shrinkage_variances, hidden
    )
    bias = biases @ biases + coefficients**2 @ own_biases
    problems: tuple[str, ...] = ()
    if faint := int(is_lost.sum()):
        problems = (
            f"the calibration's signal is lost in noise for {faint} of {len(terms)} terms, which "
            "are only partly corrected",
        )
    return Expectation(
        float(coefficients @ estimates.values + sum(c for bits, c in terms if not bits)),
        own + float(shared @ shared),
        float(bias),
        problems,
        {source: (shared, biases)},
    )


def _sampling_errors(
    samples: Samples, estimates: Estimates, strings: list[list[int]], coefficients: Floats
) -> tuple[float, Floats]:
    """The delta method: each shot is scored by its effect on the sum, so covariances count.

    Returns:
        The variance from the circuit and the check, and the error from each shot of the records.
    """
    means = estimates.inverse.means
    by_circuit, by_check, *by_factors = coefficients * estimates.shares * estimates.inverse.slopes
    effects = [by_circuit + coefficients * (1 - estimates.shares)]
    for part, slopes in zip(samples.parts, by_factors, strict=False):
        signs = samples.record_signs(part, means.bits, means.members)
        effects += list(part.half_weights.mean(axis=0)[:, None] * signs * slopes)
    by_source = np.array([*effects, by_check])
    scores, by_offset = np.zeros(len(samples.source_of)), np.zeros(len(samples.bits))
    for bits, own in zip(strings, by_source.T, strict=True):
        centred = samples.centred(bits)
        term = own[samples.source_of] * centred.prod(axis=0)
        scores += term
        # Z less its offset is never 0: an offset of 1 would have marked the bit as random.
        by_offset[bits] -= (1 / centred) @ (term * samples.frequencies)
    weights = samples.calibration.shallowest.offset_weights * by_offset
    first = 1 + sum(len(part.records) for part in samples.parts) - len(weights)
    errors = []
    for index, source in enumerate(samples.sources):
        shots = samples.source_of == index
        own = scores[shots]
        if 0 <= index - first < len(weights):
            own = own - 2 * weights[index - first] @ samples.bits[:, shots]
        # So few batches show the sum's own spread only roughly, so that of all bits has a say too.
        excess = max(1, (dispersion(source, own[None]) + samples.dispersions[index]) / 2)
        deviations = own - source.frequencies @ own
        errors.append(deviations * np.sqrt(excess * source.frequencies / source.total))
    end = first + len(weights)
    return float(sum(e @ e for e in [errors[0], *errors[end:]])), np.concatenate(errors[1:end])
