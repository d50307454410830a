"""Fits the checks of several circuits together, when they share a calibration.

Each circuit's strength and bias scale depart from those of the pool by an unknown spread, which is
fitted too. A circuit with a check and folds of its own gets its own posterior. Any other gets what
the pool predicts for one more circuit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

from ..._counts.measurement_map import positions
from ..._counts.outcomes import Floats, Outcomes
from ..calibration import Calibration, CalibrationRecord, StrengthFit
from ..verdict.screening import sound_part
from ..weighing import TINY
from .check import BIAS_SCALES, HEAVY_TAILS, CheckTrials, log_prior, with_patches
from .samples import Samples

DEPARTURES = (0.03, 0.06, 0.12, 0.25, 0.5, 1.0)  # of the strength's logarithm, all as likely
FOLD_SPREAD = 0.15  # how far a circuit's departure lies from that of its folds
BIAS_DEPARTURE = 0.4  # of the bias scale's logarithm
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
    neutral = StrengthFit.neutral(len(bits))
    sound = sound_part(replace(calibration.pick(bits), fit=neutral)) if bits else None
    fits = [neutral] * (1 + len(sites))
    if sound:
        samples = [
            Samples(site.circuit.pick(bits), replace(sound, check_counts=site.check.pick(bits)))
            for site in sites
        ]
        fits = _fits(samples, [replace(calibration, records=site.folds) for site in sites], bits)
    shared, *own = (fit.pick(positions(range(calibration.width), bits)) for fit in fits)
    return replace(calibration, fit=shared), [
        replace(calibration, check_counts=site.check, fit=fit)
        for site, fit in zip(sites, own, strict=True)
    ]


def fold_likelihood(own: Calibration, pool: Calibration, departures: Floats) -> Floats:
    """Return how well each departure of the decay explains the mean contrast of a site's folds."""
    if pool.readout is None or pool.random_bits:
        return np.ones_like(departures)
    readout = pool.readout.contrasts.clip(min=TINY)
    left = (pool.contrasts / readout).clip(TINY, 1)

    def contrast(departure: Floats) -> Floats:
        mean: Floats = (readout * left ** np.exp(departure)[..., None]).mean(axis=-1)
        return mean

    by_spread = contrast(departures + FOLD_SPREAD) - contrast(departures)
    noise = np.sqrt(_contrast_variance(pool) / own.shots.sum() + by_spread**2)
    found: Floats = stats.t.pdf(own.contrasts.mean(), HEAVY_TAILS, contrast(departures), noise)
    return found


def _contrast_variance(calibration: Calibration) -> float:
    """That of one shot's mean contrast, whose bits often flip together."""
    records = calibration.records
    flips = np.concatenate(
        [np.bitwise_count(r.outcomes.strings ^ r.prepared).sum(1) for r in records]
    )
    weights = np.concatenate([record.outcomes.weights for record in records])
    variance = float(np.cov(flips, aweights=weights, ddof=0))
    least = 1 / weights.sum()  # shots with no flip do not show that there can be none
    return float(max(variance, least) * (2 / calibration.width) ** 2)


def _fits(
    samples: Sequence[Samples], folds: Sequence[Calibration], bits: Sequence[int]
) -> list[StrengthFit]:
    """The fit for a circuit with no check, and then that of each site.

    Tables are by bias scale, strength and tilt, after any axes for the departure and the site.
    """
    model, calibration = with_patches(samples[0]), samples[0].calibration
    trials = [CheckTrials(each, model) for each in samples]
    logs = trials[0].logs
    checks = np.array([softmax(each.log_likelihoods) for each in trials]) + _LEAST_LIKELIHOOD
    gaps = logs - logs[:, None]  # by the pool's strength and a circuit's
    spreads = np.array([stats.t.pdf(gaps / spread, HEAVY_TAILS) for spread in DEPARTURES])
    spreads /= spreads.sum(axis=2, keepdims=True)
    by_folds = [
        fold_likelihood(own.pick(bits), calibration, gaps) if own.records else np.ones_like(gaps)
        for own in folds
    ]
    links = spreads[:, None] * np.array(by_folds)
    seen = _departed(checks, links) + TINY
    pool = softmax(np.log(seen).sum(axis=1) + log_prior(logs, calibration))
    posteriors = checks * _departed(pool[:, None] / seen, links.mT).sum(axis=0)
    own_fits = [each.fit(chances) for each, chances in zip(trials, posteriors, strict=True)]
    unchecked = replace(
        trials[0].summary(_departed(pool, spreads.mT).sum(axis=0)),
        disagreement=fmean(fit.disagreement for fit in own_fits),
    )
    common = trials[0].summary(pool.sum(axis=0))
    shared = common.log_strength, common.strength_variance
    return [replace(fit, pool_strength=shared) for fit in (unchecked, *own_fits)]


def _departed(table: Floats, by_strength: Floats) -> Floats:
    """Blur a table as far as a circuit departs from its pool."""
    by_scale = stats.norm.pdf(np.log(BIAS_SCALES[:, None] / BIAS_SCALES) / BIAS_DEPARTURE)
    blurred: Floats = np.einsum("ab,...bst->...ast", by_scale, by_strength[..., None, :, :] @ table)
    return blurred
