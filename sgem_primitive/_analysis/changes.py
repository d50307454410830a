"""Finds where the calls of a loop stop agreeing, so that only those since then serve."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import kl_div

from .._counts.outcomes import Floats
from .._dataset import Dataset
from .._findings import Findings, Kind
from .._text import counted
from .calibration import Calibration, flip_moments
from .model.constants import STRENGTH_SPREAD
from .weighing import SIGNIFICANCE, STANDS_OUT

_READOUT_LEEWAY = (
    0.05  # it does not depend on the angles, but a slight drift is not worth new shots
)


def since_last_change(
    earlier: Sequence[Dataset], own: Dataset, bits: Sequence[int]
) -> tuple[list[Dataset], Findings]:
    """Return the calls since the device last changed, the oldest first, and notes on them.

    It has changed if the folds or the readout flip another number of bits, or the readout flips
    some one bit at another rate.
    """
    latest = _parts(own)
    passes = [part.passes for part in latest]
    by_call = ((call, _parts(call)) for call in earlier)
    alike = [(call, parts) for call, parts in by_call if [p.passes for p in parts] == passes]
    calls = [*(parts for _, parts in alike), latest]
    start = 0
    if alike and bits:
        start = _first_after_the_total_changed(calls, bits)
        if not latest[-1].passes:
            start += _first_after_a_bit_changed([parts[-1] for parts in calls[start:]], bits)
    kept = [call for call, _ in alike[start:]]
    notes = [Kind.EARLIER_CALLS_DROPPED()] if start else []
    if kept:
        shots = sum(call.shots for call in kept)
        notes.append(Kind.EARLIER_CALLS(shots=shots, calls=counted(len(kept), "earlier call")))
    return [*kept, own], tuple(notes)


def with_like_folds(
    calls: Sequence[Dataset], bits: Sequence[int]
) -> tuple[list[Dataset], Findings]:
    """Return the calls, less the folds from before the noise last moved to or from some bit.

    A jump of the angles does that as well as a failing gate. The angles may come back, and the
    readout does not depend on them, so those calls stay in the cache and their readout serves.
    """
    start = 0
    if len(calls) > 1 and bits and (folds := [_parts(call)[0] for call in calls])[-1].passes:
        start = _first_after_a_bit_changed(folds, bits)
    readouts = [
        replace(call, records=tuple(record for record in call.records if not record.probe.passes))
        for call in calls[:start]
    ]
    notes = (Kind.EARLIER_FOLDS_UNUSED(calls=counted(start, "earlier call")),) if start else ()
    return [*readouts, *calls[start:]], notes


def _parts(call: Dataset) -> list[Calibration]:
    """Return a call's folds, and its readout if that ran beside them."""
    calibration = Calibration.of(call.records)
    return [part for part in (calibration, calibration and calibration.readout) if part]


def _first_after_a_bit_changed(calls: Sequence[Calibration], bits: Sequence[int]) -> int:
    """Return the first call after some one bit's rate of flips changed, or 0.

    Flips are rare, so the test is of the likelihood ratio. A rate is taken as if 0 and 1 had been
    prepared equally often.
    """
    if len(calls) == 1:
        return 0
    by_call = np.array([[call.shots.sum()] for call in calls])
    flips = by_call * np.array([(1 - call.contrasts[list(bits)]) / 2 for call in calls]).clip(0, 1)
    shots = _before_and_after(by_call)
    rates = _before_and_after(flips) / shots
    leeway = STRENGTH_SPREAD if calls[-1].passes else _READOUT_LEEWAY
    rates = np.maximum(np.minimum(rates, (1 - leeway) * rates.max(axis=0)), rates.min(axis=0))
    common = (shots * rates).sum(axis=0) / shots.sum(axis=0)
    deviances = 2 * shots * (kl_div(rates, common) + kl_div(1 - rates, 1 - common))
    return _first_beyond(deviances.sum(axis=0), SIGNIFICANCE**2)


def _first_after_the_total_changed(
    calls: Sequence[Sequence[Calibration]], bits: Sequence[int]
) -> int:
    """Return the first call after the flips of a shot changed by more than angles explain, or 0."""
    sums = np.array([[_flip_sums(part, bits) for part in parts] for parts in calls])
    shots, flips, _ = np.moveaxis(_before_and_after(sums), -1, 0)
    all_shots, all_flips, all_squares = sums.sum(axis=0).T
    variance = all_squares / all_shots - (all_flips / all_shots) ** 2
    before, after = flips / shots
    beyond_angles = np.abs(after - before) - STRENGTH_SPREAD * np.maximum(before, after)
    return _first_beyond(beyond_angles / np.sqrt(variance * (1 / shots).sum(axis=0)), STANDS_OUT)


def _flip_sums(part: Calibration, bits: Sequence[int]) -> Floats:
    """Return the shots, and the sums of their flips and squared flips on these bits."""
    mean, variance = flip_moments(part.records, bits)
    sums: Floats = part.shots.sum() * np.array([1, mean, variance + mean**2])
    return sums


def _before_and_after(by_call: Floats) -> Floats:
    """Return the sums over the calls before each later call, and over those from it on."""
    return np.array([by_call.cumsum(axis=0)[:-1], by_call[::-1].cumsum(axis=0)[-2::-1]])


def _first_beyond(scores: Floats, threshold: float) -> int:
    """Return the later call with the highest of its scores if that passes the threshold, or 0."""
    highest = scores.max(axis=1)
    return 1 + int(highest.argmax()) if highest.max() > threshold else 0
