"""Mitigated sums of Z strings, at any width and without a solve, with their errors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats, Outcomes, bit_rows
from ..._findings import Findings, Kind, found_on
from .estimates import Estimates
from .estimator import DRAWS, StringEstimator
from .lost import IGNORANCE

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


@dataclass(frozen=True)
class Biases:
    """The biases of some strings. Coefficients of them lie along the last axis.

    Attributes:
        own_variances: The variance of each string's own bias, which is independent of the others.
        shared: By cause and string, the size of a bias that all strings have together.
    """

    estimates: Estimates
    own_variances: Floats
    shared: Floats

    @classmethod
    def of(cls, estimator: StringEstimator, strings: Sequence[Sequence[int]]) -> Biases:
        estimates = estimator.listed(strings)
        # A string that was asked for may be unlike others of its size, as far as its noise hides.
        hidden = estimates.filter_variances(estimates.readings.joined.variances.clip(max=IGNORANCE))
        shared = [
            estimator.strength_bias_share * estimates.strength_errors,
            estimates.unseen_biases,
            estimates.contradictions.errors,
        ]
        is_known = ~estimates.is_lost
        return cls(
            estimates,
            is_known * (estimates.own_bias_variances + hidden),
            is_known * np.array(shared),
        )

    @property
    def is_lost(self) -> NDArray[np.bool_]:
        return self.estimates.is_lost

    def own_variance(self, coefficients: Floats) -> Floats:
        """Return the variance that the strings' own biases, and any lost strings, give a sum."""
        of_lost = ignorance(coefficients * self.is_lost, self.estimates.values)
        variance: Floats = coefficients**2 @ self.own_variances + of_lost
        return variance

    def shared_biases(self, coefficients: Floats) -> Floats:
        """Return how far each shared cause moves a sum. The causes lie along the last axis."""
        return coefficients @ self.shared.T

    def variance(self, coefficients: Floats) -> Floats:
        """Return the variance of the whole bias of a sum."""
        of_shared: Floats = (self.shared_biases(coefficients) ** 2).sum(axis=-1)
        return self.own_variance(coefficients) + of_shared


def ignorance(coefficients: Floats, values: Floats) -> Floats:
    """Return the mean square error of a sum of lost strings, whose means may all err together."""
    errors: Floats = np.abs(coefficients) @ np.sqrt(IGNORANCE + values**2)
    return errors**2


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """A value and its errors, in a form that can be added to that of another circuit.

    Attributes:
        raw_variance: The shot noise of any part that is not mitigated.
        deviations: What the rest moves by in each draw of the shots. Circuits that share a
            calibration share its draws.
        own_bias_variance: The variance of the biases of single strings.
        shared_biases: By calibration, what each bias that its strings share moves the value by.
    """

    value: float
    raw_variance: float = 0.0
    deviations: Floats = field(default_factory=lambda: np.zeros(DRAWS))
    own_bias_variance: float = 0.0
    shared_biases: Mapping[Hashable, Floats] = field(default_factory=dict)
    findings: Findings = ()

    @property
    def shot_variance(self) -> float:
        return self.raw_variance + float(np.var(self.deviations, ddof=1))

    @property
    def variance(self) -> float:
        shared = sum(float(biases @ biases) for biases in self.shared_biases.values())
        return self.shot_variance + self.own_bias_variance + shared


def total(parts: Sequence[Expectation]) -> Expectation:
    """Add up values from different circuits. Errors from one calibration add before squaring."""
    shared: dict[Hashable, Floats] = {}
    for part in parts:
        for source, biases in part.shared_biases.items():
            shared[source] = shared.get(source, 0) + biases
    return Expectation(
        value=sum(part.value for part in parts),
        raw_variance=sum(part.raw_variance for part in parts),
        deviations=np.sum([part.deviations for part in parts], axis=0),
        own_bias_variance=sum(part.own_bias_variance for part in parts),
        shared_biases=shared,
        findings=tuple(finding for part in parts for finding in part.findings),
    )


def raw_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    bits = bit_rows(counts.strings, counts.width)
    scores = np.zeros(len(counts.weights))
    for string, coefficient in terms:
        scores += coefficient * (1 - 2.0 * np.bitwise_xor.reduce(bits[list(string)]))
    value = counts.frequencies @ scores
    variance = counts.frequencies @ (scores - value) ** 2 / counts.total
    return Expectation(value=float(value), raw_variance=float(variance))


def lost_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    """Return the raw value, with an error that allows each term any ideal mean."""
    strings = [bits for bits, _ in terms if bits]
    coefficients = np.array([coefficient for bits, coefficient in terms if bits])
    means = np.array([raw_expectation(counts, [(bits, 1.0)]).value for bits in strings])
    variance = float(ignorance(coefficients, means))
    return replace(raw_expectation(counts, terms), own_bias_variance=variance)


def mitigated_expectation(
    estimator: StringEstimator, terms: Terms, source: Hashable
) -> Expectation:
    """Add up the estimates of the terms, and work out the errors of their sum.

    ``source`` is equal for estimators that have one calibration over the same bits.
    """
    strings = [list(bits) for bits, _ in terms if bits]
    if not strings or estimator.calibration.survival == 1:
        return raw_expectation(estimator.counts, terms)
    coefficients = np.array([coefficient for bits, coefficient in terms if bits])
    biases = Biases.of(estimator, strings)
    constant = sum(coefficient for bits, coefficient in terms if not bits)
    return Expectation(
        value=float(coefficients @ biases.estimates.values + constant),
        deviations=estimator.redrawn(strings) @ coefficients,
        own_bias_variance=float(biases.own_variance(coefficients)),
        shared_biases={source: biases.shared_biases(coefficients)},
        findings=string_findings(estimator, biases.estimates),
    )


def string_findings(estimator: StringEstimator, estimates: Estimates) -> Findings:
    """Return the reasons to doubt some listed strings. Screening names the bits that are random."""
    means = estimates.readings.means
    lost_bits = estimator.lost_bits

    def bits_of(is_chosen: NDArray[np.bool_], is_marked: Any = True) -> list[int]:
        bits: list[int] = np.flatnonzero(means.members[is_chosen].any(axis=0) & is_marked).tolist()
        return bits

    findings = found_on(Kind.LOST_IN_GATES, bits_of(estimates.is_lost, lost_bits.in_gates))
    is_explained = means.holds_any(lost_bits.in_gates | lost_bits.in_readout)
    if long := int((estimates.is_lost & ~is_explained).sum()):
        findings += (Kind.LOST_TERMS(terms=long),)
    is_faint = estimator.samples.single_bits.is_unresolved & ~lost_bits.in_gates
    findings += found_on(
        Kind.WEAK_BITS, bits_of(means.is_unresolved & ~estimates.is_lost, is_faint)
    )
    is_grave = estimates.contradictions.is_grave & ~estimates.is_lost
    return findings + found_on(Kind.CONTRADICTION, bits_of(is_grave))
