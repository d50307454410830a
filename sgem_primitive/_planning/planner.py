"""Makes the plan of a call from its tasks and settings."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._counts.outcomes import Bytes
from .._errors import FEW_CIRCUITS
from .._numerics.calibration import Calibration
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .circuit_length import length_notes, within_length
from .cost import fits_budget
from .grouping import group_bindings
from .plan import BindingGroup, CalibrationPlan, Plan, ShotAllocation
from .shot_plan import plan_shots
from .states import state_counts, states_in_advance
from .tasks import Task
from .twirl_choice import MIN_FRAMES, choose_twirl

CacheLookup = Callable[[BindingGroup], Calibration | Bytes | None]
"""Returns a calibration that serves the group, or else its latest commonest states, or None."""


def make_plan(
    tasks: Sequence[Task], settings: Settings, limits: Limits, seed: int, lookup: CacheLookup
) -> Plan:
    """Decide which calibrations the tasks need, when they run, and with how many shots.

    A dynamic circuit is left raw if mitigating it would not fit the settings or ``shot_budget``.

    Raises:
        ValueError: If the settings do not fit a task, or ``strict`` refuses one.
    """
    tasks = [within_length(task, settings, limits) for task in tasks]
    optional = [index for index, task in enumerate(tasks) if task.parts and not task.parts.is_plain]
    while optional and not settings.strict:
        try:
            plan = _plan(tasks, settings, limits, seed, lookup)
            if fits_budget(plan):
                return plan
            reason = f"its calibration does not fit shot_budget={settings.shot_budget:,}"
        except ValueError as error:
            reason = f"the settings do not fit it ({str(error).rstrip('.')})"
        index = optional.pop()
        tasks[index] = replace(tasks[index], parts=None, obstacle=reason)
    return _plan(tasks, settings, limits, seed, lookup)


def _plan(
    tasks: Sequence[Task], settings: Settings, limits: Limits, seed: int, lookup: CacheLookup
) -> Plan:
    chooses_freely = settings.algorithm.serves_other_outputs() and isinstance(settings.states, str)
    for task in tasks:
        if task.parts and (reason := task.parts.unfoldable_reason) and not chooses_freely:
            raise ValueError(f"{task.name} needs method='pooled' and no listed states: {reason}.")
        if task.obstacle and settings.strict:
            raise ValueError(
                f"{task.name} cannot be mitigated: {task.obstacle}. "
                "With strict=False it runs unmitigated."
            )
    if limits.is_noiseless and not settings.forces_calibration:
        return _noiseless_plan(tasks, settings, limits, seed, lookup)
    twirls = {task: choose_twirl(task, settings, limits) for task in tasks}
    twirled = {task for task, choice in twirls.items() if choice.on}
    known = {group: lookup(group) for group in group_bindings(tasks, settings.reuse is not None)}
    cached = {group for group, found in known.items() if isinstance(found, Calibration)}
    early = {group for group, found in known.items() if _runs_early(group, found, settings)}
    layouts = {task: RowLayout(task.pub.size, None) for task in tasks}
    allocations: dict[BindingGroup, ShotAllocation] = {}
    for shots in {task.pub.shots for task in tasks} - {None}:
        shot_plan = plan_shots(
            [task for task in tasks if task.pub.shots == shots],
            [group for group in known if group.task.pub.shots == shots],
            twirled=twirled,
            cached=cached,
            early=early,
            settings=settings,
            limits=limits,
        )
        layouts.update(shot_plan.layouts)
        allocations.update(shot_plan.allocations)
    notes = {
        task: choice.notes
        + _row_notes(task, layouts[task], settings, limits)
        + length_notes(task, limits)
        for task, choice in twirls.items()
    }
    rng = np.random.default_rng(seed)
    calibrations = [
        _plan_calibration(group, allocations.get(group), found, group in early, settings, rng)
        for group, found in known.items()
    ]
    return Plan(
        layouts=layouts,
        calibrations=tuple(calibrations),
        notes=notes,
        settings=settings,
        limits=limits,
        seed=seed,
    )


def _noiseless_plan(
    tasks: Sequence[Task], settings: Settings, limits: Limits, seed: int, lookup: CacheLookup
) -> Plan:
    calibrations = []
    for group in group_bindings(tasks, settings.reuse is not None):
        cached = known if isinstance(known := lookup(group), Calibration) else None
        calibrations.append(
            CalibrationPlan(
                group=group,
                allocation=None,
                states=None,
                with_circuits=True,
                cached=cached,
                is_exact=True,
            )
        )
    note = "the simulator is noiseless, so twirling cannot help and no calibration ran"
    return Plan(
        layouts={
            task: RowLayout.covering(task.pub.size, task.pub.shots, task.pub.shots, limits)
            if task.pub.shots
            else RowLayout(task.pub.size, None)
            for task in tasks
        },
        calibrations=tuple(calibrations),
        notes=dict.fromkeys(tasks, (note,)),
        settings=settings,
        limits=limits,
        seed=seed,
    )


def _runs_early(group: BindingGroup, known: Calibration | Bytes | None, settings: Settings) -> bool:
    """A calibration joins the circuits' job if its states are known by then."""
    if isinstance(known, Calibration) or not group.task.pub.shots:
        return False
    return settings.states != "top" or known is not None


def _row_notes(
    task: Task, layout: RowLayout, settings: Settings, limits: Limits
) -> tuple[str, ...]:
    if limits.few_rows and not settings.twirl:
        unbilled = "a whole simulation" if limits.simulates_rows else "a job of its own"
        cause = "billed" if limits.bills_rows else unbilled
        return (f"each circuit is {cause}, {FEW_CIRCUITS}",)
    if not layout.frames or layout.repeats >= MIN_FRAMES or task.share:
        return ()
    return (f"the shots divide among only {layout.repeats} randomisations, so the twirl is weak",)


def _plan_calibration(
    group: BindingGroup,
    allocation: ShotAllocation | None,
    known: Calibration | Bytes | None,
    early: bool,
    settings: Settings,
    rng: np.random.Generator,
) -> CalibrationPlan:
    cached, latest = (known, None) if isinstance(known, Calibration) else (None, known)
    measurement_map, name = group.parts.measurement_map, group.task.name
    most = state_counts(measurement_map, settings, None, name)[0]
    k = allocation.max_states if allocation else most
    states = states_in_advance(measurement_map, settings, k, rng, name)
    if states is None and early and latest is not None:
        states = latest[:k]
    return CalibrationPlan(
        group=group,
        allocation=allocation,
        states=states,
        with_circuits=early,
        cached=cached,
        references_first=bool(allocation and allocation.has_references and not cached),
    )
