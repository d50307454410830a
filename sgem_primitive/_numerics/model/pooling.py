"""Fits the checks of several circuits together, when they share a calibration.

Each circuit's strength departs from that of the pool by an unknown spread, which is fitted too. A
circuit with a check and folds of its own gets its own posterior. Any other gets what the pool
predicts for one more circuit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._counts.outcomes import Floats, Outcomes
from ..calibration import Calibration, CalibrationRecord, StrengthFit
from ..verdict.screening import sound_part
from ..weighing import TINY
from .constants import STRENGTH_SPREAD
from .decay import DecayLaw
from .samples import Samples
from .strength import CheckEvidence, log_student_density, summarised

_DEPARTURES = 2.0 ** np.arange(-5, 1)  # the spreads of the strength's logarithm that are tried
_LEAST_LIKELIHOOD = 1e-30  # of the greatest, which keeps its logarithm finite


class SiteCounts(NamedTuple):
    """What ran at the angles of one circuit of a pool."""

    circuit: Outcomes
    check: Outcomes
    folds: tuple[CalibrationRecord, ...]


def with_checks(
    calibration: Calibration, sites: Sequence[SiteCounts], bits: Sequence[int]
) -> tuple[Calibration, list[Calibration]]:
    """Return the calibration of a circuit with no check, and that of each site's.

    Args:
        calibration: The folds and the readout of the whole pool.
        sites: The circuits that have a check.
        bits: Those to fit.
    """
    sound = sound_part(replace(calibration.pick(bits), fit=StrengthFit())) if bits else None
    unchecked, own_fits = StrengthFit(), [StrengthFit()] * len(sites)
    if sound:
        samples = [
            Samples(site.circuit.pick(bits), replace(sound, check_counts=site.check.pick(bits)))
            for site in sites
        ]
        folds = [replace(calibration, records=site.folds) for site in sites]
        unchecked, own_fits = _fits(
            samples, [own.pick(bits) if own.records else None for own in folds]
        )
    return replace(calibration, fit=unchecked), [
        replace(calibration, check_counts=site.check, fit=fit)
        for site, fit in zip(sites, own_fits, strict=True)
    ]


def _fits(
    samples: Sequence[Samples], folds: Sequence[Calibration | None]
) -> tuple[StrengthFit, list[StrengthFit]]:
    """Return the fit for a circuit with no check, and that of each site.

    In the sums, d is the spread of the departures, i a site, p the pool's strength and c that of a
    circuit. The posterior of (d, p) is their prior times Π_i Σ_c link(d, i, p, c)·check(i, c).
    """
    law = DecayLaw.fitted(samples[0])
    evidence = [CheckEvidence(site, law) for site in samples]
    prior = evidence[0].prior
    logs = prior.grid
    checks = np.array([site.likelihoods for site in evidence]) + _LEAST_LIKELIHOOD

    departures = logs - logs[:, None]
    kernels = softmax(log_student_density(departures / _DEPARTURES[:, None, None]), axis=2)
    pool = samples[0].calibration
    links = kernels[:, None] * np.array([_fold_likelihood(own, pool, departures) for own in folds])
    by_site = np.einsum("dipc,ic->dip", links, checks) + TINY
    pool_chances = softmax(np.log(by_site).sum(axis=1) + prior.log_density(logs))

    # A site's prior is the pool's posterior without that site's own part in it.
    site_priors = np.einsum("dip,dipc->ic", pool_chances[:, None] / by_site, links)
    common = summarised(logs, pool_chances.sum(axis=0))
    shared = common.log_strength, common.strength_variance
    own_fits = [
        replace(site.fit(chances / chances.sum()), pool_strength=shared)
        for site, chances in zip(evidence, site_priors, strict=True)
    ]
    unchecked = replace(
        summarised(logs, np.einsum("dp,dpc->c", pool_chances, kernels)),
        disagreement=fmean(fit.disagreement for fit in own_fits),
        pool_strength=shared,
    )
    return unchecked, own_fits


def _fold_likelihood(own: Calibration | None, pool: Calibration, departures: Floats) -> Floats:
    """Return how well each departure of the decay explains the mean contrast of a site's folds."""
    if own is None or pool.readout is None or pool.random_bits:
        return np.ones_like(departures)
    readout = pool.readout.contrasts.clip(min=TINY)
    left_by_gates = (pool.contrasts / readout).clip(TINY, 1)

    def contrast(departure: Floats) -> Floats:
        mean: Floats = (readout * left_by_gates ** np.exp(departure)[..., None]).mean(axis=-1)
        return mean

    expected = contrast(departures)
    by_spread = contrast(departures + STRENGTH_SPREAD) - expected
    noise = np.sqrt(_contrast_variance(pool) / own.shots.sum() + by_spread**2)
    deviations = (own.contrasts.mean() - expected) / noise
    likelihood: Floats = np.exp(log_student_density(deviations)) / noise
    return likelihood


def _contrast_variance(calibration: Calibration) -> float:
    """Return the variance of one shot's mean contrast, whose bits often flip together."""
    records = calibration.records
    flips = np.concatenate(
        [np.bitwise_count(r.outcomes.strings ^ r.prepared).sum(1) for r in records]
    )
    weights = np.concatenate([record.outcomes.weights for record in records])
    variance = float(np.cov(flips, aweights=weights, ddof=0))
    least = 1 / weights.sum()  # shots with no flip do not show that there can be none
    return float(max(variance, least) * (2 / calibration.width) ** 2)
