"""Shares a binding's shots among its circuit, its check, its readout and its folds.

Everything in the first job runs in rows of one size, so a share of the shots is a number of rows.
With 8,192 shots and default settings, the circuit takes 256 rows of 32 shots, the check 64 and the
readout 32. The folds get the other 1,024 shots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from .._numerics.methods.base import MIN_COLUMN_SHOTS
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .design import LEAST_CHECKED_ROWS, Design
from .plan import ShotAllocation
from .states import state_counts
from .tasks import Task
from .twirl_choice import MIN_FRAMES, frames_for

DEFAULT_OVERHEAD = 1.5
CIRCUIT_SHARE = 0.64  # of all shots, where that is more than the PUB's
MIN_EXTRA_SHOTS = 128
READOUT_STATES = 8


class _References(NamedTuple):
    """The rows of the check, and the readout's states with the rows of each."""

    check_rows: int
    readout_states: int
    readout_repeats: int

    @property
    def rows(self) -> int:
        return self.check_rows + self.readout_states * self.readout_repeats


def total_shots(tasks: Sequence[Task], shots: int, settings: Settings, limits: Limits) -> int:
    """Return all shots of one binding. The default has a floor, which stays within 3× the PUB's.

    >>> [total_shots([], shots, Settings(), Limits()) for shots in (1000, 100, 10)]
    [1500, 228, 30]
    """
    shots = limits.billed_shots(shots)
    if settings.overhead:
        return int(settings.overhead * shots)
    floor = _least_extra_shots(tasks, shots, settings, limits)
    return max(int(DEFAULT_OVERHEAD * shots), shots + min(floor, 2 * shots))


def circuit_shots(shots: int, total: int, settings: Settings, limits: Limits) -> int:
    """Return the circuit's own part of the total, which only a high ``overhead`` raises.

    >>> circuit_shots(1000, 3000, Settings(overhead=3), Limits())
    1920
    """
    return max(limits.billed_shots(shots), int(CIRCUIT_SHARE * total) if settings.overhead else 0)


def allocate(
    design: Design,
    *,
    extra: int,
    row_shots: int,
    folds_share_job: bool,
    scale: int,
    settings: Settings,
    limits: Limits,
) -> ShotAllocation:
    """Return the rows of one calibration.

    The check gets half of the extra shots, the readout a quarter, and the folds what is left.

    Args:
        design: Its parts.
        extra: The shots to share among them, unless ``calibration_shots`` is set.
        row_shots: The size of the rows in the job that holds the check and the readout.
        folds_share_job: Whether the folds are in that job too.
        scale: It multiplies all shots.
        settings: The user's.
        limits: The sampler's.
    """
    given = settings.calibration_shots
    references = _references(design, extra=extra, row_shots=row_shots, given=given)
    state_shots = given or (extra - references.rows * row_shots) // design.fold_circuits
    if folds_share_job:
        fold_row_shots = row_shots
        state_shots = given or max(1, state_shots // row_shots) * row_shots
    else:
        repeats = _fold_repeats(design, state_shots, extra // row_shots, bool(given), limits)
        fold_row_shots = state_shots // repeats
        if not given:
            fold_row_shots = limits.round_down(max(fold_row_shots, limits.billed_shots(1)))
            state_shots = repeats * fold_row_shots

    def layout(shots: int, *, size: int, circuits: int, passes: int) -> RowLayout:
        is_whole = limits.mixes_shots and not design.twirled
        rows = RowLayout.covering(1, scale * shots, scale * shots if is_whole else size, limits)
        frames = frames_for(circuits * rows.repeats) if design.twirled else 0
        return design.task.sized(replace(rows, frames=frames), passes, limits)

    readout = check = None
    if references.readout_states:
        shots = references.readout_repeats * row_shots
        readout = layout(shots, size=row_shots, circuits=references.readout_states, passes=0)
    if references.check_rows:
        check = layout(references.check_rows * row_shots, size=row_shots, circuits=1, passes=3)
    passes = max(1, design.fold.passes)
    return ShotAllocation(
        fold=design.fold,
        max_states=design.states,
        repeats_states=not (given or settings.adapts_k),
        state_rows=layout(state_shots, size=fold_row_shots, circuits=design.states, passes=passes),
        readout_states=references.readout_states,
        readout_rows=readout,
        check_rows=check,
    )


def _least_extra_shots(
    tasks: Sequence[Task], shots: int, settings: Settings, limits: Limits
) -> int:
    """Enough for a check, and for each state that has to be told apart from the others."""
    least_row = limits.billed_shots(1)
    is_twirled_by_runtime = limits.rounding is not None and limits.rounding.least == 1
    floor = max(MIN_EXTRA_SHOTS, least_row * (LEAST_CHECKED_ROWS if is_twirled_by_runtime else 2))
    each = MIN_COLUMN_SHOTS if settings.adapts_k else settings.algorithm.least_fold_shots()
    if not (each or isinstance(settings.states, tuple)):
        return floor
    states = max(
        (
            state_counts(t.parts.measurement_map, settings, shots, t.name)[0]
            for t in tasks
            if t.parts
        ),
        default=0,
    )
    fold = settings.fold_for(checked=False)
    circuits = states * (fold.num_circuits + (1 if fold.needs_readout else 0))
    return max(floor, circuits * max(each, least_row))


def _references(design: Design, *, extra: int, row_shots: int, given: int | None) -> _References:
    """With ``given`` shots for each calibration circuit, the readout gets as many as one half."""
    if given:
        readout_shots = design.states * given
        check_shots = readout_shots * max(1, design.fold.passes)
    else:
        check_shots, readout_shots = extra // 2, extra // (4 if design.checked else 2)
    check_rows = check_shots // row_shots
    if design.is_frugal:  # it leaves two rows for the readout, and one for each half
        check_rows = min(check_rows, extra // row_shots - 2 - design.fold.num_circuits)
    # The readout's states come in complementary pairs.
    readout_rows = 2 * max(1, readout_shots // row_shots // 2) if design.has_readout else 0
    states = min(READOUT_STATES, readout_rows)
    return _References(
        check_rows=max(1, check_rows) if design.checked else 0,
        readout_states=states,
        readout_repeats=readout_rows // max(1, states),
    )


def _fold_repeats(
    design: Design, state_shots: int, extra_rows: int, exact: bool, limits: Limits
) -> int:
    """The rows of each state in a job of the folds' own: together a quarter of the extra rows."""
    if not design.twirled or design.is_frugal or (exact and limits.rounding):
        return 1
    wanted = max(min(MIN_FRAMES, extra_rows), extra_rows // 4) // design.states
    most = max(1, min(wanted, state_shots // limits.billed_shots(4)))
    return next(rows for rows in range(most, 0, -1) if not exact or state_shots % rows == 0)
