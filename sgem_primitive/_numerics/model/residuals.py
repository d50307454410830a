"""What the check says of each string.

Let m and m₃ be its means in the circuit and in the check U U† U, each divided by r. If g is right,
the residual δ = m₃ − g²m is 0. A bias b in m makes it g(1 + g)b, so δ measures the bias.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._counts.outcomes import Floats
from ..weighing import Measured
from .decay import LEAST_DECAY, Decay
from .samples import Means

BIAS_SHARE = 0.1  # the bias expected, as a share of the signal that the gates lose


@dataclass(frozen=True)
class Residuals:
    """The quantities of the module's docstring, for some strings under one decay."""

    means: Means
    decay: Decay

    @cached_property
    def g(self) -> Floats:
        return np.exp(-self.decay.values)

    @cached_property
    def mean(self) -> Measured:
        """m."""
        return self._less_readout(self.means.circuit)

    @cached_property
    def check(self) -> Measured:
        """m₃, which only a check at the circuit's own angles has."""
        assert self.means.check is not None
        return self._less_readout(self.means.check)

    @cached_property
    def residual(self) -> Measured:
        """δ, and its shot noise."""
        mean, check, g = self.mean, self.check, self.g
        return Measured(check.values - g**2 * mean.values, check.variances + g**4 * mean.variances)

    @cached_property
    def leverage(self) -> Floats:
        """The δ that a bias of 1 gives."""
        return self.g * (1 + self.g)

    @cached_property
    def squares(self) -> Floats:
        """An estimate of each ideal mean's square."""
        return ((self.mean.values**2 - self.mean.variances) / self.g**2).clip(0, 1)

    def bias_variance(self, scale: Floats | float, power: Floats | float) -> Floats:
        """Return the variance of m's bias, given the mean square of strings like each."""
        lost = self.g * (self.decay.values + LEAST_DECAY)
        return (scale * BIAS_SHARE * lost) ** 2 * (self.squares + power)

    def combined_mean(self) -> Measured:
        """Return m as the circuit and the check show it together. Its noise is unlike δ's."""
        share = self.g**2 * self.mean.variances / self.residual.variances
        variances = self.mean.variances * (1 - share * self.g**2)
        return Measured(self.mean.values + share * self.residual.values, variances)

    def _less_readout(self, measured: Measured) -> Measured:
        readout = self.decay.readout
        return Measured(measured.values / readout, np.asarray(measured.variances / readout**2))
