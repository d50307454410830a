"""Shares a binding's shots among its circuit, its check, its readout and its folds.

A job may hold one shot count only. So everything in the first job runs in rows of one size, and a
share of the shots is a number of such rows. With 8,192 shots and default settings, the circuit
takes 256 rows of 32 shots, the check 64 and the readout 32. The folds get the other 1,024 shots.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._circuits.folding import halves_of
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .plan import ShotAllocation
from .states import state_count
from .tasks import Task
from .twirl_choice import MIN_FRAMES, frames_for

DEFAULT_OVERHEAD = 1.5
CIRCUIT_SHARE = 0.64  # of all shots, where that is more than the PUB's
MIN_EXTRA_SHOTS = 128
MIN_SHOTS_FOR_CHECK = 64
MIN_COLUMN_SHOTS = 32  # for each circuit of an assignment matrix
READOUT_STATES = 8
MAX_BILLED_ROWS = 16
_FRUGAL_EXTRA_ROWS = 4
_LEAST_CHECKED_ROWS = 8  # four of the check, two of the readout, and two for the folds


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a task's calibration consists of.

    Attributes:
        fold: The order of the folds, or None for circuits with no gates.
        states: The most states to calibrate.
        checked: Whether the check runs.
        twirled: Whether all its circuits are twirled.
        is_frugal: Whether each part may have as little as one row.
    """

    task: Task
    fold: str | None
    states: int
    checked: bool
    twirled: bool
    is_frugal: bool = False

    @property
    def has_readout(self) -> bool:
        """Whether circuits with no gates run beside the folds."""
        return self.fold == "mirror" or (self.checked and self.fold is not None)

    @property
    def reference_rows(self) -> int:
        """The fewest rows of the check and the readout."""
        return self.checked + 2 * self.has_readout

    def least_rows(self, with_folds: bool) -> int:
        """The fewest rows of the extra shots that give each part its share in one job."""
        fold_rows = self.states * len(halves_of(self.fold)) if with_folds else 0
        if self.is_frugal:
            return max(_FRUGAL_EXTRA_ROWS, self.reference_rows + fold_rows)
        if self.checked:
            return max(_LEAST_CHECKED_ROWS, fold_rows * (4 if self.has_readout else 2))
        return 2 * max(2, fold_rows) if self.has_readout else fold_rows


def total_shots(tasks: Sequence[Task], shots: int, settings: Settings, limits: Limits) -> int:
    """Return all shots of one binding. The default has a floor, which stays within 3× the PUB's."""
    shots, unit = limits.billed_shots(shots), limits.billed_shots(1)
    if settings.overhead:
        return int(settings.overhead * shots)
    is_twirled_by_runtime = limits.rounding is not None and limits.rounding.least == 1
    floor = max(MIN_EXTRA_SHOTS, unit * (_LEAST_CHECKED_ROWS if is_twirled_by_runtime else 2))
    solves_by_state = settings.adapts_k or not settings.algorithm.pools_states
    if solves_by_state or isinstance(settings.states, tuple):
        states = max((_state_count(task, shots, settings) for task in tasks), default=0)
        circuits = states * len(halves_of(settings.fold_for(checked=False)))
        circuits *= 2 if settings.fold == "mirror" else 1
        floor = max(floor, circuits * max(MIN_COLUMN_SHOTS if solves_by_state else 1, unit))
    return max(int(DEFAULT_OVERHEAD * shots), shots + min(floor, 2 * shots))


def circuit_shots(shots: int, total: int, settings: Settings, limits: Limits) -> int:
    """Return the circuit's own part of the total, which only a high ``overhead`` raises."""
    return max(limits.billed_shots(shots), int(CIRCUIT_SHARE * total) if settings.overhead else 0)


def choose_design(
    task: Task, *, shots: int, extra: int, twirled: bool, settings: Settings, limits: Limits
) -> Design:
    """Return the design that the settings ask for, as far as the extra shots allow.

    Raises:
        ValueError: If they are too few for the states that have to be calibrated.
    """
    assert task.parts is not None
    affordable, states = extra // limits.billed_shots(1), _state_count(task, shots, settings)
    may_check = settings.wants_check and not task.parts.left_out and "check" not in task.too_long
    is_worth_it = extra >= MIN_SHOTS_FOR_CHECK and affordable >= _LEAST_CHECKED_ROWS
    has_fixed_states = settings.algorithm.needs_all_states or isinstance(settings.states, tuple)
    options = [True] * bool(may_check and (settings.check or is_worth_it))
    for checked in options + [False] * (not (options and settings.check)):
        fold = None if task.parts.left_out else settings.fold_for(checked)
        if "mirror" in task.too_long:
            fold = settings.algorithm.folds[0]
        for count in [states] if has_fixed_states else range(states, 0, -1):
            design = Design(task=task, fold=fold, states=count, checked=checked, twirled=twirled)
            if settings.calibration_shots or design.least_rows(with_folds=True) <= affordable:
                return design
    if has_fixed_states:
        raise ValueError(
            f"The {shots} shots of {task.name} are too few to share among {states} calibration "
            "states. Ask for more shots, or set calibration_shots."
        )
    raise ValueError(
        f"The {shots} shots of {task.name} leave too few for a calibration with these settings. "
        "Ask for more shots, raise overhead, or leave check=None."
    )


def made_frugal(design: Design, *, extra: int, folds_share_job: bool, limits: Limits) -> Design:
    """Return the design with as few rows as will do: eight or nine for the circuit, and four more.

    Folds in a job of their own divide one row's shots, among as many states as may be billed.
    """
    rows = _FRUGAL_EXTRA_ROWS - design.reference_rows
    if not folds_share_job:
        own_rows = 2 * _FRUGAL_EXTRA_ROWS + 1
        rows = MAX_BILLED_ROWS - own_rows - design.reference_rows if limits.bills_rows else extra
    states = max(1, min(rows, extra // (2 * _FRUGAL_EXTRA_ROWS)) // len(halves_of(design.fold)))
    return replace(design, states=min(design.states, states), is_frugal=True)


def apportion(total: int, weights: Sequence[float], least: int) -> list[int]:
    """Divide a whole number by these weights, but give each part at least so much."""
    shares, free = np.full(len(weights), float(least)), np.ones(len(weights), dtype=bool)
    while free.any():
        own = np.compress(free, weights) + 1e-300
        shares[free] = own / own.sum() * (total - shares[~free].sum())
        if (shares >= least).all():
            break
        free &= shares >= least
        shares[~free] = least
    parts: list[int] = np.diff(np.floor(shares.cumsum() + 1e-6), prepend=0).astype(int).tolist()
    return parts


def even_row_shots(own: int, *, wanted_rows: int, fewest_rows: int, limits: Limits) -> int:
    """Return a size of row that makes about so many rows of the circuit's own shots.

    A number of rows that divides the shots is best, and a multiple of 16 keeps the twirl balanced.
    If there is none, the shots are rounded up.
    """
    near = [*range(wanted_rows, 2 * wanted_rows), *range(wanted_rows - 1, fewest_rows - 1, -1)]
    divisors = [n for n in near if own % n == 0 and limits.billed_shots(own // n) == own // n]
    if rows := [n for n in divisors if n % MIN_FRAMES == 0] or divisors:
        return int(own // rows[0])
    return max(limits.billed_shots(1), limits.round_down(own // wanted_rows))


def fitting_row_shots(own: int, *, total: int, other_rows: int, limits: Limits) -> int:
    """Return the largest size of row at which the circuit and so many other rows fit the total."""
    fitting = (
        size
        for size in range((total - own) // other_rows, 0, -1)
        if limits.billed_shots(size) == size and (-(-own // size) + other_rows) * size <= total
    )
    return next(fitting, limits.billed_shots(1))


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
    circuits, explicit = design.states * len(halves_of(design.fold)), settings.calibration_shots
    if explicit:
        readout_shots = design.states * explicit
        check_shots = readout_shots * (2 if design.fold == "mirror" else 1)
    else:
        check_shots, readout_shots = extra // 2, extra // (4 if design.checked else 2)
    check_rows = max(1, check_shots // row_shots) if design.checked else 0
    if design.is_frugal and design.checked:  # it leaves rows for the readout and for each half
        check_rows = max(1, min(check_rows, extra // row_shots - 2 - len(halves_of(design.fold))))
    pairs = max(1, readout_shots // row_shots // 2) if design.has_readout else 0
    readout_states = min(READOUT_STATES, 2 * pairs)
    readout_repeats = 2 * pairs // max(1, readout_states)
    left = extra - (check_rows + readout_states * readout_repeats) * row_shots
    if folds_share_job:
        fold_row_shots = row_shots
        state_shots = explicit or max(1, left // circuits // row_shots) * row_shots
    else:
        state_shots = explicit or left // circuits
        repeats = _fold_repeats(design, state_shots, extra // row_shots, bool(explicit), limits)
        fold_row_shots = state_shots // repeats
        if not explicit:
            fold_row_shots = limits.round_down(max(fold_row_shots, limits.billed_shots(1)))
            state_shots = repeats * fold_row_shots

    def rows(shots: int, size: int, circuits: int, passes: int) -> RowLayout:
        is_whole = limits.mixes_shots and not design.twirled
        layout = RowLayout.covering(1, scale * shots, scale * shots if is_whole else size, limits)
        frames = frames_for(circuits * layout.repeats) if design.twirled else 0
        return design.task.sized(replace(layout, frames=frames), passes, limits)

    passes = 2 if design.fold == "mirror" else 1
    return ShotAllocation(
        fold=design.fold,
        max_states=design.states,
        fills=not (explicit or settings.adapts_k),
        state_rows=rows(state_shots, fold_row_shots, design.states, passes),
        readout_states=readout_states,
        readout_rows=rows(readout_repeats * row_shots, row_shots, readout_states, 0)
        if pairs
        else None,
        check_rows=rows(check_rows * row_shots, row_shots, 1, 3) if check_rows else None,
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


def _state_count(task: Task, shots: int, settings: Settings) -> int:
    return state_count(task.parts.measurement_map, settings, shots, task.name) if task.parts else 0
