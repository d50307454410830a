"""The errors of a sum of Z strings that more shots of the same design would not remove."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from .estimates import Estimates
from .estimator import StringEstimator
from .lost import IGNORANCE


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
