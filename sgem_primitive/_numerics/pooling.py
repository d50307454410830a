"""Fits the checks of several circuits together, when they share a calibration.

Each circuit's strength and bias scale depart from those of the pool by an unknown spread, which is
fitted too. A circuit with a check of its own gets its own posterior. Any other gets what the pool
predicts for one more circuit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np
from scipy import stats
from scipy.special import softmax

from .._counts.measurement_map import positions
from .._counts.outcomes import Floats, Outcomes
from .calibration import Calibration, StrengthFit
from .check import BIAS_SCALES, HEAVY_TAILS, CheckTrials, log_prior, with_patches
from .samples import Samples
from .screening import sound_part

DEPARTURES = (0.03, 0.06, 0.12, 0.24)  # of the strength's logarithm, each as likely beforehand
BIAS_DEPARTURE = 0.4  # of the bias scale's logarithm
_LEAST_LIKELIHOOD = 1e-30  # of the greatest, which keeps its logarithm finite


def with_checks(
    calibration: Calibration, checks: Sequence[tuple[Outcomes, Outcomes]], bits: Sequence[int]
) -> tuple[Calibration, list[Calibration]]:
    """Return the calibration of a circuit with no check, and that of each circuit with one.

    Args:
        calibration: The folds and the readout of the pool.
        checks: The counts of each checked circuit and of its check.
        bits: Those to fit.
    """
    neutral = StrengthFit.neutral(len(bits))
    sound = sound_part(replace(calibration.pick(bits), fit=neutral)) if bits else None
    fits = [neutral] * (1 + len(checks))
    if sound:
        fits = _fits(
            [Samples(own.pick(bits), replace(sound, tripled=m3.pick(bits))) for own, m3 in checks]
        )
    shared, *own_fits = (fit.pick(positions(range(calibration.width), bits)) for fit in fits)
    return replace(calibration, fit=shared), [
        replace(calibration, tripled=tripled, fit=fit)
        for (_, tripled), fit in zip(checks, own_fits, strict=True)
    ]


def _fits(samples: Sequence[Samples]) -> list[StrengthFit]:
    """The fit for a circuit with no check, and then that of each of these."""
    model = with_patches(samples[0])
    trials = [CheckTrials(each, model) for each in samples]
    logs = trials[0].logs
    likelihoods = np.array([softmax(each.log_likelihoods) for each in trials]) + _LEAST_LIKELIHOOD
    # By departure and circuit, and then by the pool's bias scale, strength and tilt.
    seen = np.array([_departed(likelihoods, logs, spread) for spread in DEPARTURES])
    pool = softmax(np.log(seen).sum(axis=1) + log_prior(logs, samples[0].calibration))
    by_others = pool[:, None] / seen
    predicted = sum(map(_departed, pool, [logs] * len(pool), DEPARTURES))
    posteriors = likelihoods * sum(map(_departed, by_others, [logs] * len(pool), DEPARTURES))
    common = trials[0].summary(pool.sum(axis=0))
    own = [each.fit(chances) for each, chances in zip(trials, posteriors, strict=True)]
    unchecked = replace(
        trials[0].summary(np.asarray(predicted)), disagreement=fmean(f.disagreement for f in own)
    )
    shared = common.log_strength, common.strength_variance
    return [replace(fit, pool_strength=shared) for fit in (unchecked, *own)]


def _departed(table: Floats, logs: Floats, spread: float) -> Floats:
    """Blur a table by bias scale, strength and tilt, as far as a circuit departs from its pool."""
    by_strength = stats.t.pdf((logs[:, None] - logs) / spread, HEAVY_TAILS)
    by_scale = stats.norm.pdf(np.log(BIAS_SCALES[:, None] / BIAS_SCALES) / BIAS_DEPARTURE)
    by_strength, by_scale = (each / each.sum(axis=1).max() for each in (by_strength, by_scale))
    blurred: Floats = np.einsum("ab,...bst->...ast", by_scale, by_strength @ table)
    return blurred
