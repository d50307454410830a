"""How much noise shrinks the mean of a Z string, as the folds and the readout measure it.

The readout multiplies a mean by r, and each pass through the gates by g = exp(−d). Folds of p
passes read f = r·gᵖ, which gives the *decay* d. That is noisy, so it is drawn towards what the
decays of the string's single bits predict.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._counts.outcomes import Floats, Indices
from ..weighing import TINY, Measured, mean_of, posterior, signal_share
from .constants import DECAY_SPREAD, FILLING_POWER, LEAST_DECAY, MOST_EXCESS, SPARED_DOUBT
from .samples import Means, Samples

UNKNOWN = 1e12  # the variance of what was not measured
_EXPONENTS = np.linspace(0, 1, 11)
_MOST_DECAY = 14.0  # it leaves a millionth, and keeps the arithmetic finite


@dataclass(frozen=True)
class Decay:
    """The decay of some strings in one pass through the gates.

    Attributes:
        values: Each string's d.
        variances: What the folds leave uncertain of it.
        predicted_shares: How far it rests on the prediction. That share of its variance is a bias,
            and the rest is shot noise.
        excess_shares: How far each shares the mirror's excess on short strings.
    """

    values: Floats
    variances: Floats
    predicted_shares: Floats
    excess_shares: Floats | float = 1.0

    def scaled(self, log_strength: Floats | float) -> Decay:
        """Return the decay times a strength, which may hold several along axes of their own.

        A strength below 1 is mostly the mirror's excess on short strings, which grow longer on
        their way through it. One that fills its patches cannot, so it takes only part of that.
        The rest may have been a drift after all, so it joins the variance.
        """
        spared = (1 - self.excess_shares) * np.clip(log_strength, -np.log(MOST_EXCESS), 0)
        strength = np.exp(log_strength - spared)
        values = (strength * self.values).clip(max=_MOST_DECAY)
        measured = strength**2 * self.variances
        unsure = (SPARED_DOUBT * spared * values) ** 2
        predicted_shares = (self.predicted_shares * measured + unsure) / (measured + unsure + TINY)
        return Decay(values, measured + unsure, predicted_shares)


@dataclass(frozen=True)
class DecayLaw:
    """Predicts a string's decay from those of its bits.

    On a patch of coupled bits, the decay of n Zs is their mean decay times n to an exponent. That
    is 1 if bits flip one by one, and 0 if every error scrambles them all. Patches add up.

    Attributes:
        passes: How often the folds hold the gates.
        bit_decays: The decay of the Z on each bit.
        patch_numbers: For each bit, the number of its patch.
    """

    passes: int
    bit_decays: Floats
    patch_numbers: Indices
    exponent: float

    @classmethod
    def fitted(cls, samples: Samples) -> DecayLaw:
        """Return the law that best predicts the folds' factors on all strings of all patches."""
        passes = samples.calibration.passes
        numbers = np.zeros(samples.counts.width, dtype=np.intp)
        for number, bits in enumerate(samples.patches):
            numbers[bits] = number
        # Without folds nothing shows the exponent, so it stays midway.
        law = cls(passes, _bit_decays(samples.single_bits, passes), numbers, exponent=0.5)
        if not passes:
            return law
        return replace(law, exponent=law._best_exponent(samples.patch_means))

    def redrawn(self, samples: Samples) -> DecayLaw:
        """Return the law with the bits' decays as each draw of the shots has them."""
        return replace(self, bit_decays=_bit_decays(samples.single_bits, self.passes))

    def decay(self, means: Means) -> Decay:
        """Return each string's measured decay, drawn towards the predicted one."""
        predicted = self._predicted(means, self.exponent)
        measured = _measured_decay(means, self.passes)
        # A factor that is lost in noise says only that the decay is at least so large.
        is_bound = means.is_lost_in_folds & (measured.values < predicted)
        measured = Measured(measured.values, np.where(is_bound, UNKNOWN, measured.variances))
        prior = Measured(predicted, (DECAY_SPREAD * predicted) ** 2)
        values, variances = posterior(prior, measured)
        predicted_shares = signal_share(measured.variances, prior.variances)
        excess_shares = self._excess_shares(means) if self.passes == 2 else 1.0
        return Decay(values.clip(min=0), variances, predicted_shares, excess_shares)

    def _predicted(self, means: Means, exponent: Floats | float) -> Floats:
        summed = self.bit_decays[..., means.bits] @ means.members.T
        predicted: Floats = summed * self._local_sizes(means) ** (exponent - 1)
        return predicted

    def _excess_shares(self, means: Means) -> Floats:
        """Return 2/n for a string of n Zs that fills its patches, and soon 1 if it leaves room."""
        numbers = self.patch_numbers[means.bits]
        patches = np.unique(numbers)
        is_touched = means.members @ (numbers[:, None] == patches).astype(np.float64) > 0
        room = is_touched @ np.bincount(self.patch_numbers)[patches]
        filled = (means.sizes / room.clip(min=1)) ** FILLING_POWER
        shares: Floats = 1 - filled * (1 - 2 / means.sizes.clip(min=2))
        return shares

    def _local_sizes(self, means: Means) -> Floats:
        """Return how many Zs a string has in the patch of one of them, on average over its Zs."""
        numbers = self.patch_numbers[means.bits]
        by_patch = means.members @ (numbers[:, None] == np.unique(numbers)).astype(np.float64)
        sizes: Floats = (by_patch**2).sum(axis=1) / means.sizes.clip(min=1)
        return sizes.clip(min=1)

    def _best_exponent(self, patches: Sequence[Means]) -> float:
        misfits = np.zeros(len(_EXPONENTS))
        for patch in patches:
            measured = np.exp(-self.passes * _measured_decay(patch, self.passes).values)
            predicted = np.exp(-self.passes * self._predicted(patch, _EXPONENTS[:, None]))
            # A factor that is lost in noise may be anything smaller.
            is_bound = patch.is_lost_in_folds & (predicted < measured)
            misfits += (~is_bound * (predicted - measured) ** 2).sum(axis=1)
        return float(_EXPONENTS[misfits.argmin()])


def readout_factors(means: Means, decay: Decay, passes: int) -> Measured:
    """Return each string's r. If no readout ran, it is the part of f that the decay leaves."""
    if means.readout is not None:
        return means.readout
    log_factors = np.log(means.folds.values) + passes * decay.values
    return Measured(np.exp(log_factors.clip(max=0)), means.folds.variances)


def _measured_decay(means: Means, passes: int) -> Measured:
    """Return ln(r / f) / p. With no readout, r is taken as 1, and the strength makes up for it."""
    folds = means.folds
    if not passes:
        return Measured(np.zeros_like(folds.values), np.full_like(folds.values, UNKNOWN))
    readout, readout_variances = means.readout or (1.0, 0.0)
    values = np.log(readout / folds.values) / passes
    return Measured(values, (folds.variances + readout_variances) / passes**2)


def _bit_decays(single_bits: Means, passes: int) -> Floats:
    """Return each bit's decay, drawn towards the mean of all as far as the bits are alike."""
    measured = _measured_decay(single_bits, passes)
    mean = mean_of(measured.values)
    typical = mean.clip(min=0) + LEAST_DECAY
    scatter = mean_of((measured.values - mean) ** 2 - measured.variances)
    prior = Measured(typical, np.maximum(scatter, (DECAY_SPREAD * typical) ** 2))
    return posterior(prior, measured).values.clip(min=0)
