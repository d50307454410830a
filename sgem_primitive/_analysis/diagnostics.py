"""Judges whether to believe a solution and its stated error."""

from __future__ import annotations

import numpy as np

from .._counts.outcomes import Outcomes
from .._findings import Finding, Findings, Kind
from .calibration import Calibration
from .error_estimate import ErrorEstimate
from .model.constants import STRENGTH_SPREAD
from .screening import lost_signal
from .solution import Solution
from .weighing import UNUSUAL

NOTABLE_MOVE = 0.05  # a result that moved less is as good as the raw one, and no worse
MAX_GUESSED_SHARE = 0.15
MAX_ADDED_NOISE = 0.1
MAX_MISFIT = 0.3
MAX_DISAGREEMENT = 0.3  # a bias beyond doubt, as a share of the signal
LARGE_PEAK = 0.1


def diagnose(counts: Outcomes, calibration: Calibration, solution: Solution) -> Findings:
    """Return what is found of a solution, apart from its lost bits."""
    if solution.error and calibration.fit:
        findings = [_no_gain(solution.patch_error or solution.error), _guessed(solution)]
    else:  # with no estimate of the error, a strong correction is doubted in itself
        findings = [
            _amplified_noise(counts, calibration, solution),
            _misfit(calibration, solution),
            _unconfirmed_peak(calibration, solution),
        ]
    return (
        *failed_check(calibration),
        *solution.contradictions,
        *filter(None, [*findings, _drift(calibration)]),
    )


def failed_check(calibration: Calibration) -> Findings:
    """Return a reason to doubt the result if the check contradicts the calibration."""
    if calibration.fit is None or calibration.fit.disagreement <= MAX_DISAGREEMENT:
        return ()
    return (Kind.FAILED_CHECK(share=calibration.fit.disagreement),)


def _guessed(solution: Solution) -> Finding | None:
    """Catch decays that are only predicted: on many bits, or on any whose mean is not 0."""
    if solution.guessed_share > MAX_GUESSED_SHARE:
        return Kind.WEAK_SIGNAL(share=solution.guessed_share)
    return Kind.WEAK_BITS(solution.weak_bits) if solution.weak_bits else None


def _no_gain(error: ErrorEstimate) -> Finding | None:
    """Catch a result that few shots have made noisier than the raw one."""
    if error.total <= error.raw or error.moved <= NOTABLE_MOVE:
        return None
    return Kind.NO_GAIN(error=error.total, raw_error=error.raw)


def _amplified_noise(
    counts: Outcomes, calibration: Calibration, solution: Solution
) -> Finding | None:
    """Catch a correction so strong that the result is mostly shot noise."""
    share_solved = 1 if solution.solver in ("dense", "redraw") else calibration.survival
    shot_noise = np.sqrt(share_solved / counts.total + share_solved / calibration.shots.sum())
    if (solution.amplification - 1) * shot_noise <= MAX_ADDED_NOISE:
        return None
    worst = int(calibration.contrasts.argmin())
    flips = float(1 - calibration.contrasts[worst]) / 2
    return Kind.AMPLIFIED_NOISE([worst], factor=solution.amplification, flips=flips)


def _misfit(calibration: Calibration, solution: Solution) -> Finding | None:
    """Catch a calibration of other noise than the circuit had."""
    # With no check, a strong correction turns even a small misfit into a large error.
    if solution.misfit * (1 if calibration.fit else solution.amplification) <= MAX_MISFIT:
        return None
    return Kind.MISFIT(residual=solution.residual, factor=solution.amplification)


def _unconfirmed_peak(calibration: Calibration, solution: Solution) -> Finding | None:
    """Catch a peak that redrawing may have put together from the patches' likeliest outcomes."""
    peak = float(solution.distribution.frequencies.max())
    if solution.solver != "redraw" or peak <= LARGE_PEAK or not (lost := lost_signal(calibration)):
        return None
    return Kind.UNCONFIRMED_PEAK(share=peak, **lost[0].figures)


def _drift(calibration: Calibration) -> Finding | None:
    """Say so if the check found the folds to be much too strong or too weak."""
    fit = calibration.fit
    if not (fit and calibration.readout) or abs(fit.log_strength) < UNUSUAL * STRENGTH_SPREAD:
        return None
    return Kind.DRIFT(ratio=float(np.exp(-fit.log_strength)))
