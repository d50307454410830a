"""Lays out the rows of all tasks that have the same shots, so that they can share their jobs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from . import budget
from .design import Design, choose_design, made_frugal
from .plan import BindingGroup, ShotAllocation
from .pools import Pools
from .row_sizes import even_row_shots, fitting_row_shots
from .tasks import Task
from .twirl_choice import FEW_FRAMES, frames_for, wanted_randomizations


@dataclass(frozen=True)
class ShotPlan:
    """The rows of each task's own circuit, and of each group's calibration."""

    layouts: Mapping[Task, RowLayout]
    allocations: Mapping[BindingGroup, ShotAllocation]


class _Measured(NamedTuple):
    """A calibration that has to run. ``share`` is the part of its pool's tasks that have one."""

    design: Design
    is_early: bool
    share: float


def plan_shots(
    tasks: Sequence[Task],
    groups: Sequence[BindingGroup],
    *,
    twirled: Collection[Task],
    cached: Collection[BindingGroup],
    early: Collection[BindingGroup],
    settings: Settings,
    limits: Limits,
) -> ShotPlan:
    """Return the rows of tasks with equal shots, and of the groups that are calibrated at them.

    Args:
        tasks: Those tasks.
        groups: Those groups.
        twirled: The tasks that are twirled.
        cached: The groups for which nothing has to run.
        early: The groups whose folds run in the first job.
        settings: The user's.
        limits: The sampler's.

    Raises:
        ValueError: If the shots are too few for the states that have to be calibrated.
    """
    shots = tasks[0].pub.shots
    total = budget.total_shots(tasks, shots, settings, limits)
    own = budget.circuit_shots(shots, total, settings, limits)
    designs = {
        task: choose_design(
            task,
            shots=shots,
            extra=total - own,
            twirled=task in twirled,
            settings=settings,
            limits=limits,
        )
        for task in tasks
        if task.parts
    }
    pools, wants_few = Pools(tasks), limits.few_rows and not settings.twirl

    def is_early(group: BindingGroup) -> bool:
        # Pooled calibrations differ in their shots, so even late folds take the first job's rows.
        return group in early or bool(pools)

    def design_of(group: BindingGroup) -> Design:
        design, shares_job = designs[group.task], is_early(group) or group in cached
        if wants_few and settings.leaves_states_open and not limits.twirls_gates:
            return made_frugal(design, extra=total - own, folds_share_job=shares_job, limits=limits)
        return design

    wanted = wanted_randomizations([task for task in tasks if task in twirled], own, limits)
    wanted = pools.rows_of_a_task(min(wanted, FEW_FRAMES) if wants_few else wanted)
    measured = [
        _Measured(design_of(group), is_early(group), pools.calibrated_share(group.task))
        for group in groups
        if group not in cached
    ]
    row_shots = _row_shots(measured, own, total, wanted, settings, limits)
    usual = RowLayout.covering(1, own, row_shots, limits)

    def layout(task: Task) -> RowLayout:
        needed = own if task.parts else shots
        is_whole = task.as_given or (limits.mixes_shots and task not in twirled)
        if task in pools:
            needed = pools.circuit_rows(task, usual.repeats) * limits.billed_shots(usual.shots or 0)
        size = needed if is_whole or (row_shots == own and task not in pools) else row_shots
        rows = RowLayout.covering(task.pub.size, needed, size, limits)
        if rows.repeats == 1 and limits.billed_shots(shots) == needed:
            rows = replace(rows, shots=shots)  # the sampler rounds it, as it would without us
        frames = frames_for(rows.repeats) if task in twirled else 0
        return task.sized(replace(rows, frames=frames), 1, limits)

    layouts = {task: layout(task) for task in tasks}

    def allocation(group: BindingGroup) -> ShotAllocation:
        design, size = design_of(group), row_shots
        extra = total - replace(layouts[group.task], bindings=1).billed_shots(limits)
        if group.task in pools:
            extra = total - usual.billed_shots(limits)
        served = sum(task.pub.shots or 0 for task, _ in group.members if pools.is_calibrated(task))
        # A calibration that many bindings share is worth more shots, and they leave room for it.
        is_shared = served >= 2 * shots and extra <= shots and not settings.calibration_shots
        if group.task in pools:
            least = design.least_rows(with_folds=True) * limits.billed_shots(row_shots)
            extra = pools.extra_shots(group.task, extra, least)
        if group in cached:  # it runs only if another process resumes the call, and then in one job
            size = min(size, _single_job_row_shots(design, extra, settings))
        return budget.allocate(
            design,
            extra=extra,
            row_shots=size,
            folds_share_job=group in cached or (is_early(group) and not limits.mixes_shots),
            scale=2 if is_shared else 1,
            settings=settings,
            limits=limits,
        )

    return ShotPlan(layouts, {group: allocation(group) for group in groups})


def late_allocation(task: Task, shots: int, settings: Settings, limits: Limits) -> ShotAllocation:
    """Return the allocation, all in one job, for a task whose shots were unknown until it ran."""
    extra = budget.total_shots([task], shots, settings, limits) - shots
    design = choose_design(
        task, shots=shots, extra=extra, twirled=False, settings=settings, limits=limits
    )
    return budget.allocate(
        design,
        extra=extra,
        row_shots=_single_job_row_shots(design, extra, settings),
        folds_share_job=True,
        scale=1,
        settings=settings,
        limits=limits,
    )


def _single_job_row_shots(design: Design, extra: int, settings: Settings) -> int:
    return settings.calibration_shots or max(1, extra // design.least_rows(with_folds=True))


def _row_shots(
    measured: Sequence[_Measured],
    own: int,
    total: int,
    wanted_rows: int,
    settings: Settings,
    limits: Limits,
) -> int:
    """The size of the first job's rows."""
    sharing = [(each, each.is_early and not limits.mixes_shots) for each in measured]
    needed = [ceil(each.share * each.design.least_rows(with_folds)) for each, with_folds in sharing]
    other_rows = max(needed, default=0)
    shares_with_folds = any(with_folds for _, with_folds in sharing)
    if any(each.design.is_frugal for each in measured):
        other_rows = max(other_rows, FEW_FRAMES // 2)
        return fitting_row_shots(own, total=total, other_rows=other_rows, limits=limits)
    if explicit := settings.calibration_shots:
        if shares_with_folds:  # a size that divides the user's, so that the cost stays as set
            least = 1 if limits.rounding else max(1, wanted_rows // 2 * explicit // own)
            return min(own, next(explicit // n for n in range(least, 0, -1) if explicit % n == 0))
        fewest = -(-own // explicit) if other_rows else wanted_rows // 2 if settings.twirl else 1
    else:
        fewest = -(-own * other_rows // (total - own))
        if shares_with_folds:
            multiple = max(1, round(wanted_rows / fewest))
            multiple = min(multiple, (total - own) // limits.billed_shots(1) // other_rows)
            rows = other_rows * max(1, multiple)
            return fitting_row_shots(own, total=total, other_rows=rows, limits=limits)
        fewest = max(fewest, wanted_rows // 2)
    return even_row_shots(
        own, wanted_rows=max(wanted_rows, fewest), fewest_rows=max(1, fewest), limits=limits
    )
