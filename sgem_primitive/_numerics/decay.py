"""The model of how gates shrink the mean of a Z string, and of what the check says about that.

Readout multiplies a string's mean by r, and the gates by g = exp(−decay). The folds measure each
string's decay, but noisily. So it is drawn towards a smooth shape: the sum of its bits' own decays,
times n^(saturation − 1) for n bits, since one error often flips several. The check then corrects
all strings of a patch together, by the factor strength · (n / 2)^tilt.

Let m and m₃ be a string's means in the circuit and in the check U U† U, each divided by r. If g is
right, δ = m₃ − g²m is 0. A bias b in m makes it g(1 + g)b, so δ measures the bias.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._counts.outcomes import Floats
from .calibration import Calibration
from .samples import Means, Measured, factors_of
from .screening import SIGNIFICANCE

SHAPE_SPREAD = 0.3  # how far a true decay lies from the smooth shape, as a share of it
BIAS_SHARE = 0.1  # the bias expected, as a share of the signal that the gates lose
LEAST_DECAY = 0.01  # a bit's decay is taken to be this small at least, as no fold resolves less


def fold_decays(folds: Measured, readout: Measured | None, passes: int) -> Measured:
    """Return the decays as measured. Without the readout they include its share."""
    if not passes:  # nothing is known, so the smooth shape stands alone
        return Measured(np.zeros_like(folds.values), np.full_like(folds.values, 1e12))
    known, variances = readout or (1.0, 0.0)
    return Measured(
        np.log(known / folds.values) / passes, (folds.variances + variances) / passes**2
    )


def bit_decays(calibration: Calibration) -> Floats:
    """Return each bit's own decay, drawn towards the mean of all."""
    parts = filter(None, (calibration, calibration.readout))
    folds, *readout = (factors_of(part.contrasts[None], part) for part in parts)
    decays = fold_decays(folds, next(iter(readout), None), calibration.passes)
    shape = max(0, decays.values.mean()) + LEAST_DECAY
    return np.maximum(smoothed(decays, shape).values, LEAST_DECAY / 10)


def smoothed(decays: Measured, shape: Any) -> Measured:
    """Return the mean and variance of each decay, given a Gaussian prior around the shape."""
    prior = (SHAPE_SPREAD * shape) ** 2
    # A factor that is lost in noise says only that its decay is at least so large.
    is_bound = (decays.variances > (2 * SIGNIFICANCE) ** -2) & (decays.values < shape)
    trust = np.where(is_bound, 0, prior / (prior + decays.variances))
    return Measured(shape + trust * (decays.values - shape), (1 - trust) * prior)


@dataclass(frozen=True)
class Residuals:
    """The quantities of the module's docstring. A decay may have leading axes of trials.

    Attributes:
        readout: The factor r.
        g: The gates' factor.
        mean: The mean m and its variance.
        tripled_variance: That of m₃.
        delta: The residual δ, or 0 where the check ran at other angles.
        squares: An estimate of each ideal mean's square.
    """

    decay: Floats
    readout: Floats
    g: Floats
    mean: Measured
    tripled_variance: Floats
    delta: Floats
    squares: Floats

    @classmethod
    def of(cls, means: Means, shape: Floats, strength: Any, calibration: Calibration) -> Residuals:
        """Work them out from the smoothed decays of the folds, and the check's factor on those."""
        decay, readout = strength * shape.clip(min=0), means.folds.values
        g = np.exp(-decay).clip(min=1e-6)
        if means.readout:  # the folds measure it too, once their decay is known
            share = means.readout.variances / (means.readout.variances + means.folds.variances)
            in_folds = (
                np.log(means.folds.values / means.readout.values) + calibration.passes * shape
            )
            readout = means.readout.values * np.exp(share * in_folds)
        elif calibration.passes:  # the decay says how the factor divides
            readout = (readout / g).clip(max=1)
        mean = Measured(means.circuit.values / readout, means.circuit.variances / readout**2)
        squares = ((mean.values**2 - mean.variances) / g**2).clip(0, 1)
        if means.tripled is None or calibration.tripled is None:
            return cls(decay, readout, g, mean, np.full_like(g, 1e24), np.zeros_like(g), squares)
        variance = means.tripled.variances / readout**2
        delta = means.tripled.values / readout - g**2 * mean.values
        return cls(decay, readout, g, mean, variance, delta, squares)

    @property
    def leverage(self) -> Floats:
        """The δ that a bias of 1 gives."""
        return self.g * (1 + self.g)

    @property
    def noise(self) -> Floats:
        """The variance of δ where there is no bias."""
        return self.tripled_variance + self.g**4 * self.mean.variances

    def bias_variance(self, scale: Any, power: Any) -> Floats:
        """Return the variance of m's bias, given the mean square of strings like each."""
        lost = self.g * (self.decay + LEAST_DECAY)
        variance: Floats = (scale * BIAS_SHARE * lost) ** 2 * (self.squares + power)
        return variance
