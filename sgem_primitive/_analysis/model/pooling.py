"""Fits the checks of several circuits together, when they share a calibration.

Each circuit's strength departs from that of the pool by an unknown spread, which is fitted too. A
circuit with a check and folds of its own gets its own posterior. The checks of earlier calls count
as further circuits. One with no check gets the posteriors of the checked ones nearest to it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np
from scipy.special import softmax

from ..._counts.outcomes import Floats, Outcomes
from ..._dataset import CheckLikelihood
from ..calibration import Calibration, StrengthFit, flip_moments
from ..screening import sound_part
from ..weighing import TINY
from .constants import LEAST_DECAY, STRENGTH_SPREAD
from .decay import DecayLaw
from .samples import Samples
from .strength import CheckEvidence, log_student_density, summarised

_DEPARTURES = 2.0 ** np.arange(-5, 1)  # the spreads of the strength's logarithm that are tried
_NEARNESS = 4  # a point counts as its distance to minus this power
_LEAST_LIKELIHOOD = 1e-30  # of the greatest, which keeps its logarithm finite


@dataclass(frozen=True)
class PoolFit:
    """What the checks of a pool showed.

    Attributes:
        of_points: The fit of each circuit that has a check.
        of_another: The fit of one more circuit, of which nothing else is known.
        likelihoods: What later calls need of these checks.
    """

    of_points: Sequence[StrengthFit]
    of_another: StrengthFit
    likelihoods: tuple[CheckLikelihood, ...] = ()

    def between_points(self, distances: Floats) -> StrengthFit:
        """Return the fit of a circuit with no check, at these distances from the points.

        How much noise hurts depends on the angles. So the nearest points count most, and where they
        differ, that is in the variance. Far from all of them, so is the spread of the whole pool.
        """
        weights = softmax(-_NEARNESS * np.log(distances + TINY))
        logs = np.array([fit.log_strength for fit in self.of_points])
        variances = np.array([fit.strength_variance for fit in self.of_points])
        mean = float(weights @ logs)
        variance = float(weights @ (variances + (logs - mean) ** 2))
        return replace(
            self.of_another,
            log_strength=mean,
            strength_variance=max(variance, self.of_another.strength_variance),
        )


def fit_pool(
    calibration: Calibration,
    points: Sequence[tuple[Outcomes, Outcomes, Calibration | None]],
    bits: Sequence[int],
    earlier: Sequence[CheckLikelihood] = (),
) -> PoolFit:
    """Fit the strength of each circuit of a pool.

    Args:
        calibration: The folds and the readout of the whole pool.
        points: The counts of each circuit that has a check, those of that check, and the folds
            that ran at its angles.
        bits: The bits to fit.
        earlier: The checks of earlier calls.
    """
    sound = sound_part(replace(calibration.pick(bits), fit=StrengthFit())) if bits else None
    if sound is None:
        return PoolFit([StrengthFit()] * len(points), StrengthFit())
    samples = [
        Samples(counts.pick(bits), replace(sound, check_counts=check_counts.pick(bits)))
        for counts, check_counts, _ in points
    ]
    law = DecayLaw.fitted(samples[0])
    evidence = [CheckEvidence(point, law) for point in samples]
    logs = evidence[0].prior.grid
    log_decays = logs + np.log(law.bit_decays.mean() + LEAST_DECAY)
    likelihoods = tuple(CheckLikelihood(log_decays, point.likelihoods) for point in evidence)
    if len(points) == 1 and not earlier:  # a lone check shows no spread
        fit = evidence[0].fit(evidence[0].prior.chances)
        return PoolFit([fit], fit, likelihoods)
    folds = [own and own.pick(bits) for *_, own in points]
    by_folds = np.array(
        [_fold_likelihood(point_folds, sound, logs - logs[:, None]) for point_folds in folds]
    )
    by_earlier = np.reshape(
        [np.interp(log_decays, check.log_decays, check.likelihoods) for check in earlier],
        (-1, len(logs)),
    )
    return replace(_joint_fit(evidence, by_folds, by_earlier), likelihoods=likelihoods)


def _joint_fit(evidence: Sequence[CheckEvidence], by_folds: Floats, by_earlier: Floats) -> PoolFit:
    """Return the posteriors of the points and of one more circuit.

    In the sums, d is the spread of the departures, i a point, p the pool's strength and c that of a
    circuit. The posterior of (d, p) is their prior times Π_i Σ_c link(d, i, p, c)·check(i, c).

    Args:
        evidence: Each point's check.
        by_folds: The likelihood of each point's folds, by i, p and c.
        by_earlier: The likelihood of each earlier check, by c.
    """
    prior = evidence[0].prior
    logs = prior.grid
    checks = np.array([point.likelihoods for point in evidence]) + _LEAST_LIKELIHOOD
    departures = logs - logs[:, None]
    kernels = softmax(log_student_density(departures / _DEPARTURES[:, None, None]), axis=2)
    links = kernels[:, None] * by_folds
    by_point = np.einsum("dipc,ic->dip", links, checks) + TINY
    of_earlier = np.log(kernels @ (by_earlier.T + _LEAST_LIKELIHOOD)).sum(axis=2)
    pool_chances = softmax(np.log(by_point).sum(axis=1) + of_earlier + prior.log_density(logs))

    # A point's prior is the pool's posterior without that point's own part in it.
    point_priors = np.einsum("dip,dipc->ic", pool_chances[:, None] / by_point, links)
    common = summarised(logs, pool_chances.sum(axis=0))
    shared = common.log_strength, common.strength_variance
    of_points = [
        replace(point.fit(chances / chances.sum()), pool_strength=shared)
        for point, chances in zip(evidence, point_priors, strict=True)
    ]
    of_another = replace(
        summarised(logs, np.einsum("dp,dpc->c", pool_chances, kernels)),
        disagreement=fmean(fit.disagreement for fit in of_points),
        path_spread=fmean(fit.path_spread**2 for fit in of_points) ** 0.5,
        pool_strength=shared,
    )
    return PoolFit(of_points, of_another)


def _fold_likelihood(own: Calibration | None, pool: Calibration, departures: Floats) -> Floats:
    """Return how well each departure of the decay explains the mean contrast of a point's folds."""
    if own is None or pool.readout is None or pool.random_bits:
        return np.ones_like(departures)
    readout = pool.readout.contrasts.clip(min=TINY)
    left_by_gates = (pool.contrasts / readout).clip(TINY, 1)

    def contrast(departure: Floats) -> Floats:
        mean: Floats = (readout * left_by_gates ** np.exp(departure)[..., None]).mean(axis=-1)
        return mean

    expected = contrast(departures)
    by_spread = contrast(departures + STRENGTH_SPREAD) - expected
    noise = np.sqrt(
        flip_moments(pool.records, range(pool.width))[1] * (2 / pool.width) ** 2 / own.shots.sum()
        + by_spread**2
    )
    deviations = (own.contrasts.mean() - expected) / noise
    likelihood: Floats = np.exp(log_student_density(deviations)) / noise
    return likelihood
