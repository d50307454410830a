"""Judges whether to believe a solution and its stated error. Each finding is a reason not to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._counts.outcomes import Outcomes
from .._text import listing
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


def doubts(
    counts: Outcomes, calibration: Calibration, solution: Solution, names: Sequence[str]
) -> tuple[str, ...]:
    """Return the findings, but for lost bits. ``names`` name the bits in messages."""
    if solution.error and calibration.fit:
        findings = [_no_gain(solution.error), _guessed(solution)]
    else:  # with no estimate of the error, a strong correction is doubted in itself
        findings = [
            _amplified_noise(counts, calibration, solution, names),
            _misfit(calibration, solution),
            _unconfirmed_peak(calibration, solution),
        ]
    contradictions = contradicted([names[bit] for bit in solution.contradicted_bits])
    return failed_check(calibration) + contradictions + tuple(filter(None, findings))


def lost_in_gates(names: Sequence[str]) -> tuple[str, ...]:
    """Return the reason to doubt the bits of these names, if there are any."""
    if not names:
        return ()
    return (
        f"the signal is lost in noise on {listing(names)}: the calibration cannot tell how much "
        "of it the gates leave, so the values there are unknown",
    )


def weak_signal(names: Sequence[str]) -> tuple[str, ...]:
    """Return the reason to doubt strings on the bits of these names, whose decay is a guess."""
    if not names:
        return ()
    return (
        f"the signal is weak on {listing(names)}: neither the folds nor the check can measure how "
        "much of it the gates leave, so the error may be far above its error bar",
    )


def contradicted(names: Sequence[str]) -> tuple[str, ...]:
    """Return the reason to doubt strings on the bits of these names, if there are any."""
    if not names:
        return ()
    return (
        f"the mirror and the check contradict each other on {listing(names)}: one error may be "
        "too heavy for either to measure, or the device drifted between the jobs",
    )


def _guessed(solution: Solution) -> str | None:
    """Catch a result whose decays are mostly predicted. Nothing else finds these very deep ones."""
    if solution.guessed_share <= MAX_GUESSED_SHARE:
        return None
    return (
        f"the signal is weak: the calibration cannot measure it on {solution.guessed_share:.0%} of "
        "the bits, so the error may be far above its estimate"
    )


def _no_gain(error: ErrorEstimate) -> str | None:
    """Catch a result that few shots have made noisier than the raw one."""
    if error.total <= error.raw or error.moved <= NOTABLE_MOVE:
        return None
    return (
        f"the result may be no better than the raw one: its error is about {error.total:.2g}, "
        f"against {error.raw:.2g}"
    )


def _amplified_noise(
    counts: Outcomes, calibration: Calibration, solution: Solution, names: Sequence[str]
) -> str | None:
    """Catch a correction so strong that the result is mostly shot noise."""
    share_solved = 1 if solution.solver in ("dense", "redraw") else calibration.survival
    shot_noise = np.sqrt(share_solved / counts.total + share_solved / calibration.shots.sum())
    if (solution.amplification - 1) * shot_noise <= MAX_ADDED_NOISE:
        return None
    worst = int(calibration.contrasts.argmin())
    return (
        f"the correction amplifies shot noise {solution.amplification:.3g}-fold (the worst, "
        f"{names[worst]}, is {(1 - calibration.contrasts[worst]) / 2:.0%} wrong)"
    )


def _misfit(calibration: Calibration, solution: Solution) -> str | None:
    """Catch a calibration of other noise than the circuit had."""
    # With no check, a strong correction turns even a small misfit into a large error.
    if solution.misfit * (1 if calibration.fit else solution.amplification) <= MAX_MISFIT:
        return None
    return (
        f"the calibration does not explain the counts (residual {solution.residual:.2g}, "
        f"amplified {solution.amplification:.2g}-fold): its errors differ from the circuit's"
    )


def _unconfirmed_peak(calibration: Calibration, solution: Solution) -> str | None:
    """Catch a peak that redrawing may have put together from the patches' likeliest outcomes."""
    peak = solution.distribution.frequencies.max()
    if solution.solver != "redraw" or peak <= LARGE_PEAK:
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
    if not (fit and calibration.readout) or abs(fit.log_strength) < UNUSUAL * STRENGTH_SPREAD:
        return ()
    return (
        f"the folds show {np.exp(-fit.log_strength):.2g} times the gate errors that the check "
        "shows, as when the device drifts between jobs or one error is very heavy, so the check "
        "set the strength of the correction, and the error bars allow for both",
    )
