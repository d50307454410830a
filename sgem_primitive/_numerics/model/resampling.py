"""Draws the shots of a circuit and of its calibration anew, to show how any result scatters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..._counts.outcomes import Outcomes
from ..calibration import Calibration
from .strength import guessed_strengths, with_check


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
        replace(record, outcomes=record.outcomes.resampled(draw)) for record in calibration.records
    )
    readout = calibration.readout and _with_resampled_records(calibration.readout, draw)
    return replace(calibration, records=tuple(records), readout=readout)
