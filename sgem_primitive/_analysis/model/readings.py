"""The circuit and the check as two readings of one ideal mean, joined by least squares.

Divide a string's mean in the circuit by r·g, and its mean in the check by r·g³. Both then read the
ideal mean z. But the decay is never quite right, and the check has three times the gates:

    circuit = z +  e + shot noise
    check   = z + 3e + shot noise

The error e has the variance z²·var(d) + (z² + P)·(s·d)². The first term is the doubt in the decay.
The second is there because z is a sum over Pauli paths, whose decays differ by the share s. Paths
can cancel, so even a z of 0 has paths as large as P, the mean square of strings of its size.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._counts.outcomes import Floats
from ..calibration import Calibration
from ..weighing import TINY, UNUSUAL, Measured, square_beyond_noise
from .constants import COHERENT_SPREAD, GAP_SHARE, PATH_SPREAD
from .decay import UNKNOWN, Decay, readout_factors
from .samples import Means


@dataclass(frozen=True)
class Readings:
    """The two readings of some strings, under one decay.

    Attributes:
        typical_squares: P, for each string.
        strength_variance: The variance of the logarithm of the strength by which the decay was
            scaled.
        path_spread: The spread s, as far as the gaps have shown it.
        coherent_chance: The chance that the check has coherent errors.
        known_squares: The z² to use in the variances, in place of what this decay makes of it.
    """

    means: Means
    decay: Decay
    calibration: Calibration
    typical_squares: Floats | float = 0.0
    strength_variance: float = 0.0
    path_spread: float = 0.0
    coherent_chance: float = 0.0
    known_squares: Floats | None = None

    @cached_property
    def gates(self) -> Floats:
        """The factor g of one pass through the gates."""
        return np.exp(-self.decay.values)

    @cached_property
    def readout(self) -> Measured:
        """The factor r of the readout, with its relative variance."""
        return readout_factors(self.means, self.decay, self.calibration.passes)

    @cached_property
    def factors(self) -> Floats:
        """The factor r·g by which noise shrank each mean in the circuit."""
        return self.readout.values * self.gates

    @cached_property
    def circuit(self) -> Measured:
        """The circuit's reading of z, with its shot noise."""
        return _divided(self.means.circuit, self.factors)

    @cached_property
    def check(self) -> Measured:
        """The check's reading of z. One that did not run at these angles has no weight."""
        if self.means.check is None:
            return Measured(self.circuit.values, UNKNOWN * (1 + self.circuit.variances))
        return _divided(self.means.check, self.factors * self.gates**2)

    @cached_property
    def squares(self) -> Floats:
        """An estimate of z², from the circuit alone."""
        if self.known_squares is not None:
            return self.known_squares
        return (self.circuit.values**2 - self.circuit.variances).clip(0, 1)

    @cached_property
    def path_scales(self) -> Floats:
        """What the square of the spread s is multiplied by, in the variance of e."""
        return (self.squares + self.typical_squares) * self.decay.values**2

    @cached_property
    def path_variances(self) -> Floats:
        """The part of the variance of e that comes from the spread of the paths."""
        return PATH_SPREAD**2 * self.path_scales

    @cached_property
    def error_variances(self) -> Floats:
        """The whole variance of e."""
        of_decay = self.decay.variances + self.strength_variance * self.decay.values**2
        return self.squares * of_decay + self.path_variances

    @cached_property
    def coherent_variances(self) -> Floats:
        """What coherent errors in the check's two further passes add to its variance."""
        spread = COHERENT_SPREAD * 2 * self.decay.values
        return self.coherent_chance * (self.squares + self.typical_squares) * spread**2

    @cached_property
    def shot_variances_of_gap(self) -> Floats:
        """The variance that shots alone give the gap between the two readings."""
        return self.circuit.variances + self.check.variances

    @cached_property
    def gap(self) -> Measured:
        """The check's reading less the circuit's. It is 2e and noise, whatever z is."""
        variances = self.shot_variances_of_gap + self.coherent_variances + 4 * self.error_variances
        return Measured(self.check.values - self.circuit.values, variances)

    @cached_property
    def check_weights(self) -> Floats:
        """The weight w of the check that makes circuit + w·gap err least.

        With few shots it is positive, and the check's shots add to the circuit's. With many it
        tends to −1/2, which removes e: that is zero-noise extrapolation.
        """
        return (self.circuit.variances - 2 * self.error_variances) / self.gap.variances

    @cached_property
    def error_shares(self) -> Floats:
        """The share of e that stays in the joined reading."""
        return 1 + 2 * self.check_weights

    @cached_property
    def joined(self) -> Measured:
        """The least-squares estimate of z, with the shot noise of its factors too."""
        weights = self.check_weights
        values = self.circuit.values + weights * self.gap.values
        of_circuit = (1 - weights) ** 2 * self.circuit.variances
        of_check = weights**2 * self.check.variances
        of_folds = (1 - self.decay.predicted_shares) * self.decay.variances * self.error_shares**2
        of_factors = values**2 * (of_folds + self.readout.variances)
        return Measured(values, of_circuit + of_check + of_factors)

    @cached_property
    def bias_variances(self) -> Floats:
        """The variance of the joined reading's bias, apart from the doubt in the strength."""
        of_prediction = self.squares * self.decay.predicted_shares * self.decay.variances
        of_check = self.check_weights**2 * self.coherent_variances
        of_paths = max(PATH_SPREAD, self.path_spread) ** 2 * self.path_scales
        return self.error_shares**2 * (of_paths + of_prediction) + of_check + self._remainders

    @cached_property
    def _remainders(self) -> Floats:
        """The variance of what two readings leave, as they remove e to first order only.

        The gaps say how large e was: the string's own, and those of all short strings.
        """
        gap = Measured(self.gap.values, self.shot_variances_of_gap + self.coherent_variances)
        of_all = 4 * self.path_spread**2 * self.path_scales
        return GAP_SHARE**2 * (square_beyond_noise(gap, UNUSUAL) + of_all)


def typical_squares(patches: Sequence[Readings]) -> Floats:
    """Return P for each number of Zs: the mean z² of those strings, weighted by their precision."""
    sizes = np.concatenate([patch.means.sizes for patch in patches])
    weights = np.concatenate([patch.factors for patch in patches]) ** 4
    values, variances = np.concatenate([patch.circuit for patch in patches], axis=1)
    sums = np.bincount(sizes, weights * (values**2 - variances))
    means: Floats = sums / (np.bincount(sizes, weights) + TINY)
    return means.clip(0, 1)


def _divided(means: Measured, factors: Floats) -> Measured:
    return Measured(means.values / factors, means.variances / factors**2)
