"""Judges a solution. Each finding is a reason to doubt it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._counts.outcomes import Outcomes
from .calibration import Calibration
from .check import STRENGTH_SPREAD
from .screening import lost_signal
from .simplex import Solution
from .weighing import OUTLIER

MAX_ADDED_ERROR = 0.1  # what mitigation may leave or add, beyond the shot noise of any result
MAX_MISFIT = 0.3
MAX_DISAGREEMENT = 0.3  # a bias beyond doubt, as a share of the signal


def doubts(
    counts: Outcomes, calibration: Calibration, solution: Solution, names: Sequence[str]
) -> tuple[str, ...]:
    """Return the findings. ``names`` name the bits in messages."""
    if solution.estimated_error is not None and calibration.fit:
        noise = _large_error(solution.estimated_error, solution.least_error)
    else:  # with no check to show the bias, a strong correction is doubted in itself
        noise = _amplified_noise(counts, calibration, solution, names)
    findings = noise, _misfit(calibration, solution), _unconfirmed_peak(calibration, solution)
    return tuple(filter(None, findings))


def _large_error(error: float, least_error: float) -> str | None:
    if error <= least_error + MAX_ADDED_ERROR:
        return None
    return f"the result may be off by a TVD of {error:.2g}: the signal is weak for the shots"


def _amplified_noise(
    counts: Outcomes, calibration: Calibration, solution: Solution, names: Sequence[str]
) -> str | None:
    share_solved = 1 if solution.solver in ("dense", "redraw") else calibration.survival
    shot_noise = np.sqrt(share_solved / counts.total + share_solved / calibration.shots.sum())
    if (solution.amplification - 1) * shot_noise <= MAX_ADDED_ERROR:
        return None
    worst = int(calibration.contrasts.argmin())
    return (
        f"the correction amplifies shot noise {solution.amplification:.3g}-fold (the worst, "
        f"{names[worst]}, is {(1 - calibration.contrasts[worst]) / 2:.0%} wrong)"
    )


def _misfit(calibration: Calibration, solution: Solution) -> str | None:
    # With no check, a strong correction turns even a small misfit into a large error.
    if solution.misfit * (1 if calibration.fit else solution.amplification) <= MAX_MISFIT:
        return None
    return (
        f"the calibration does not explain the counts (residual {solution.residual:.2g}, "
        f"amplified {solution.amplification:.2g}-fold): its errors differ from the circuit's"
    )


def _unconfirmed_peak(calibration: Calibration, solution: Solution) -> str | None:
    peak = solution.distribution.frequencies.max()
    if solution.solver != "redraw" or peak <= MAX_ADDED_ERROR:
        return None
    if not (lost := lost_signal(calibration)):
        return None
    return f"one string got {peak:.0%} of the result, which no whole shot confirms, as {lost[0]}"


def failed_check(calibration: Calibration) -> tuple[str, ...]:
    """Return a reason to doubt the result if the check contradicts the calibration."""
    if calibration.fit is None or calibration.fit.disagreement <= MAX_DISAGREEMENT:
        return ()
    return (
        "the check circuit contradicts the calibration: it shows a bias of "
        f"{calibration.fit.disagreement:.0%} of the signal, which is too much to correct reliably",
    )


def drift_notes(calibration: Calibration) -> tuple[str, ...]:
    """Say so if the check found the folds to be much too strong or too weak."""
    fit = calibration.fit
    if not (fit and calibration.readout) or abs(fit.log_strength) < OUTLIER * STRENGTH_SPREAD:
        return ()
    return (
        f"the folds show {np.exp(-fit.log_strength):.2g} times the gate errors that the check "
        "shows, as when the device drifts between jobs, so the check set the strength of the "
        "correction",
    )
