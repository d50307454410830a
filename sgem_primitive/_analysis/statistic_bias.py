"""The bias of a user's statistic, from the same model that gives an expectation value its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from .._counts.outcomes import Bytes, Floats, unpack
from .._findings import Findings
from .binding import MitigatedBinding
from .linearising import MOST_EXPANDED_BITS, Linearisation
from .means import BindingMeans
from .model.constants import UNSEEN_SHARE
from .model.estimator import StringEstimator
from .model.expectation import StringErrors, by_cause, string_findings
from .weighing import TINY, Measured, square_beyond_noise

LEAST_DAMPING = 0.5
_MOST_CALLS = 1024  # of the statistic, to expand all of its numbers


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """What resampling showed of each number of a statistic.

    Attributes:
        corrections: How far mitigation moved it from its raw value.
        shot_stds: Its scatter over the draws.
        shifts: How far the mean of the draws lies from it.
    """

    corrections: Floats
    shot_stds: Floats
    shifts: Floats


@dataclass(frozen=True)
class StatisticBias:
    """The variance of a statistic's bias, by number and cause, and the reasons to doubt them."""

    variances: Floats
    findings: Findings


def statistic_bias(
    binding: MitigatedBinding, means: BindingMeans, probe: Linearisation, bootstrap: Bootstrap
) -> StatisticBias:
    """Return the bias of a statistic of a binding's returned shots.

    A number that depends on few bits, or is a parity, gets the bias of its Z strings. Any other is
    as unsure of its correction as the short strings on its bits are of theirs.

    Args:
        binding: It may have come back raw.
        means: The model for that binding.
        probe: The statistic near the returned shots.
        bootstrap: What resampling showed of it.
    """
    report = binding.report
    used = sorted({bit for support in probe.supports for bit in support})
    lost = [bit for bit in report.lost_bits if bit in used]
    findings = tuple(f for f in binding.answer.findings if lost or f.kind.gravity != "loss")
    # A lost bit reads about halfway along its range, and the truth may lie anywhere on that.
    of_lost = probe.reach(lost) ** 2 / 12 if lost else np.zeros_like(bootstrap.corrections)
    if report.solver is None or (estimator := means.estimator) is None:
        return StatisticBias(by_cause(lost=of_lost), findings)

    # Such a number also depends on long strings, which are less sure.
    shares = _unsure_shares(estimator, means, used) + by_cause(assumed=UNSEEN_SHARE**2)
    variances = np.outer(bootstrap.corrections**2, shares)
    # A solver that shifts the draws from the result has shifted that from the truth too.
    variances += by_cause(lost=of_lost, filter=bootstrap.shifts**2)
    for support, candidates in _expandable(probe.supports, used).items():
        strings, coefficients = probe.strings(support)
        numbers = [number for number in candidates if not np.isnan(coefficients[number]).any()]
        sums = _StringSums(estimator, means, strings, coefficients[numbers])
        if not sums.strings:
            continue
        variances[numbers] = sums.bias_variances(bootstrap.shot_stds[numbers])
        if report.solver != "dense":  # only that solver fits every string
            variances[numbers] += by_cause(
                filter=sums.shortfall_variances(unpack(probe.shots, binding.raw.width))
            )
        if not lost:
            findings += means.located(string_findings(estimator, sums.errors.estimates))
    return StatisticBias(variances, findings)


class _StringSums:
    """Sums of Z strings on the joined bits, as sums of the estimator's strings.

    Args:
        coefficients: By sum and string.
    """

    def __init__(
        self,
        estimator: StringEstimator,
        means: BindingMeans,
        strings: Sequence[tuple[int, ...]],
        coefficients: Floats,
    ) -> None:
        # Two strings are one if they differ in idle bits, or in which reading of a qubit they use.
        columns: dict[tuple[int, ...], Floats] = {}
        self._on_joined_bits = {}
        for string, column in zip(strings, coefficients.T, strict=True):
            if column.any() and (active := means.on_active(string)):
                columns[active] = columns.get(active, 0) + column
                self._on_joined_bits[active] = list(string)
        self.strings = list(columns)
        self._coefficients = np.transpose(list(columns.values()))
        self.errors = StringErrors(estimator, self.strings)

    def bias_variances(self, shot_stds: Floats) -> Floats:
        """Return the variance of each sum's bias in the shots by cause, given the sum's scatter.

        The shots are held to be a distribution, and to proven rules. That damps a bias about as
        much as it damps the scatter. The bias may point the other way, so it is halved at most.
        """
        damping = (shot_stds / np.sqrt(self._shot_variances + TINY)).clip(LEAST_DAMPING, 1)
        has_lost = (self._coefficients * self.errors.is_lost).any(axis=1)
        return np.where(has_lost, 1, damping**2)[:, None] * self.errors.bias_variances(
            self._coefficients
        )

    def shortfall_variances(self, bits: Bytes) -> Floats:
        """Return the square of how far these shots miss each sum's estimate, beyond its error."""
        parities = [bits[:, string].sum(axis=1) % 2 for string in self._on_joined_bits.values()]
        gaps = self.errors.estimates.values - (1 - 2 * np.mean(parities, axis=1))
        shortfalls = self._coefficients @ (gaps * ~self.errors.is_lost)
        errors = self.errors.bias_variances(self._coefficients).sum(axis=-1) + self._shot_variances
        return square_beyond_noise(Measured(shortfalls, errors), 1)

    @cached_property
    def _shot_variances(self) -> Floats:
        variances: Floats = self.errors.deviations(self._coefficients).var(axis=0, ddof=1)
        return variances


def _expandable(
    supports: Sequence[tuple[int, ...]], used: Sequence[int]
) -> dict[tuple[int, ...], list[int]]:
    """Return the sets of bits to expand, each with its numbers, as far as the calls allow."""
    numbers: dict[tuple[int, ...], list[int]] = {}
    for number, support in enumerate(supports):
        if support:
            key = tuple(used) if len(used) <= MOST_EXPANDED_BITS else support
            numbers.setdefault(key, []).append(number)
    smallest_first = sorted(numbers, key=len)
    calls = accumulate(2 ** min(len(support), MOST_EXPANDED_BITS) for support in smallest_first)
    return {
        support: numbers[support]
        for support, total in zip(smallest_first, calls, strict=True)
        if total <= _MOST_CALLS
    }


def _unsure_shares(estimator: StringEstimator, means: BindingMeans, bits: Sequence[int]) -> Floats:
    """Return the squared bias of these bits' short strings by cause, over their correction's."""
    singles = {string for bit in bits if (string := means.on_active((bit,)))}
    if not singles:
        return by_cause()
    pairs = [(a, b) for a, b in estimator.calibration.coupled if {(a,), (b,)} <= singles]
    errors = StringErrors(estimator, [*sorted(singles), *pairs])
    measured = errors.estimates.readings.means.circuit.values
    corrections = ~errors.is_lost * (errors.estimates.values - measured)
    # The sum that has the corrections for coefficients was moved by the sum of their squares.
    variances = errors.bias_variances(corrections)
    shares: Floats = variances / max((corrections @ corrections) ** 2, variances.sum(), TINY)
    return shares
