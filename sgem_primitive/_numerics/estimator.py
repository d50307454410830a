"""The one estimator: the ideal mean of any Z string, with its uncertainty.

Expectation values, marginals, shots and the error estimate are all derived from it. In the terms
of ``decay.py``, a string's inverse is (m − w·δ) / g, where w is the weight with the least expected
error. As far as that is lost in noise, the estimate falls back on the measured mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._counts.outcomes import Floats, Outcomes
from .calibration import Calibration, PatchFit
from .check import STRENGTH_SPREAD
from .decay import Residuals, bit_decays, fold_decays, smoothed
from .patches import affinities, partition
from .samples import Means, Measured, Samples
from .screening import SIGNIFICANCE

UNSEEN_SHARE = 0.15  # what the check cannot see either, as a share of the correction for gates
UNSEEN_DYNAMIC_SHARE = 0.35  # of the whole correction, where measurements lie between gates


@dataclass(frozen=True, kw_only=True)
class Inverse:
    """Means with the noise undone in full. Each field has an entry for each string.

    Attributes:
        factors: By how much noise shrank each mean.
        slopes: A value's derivatives by the means in the circuit and in the check, and by the
            factors of the folds and of the readout, along the first axis.
        strength_errors: By patch and string, what the doubt in its strength moves a value by.
        bias_variances: What the bias leaves uncertain, independently for each string.
        unseen: The typical size of the bias that no check sees, which all strings share.
    """

    means: Means
    values: Floats
    factors: Floats
    slopes: Floats
    strength_errors: Floats
    bias_variances: Floats
    unseen: Floats

    @cached_property
    def variances(self) -> Floats:
        """What is uncertain of each string, short of the unseen bias."""
        means = self.means
        inputs = [means.circuit.variances, means.tripled.variances if means.tripled else 0]
        inputs += [
            each.values**2 * each.variances if each else 0 for each in (means.folds, means.readout)
        ]
        noise = sum(slope**2 * each for slope, each in zip(self.slopes, inputs, strict=True))
        variances: Floats = noise + (self.strength_errors**2).sum(axis=0) + self.bias_variances
        return variances


@dataclass(frozen=True)
class Estimates:
    """The estimates m + share · (inverse − m), for a measured mean m less its offsets.

    Attributes:
        shares: How much of its correction each string gets.
        shrinkage_variances: The variance of the error that the rest of it leaves.
        is_faint: Whether a string's factor is lost in the calibration's noise.
    """

    inverse: Inverse
    shares: Floats
    shrinkage_variances: Floats
    is_faint: NDArray[np.bool_]

    @property
    def values(self) -> Floats:
        measured = self.inverse.means.circuit.values
        return measured + self.shares * (self.inverse.values - measured)

    @property
    def kept(self) -> Floats:
        """The share of each ideal mean that its estimate has."""
        return self.shares + (1 - self.shares) * self.inverse.factors

    @property
    def variances(self) -> Floats:
        unseen = self.shares * self.inverse.unseen
        return self.kept**2 * self.inverse.variances + unseen**2 + self.shrinkage_variances


class Estimator:
    """Estimates Z strings from a circuit's counts and the sound part of its calibration."""

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.counts, self.calibration = counts, calibration

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.counts, self.calibration)

    @cached_property
    def affinity(self) -> Floats:
        return affinities(self.counts, self.calibration.coupled)

    def all_on(self, bits: Sequence[int]) -> Estimates:
        """Estimate all 2ⁿ strings on these bits."""
        means = self.samples.all_on(bits)
        return self._estimates(means, self._powers(means))

    def listed(self, strings: Sequence[Sequence[int]]) -> Estimates:
        """Estimate these strings. None depends on which others are listed."""
        return self._estimates(self.samples.listed(strings), self._typical_powers)

    @cached_property
    def _typical_powers(self) -> Floats:
        found = [self._powers(self.samples.all_on(patch)) for patch in partition(self.affinity)]
        return np.array([np.nanmean(each) for each in zip_longest(*found, fillvalue=np.nan)])

    def _powers(self, means: Means) -> Floats:
        """The mean square of the ideal means, for each number of Zs."""
        sizes, factors = means.members.sum(axis=1), self._inverse(means, 0.0, 0.0).factors
        excess = (means.circuit.values**2 - means.circuit.variances) * factors**2
        sums, weights = (np.bincount(sizes.astype(np.intp), each) for each in (excess, factors**4))
        powers: Floats = (sums / weights.clip(min=1e-300)).clip(0, 1)
        return powers

    def _estimates(self, means: Means, powers: Floats) -> Estimates:
        sizes, padded = means.members.sum(axis=1).clip(1, len(powers)), np.append(powers, [0, 0])
        # Errors also mix a string with those of one Z more or fewer.
        power, nearby = padded[sizes], padded[sizes + 1] + padded[sizes - 1] * (sizes > 1)
        inverse = self._inverse(means, power, np.maximum(power, nearby / 2))
        factors, variances = inverse.factors, inverse.variances
        # A Wiener filter. A string is like others of its size, unless it stands out by itself.
        # Of sizes beyond a patch nothing is known, so their means may be as large as their noise.
        power = np.where(sizes == len(powers), variances, power)
        noise = SIGNIFICANCE**2 * means.circuit.variances / (means.circuit.values**2 + 1e-300)
        signal = (power + inverse.values**2 * (1 - noise).clip(min=0)).clip(max=1)
        kept = signal / (signal + variances + 1e-300)
        shares = 1 - ((1 - kept) / (1 - factors).clip(min=1e-12)).clip(max=1) * (factors < 1)
        # The correction fades out as the factor that was measured directly nears its own noise.
        divisor = means.readout if self.calibration.fit and means.readout else means.folds
        doubt = (SIGNIFICANCE**2 * divisor.variances).clip(max=1)
        shares *= 1 - doubt**2
        shrinkage_variances = ((1 - shares) * (1 - factors)) ** 2 * signal
        # A decay that the folds have lost is a lower bound, unless the check has set its strength.
        if fit := self.calibration.fit:
            unset = [fit[bit].strength_variance > STRENGTH_SPREAD**2 for bit in means.bits]
            is_unset = means.members[:, unset].any(axis=1)
            doubt = np.maximum(doubt, is_unset * SIGNIFICANCE**2 * means.folds.variances)
        return Estimates(inverse, shares, shrinkage_variances, doubt**2 > 0.5)

    def _inverse(self, means: Means, power: Floats | float, mixed: Floats | float) -> Inverse:
        if not self.calibration.fit:
            return _divided(means, self.calibration.passes)
        calibration, folds, readout = self.calibration, means.folds, means.readout
        fit, by_patch, shape, strength, trust = self._decay(means)
        found = Residuals.of(means, shape.values, strength, calibration)
        g, mean, r = found.g, found.mean, found.readout
        bias = found.bias_variance(scale := fit.bias_scale @ by_patch, power)
        by_strength = np.sqrt(fit.strength_variance)[:, None] * by_patch * found.decay
        decay_variance = strength**2 * shape.variances + by_strength.sum(axis=0) ** 2
        uncertain = bias + decay_variance * mean.values**2
        noise = found.noise + found.leverage**2 * uncertain
        if calibration.tripled and calibration.tripled.batches is None:
            # Its scatter was not measured, so δ beyond the expected bias is laid to the check.
            uncertain = uncertain / np.maximum(1, scale**2)
        # Noise in the readout's factor also shows as decay, and partly cancels in the value.
        share = readout.variances / (readout.variances + folds.variances) if readout else 0
        passes = calibration.passes
        shared = strength * passes * share * shape.variances * mean.values**2
        weight = (found.leverage * (uncertain - shared) - g**2 * mean.variances) / noise
        values, left = (mean.values - weight * found.delta) / g, 1 - weight * found.leverage
        by_decay = left * mean.values / g
        by_shape = (strength * by_decay - passes * share * values) * trust / max(1, passes)
        if readout:
            by_folds = -(by_shape + share * values) / folds.values
            by_readout = (by_shape - (1 - share) * values) / readout.values
        else:
            by_readout, by_folds = 0 * r, -values / folds.values
        correction = values - (means.circuit.values if calibration.is_dynamic else mean.values)
        unseen = UNSEEN_DYNAMIC_SHARE if calibration.is_dynamic else UNSEEN_SHARE
        # Where the check ran at other angles, the bias is that of both circuits.
        bias *= left**2 / g**2 * (1 if means.tripled else 2)
        return Inverse(
            means=means,
            values=values,
            factors=r * g,
            slopes=np.array([(1 + weight * g**2) / g / r, -weight / g / r, by_folds, by_readout]),
            strength_errors=by_strength * by_decay,
            bias_variances=bias + (UNSEEN_SHARE * (1 - g)) ** 2 * mixed,
            unseen=unseen * correction,
        )

    def _decay(self, means: Means) -> tuple[Any, Floats, Measured, Floats, Floats]:
        """The fits, each patch's share of each string, the decay, its strength and its trust."""
        table = np.array(self.calibration.fit)[means.bits]
        labels, first = np.unique(table[:, 0], return_index=True)
        fit, belongs = PatchFit(*table[first].T), labels[:, None] == table[:, 0]
        sizes = (belongs @ means.members.T.astype(np.float64)).clip(min=1)
        parts = (belongs * self._bit_decays[means.bits]) @ means.members.T
        parts = parts * sizes ** (np.array(fit.saturation)[:, None] - 1)
        shape = parts.sum(axis=0)
        by_patch = parts / shape.clip(min=1e-300)
        measured = fold_decays(means.folds, means.readout, self.calibration.passes)
        decay = smoothed(measured, shape)
        strengths = np.exp(fit.log_strength)[:, None] * (sizes / 2) ** np.array(fit.tilt)[:, None]
        strength = (by_patch * strengths).sum(axis=0)
        trust = np.sqrt(decay.variances / measured.variances).clip(max=1)
        return fit, by_patch, decay, strength, trust

    @cached_property
    def _bit_decays(self) -> Floats:
        return bit_decays(self.calibration)


def _divided(means: Means, passes: int) -> Inverse:
    """Without a check, each mean is divided by its factor. A mirror's is √(folds · readout)."""
    folds = means.folds.values
    readout = means.readout.values if means.readout else folds
    share = 1 / max(1, passes)
    factors = folds**share * readout ** (1 - share)
    values, none = means.circuit.values / factors, np.zeros_like(factors)
    return Inverse(
        means=means,
        values=values,
        factors=factors,
        slopes=np.array(
            [1 / factors, none, -share * values / folds, (share - 1) * values / readout]
        ),
        strength_errors=none[None],
        bias_variances=none,
        unseen=none,
    )
