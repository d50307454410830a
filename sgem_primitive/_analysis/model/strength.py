"""Fits the *strength*: one factor on all decays, which makes the circuit and the check agree.

The folds run on basis states and maybe in a later job, so they can see more or less noise than the
circuit does. Fitting the strength lowers the error of deep circuits' means by a quarter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log, pi, sqrt

import numpy as np
from scipy.special import logsumexp, softmax

from ..._counts.outcomes import Floats, Outcomes
from ..calibration import Calibration, StrengthFit
from ..screening import sound_part
from ..weighing import SIGNIFICANCE, TINY, square_beyond_noise
from .constants import COHERENT_SPREAD, PATH_SPREAD, STRENGTH_SPREAD
from .decay import DecayLaw
from .readings import Readings, typical_squares
from .samples import Samples

HEAVY_TAILS = 4  # the degrees of freedom of the strength's prior, since a drift can be large
_GRID = np.linspace(-1, 1, 81)
_NEAR_GRID = np.linspace(-4, 4, 9)  # in standard errors of the fitted strength


@dataclass(frozen=True)
class StrengthPrior:
    """What is known of the strength's logarithm before the check is seen.

    Attributes:
        centre: Its likeliest value.
        spread: The scale of its Student's t distribution.
        reach: How far from the centre it is sought.
    """

    centre: float
    spread: float
    reach: float

    @classmethod
    def of(cls, calibration: Calibration) -> StrengthPrior:
        """Return the prior, which is vague unless the folds and the readout both ran."""
        if calibration.readout:
            return cls(centre=0.0, spread=STRENGTH_SPREAD, reach=2.0)
        if calibration.passes:  # the gates have some share of the loss that the folds show
            return cls(centre=log(1 / 2), spread=2.0, reach=2.0)
        return cls(centre=1.0, spread=4.0, reach=4.0)  # they have some multiple of the least decay

    @property
    def grid(self) -> Floats:
        """The logarithms of the strengths that are tried."""
        return self.centre + self.reach * _GRID

    @property
    def chances(self) -> Floats:
        """The chance of each strength of the grid."""
        chances: Floats = softmax(self.log_density(self.grid))
        return chances

    def log_density(self, logs: Floats) -> Floats:
        """Return the logarithm of the density at these logarithms, up to a constant."""
        return log_student_density((logs - self.centre) / self.spread)


class CheckEvidence:
    """What one check says of the strength, on each patch's strings of one or two Zs.

    Args:
        samples: They must include a check.
        law: It was fitted to the same folds.
    """

    def __init__(self, samples: Samples, law: DecayLaw) -> None:
        self._samples = samples
        self._law = law
        self.prior = StrengthPrior.of(samples.calibration)

    def redrawn_log_likelihoods(self, logs: Floats, redrawn: Samples) -> Floats:
        """Return the log likelihood of these logarithms of the strength, by strength and draw."""
        log_likelihoods: Floats = logsumexp(self._by_kind_of_check(logs, redrawn), axis=0)
        return log_likelihoods

    def fit(self, prior_chances: Floats) -> StrengthFit:
        """Return the fit, given the chance of each strength of the grid before this check."""
        logs = self.prior.grid
        chances = softmax(self._on_grid + np.log(prior_chances + TINY))
        fit = summarised(logs, chances.sum(axis=0))
        coherent_chance = float(chances[1:].sum())
        patches = [
            replace(self._readings(bits, fit.log_strength), coherent_chance=coherent_chance)
            for bits in self._samples.patches
        ]
        return replace(
            fit,
            coherent_chance=coherent_chance,
            disagreement=_disagreement(patches),
            path_spread=_path_spread(patches),
        )

    @property
    def likelihoods(self) -> Floats:
        """The likelihood of each strength of the prior's grid, scaled to a sum of 1."""
        likelihoods: Floats = softmax(self._on_grid).sum(axis=0)
        return likelihoods

    @cached_property
    def _on_grid(self) -> Floats:
        return self._by_kind_of_check(self.prior.grid, None)

    def _by_kind_of_check(self, logs: Floats, redrawn: Samples | None) -> Floats:
        """Return the log likelihoods if the check is sound, and below them if it is coherent.

        A poorly twirled check is as likely to be either, until its strings agree or scatter. On
        real counts, always trusting it errs by half more. Never trusting it would miss a drift.
        """
        trials = logs[:, None] if redrawn is None else logs[:, None, None]
        patches = [self._readings(bits, trials, redrawn) for bits in self._samples.patches]
        sound = self._summed(patches)
        if not self._samples.calibration.has_coherent_check:
            return sound[None]
        coherent = self._summed([replace(patch, coherent_chance=1.0) for patch in patches])
        return np.array([sound, _blurred(coherent, logs)])

    def _summed(self, patches: Sequence[Readings]) -> Floats:
        """Return the log likelihood of the gaps of all patches, each normal with its variance."""
        total: Floats = np.zeros(())
        for bits, readings in zip(self._samples.patches, patches, strict=True):
            gap = readings.gap
            widening = gap.variances / readings.shot_variances_of_gap
            by_string = -(gap.values**2 / gap.variances + np.log(widening)) / 2
            total = total + self._independent_share(bits) * by_string.sum(axis=-1)
        return total

    def _readings(
        self, bits: Sequence[int], log_strength: Floats | float, redrawn: Samples | None = None
    ) -> Readings:
        samples = redrawn or self._samples
        law = self._law if redrawn is None else self._law.redrawn(redrawn)
        means = samples.short_on(bits)
        decay = law.decay(means)
        expected = Readings(means, decay.scaled(self.prior.centre), samples.calibration)
        # If z² followed the strength, a larger strength would excuse a larger gap.
        return replace(
            expected,
            means=samples.with_expected_check(means, means.circuit.values * expected.gates**2),
            decay=decay.scaled(log_strength),
            typical_squares=self._typical_squares[means.sizes],
            known_squares=expected.squares,
        )

    @cached_property
    def _typical_squares(self) -> Floats:
        calibration = self._samples.calibration
        return typical_squares(
            [
                Readings(means, self._law.decay(means).scaled(self.prior.centre), calibration)
                for means in map(self._samples.short_on, self._samples.patches)
            ]
        )

    def _independent_share(self, bits: Sequence[int]) -> float:
        """Return how much each of a patch's strings counts.

        The strings of a peaked output share their noise, so they count as its few outcomes. That
        gains a tenth where the check is poorly twirled.
        """
        check_counts = self._samples.calibration.check_counts
        assert check_counts is not None
        frequencies = check_counts.pick(bits).frequencies
        strings = len(bits) * (len(bits) + 1) / 2
        return min(1.0, 1 / float(frequencies @ frequencies) / strings)


def _disagreement(patches: Sequence[Readings]) -> float:
    """Return the gap that is left beyond doubt, as a share of the signal."""
    unexplained = 0.0
    signal = 0.0
    for readings in patches:
        weights = readings.gates**6  # as in the check's own means, where the gap is measured
        unexplained += float(weights @ square_beyond_noise(readings.gap, SIGNIFICANCE)) / 4
        # The identity counts too, so that a flat output has some signal.
        signal += 1 + float(weights @ readings.squares)
    return float(np.sqrt(unexplained / signal))


def _path_spread(patches: Sequence[Readings]) -> float:
    """Return the spread s that best explains the squares of the gaps, less its standard error."""
    gaps, variances = np.concatenate([patch.gap for patch in patches], axis=1)
    slopes = 4 * np.concatenate([patch.path_scales for patch in patches])
    others = variances - PATH_SPREAD**2 * slopes
    weights = slopes / variances**2
    information = weights @ slopes + TINY
    square = weights @ (gaps**2 - others) / information - np.sqrt(2 / information)
    return float(np.sqrt(np.clip(square, 0, 1)))


def with_check(
    calibration: Calibration, counts: Outcomes, check_counts: Outcomes, bits: Sequence[int]
) -> Calibration:
    """Return the calibration with the check's counts, fitted to the circuit's on these bits."""
    calibration = replace(calibration, check_counts=check_counts)
    sound = sound_part(calibration.pick(bits)) if bits else None
    if sound is None:
        return replace(calibration, fit=StrengthFit())
    samples = Samples(counts.pick(bits), sound)
    evidence = CheckEvidence(samples, DecayLaw.fitted(samples))
    return replace(calibration, fit=evidence.fit(evidence.prior.chances))


def strength_of(calibration: Calibration) -> StrengthFit:
    """Return the fitted strength, or what stands in for it where no check ran."""
    if calibration.fit:
        return calibration.fit
    if not calibration.passes:  # nothing has measured the gates, so they are not corrected
        return StrengthFit(log_strength=-inf)
    prior = StrengthPrior.of(calibration)
    # Halves with no readout measure r·g whole, so it does not matter how that divides.
    variance = prior.spread**2 if calibration.readout else 0.0
    return StrengthFit(log_strength=prior.centre, strength_variance=variance)


def summarised(logs: Floats, chances: Floats) -> StrengthFit:
    """Return the mean and the variance of a posterior on a grid. It need not be normalised."""
    chances = chances / chances.sum()
    mean = float(chances @ logs)
    of_rounding = (logs[1] - logs[0]) ** 2 / 12
    variance = float(chances @ (logs - mean) ** 2 + of_rounding)
    return StrengthFit(log_strength=mean, strength_variance=variance)


def redrawn_strengths(samples: Samples, law: DecayLaw, redrawn: Samples) -> Floats:
    """Return the strength's logarithm as each draw of the shots would have it."""
    calibration = samples.calibration
    fit = strength_of(calibration)
    draws = len(redrawn.offsets)
    if calibration.fit is None or not fit.strength_variance:
        return np.full(draws, fit.log_strength)
    if calibration.check_counts is None or fit.pool_strength:
        return guessed_strengths(fit, draws)
    evidence = CheckEvidence(samples, law)
    logs = fit.log_strength + np.sqrt(fit.strength_variance) * _NEAR_GRID
    scores = (
        evidence.redrawn_log_likelihoods(logs, redrawn) + evidence.prior.log_density(logs)[:, None]
    )
    drawn: Floats = logs @ softmax(scores, axis=0)
    return drawn


def guessed_strengths(fit: StrengthFit, draws: int) -> Floats:
    """Draw the logarithm of a strength that cannot be refitted, as other circuits' shots set it.

    All circuits of a pool get the same draws, so that the error they share adds up.
    """
    common, variance = fit.pool_strength or (fit.log_strength, fit.strength_variance)
    rng = np.random.default_rng(round(abs(common) * 1e6))  # its last bits differ between machines
    return rng.normal(fit.log_strength, np.sqrt(min(variance, fit.strength_variance)), draws)


def log_student_density(deviations: Floats) -> Floats:
    """Return the logarithm of the heavy-tailed density of strengths, up to a constant."""
    return -(HEAVY_TAILS + 1) / 2 * np.log1p(deviations**2 / HEAVY_TAILS)


def _blurred(log_likelihoods: Floats, logs: Floats) -> Floats:
    """Allow for a check's coherent errors, which change its own strength."""
    log_kernel = -(((logs[:, None] - logs) / COHERENT_SPREAD) ** 2) / 2
    log_kernel += log((logs[1] - logs[0]) / COHERENT_SPREAD / sqrt(2 * pi))
    by_draw = np.moveaxis(log_likelihoods, 0, -1)[..., None, :]
    blurred: Floats = np.moveaxis(logsumexp(log_kernel + by_draw, axis=-1), -1, 0)
    return blurred


def resampled(
    counts: Outcomes, calibration: Calibration, bits: Sequence[int], draw: int
) -> tuple[Outcomes, Calibration]:
    """Return both as the draw of this number has them, with the check fitted on these bits."""
    counts = counts.resampled(draw)
    calibration = _with_resampled_records(calibration, draw)
    check_counts = calibration.check_counts and calibration.check_counts.resampled(draw)
    fit = calibration.fit
    if check_counts and not (fit and fit.pool_strength):
        return counts, with_check(calibration, counts, check_counts, bits)
    if fit:
        fit = replace(fit, log_strength=float(guessed_strengths(fit, draw + 1)[draw]))
    return counts, replace(calibration, check_counts=check_counts, fit=fit)


def _with_resampled_records(calibration: Calibration, draw: int) -> Calibration:
    records = (
        replace(record, counts=record.counts.resampled(draw)) for record in calibration.records
    )
    readout = calibration.readout and _with_resampled_records(calibration.readout, draw)
    return replace(calibration, records=tuple(records), readout=readout)
