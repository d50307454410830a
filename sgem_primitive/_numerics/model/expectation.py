"""Mitigated expectation values of sums of Z strings, at any width and without a solve."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._counts.outcomes import Floats, Outcomes, unpack
from ..verdict.diagnostics import lost_in_gates
from .estimator import DRAWS, StringEstimator
from .shrinking import IGNORANCE

FALL_OFF = 3  # each further coupler from a lost bit divides its effect by this

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """A value and its errors, in a form that can be added to that of another circuit.

    Attributes:
        raw_variance: The shot noise of any part that is not mitigated.
        deviations: What the rest moves by in each draw of the shots. Circuits that share a
            calibration share its draws.
        own_bias_variance: That of the biases of single strings.
        shared_biases: By calibration, what each bias that its strings share moves the value by.
    """

    value: float
    raw_variance: float = 0.0
    deviations: Floats = field(default_factory=lambda: np.zeros(DRAWS))
    own_bias_variance: float = 0.0
    shared_biases: Mapping[Hashable, Floats] = field(default_factory=dict)
    problems: tuple[str, ...] = ()

    @property
    def shot_variance(self) -> float:
        return self.raw_variance + float(np.var(self.deviations, ddof=1))

    @property
    def variance(self) -> float:
        shared = sum(float(each @ each) for each in self.shared_biases.values())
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
        problems=tuple(problem for part in parts for problem in part.problems),
    )


def raw_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    bits = np.ascontiguousarray(unpack(counts.strings, counts.width).T)
    scores = np.zeros(len(counts.weights))
    for string, coefficient in terms:
        scores += coefficient * (1 - 2.0 * np.bitwise_xor.reduce(bits[list(string)]))
    value = counts.frequencies @ scores
    variance = counts.frequencies @ (scores - value) ** 2 / counts.total
    return Expectation(value=float(value), raw_variance=float(variance))


def lost_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    """Return the raw value, with an error that allows each term any ideal mean."""
    unknown = [(c, raw_expectation(counts, [(bits, 1.0)]).value) for bits, c in terms if bits]
    variance = sum(c**2 * (IGNORANCE + mean**2) for c, mean in unknown)
    return replace(raw_expectation(counts, terms), own_bias_variance=variance)


def mitigated_expectation(
    estimator: StringEstimator, terms: Terms, source: Hashable, names: Sequence[str] | None = None
) -> Expectation:
    """Add up the estimates of the terms, and work out the errors of their sum.

    ``source`` is equal for estimators that have one calibration over the same bits. ``names``
    name the bits in messages.
    """
    strings = [list(bits) for bits, _ in terms if bits]
    if not strings or estimator.calibration.survival == 1:
        return raw_expectation(estimator.counts, terms)
    coefficients = np.array([coefficient for bits, coefficient in terms if bits])
    estimates = estimator.listed(strings)
    inverse, weights = estimates.inverse, coefficients * estimates.shares
    by_strength = estimator.strength_bias_share * weights @ inverse.strength_errors
    # A term that was asked for may be unlike others of its size, by as much as its noise can hide.
    uncorrected = (1 - estimates.kept) ** 2 * np.maximum(
        estimates.signal, inverse.variances.clip(max=1)
    )
    own_biases = estimates.kept**2 * inverse.bias_variances + uncorrected
    own_biases += [beside_lost_bits(estimator.distances_to_lost[each].min()) for each in strings]
    own_biases = np.where(estimates.is_lost, IGNORANCE + estimates.values**2, own_biases)
    lost = [string for string, is_lost in zip(strings, estimates.is_lost, strict=True) if is_lost]
    return Expectation(
        value=float(coefficients @ estimates.values + sum(c for bits, c in terms if not bits)),
        deviations=estimator.redrawn(strings) @ coefficients,
        own_bias_variance=float(coefficients**2 @ own_biases),
        shared_biases={source: np.array([by_strength, weights @ inverse.unseen])},
        problems=_losses(estimator, lost, names),
    )


def beside_lost_bits(distance: float) -> float:
    """Return the variance of a mean so many couplers from a lost bit.

    A dead coupler changes what its neighbours do, and no calibration shows that.
    """
    return float(IGNORANCE / FALL_OFF ** (2 * max(0, distance - 1)))


def _losses(
    estimator: StringEstimator, lost: list[list[int]], names: Sequence[str] | None
) -> tuple[str, ...]:
    """Name the bits that the gates have lost. Screening has named those that read at random."""
    bits = sorted({bit for string in lost for bit in string if estimator.is_lost[bit]})
    reasons = lost_in_gates([names[bit] if names else f"bit {bit}" for bit in bits])
    explained = {*bits, *estimator.calibration.random_bits}
    if long := sum(explained.isdisjoint(string) for string in lost):
        reasons += (f"the signal is lost in noise for {long} of the terms, which have many Zs",)
    return reasons
