"""Separates the sound part of a calibration from the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._counts.outcomes import Bytes, Outcomes, pack, to_labels
from .._text import listing
from .calibration import Calibration, CalibrationRecord
from .weighing import SIGNIFICANCE, STANDS_OUT

SOUND_FLIPS = 0.2  # a qubit that is wrong no more often than this is not called random
_LEAST_SHOTS_TO_BLAME = 16
MAX_SURVIVAL_ERROR = 0.25  # relative

Problems = tuple[str, ...]


@dataclass(frozen=True)
class Screened:
    """The sound part of a calibration, if there is one, and why the rest was set aside.

    Attributes:
        losses: Those of the problems that concern the random bits alone.
    """

    calibration: Calibration | None
    problems: Problems
    random_bits: tuple[int, ...]
    losses: Problems


def screen(calibration: Calibration, names: Sequence[str]) -> Screened:
    """Leave random bits uncorrected, and drop records that peak on the wrong state."""
    # With a check, a bit that only the folds have lost can still be corrected.
    judged = calibration.shallowest if calibration.check_counts or calibration.fit else calibration
    random, unmeasured = faint_bits(judged)
    losses, too_few = (
        tuple(f"{finding}, so errors there stay" for finding in findings)
        for findings in (_random(judged, random, names), _unmeasured(judged, unmeasured, names))
    )
    if len(random + unmeasured) == calibration.width:
        lost = ("the calibration's signal is lost in noise",)
        return Screened(None, losses + too_few + lost, random, losses)
    if random:
        mask = pack(np.isin(np.arange(calibration.width), random).astype(np.uint8))
        calibration = replace(_without_errors(calibration, mask), random_bits=random)
    wrong = misdirected(calibration)
    problems = losses + too_few + _wrong_peaks(calibration, wrong)
    if not wrong:
        return Screened(calibration, problems, random, losses)
    sound = tuple(record for record in calibration.records if record not in wrong)
    return Screened(
        replace(calibration, records=sound) if sound else None, problems, random, losses
    )


def screen_whole(calibration: Calibration, names: Sequence[str]) -> Screened:
    """The paper's matrix needs every column as measured, so it is used whole or not at all."""
    random, unmeasured = faint_bits(calibration)
    wrong = misdirected(calibration)
    losses = _random(calibration, random, names)
    too_few = _unmeasured(calibration, unmeasured, names)
    problems = losses + too_few + _wrong_peaks(calibration, wrong)
    return Screened(None if wrong else calibration, problems, random, losses)


def sound_part(calibration: Calibration) -> Calibration | None:
    return screen(calibration, [""] * calibration.width).calibration


def faint_bits(calibration: Calibration) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the bits that read at random, and those for which the shots are too few to say."""
    contrasts = calibration.contrasts
    shots = calibration.shots.sum()
    is_faint = contrasts < STANDS_OUT * np.sqrt((1 - contrasts**2).clip(min=0) / shots)
    sound = SOUND_FLIPS + STANDS_OUT * np.sqrt(SOUND_FLIPS * (1 - SOUND_FLIPS) / shots)
    is_random = is_faint & ((1 - contrasts) / 2 > sound) & (shots >= _LEAST_SHOTS_TO_BLAME)
    random, unmeasured = (np.flatnonzero(mask) for mask in (is_random, is_faint & ~is_random))
    return tuple(random.tolist()), tuple(unmeasured.tolist())


def _unmeasured(calibration: Calibration, bits: Sequence[int], names: Sequence[str]) -> Problems:
    if not bits:
        return ()
    return (
        f"the calibration's {calibration.shots.sum():.0f} shots are too few to measure "
        f"{listing([names[bit] for bit in bits])}",
    )


def _random(calibration: Calibration, bits: Sequence[int], names: Sequence[str]) -> Problems:
    if not bits:
        return ()
    flips = (1 - calibration.contrasts) / 2
    listed = listing([f"{names[bit]} ({flips[bit]:.0%} wrong)" for bit in bits])
    noise = 1 / np.sqrt(calibration.shots.sum())  # of a random bit's contrast
    if calibration.contrasts[list(bits)].min() < -SIGNIFICANCE * noise:
        return (f"the calibration's commonest outcome is not the prepared state on {listed}",)
    return (f"{listed} {'reads' if len(bits) == 1 else 'read'} at random in the calibration",)


def misdirected(calibration: Calibration) -> list[CalibrationRecord]:
    """The records in which another outcome is significantly commoner than the prepared state."""
    peaks = np.array([record.outcomes.weights.max() for record in calibration.records])
    excess = (peaks - calibration.survivors) / np.sqrt(peaks + calibration.survivors)
    return [calibration.records[index] for index in np.flatnonzero(excess > SIGNIFICANCE)]


def _wrong_peaks(calibration: Calibration, wrong: Sequence[CalibrationRecord]) -> Problems:
    if not wrong:
        return ()
    example = np.array([wrong[0].prepared, wrong[0].outcomes.top(1)[0]])
    prepared, commonest = to_labels(example, calibration.width)
    return (
        f"in {len(wrong)} of {len(calibration.records)} calibration circuits the commonest "
        f"outcome is not the prepared state ({prepared} came back as {commonest})",
    )


def survival_error(calibration: Calibration) -> float:
    """The relative standard error of the survival probability."""
    survival = calibration.survival
    if survival == 0:
        return np.inf
    return float(np.sqrt(max(0, 1 - survival) / survival / calibration.shots.sum()))


def lost_signal(calibration: Calibration) -> Problems:
    """Say so if the prepared states return too rarely to correct whole strings."""
    error = survival_error(calibration)
    chance = 0.5**calibration.width
    if error <= MAX_SURVIVAL_ERROR and calibration.survival * (1 - 2 * error) > chance:
        return ()
    return (
        f"the calibration's signal is lost in noise: {calibration.survivors.sum():.0f} of "
        f"{calibration.shots.sum():.0f} shots returned the prepared state",
    )


def _without_errors(calibration: Calibration, mask: Bytes) -> Calibration:
    """Return the calibration as if the masked bits always read as prepared."""
    records = []
    for record in calibration.records:
        outcomes = record.outcomes
        strings = outcomes.strings & ~mask | record.prepared & mask
        cleaned = Outcomes.tally(strings, outcomes.width, outcomes.weights)
        records.append(replace(record, outcomes=cleaned))
    readout = calibration.readout and _without_errors(calibration.readout, mask)
    return replace(calibration, records=tuple(records), readout=readout)
