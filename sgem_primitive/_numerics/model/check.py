"""Fits the strength of the decay to the check, as means over a posterior on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats
from scipy.special import log_softmax, logsumexp, softmax

from ..._counts.measurement_map import positions
from ..._counts.outcomes import Floats, Outcomes
from ..calibration import Calibration, StrengthFit
from ..patches import affinities, partition
from ..verdict.screening import sound_part
from ..weighing import SIGNIFICANCE, mean_of
from .decay import DecayModel, saturation
from .residuals import Residuals
from .samples import Means, Samples

STRENGTH_SPREAD = 0.25  # of the strength's logarithm, before the check is seen
TILT_SPREAD = 0.2
BIAS_SCALE_SPREAD = 0.7  # of the logarithm of the bias, as a multiple of what is expected
UNTWIRLED_SPREAD = 0.15  # what coherent errors add to the first, for each unit of the bias scale
FITTED_STRINGS = 128  # of each patch

HEAVY_TAILS = 4  # the degrees of freedom of the strength's prior, since a drift can be large
_STEPS = 81
_TILTS = np.linspace(-2, 2, 5)  # in spreads
BIAS_SCALES = 2.0 ** np.arange(-3, 4)
_NEAR_SPREADS = 4  # how far from the fitted strength a draw's is sought, in its deviations
_NEAR_STEPS = 9


@dataclass(frozen=True)
class Evidence:
    """The strings to which the check is fitted, and how much each counts."""

    means: Means
    weights: Floats


class CheckTrials:
    """The likelihood of one check under each bias scale, strength and tilt, in that order of axes.

    Attributes:
        logs: The logarithms of the strengths that are tried.
    """

    def __init__(self, samples: Samples, model: DecayModel) -> None:
        self._model, self._found = model, evidence(_patches(samples, model.fit), model, samples)
        self.logs, self._tilts = _strengths_to_try(samples.calibration), TILT_SPREAD * _TILTS
        means, weights = self._found.means, self._found.weights
        decay = model.at(self.logs[:, None, None], self._tilts[:, None]).decay(means)
        trials = Residuals(means, decay)
        self.log_likelihoods = np.array(
            [
                _blurred(log_likelihood(trials, weights, scale), self.logs, scale, samples)
                for scale in BIAS_SCALES
            ]
        )

    def summary(self, chances: Floats) -> StrengthFit:
        """Return the means over a posterior, which need not be normalised."""
        by_scale, by_log, by_tilt = (
            chances.sum(axis=axes) / chances.sum() for axes in ((1, 2), (0, 2), (0, 1))
        )
        log_strength, rounding = float(by_log @ self.logs), (self.logs[1] - self.logs[0]) ** 2 / 12
        return replace(
            self._model.fit,
            log_strength=log_strength,
            strength_variance=float(by_log @ (self.logs - log_strength) ** 2 + rounding),
            tilt=float(by_tilt @ self._tilts),
            bias_scale=float(np.sqrt(by_scale @ BIAS_SCALES**2)),
        )

    def fit(self, chances: Floats) -> StrengthFit:
        """Return those means, and how far this check disagrees with them."""
        fit, means = self.summary(chances), self._found.means
        fitted = Residuals(means, self._model.at(fit.log_strength, fit.tilt).decay(means))
        return replace(fit, disagreement=disagreement(fitted, self._found.weights))


def with_check(
    calibration: Calibration, counts: Outcomes, check_counts: Outcomes, bits: Sequence[int]
) -> Calibration:
    """Return the calibration with the check's counts, fitted to the circuit's on these bits."""
    calibration = replace(calibration, check_counts=check_counts)
    fit = StrengthFit.neutral(len(bits))
    if bits and (sound := sound_part(calibration.pick(bits))):
        samples = Samples(counts.pick(bits), sound)
        trials = CheckTrials(samples, with_patches(samples))
        fit = trials.fit(softmax(trials.log_likelihoods + log_prior(trials.logs, sound)))
    return replace(calibration, fit=fit.pick(positions(range(counts.width), bits)))


def with_patches(samples: Samples) -> DecayModel:
    """Return the folds' model, with its patches and their saturations but as yet no strength."""
    calibration = samples.calibration
    neutral = DecayModel.of(samples, StrengthFit.neutral(calibration.width))
    numbers, saturations = np.zeros((2, calibration.width))
    for number, bits in enumerate(partition(affinities(samples.counts, calibration.coupled))):
        numbers[bits], saturations[bits] = number, saturation(samples.all_on(bits), neutral)
    fit = StrengthFit(patches=tuple(map(int, numbers)), saturations=tuple(saturations.tolist()))
    return replace(neutral, fit=fit)


def redrawn_strengths(samples: Samples, redrawn: Samples, fit: StrengthFit) -> Floats:
    """Return the strength's logarithm as each draw of the shots would have it."""
    calibration, spread = samples.calibration, np.sqrt(fit.strength_variance)
    if calibration.check_counts is None or fit.pool_strength:
        return guessed_strengths(fit, len(redrawn.offsets))
    found = evidence(_patches(samples, fit), DecayModel.of(samples, fit), redrawn)
    logs = fit.log_strength + spread * _NEAR_SPREADS * np.linspace(-1, 1, _NEAR_STEPS)
    decay = DecayModel.of(redrawn, fit).at(logs[:, None, None], fit.tilt).decay(found.means)
    trials = log_likelihood(Residuals(found.means, decay), found.weights, fit.bias_scale)
    by_draw = _blurred(trials, logs, fit.bias_scale, samples)
    drawn: Floats = logs @ softmax(by_draw + _strength_prior(logs, calibration)[:, None], axis=0)
    return drawn


def guessed_strengths(fit: StrengthFit, draws: int) -> Floats:
    """Do the same from the fit's variance alone, as other circuits' shots went into it.

    All circuits of a pool get the same draws, so that the error they share adds up.
    """
    common, variance = fit.pool_strength or (fit.log_strength, fit.strength_variance)
    rng = np.random.default_rng(np.float64(common).view(np.uint64))
    return rng.normal(fit.log_strength, np.sqrt(min(variance, fit.strength_variance)), draws)


def evidence(patches: Sequence[Means], model: DecayModel, samples: Samples) -> Evidence:
    """Return each patch's strings that stand out most from their noise, as these samples have them.

    They are judged by the circuit and the check together. By the circuit alone, a mean that was
    large by chance would be chosen, and would then seem to decay in the check.
    """
    assert samples.calibration.check_counts is not None
    strings: list[list[int]] = [[]]  # the identity fits any strength, so it counts for nothing
    weights = [0.0]
    for patch in patches:
        values, variances = Residuals(patch, model.at(0.0, 0.0).decay(patch)).combined_mean()
        scores = np.abs(values) / np.sqrt(variances) * (patch.sizes > 0)
        best = np.argsort(-scores)[: min(FITTED_STRINGS, (scores > SIGNIFICANCE).sum())]
        strings += [patch.bits[members == 1].tolist() for members in patch.members[best]]
        # The strings of a peaked output share their noise, so they count as its few outcomes.
        shares = samples.calibration.check_counts.pick(patch.bits.tolist()).frequencies
        weights += [min(1.0, 1 / float(shares @ shares) / max(1, len(best)))] * len(best)
    return Evidence(samples.listed(strings), np.array(weights))


def log_likelihood(trials: Residuals, weights: Floats, bias_scale: float) -> Floats:
    """Return it for each trial, if every δ is normal with its shot noise and this much bias."""
    delta, noise = trials.residual
    variance = _variance(trials, weights, bias_scale)
    return -(delta**2 / variance + np.log(variance / noise)) @ weights / 2


def log_prior(logs: Floats, calibration: Calibration) -> Floats:
    """Return it by bias scale, strength and tilt."""
    by_scale = -((np.log(BIAS_SCALES) / BIAS_SCALE_SPREAD) ** 2) / 2
    prior: Floats = (
        by_scale[:, None, None] + _strength_prior(logs, calibration)[:, None] - _TILTS**2 / 2
    )
    return prior


def disagreement(fitted: Residuals, weights: Floats) -> float:
    """Return the bias that δ shows beyond doubt, as a share of the signal."""
    beyond_noise = fitted.residual.values**2 - SIGNIFICANCE**2 * _variance(fitted, weights, 0.0)
    # The identity counts here, so that a flat output has some signal too.
    signal = ((fitted.leverage * fitted.g) ** 2 * fitted.squares).sum()
    return float(np.sqrt(beyond_noise.clip(min=0).sum() / signal))


def _patches(samples: Samples, fit: StrengthFit) -> list[Means]:
    numbers = sorted(set(fit.patches))
    return [samples.all_on(np.flatnonzero(np.equal(fit.patches, n)).tolist()) for n in numbers]


def _strength_prior(logs: Floats, calibration: Calibration) -> Floats:
    if calibration.readout is None:  # any strength is as likely as another
        return np.zeros_like(logs)
    prior: Floats = stats.t.logpdf(logs / STRENGTH_SPREAD, HEAVY_TAILS)
    return prior


def _blurred(likelihoods: Floats, logs: Floats, bias_scale: float, samples: Samples) -> Floats:
    """Allow for coherent errors, which change a check's own strength.

    The more δ scatters, the less it then says of ours. The logarithms of the likelihoods are by
    these strengths and by trial.
    """
    if not samples.calibration.has_coherent_check:
        return likelihoods
    gaps = (logs[:, None] - logs) / (UNTWIRLED_SPREAD * bias_scale)
    blurred: Floats = logsumexp(log_softmax(-(gaps**2) / 2, axis=0)[..., None] + likelihoods, 1)
    return blurred


def _strengths_to_try(calibration: Calibration) -> Floats:
    """Their logarithms."""
    if calibration.readout:
        least, most = 1 / 7, 7.0
    elif calibration.passes:  # the gates have some share of the decay that the folds show
        least, most = 0.03, 1.6
    else:  # with no folds, they have some multiple of the least decay
        least, most = 0.05, 150.0
    return np.linspace(np.log(least), np.log(most), _STEPS)


def _variance(residuals: Residuals, weights: Floats, bias_scale: float) -> Floats:
    """That of δ: from shots, from the bias, and from what the folds leave open."""
    bias = residuals.bias_variance(bias_scale, mean_of(residuals.squares * (weights > 0)))
    by_decay = residuals.decay.variances * residuals.mean.values**2
    return residuals.residual.variances + residuals.leverage**2 * (bias + by_decay)
