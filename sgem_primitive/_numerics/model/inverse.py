"""Undoes the noise in the means of Z strings in full, and says how uncertain that leaves them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._counts.outcomes import Floats
from ..calibration import Calibration
from .decay import Decay
from .residuals import Residuals
from .samples import Means

UNSEEN_SHARE = 0.15  # what the check cannot see either, as a share of the correction for gates
UNSEEN_DYNAMIC_SHARE = 0.35  # of the whole correction, where measurements lie between gates
UNSEEN_DYNAMIC_LOSS = 0.05  # of each mean there, which waiting for a measurement may take unseen


@dataclass(frozen=True, kw_only=True)
class Inverse:
    """Means with the noise undone. Each field has an entry for each string.

    Attributes:
        gates: By how much the gates shrank each mean.
        readout: By how much the readout did.
        shot_variances: What shots leave uncertain, but for the strength.
        strength_errors: What the doubt in the strength moves a value by.
        left_variances: The variance of the bias that δ is too noisy to remove.
        mixing_variances: That of the bias which no check sees, and which is each string's own.
        unseen: The typical size of the bias that no check sees, and that all strings share.
    """

    means: Means
    values: Floats
    gates: Floats
    readout: Floats
    shot_variances: Floats
    strength_errors: Floats
    left_variances: Floats
    mixing_variances: Floats
    unseen: Floats

    @cached_property
    def factors(self) -> Floats:
        return self.gates * self.readout

    @cached_property
    def bias_variances(self) -> Floats:
        return self.left_variances + self.mixing_variances

    @cached_property
    def noise_variances(self) -> Floats:
        return self.shot_variances + self.strength_errors**2

    @cached_property
    def variances(self) -> Floats:
        """What is uncertain of each string, short of the unseen bias."""
        return self.noise_variances + self.bias_variances


def divided(means: Means, passes: int) -> Inverse:
    """Without a check, divide each mean by its factor. A mirror's is √(folds · readout)."""
    folds, readout, share = means.folds, means.readout or means.folds, 1 / max(1, passes)
    factors = folds.values**share * readout.values ** (1 - share)
    relative_variances = share**2 * folds.variances + (1 - share) ** 2 * readout.variances
    values, none = means.circuit.values / factors, np.zeros_like(factors)
    return Inverse(
        means=means,
        values=values,
        gates=factors / readout.values,
        readout=readout.values,
        shot_variances=means.circuit.variances / factors**2 + values**2 * relative_variances,
        strength_errors=none,
        left_variances=none,
        mixing_variances=none,
        unseen=none,
    )


def inverse(
    means: Means, decay: Decay, calibration: Calibration, powers: Floats | float
) -> Inverse:
    """Return (m − w·δ) / g, in the terms of ``residuals.py``.

    Args:
        means: What was measured.
        decay: The strings' decay.
        calibration: It must have a fit.
        powers: For each string, the mean square of the ideal means of those like it.
    """
    found, fit = Residuals(means, decay), calibration.fit
    assert fit is not None
    g, mean, bias = found.g, found.mean, found.bias_variance(fit.bias_scale, powers)
    if means.check:
        decay_variances = decay.variances + fit.strength_variance * decay.values**2
        weight = check_weight(found, bias + decay_variances * mean.values**2)
        if calibration.passes and calibration.has_coherent_check:
            # δ beyond the expected bias may be the check's own error, so the folds prevail.
            weight = np.where(weight > 0, weight / max(1, fit.bias_scale**2), weight)
        values = (mean.values - weight * found.residual.values) / g
        noise = (1 + weight * g**2) ** 2 * mean.variances + weight**2 * found.check.variances
        left = 1 - weight * found.leverage  # the share of a bias that δ does not remove
    else:  # the check ran at other angles, so the bias is that of both circuits
        values, noise, left, bias = mean.values / g, mean.variances, np.ones_like(g), 2 * bias
    by_decay, readout = left * mean.values / g, means.readout or means.folds
    if calibration.is_dynamic:
        correction = values - means.circuit.values
        unseen = UNSEEN_DYNAMIC_SHARE * correction + UNSEEN_DYNAMIC_LOSS * values
    else:
        unseen = UNSEEN_SHARE * (values - mean.values)
    return Inverse(
        means=means,
        values=values,
        gates=g,
        readout=decay.readout,
        shot_variances=noise / g**2 + by_decay**2 * decay.variances + values**2 * readout.variances,
        strength_errors=by_decay * decay.values * np.sqrt(fit.strength_variance),
        left_variances=(left / g) ** 2 * bias,
        mixing_variances=(UNSEEN_SHARE * (1 - g)) ** 2 * powers,
        unseen=unseen,
    )


def check_weight(found: Residuals, bias_variance: Floats) -> Floats:
    """Return the w with the least expected error: the covariance of δ with m's error, over δ's."""
    covariance = found.leverage * bias_variance - found.g**2 * found.mean.variances
    return covariance / (found.residual.variances + found.leverage**2 * bias_variance)
