"""How noise shrinks the mean of a Z string.

Readout multiplies the mean by r, and the gates by g = exp(−decay). The folds measure each string's
decay, but noisily, so it is drawn towards what its bits' own decays predict. The check then sets
the strength of all decays together.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._counts.outcomes import Floats
from ..calibration import StrengthFit
from ..weighing import Measured, drawn_towards, mean_of, signal_share
from .samples import Means, Samples

DECAY_SPREAD = 0.3  # how far a true decay lies from the predicted one, as a share of it
LEAST_DECAY = 0.01  # no fold resolves less
USUAL_SATURATION = 0.4  # where no folds show it
_SATURATIONS = np.linspace(0, 1, 11)
_MOST_DECAY = 14.0  # it leaves a millionth, and keeps the arithmetic finite
_UNKNOWN = 1e12  # the variance of what was not measured


@dataclass(frozen=True)
class Decay:
    """The decay of some strings.

    Attributes:
        values: Their decays, with the check's strength.
        variances: What the folds leave uncertain of those.
        readout: Their factors r.
    """

    values: Floats
    variances: Floats
    readout: Floats


@dataclass(frozen=True)
class DecayModel:
    """Gives the decay of any string, from the folds and from the check's fit.

    ``log_strength`` and ``tilt`` are the fit's, or trials of them along axes of their own.
    """

    fit: StrengthFit
    passes: int
    bit_decays: Floats
    log_strength: Floats | float
    tilt: Floats | float

    @classmethod
    def of(cls, samples: Samples, fit: StrengthFit) -> DecayModel:
        passes = samples.calibration.passes
        return cls(fit, passes, bit_decays(samples.single_bits, passes), fit.log_strength, fit.tilt)

    def at(self, log_strength: Floats | float, tilt: Floats | float) -> DecayModel:
        return replace(self, log_strength=log_strength, tilt=tilt)

    def predicted_decay(self, means: Means, saturation: Floats | float) -> Floats:
        """Return the sum of each string's bits' decays, less as one error often flips several."""
        summed = self.bit_decays[..., means.bits] @ means.members.T
        predicted: Floats = summed * self.local_sizes(means) ** (saturation - 1)
        return predicted

    def local_sizes(self, means: Means) -> Floats:
        """Return how many Zs a string has in the patch of one of them, on average over its Zs."""
        patches = np.array(self.fit.patches)[means.bits]
        by_patch = means.members @ (patches[:, None] == np.unique(patches)).astype(np.float64)
        sizes: Floats = ((by_patch**2).sum(axis=1) / means.sizes.clip(min=1)).clip(min=1)
        return sizes

    def decay(self, means: Means) -> Decay:
        by_bit = np.array(self.fit.saturations)[means.bits]
        predicted = self.predicted_decay(means, means.members @ by_bit / means.sizes.clip(min=1))
        folded = folded_decay(means, predicted, self.passes)
        factor = strength(self.log_strength, self.tilt, self.local_sizes(means))
        values = (factor * folded.values).clip(max=_MOST_DECAY)
        # With no readout of its own, the strength says how the folds' factor divides.
        readout = readout_factor(means, folded.values if means.readout else values, self.passes)
        return Decay(values, factor**2 * folded.variances, readout)


def measured_decay(means: Means, passes: int) -> Measured:
    """Return ln(r / f) / passes, for the folds' factor f. With no readout, r is taken as 1."""
    folds = means.folds
    if not passes:
        return Measured(np.zeros_like(folds.values), np.full_like(folds.values, _UNKNOWN))
    readout, variances = means.readout or (1.0, 0.0)
    values = np.log(readout / folds.values) / passes
    return Measured(values, (folds.variances + variances) / passes**2)


def bit_decays(single_bits: Means, passes: int) -> Floats:
    """Return each bit's own decay, drawn towards the mean of all."""
    typical = mean_of(measured_decay(single_bits, passes).values).clip(min=0) + LEAST_DECAY
    return folded_decay(single_bits, typical, passes).values


def folded_decay(means: Means, predicted: Floats, passes: int) -> Measured:
    """Return each string's measured decay, drawn towards the predicted one."""
    values, variances = measured_decay(means, passes)
    # A factor that is lost in noise says only that its decay is at least so large.
    is_bound = means.is_lost_in_folds & (values < predicted)
    expected = Measured(predicted, (DECAY_SPREAD * predicted) ** 2)
    found = drawn_towards(expected, Measured(values, np.where(is_bound, _UNKNOWN, variances)))
    return Measured(found.values.clip(min=0), found.variances)


def saturation(patch: Means, model: DecayModel) -> float:
    """Return the saturation that best predicts the folds' factors on all strings of a patch."""
    if not model.passes:
        return USUAL_SATURATION
    measured = measured_decay(patch, model.passes).values
    predicted = model.predicted_decay(patch, _SATURATIONS[:, None])
    gaps = np.exp(-model.passes * predicted) - np.exp(-model.passes * measured)
    return float(_SATURATIONS[(gaps**2).sum(axis=1).argmin()])


def strength(log_strength: Floats | float, tilt: Floats | float, sizes: Floats) -> Floats:
    """Return the check's factor on the decay of strings of these sizes."""
    factor: Floats = np.exp(log_strength) * (sizes / 2) ** tilt
    return factor


def readout_factor(means: Means, decay: Floats, passes: int) -> Floats:
    """Return r. The folds measure it too, once their decay is known."""
    by_folds: Floats = np.exp((np.log(means.folds.values) + passes * decay).clip(max=0))
    if means.readout is None:
        return by_folds
    share = signal_share(means.readout.variances, means.folds.variances)
    weighed: Floats = by_folds**share * means.readout.values ** (1 - share)
    return weighed
