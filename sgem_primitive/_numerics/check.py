"""Fits the decay model to the check, patch by patch, as means over a posterior on a grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from .._counts.outcomes import Floats, Outcomes
from .calibration import Calibration, PatchFit
from .decay import Residuals, bit_decays, fold_decays, smoothed
from .patches import affinities, partition
from .samples import Means, Measured, Samples
from .screening import SIGNIFICANCE, sound_part

STRENGTH_SPREAD = 0.25  # of the strength's logarithm, before the check is seen
TILT_SPREAD = 0.15  # of the tilt, and of that logarithm between patches
BIAS_SCALE_SPREAD = 0.7  # of the logarithm of the bias, as a multiple of what is expected
MAX_DISAGREEMENT = 0.3  # a bias beyond doubt, as a share of the signal
_FITTED_STRINGS = 128

_STEPS = np.linspace(-1, 1, 81)
_TILTS = np.linspace(-2, 2, 5)  # in spreads
_BIAS_SCALES = 2.0 ** np.arange(-3, 4)
_SATURATIONS = np.linspace(0, 1, 21)


def with_check(
    calibration: Calibration, counts: Outcomes, tripled: Outcomes, bits: Sequence[int]
) -> Calibration:
    """Return the calibration with the check's counts, fitted to the circuit's on these bits."""
    calibration, fit = replace(calibration, tripled=tripled), [PatchFit(-1)] * counts.width
    sound = bits and sound_part(calibration.pick(bits))
    if sound:
        for bit, own in zip(bits, _fit(counts.pick(bits), sound), strict=True):
            fit[bit] = own
    return replace(calibration, fit=tuple(fit))


def failed_check(calibration: Calibration) -> tuple[str, ...]:
    """Return a reason to doubt the result if the check contradicts the calibration."""
    worst = max((each.disagreement for each in calibration.fit), default=0)
    if worst <= MAX_DISAGREEMENT:
        return ()
    return (
        f"the check circuit contradicts the calibration: it shows a bias of {worst:.0%} of the "
        "signal, which is too much to correct reliably",
    )


def drift_notes(calibration: Calibration) -> tuple[str, ...]:
    """Say so if the check found the folds to be much too strong or too weak."""
    if not (calibration.fit and calibration.readout):
        return ()
    logarithm = np.mean([each.log_strength for each in calibration.fit])
    if abs(logarithm) < 2 * STRENGTH_SPREAD:
        return ()
    return (
        f"the folds show {np.exp(-logarithm):.2g} times the gate errors that the check shows, as "
        "when the device drifts between jobs, so the check set the strength of the correction",
    )


def _fit(counts: Outcomes, calibration: Calibration) -> list[PatchFit]:
    samples, decays = Samples(counts, calibration), bit_decays(calibration)
    # The folds say what to expect, but a drift can be large: the prior has heavy tails.
    logs = 8 * STRENGTH_SPREAD * _STEPS
    prior = (1 + (logs / STRENGTH_SPREAD) ** 2 / 4) ** -2.5
    if not calibration.readout:  # any strength is as likely as another
        logs = 2 * _STEPS - 1.5 if calibration.passes else 4 * _STEPS + 1
        prior = np.ones_like(logs)
    patches = [
        _Patch(samples, bits, decays[bits], logs)
        for bits in partition(affinities(counts, calibration.coupled))
    ]
    # Each patch's strength lies near one that all share.
    near = _near(logs, TILT_SPREAD)
    votes = np.log([near @ patch.likelihood.sum(axis=(1, 2)) + 1e-300 for patch in patches])
    fits = [PatchFit()] * counts.width
    for index, patch in enumerate(patches):
        others = votes.sum(axis=0) - votes[index]
        shared = prior * np.exp(others - others.max())
        own = patch.summary(index, near @ shared if len(patches) > 1 else prior)
        for bit in patch.means.bits:
            fits[bit] = own
    return fits


class _Patch:
    """One patch's likelihood, by strength, tilt and bias scale."""

    def __init__(self, samples: Samples, bits: list[int], decays: Floats, logs: Floats) -> None:
        calibration, means = samples.calibration, samples.all_on(bits)
        assert calibration.tripled is not None
        self._calibration, self._logs = calibration, logs
        sizes, passes = means.members.sum(axis=1).clip(min=1), calibration.passes
        shapes = means.members @ decays * sizes ** (_SATURATIONS[:, None] - 1)
        measured = fold_decays(means.folds, means.readout, passes)
        misfit = np.exp(-passes * shapes) - np.exp(-passes * measured.values)
        # With no folds to show it, a saturation of 0.75 is usual.
        best = (misfit**2).sum(axis=1).argmin() if passes else np.searchsorted(_SATURATIONS, 0.74)
        self._saturation = float(_SATURATIONS[best])
        # A mean that is only noise would seem to decay to nothing in the check.
        scores = np.abs(means.circuit.values[1:]) / np.sqrt(means.circuit.variances[1:])
        kept = 1 + np.argsort(-scores)[: min(_FITTED_STRINGS, (scores > SIGNIFICANCE).sum())]
        kept = kept if len(kept) else np.zeros(1, dtype=np.intp)  # the identity fits any strength
        self.means, self._sizes = _subset(means, kept), sizes[kept]
        self._shape = smoothed(Measured(*(each[kept] for each in measured)), shapes[best, kept])
        # The strings of a peaked output share their noise, so they count as few.
        shares = calibration.tripled.pick(bits).frequencies
        self._independent = min(len(kept), 1 / (shares @ shares))
        trials = self._residuals(logs[:, None, None, None], TILT_SPREAD * _TILTS[:, None, None])
        variance = self._variance(trials, _BIAS_SCALES[:, None])
        cost = (trials.delta**2 / variance + np.log(variance / trials.noise)).mean(axis=-1)
        cost = cost * self._independent + (np.log(_BIAS_SCALES) / BIAS_SCALE_SPREAD) ** 2
        cost += _TILTS[:, None] ** 2
        self.likelihood = np.exp((cost.min() - cost) / 2)
        if calibration.tripled.batches is None:  # its own strength is as doubtful as it scatters
            blurs = np.array([_near(logs, TILT_SPREAD * scale) for scale in _BIAS_SCALES])
            self.likelihood = np.einsum("sab,bts->ats", blurs, self.likelihood)

    def summary(self, index: int, prior: Floats) -> PatchFit:
        posterior = self.likelihood * (prior[:, None, None] + 1e-300)
        by_log, by_tilt, by_scale = (
            posterior.sum(axis=axes) / posterior.sum() for axes in ((1, 2), (0, 2), (0, 1))
        )
        logarithm, tilt = float(by_log @ self._logs), float(by_tilt @ _TILTS) * TILT_SPREAD
        return PatchFit(
            patch=index,
            saturation=self._saturation,
            log_strength=logarithm,
            strength_variance=float(by_log @ (self._logs - logarithm) ** 2),
            tilt=tilt,
            bias_scale=float(np.sqrt(by_scale @ _BIAS_SCALES**2)),
            disagreement=self._disagreement(self._residuals(logarithm, tilt)),
        )

    def _residuals(self, logarithm: Any, tilt: Any) -> Residuals:
        strength = np.exp(logarithm) * (self._sizes / 2) ** tilt
        return Residuals.of(self.means, self._shape.values, strength, self._calibration)

    def _variance(self, residuals: Residuals, scale: Any) -> Floats:
        bias = residuals.bias_variance(scale, residuals.squares.mean(axis=-1, keepdims=True))
        if self._calibration.passes:
            bias = bias + self._shape.variances * residuals.mean.values**2
        return residuals.noise + residuals.leverage**2 * bias

    def _disagreement(self, fitted: Residuals) -> float:
        """The bias that δ shows beyond doubt, as a share of the signal."""
        noise = self._variance(fitted, 0)
        margin = SIGNIFICANCE * np.sqrt(2 * (noise**2).sum() * len(noise) / self._independent)
        excess = (fitted.delta**2 - noise).sum() - margin - SIGNIFICANCE**2 * noise.max()
        # A flat output has no signal, so the sum of all probabilities counts as one string.
        signal = ((fitted.leverage * fitted.g) ** 2 * (fitted.squares + 1 / len(noise) / 4)).sum()
        return float(np.sqrt(max(0, excess) / max(signal, 1e-12)))


def _near(logs: Floats, spread: float) -> Floats:
    """The matrix that blurs a function of the strength's logarithm."""
    blur: Floats = softmax(-(((logs[:, None] - logs) / spread) ** 2) / 2, axis=0)
    return blur


def _subset(means: Means, strings: Any) -> Means:
    chosen: dict[str, Any] = {"members": means.members[strings], "raw": means.raw[strings]}
    for field in fields(means):
        if isinstance(each := getattr(means, field.name), Measured):
            chosen[field.name] = Measured(each.values[strings], each.variances[strings])
    return replace(means, **chosen)
