"""Chooses what a calibration consists of: its fold, its states, and whether the check runs."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._folds import NO_GATES, Fold
from .._settings import Settings
from .._transport.limits import Limits
from .states import state_counts
from .tasks import Task

MIN_SHOTS_FOR_CHECK = 64
MAX_BILLED_ROWS = 16
LEAST_CHECKED_ROWS = 8  # four of the check, two of the readout, and two for the folds
_FRUGAL_EXTRA_ROWS = 4


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a task's calibration consists of.

    Attributes:
        fold: The kind of its folds.
        states: The most states to calibrate.
        checked: Whether the check runs.
        twirled: Whether all its circuits are twirled.
        is_frugal: Whether each part may have as little as one row.
    """

    task: Task
    fold: Fold
    states: int
    checked: bool
    twirled: bool
    is_frugal: bool = False

    @property
    def has_readout(self) -> bool:
        """Whether circuits with no gates run beside the folds."""
        return self.fold.needs_readout or (self.checked and self.fold.passes > 0)

    @property
    def fold_circuits(self) -> int:
        return self.states * self.fold.num_circuits

    @property
    def reference_rows(self) -> int:
        """The fewest rows of the check and the readout, which needs a state and its complement."""
        return (1 if self.checked else 0) + (2 if self.has_readout else 0)

    def least_rows(self, with_folds: bool) -> int:
        """The fewest rows of the extra shots that give each part its share in one job."""
        fold_rows = self.fold_circuits if with_folds else 0
        if self.is_frugal:
            return max(_FRUGAL_EXTRA_ROWS, self.reference_rows + fold_rows)
        if self.checked:
            return max(LEAST_CHECKED_ROWS, fold_rows * (4 if self.has_readout else 2))
        return 2 * max(2, fold_rows) if self.has_readout else fold_rows


def choose_design(
    task: Task, *, shots: int, extra: int, twirled: bool, settings: Settings, limits: Limits
) -> Design:
    """Return the first design that the extra shots can pay for: states go before the check does.

    Raises:
        ValueError: If they are too few for the states that have to be calibrated.
    """
    assert task.parts is not None
    affordable_rows = extra // limits.billed_shots(1)
    counts = state_counts(task.parts.measurement_map, settings, shots, task.name)
    is_worth_checking = extra >= MIN_SHOTS_FOR_CHECK and affordable_rows >= LEAST_CHECKED_ROWS
    for checked in _check_choices(task, is_worth_checking, settings):
        fold = _fold_of(task, checked, settings)
        for count in counts:
            design = Design(task=task, fold=fold, states=count, checked=checked, twirled=twirled)
            if settings.calibration_shots or design.least_rows(with_folds=True) <= affordable_rows:
                return design
    if counts[-1] > 1:
        raise ValueError(
            f"The {shots} shots of {task.name} are too few to share among {counts[-1]} calibration "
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
    own_rows = 2 * _FRUGAL_EXTRA_ROWS + 1
    if folds_share_job:
        fold_rows = _FRUGAL_EXTRA_ROWS - design.reference_rows
    elif limits.has_dear_rows:
        fold_rows = MAX_BILLED_ROWS - own_rows - design.reference_rows
    else:
        fold_rows = extra
    states = min(fold_rows, extra // (2 * _FRUGAL_EXTRA_ROWS)) // design.fold.num_circuits
    return replace(design, states=min(design.states, max(1, states)), is_frugal=True)


def _check_choices(task: Task, is_worth_checking: bool, settings: Settings) -> tuple[bool, ...]:
    """Whether to try designs with the check, without it, or both in that order."""
    assert task.parts is not None
    if not settings.wants_check or task.parts.unfoldable_reason or "check" in task.too_long:
        return (False,)
    if settings.check:
        return (True,)
    return (True, False) if is_worth_checking else (False,)


def _fold_of(task: Task, checked: bool, settings: Settings) -> Fold:
    assert task.parts is not None
    if task.parts.unfoldable_reason:
        return NO_GATES
    if settings.fold in task.too_long:
        return settings.algorithm.default_fold(checked=False)
    return settings.fold_for(checked)
