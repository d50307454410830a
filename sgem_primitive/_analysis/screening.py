"""Separates the sound part of a calibration from the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._counts.outcomes import Bytes, Outcomes, pack, to_labels
from .._dataset import Record
from .._findings import Findings, Kind, found_on
from .calibration import Calibration
from .weighing import SIGNIFICANCE, STANDS_OUT

SOUND_FLIPS = 0.2  # a qubit that is wrong no more often than this is not called random
_LEAST_SHOTS_TO_BLAME = 16
MAX_SURVIVAL_ERROR = 0.25  # relative


@dataclass(frozen=True)
class Screened:
    """The sound part of a calibration, if there is one, and why the rest was set aside."""

    calibration: Calibration | None
    findings: Findings
    random_bits: tuple[int, ...]


def screen(calibration: Calibration) -> Screened:
    """Leave random bits uncorrected, and drop records that peak on the wrong state."""
    # With a check, a bit that only the folds have lost can still be corrected.
    judged = calibration.shallowest if calibration.check_counts or calibration.fit else calibration
    random, unmeasured = faint_bits(judged)
    findings = _of_faint_bits(judged, random, unmeasured, effect=", so errors there stay")
    if len(random + unmeasured) == calibration.width:
        return Screened(None, (*findings, Kind.NO_SIGNAL()), random)
    if random:
        mask = pack(np.isin(np.arange(calibration.width), random).astype(np.uint8))
        calibration = replace(_without_errors(calibration, mask), random_bits=random)
    if not (wrong := misdirected(calibration)):
        return Screened(calibration, findings, random)
    findings += _wrong_peaks(calibration, wrong)
    sound = tuple(record for record in calibration.records if record not in wrong)
    return Screened(replace(calibration, records=sound) if sound else None, findings, random)


def screen_whole(calibration: Calibration) -> Screened:
    """Screen for the paper's matrix, which needs every column and is used whole or not at all."""
    random, unmeasured = faint_bits(calibration)
    wrong = misdirected(calibration)
    findings = _of_faint_bits(calibration, random, unmeasured, effect="")
    return Screened(
        None if wrong else calibration, findings + _wrong_peaks(calibration, wrong), random
    )


def sound_part(calibration: Calibration) -> Calibration | None:
    return screen(calibration).calibration


def faint_bits(calibration: Calibration) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the bits that read at random, and those for which the shots are too few to say."""
    contrasts = calibration.contrasts
    shots = calibration.shots.sum()
    is_faint = contrasts < STANDS_OUT * np.sqrt((1 - contrasts**2).clip(min=0) / shots)
    sound = SOUND_FLIPS + STANDS_OUT * np.sqrt(SOUND_FLIPS * (1 - SOUND_FLIPS) / shots)
    is_random = is_faint & ((1 - contrasts) / 2 > sound) & (shots >= _LEAST_SHOTS_TO_BLAME)
    random, unmeasured = (np.flatnonzero(mask) for mask in (is_random, is_faint & ~is_random))
    return tuple(random.tolist()), tuple(unmeasured.tolist())


def _of_faint_bits(
    calibration: Calibration, random: Sequence[int], unmeasured: Sequence[int], effect: str
) -> Findings:
    shots = float(calibration.shots.sum())
    contrasts = calibration.contrasts[list(random)]
    noise = 1 / np.sqrt(shots)  # of a random bit's contrast
    kind = Kind.INVERTED_BITS if (contrasts < -SIGNIFICANCE * noise).any() else Kind.RANDOM_BITS
    verb = "reads" if len(random) == 1 else "read"
    shares = ((1 - contrasts) / 2).tolist()
    return (
        *found_on(kind, random, wrong_shares=shares, verb=verb, effect=effect),
        *found_on(Kind.UNMEASURED_BITS, unmeasured, shots=shots, effect=effect),
    )


def misdirected(calibration: Calibration) -> list[Record]:
    """The records in which another outcome is significantly commoner than the prepared state."""
    peaks = np.array([record.counts.weights.max() for record in calibration.records])
    excess = (peaks - calibration.survivors) / np.sqrt(peaks + calibration.survivors)
    return [calibration.records[index] for index in np.flatnonzero(excess > SIGNIFICANCE)]


def _wrong_peaks(calibration: Calibration, wrong: Sequence[Record]) -> Findings:
    if not wrong:
        return ()
    example = np.array([wrong[0].state, wrong[0].counts.top(1)[0]])
    prepared, commonest = to_labels(example, calibration.width)
    figures = {"wrong": len(wrong), "circuits": len(calibration.records)}
    return (Kind.WRONG_PEAKS((), prepared=prepared, commonest=commonest, **figures),)


def survival_error(calibration: Calibration) -> float:
    """The relative standard error of the survival probability."""
    survival = calibration.survival
    if survival == 0:
        return np.inf
    return float(np.sqrt(max(0, 1 - survival) / survival / calibration.shots.sum()))


def lost_signal(calibration: Calibration) -> Findings:
    """Say so if the prepared states return too rarely to correct whole strings."""
    error = survival_error(calibration)
    chance = 0.5**calibration.width
    if error <= MAX_SURVIVAL_ERROR and calibration.survival * (1 - 2 * error) > chance:
        return ()
    survivors, shots = (float(each.sum()) for each in (calibration.survivors, calibration.shots))
    return (Kind.FEW_SURVIVORS(survivors=survivors, shots=shots),)


def _without_errors(calibration: Calibration, mask: Bytes) -> Calibration:
    """Return the calibration as if the masked bits always read as prepared."""
    records = []
    for record in calibration.records:
        outcomes = record.counts
        strings = outcomes.strings & ~mask | record.state & mask
        cleaned = Outcomes.tally(strings, outcomes.width, outcomes.weights)
        records.append(replace(record, counts=cleaned))
    readout = calibration.readout and _without_errors(calibration.readout, mask)
    control = calibration.control and _without_errors(calibration.control, mask)
    return replace(calibration, records=tuple(records), readout=readout, control=control)
