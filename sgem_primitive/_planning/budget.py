"""Shares a call's shots among its circuits, their calibrations and their checks.

A job may hold one shot count only. So all PUBs of equal shots get rows of one size, and so do all
their calibrations, which keeps a call to two jobs.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from .._circuits.folding import num_halves
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .plan import BindingGroup, ShotAllocation
from .states import state_count
from .tasks import Task
from .twirl_choice import MIN_FRAMES, frames_for, twirled_rows

DEFAULT_OVERHEAD = 1.5
CIRCUIT_SHARE = 0.64  # of all shots, where that is more than the PUB's
MIN_EXTRA_SHOTS = 128
MIN_SHOTS_FOR_CHECK = 64
MIN_COLUMN_SHOTS = 32  # for each circuit of an assignment matrix
MIN_SHOTS_FOR_REPEATS = 512


@dataclass(frozen=True)
class _Rows:
    """A calibration's circuits and how many rows each takes, before a row has its shots."""

    fold: str | None
    states: int
    per_state: int
    readout: bool
    check: int

    @property
    def total(self) -> int:
        return self.states * self.per_state * (num_halves(self.fold) + self.readout) + self.check


class ShotBudget:
    """The budget of the tasks that have the same shots.

    Args:
        tasks: Those tasks.
        shots: Their shots.
        twirled: Whether each task is twirled.
        settings: The user's settings.
        limits: The sampler's.
        shares_job: Whether a calibration runs in the job that holds the circuits.
        has_run: Whether the circuits have run already, and so can get no more shots.

    Raises:
        ValueError: If the shots are too few for the states that have to be calibrated.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        shots: int,
        twirled: Mapping[Task, bool],
        settings: Settings,
        limits: Limits,
        shares_job: bool,
        has_run: bool = False,
    ) -> None:
        self._twirled, self._settings, self._limits = twirled, settings, limits
        self._asked, self._shots, self._unit = (
            shots,
            limits.billed_shots(shots),
            limits.billed_shots(1),
        )
        self._twirls = any(twirled[task] for task in tasks)
        self._shares_job = shares_job and not limits.mixes_shots
        wanted = {
            task: state_count(task.parts.measurement_map, settings, shots, task.name)
            for task in tasks
            if task.parts
        }
        total = self._total(max(wanted.values(), default=0))
        may_grow = settings.overhead and not has_run
        self._own = max(self._shots, int(CIRCUIT_SHARE * total) if may_grow else 0)
        self._circuit_row_shots = self._twirled_row_shots(total)
        self._extra = total - self._billed(self._own, self._circuit_row_shots)
        self._rows = {task: self._plan_rows(task, count) for task, count in wanted.items()}
        self._row_shots = self._calibration_row_shots(total)
        if self._shares_job:
            self._circuit_row_shots = self._row_shots

    def task_layout(self, task: Task) -> RowLayout:
        """Return the rows in which a task's own circuit runs."""
        shots, twirled = self._own if task.parts else self._asked, self._twirled[task]
        shares = not task.as_given and (twirled or not self._limits.mixes_shots)
        layout = self._layout(shots, self._circuit_row_shots if shares else shots)
        frames = frames_for(layout.repeats) * twirled
        return task.sized(replace(layout, bindings=task.pub.size, frames=frames), 1, self._limits)

    def allocate(self, group: BindingGroup) -> ShotAllocation:
        """Return what to spend on a group's calibration."""
        rows, twirled = self._rows[group.task], self._twirled[group.task]
        served = sum(task.pub.shots or 0 for task, _ in group.members)
        # A calibration that many bindings share is worth more shots, and they leave room for it.
        is_shared = served >= 2 * self._asked and self._extra <= self._shots
        scale = 2 if is_shared and not self._settings.calibration_shots else 1

        state_shots = self._settings.calibration_shots or scale * rows.per_state * self._row_shots

        def layout(shots: int, circuits: int, passes: int) -> RowLayout:
            whole = self._limits.mixes_shots and not twirled
            found = self._layout(shots, shots if whole else self._row_shots)
            found = replace(found, frames=frames_for(circuits * found.repeats) * twirled)
            return group.task.sized(found, passes, self._limits)

        return ShotAllocation(
            fold=rows.fold,
            max_states=rows.states,
            fills=not (self._settings.calibration_shots or self._settings.adapts_k),
            state_rows=layout(state_shots, rows.states, 1 + (rows.fold == "mirror")),
            readout_rows=layout(state_shots, rows.states, 0) if rows.readout else None,
            check_rows=layout(scale * rows.check * self._row_shots, 1, 3) if rows.check else None,
        )

    def _total(self, states: int) -> int:
        """All shots of one binding. The default has a floor, which stays within 3× the PUB's."""
        if self._settings.overhead:
            return int(self._settings.overhead * self._shots)
        floor = max(MIN_EXTRA_SHOTS, 8 * self._unit)
        solves_by_state = self._settings.adapts_k or not self._settings.algorithm.pools_states
        if solves_by_state or isinstance(self._settings.states, tuple):
            each = MIN_COLUMN_SHOTS if solves_by_state else 1
            circuits = states * num_halves(self._settings.fold_for(0, checked=False))
            floor = max(floor, circuits * max(each, self._unit))
        default = int(DEFAULT_OVERHEAD * self._shots)
        return max(default, self._shots + min(floor, 2 * self._shots))

    def _twirled_row_shots(self, total: int) -> int:
        if not self._twirls:
            return self._own if self._settings.overhead else self._asked
        # Rounding up is paid from the calibration's share. These calls may have no such share.
        capped = self._settings.calibration_shots is not None and not self._settings.twirl
        rows = twirled_rows(self._own, self._limits, exact=False)
        divisor = twirled_rows(self._own, self._limits, exact=True)
        surplus = self._billed(self._own, -(-self._own // rows)) - self._own
        prefers_exact = self._settings.reuse and divisor >= MIN_FRAMES
        at_floor = total == 3 * self._own
        if capped or prefers_exact or at_floor or surplus > (total - self._own) / 4:
            rows = divisor
        return -(-self._own // rows)

    def _plan_rows(self, task: Task, states: int) -> _Rows:
        assert task.parts is not None
        settings, affordable = self._settings, self._extra // self._unit
        enough = self._extra >= max(MIN_SHOTS_FOR_CHECK, 6 * self._unit)
        checked = settings.wants_check and bool(settings.check or enough)
        checked = checked and "check" not in task.too_long
        fold = settings.fold_for(len(task.parts.measurement_map.active), checked)
        if "mirror" in task.too_long:
            fold = settings.algorithm.folds[0]
        if task.parts.left_out:
            checked, fold = False, None
        readout = checked and fold not in (None, "mirror")
        roomy = self._extra >= max(MIN_SHOTS_FOR_REPEATS, 4 * MIN_FRAMES * self._unit)
        roomy = roomy and not self._limits.few_rows

        def rows_for(count: int) -> _Rows:
            per_state = max(1, MIN_FRAMES // count) if self._twirls and roomy else 1
            if settings.calibration_shots:
                per_state = self._explicit_repeats(count)
            rows = _Rows(fold, count, per_state, readout, 0)
            # The check gets half of the extra shots, or a quarter beside the two halves.
            share = rows.total // 3 if readout or self._limits.few_rows else rows.total
            return replace(rows, check=checked * (1 << (share - 1).bit_length()))

        if settings.calibration_shots:
            return rows_for(states)
        if settings.algorithm.needs_all_states or isinstance(settings.states, tuple):
            if (rows := rows_for(states)).total > affordable and not settings.check:
                rows = replace(rows, check=0, readout=False)
            if rows.total > affordable:
                raise ValueError(
                    f"The {self._asked} shots of {task.name} are too few to share among {states} "
                    "calibration states. Ask for more shots, or set calibration_shots."
                )
            return rows
        for count in range(min(states, affordable), 0, -1):
            if (rows := rows_for(count)).total <= affordable:
                return rows
        raise ValueError(
            f"The {self._asked} shots of {task.name} leave too few for a calibration with these "
            "settings. Ask for more shots, raise overhead, or leave check=None."
        )

    def _explicit_repeats(self, states: int) -> int:
        """Rows that divide the user's ``calibration_shots``, so that the cost stays as set."""
        shots = self._settings.calibration_shots or 1
        if not self._twirls or self._limits.rounding:
            return 1
        wanted = MIN_FRAMES // states
        if self._shares_job:
            wanted = max(wanted, MIN_FRAMES * shots // self._shots)
        return next(rows for rows in range(max(1, wanted), 0, -1) if shots % rows == 0)

    def _calibration_row_shots(self, total: int) -> int:
        rows = max((each.total for each in self._rows.values()), default=1)
        if explicit := self._settings.calibration_shots:
            each = explicit // min((each.per_state for each in self._rows.values()), default=1)
            return min(each, self._asked) if self._shares_job else each
        if not self._shares_job:
            return self._limits.round_down(self._extra // rows)
        most = (total - self._own) // rows
        fitting = (
            each
            for each in range(most, 0, -1)
            if self._limits.billed_shots(each) == each
            and self._billed(self._own, each) + rows * each <= total
        )
        return next(fitting, self._unit)

    def _layout(self, shots: int, row_shots: int) -> RowLayout:
        return RowLayout.covering(1, shots, row_shots, self._limits)

    def _billed(self, shots: int, row_shots: int) -> int:
        return self._layout(shots, row_shots).billed_shots(self._limits)
