"""Mitigated sums of Z strings, at any width and without a solve, with their errors."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats, Outcomes, bit_rows
from ..._findings import Findings, Kind, found_on
from ..weighing import UNUSUAL, Measured, square_beyond_noise
from .estimates import Estimates, contradiction_findings
from .estimator import DRAWS, StringEstimator
from .lost import IGNORANCE

Terms = Sequence[tuple[tuple[int, ...], float]]
"""Z strings, each as its bits and its coefficient."""


CAUSES = ("model", "heavy_error", "filter", "lost", "assumed")
"""The causes of a bias, as ``ExpectationValue.error_parts`` names them."""


def by_cause(**figures: Floats | float) -> Floats:
    """Stack figures along a last axis of causes. A cause that is not named has 0."""
    stacked: Floats = np.stack(np.broadcast_arrays(*(figures.get(c, 0.0) for c in CAUSES)), axis=-1)
    return stacked


@dataclass(frozen=True)
class StringErrors:
    """The estimates of some strings with their errors. Coefficients lie along the last axis."""

    estimator: StringEstimator
    strings: Sequence[Sequence[int]]

    @cached_property
    def estimates(self) -> Estimates:
        return self.estimator.listed(self.strings)

    @property
    def is_lost(self) -> NDArray[np.bool_]:
        return self.estimates.is_lost

    def deviations(self, coefficients: Floats) -> Floats:
        """Return a sum as each draw of the shots has it. The draws lie along the first axis."""
        return self._redrawn.values @ coefficients.T

    def unresampled_variance(self, coefficients: Floats) -> Floats:
        """Return the shot noise that the draws lack, which matters for a few shots."""
        gains = self.estimates.kept / self.estimates.readings.factors
        return coefficients**2 @ gains**2 * _unresampled_variance(self.estimator.counts)

    def own_variances(self, coefficients: Floats) -> Floats:
        """Return, by cause, the variance that the strings' independent biases give a sum."""
        estimates = self.estimates
        # A string that was asked for may be unlike others of its size, as far as its noise hides.
        hidden = estimates.filter_variances(estimates.readings.joined.variances.clip(max=IGNORANCE))
        variances = by_cause(
            model=estimates.model_variances,
            filter=hidden,
            lost=estimates.beside_lost_variances,
            assumed=estimates.unseen_variances,
        )
        of_lost = ignorance(coefficients * self.is_lost, estimates.values)
        summed: Floats = (coefficients * ~self.is_lost) ** 2 @ variances + by_cause(lost=of_lost)
        return summed

    def shared_biases(self, coefficients: Floats) -> Floats:
        """Return, by cause, how far a bias that all strings have together moves a sum."""
        biases = by_cause(
            model=self.estimator.strength_bias_share * self.estimates.strength_errors,
            heavy_error=self.estimates.contradictions.errors,
            assumed=self.estimates.unseen_biases,
        )
        summed: Floats = (coefficients * ~self.is_lost) @ biases
        return summed

    def withheld(self, coefficients: Floats) -> Floats:
        """Return what the filter took from a sum, and after that what it takes in each draw."""
        readings = np.vstack(
            [self.estimates.readings.joined.values, self._redrawn.readings.joined.values]
        )
        taken: Floats = readings @ (coefficients * (1 - self.estimates.kept) * ~self.is_lost).T
        return taken

    def bias_variances(self, coefficients: Floats) -> Floats:
        """Return the variance of the whole bias of a sum, by cause."""
        own = _with_withheld(self.own_variances(coefficients), self.withheld(coefficients))
        return own + self.shared_biases(coefficients) ** 2

    @cached_property
    def _redrawn(self) -> Estimates:
        return self.estimator.redrawn(self.strings)


def _with_withheld(variances: Floats, withheld: Floats) -> Floats:
    """Raise the filter's variance to the square of what it surely took from a sum.

    The filter draws every weak term towards 0. So where the terms of a sum have one sign, as in a
    fidelity, their biases add up, though none of them shows by itself.
    """
    taken = Measured(withheld[0], withheld[1:].var(axis=0))
    raised: Floats = np.maximum(variances, by_cause(filter=square_beyond_noise(taken, UNUSUAL)))
    return raised


def _unresampled_variance(counts: Outcomes) -> float:
    """Return what a mean's variance lacks, since N shots show the scatter of only N − 1."""
    return 1 / counts.total**2


def ignorance(coefficients: Floats, values: Floats) -> Floats:
    """Return the mean square error of a sum of lost strings, whose means may all err together."""
    errors: Floats = np.abs(coefficients) @ np.sqrt(IGNORANCE + values**2)
    return errors**2


@dataclass(frozen=True, kw_only=True)
class Expectation:
    """A value and its errors, in a form that can be added to that of another circuit.

    Attributes:
        raw_variance: The shot noise that is not in the draws.
        deviations: What the mitigated terms move by in each draw of the shots. Circuits that share
            a calibration share its draws.
        own_variances: By cause, the variance of the biases of single strings.
        shared_biases: By calibration and cause, the bias that its strings share.
        withheld: What the filter took from the value, and after that what it takes in each draw.
    """

    value: float
    raw_variance: float = 0.0
    deviations: Floats = field(default_factory=lambda: np.zeros(DRAWS))
    own_variances: Floats = field(default_factory=by_cause)
    shared_biases: Mapping[Hashable, Floats] = field(default_factory=dict)
    withheld: Floats = field(default_factory=lambda: np.zeros(1 + DRAWS))
    findings: Findings = ()

    @cached_property
    def error_parts(self) -> dict[str, float]:
        """The standard error of the shots, and that of each cause of a bias."""
        shots = self.raw_variance + np.var(self.deviations, ddof=1)
        own = _with_withheld(self.own_variances, self.withheld)
        biases = own + sum(shared**2 for shared in self.shared_biases.values())
        return dict(zip(("shots", *CAUSES), np.sqrt([shots, *biases]).tolist(), strict=True))

    @property
    def std(self) -> float:
        return hypot(*self.error_parts.values())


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
        own_variances=np.sum([part.own_variances for part in parts], axis=0),
        shared_biases=shared,
        withheld=np.sum([part.withheld for part in parts], axis=0),
        findings=tuple(finding for part in parts for finding in part.findings),
    )


def raw_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    bits = bit_rows(counts.strings, counts.width)
    scores = np.zeros(len(counts.weights))
    for string, coefficient in terms:
        scores += coefficient * (1 - 2.0 * np.bitwise_xor.reduce(bits[list(string)]))
    value = counts.frequencies @ scores
    variance = counts.frequencies @ (scores - value) ** 2 / counts.total
    variance += sum(c**2 for string, c in terms if string) * _unresampled_variance(counts)
    return Expectation(value=float(value), raw_variance=float(variance))


def lost_expectation(counts: Outcomes, terms: Terms) -> Expectation:
    """Return the raw value, with an error that allows each term any ideal mean."""
    strings = [bits for bits, _ in terms if bits]
    coefficients = np.array([coefficient for bits, coefficient in terms if bits])
    means = np.array([raw_expectation(counts, [(bits, 1.0)]).value for bits in strings])
    variances = by_cause(lost=ignorance(coefficients, means))
    return replace(raw_expectation(counts, terms), own_variances=variances)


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
    errors = StringErrors(estimator, strings)
    constant = sum(coefficient for bits, coefficient in terms if not bits)
    return Expectation(
        value=float(coefficients @ errors.estimates.values + constant),
        raw_variance=float(errors.unresampled_variance(coefficients)),
        deviations=errors.deviations(coefficients),
        own_variances=errors.own_variances(coefficients),
        shared_biases={source: errors.shared_biases(coefficients)},
        withheld=errors.withheld(coefficients),
        findings=string_findings(estimator, errors.estimates),
    )


def string_findings(estimator: StringEstimator, estimates: Estimates) -> Findings:
    """Return the reasons to doubt some listed strings. Screening names the bits that are random."""
    means = estimates.readings.means
    lost_bits = estimator.lost_bits

    def bits_of(is_chosen: NDArray[np.bool_], is_marked: NDArray[np.bool_]) -> list[int]:
        return [bit for bit in means.bits_of(is_chosen) if is_marked[bit]]

    findings = found_on(Kind.LOST_IN_GATES, bits_of(estimates.is_lost, lost_bits.in_gates))
    is_explained = means.holds_any(lost_bits.in_gates | lost_bits.in_readout)
    if long := int((estimates.is_lost & ~is_explained).sum()):
        findings += (Kind.LOST_TERMS(terms=long),)
    is_faint = estimator.samples.single_bits.is_unresolved & ~lost_bits.in_gates
    findings += found_on(
        Kind.WEAK_BITS, bits_of(means.is_unresolved & ~estimates.is_lost, is_faint)
    )
    return findings + contradiction_findings([estimates])
