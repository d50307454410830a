"""Makes the plan of a call from its tasks and settings."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._counts.outcomes import Bytes
from .._numerics.calibration import Calibration
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .budget import ShotBudget
from .grouping import group_bindings
from .plan import BindingGroup, CalibrationPlan, Plan
from .states import states_in_advance
from .tasks import Task

CacheLookup = Callable[[BindingGroup], Calibration | Bytes | None]
"""Returns a calibration that serves the group, or else its latest commonest states, or None."""


def make_plan(
    tasks: Sequence[Task], settings: Settings, limits: Limits, seed: int, lookup: CacheLookup
) -> Plan:
    """Decide which calibrations the tasks need, when they run, and with how many shots.

    Raises:
        ValueError: If the settings do not fit a task, or ``strict`` refuses one.
    """
    for task in tasks:
        if task.obstacle and settings.strict:
            raise ValueError(
                f"{task.name} cannot be mitigated: {task.obstacle}. "
                "With strict=False it runs unmitigated."
            )
    budget, rng = ShotBudget(tasks, settings, limits), np.random.default_rng(seed)
    calibrations = tuple(
        _plan_calibration(group, settings, budget, rng, lookup(group))
        for group in group_bindings(tasks, share=settings.reuse is not None)
    )
    # Circuits that share a job with a calibration take on its shot count.
    row_shots = {
        each.group.task.pub.shots: each.allocation.fold.shots
        for each in calibrations
        if each.with_circuits and each.allocation and not limits.mixes_shots
    }
    layouts = {}
    for task in tasks:
        size, shots = task.pub.size, task.pub.shots
        layouts[task] = (
            RowLayout.covering(size, shots, row_shots.get(shots) or shots, limits)
            if shots
            else RowLayout(size, None)
        )
    return Plan(
        layouts=layouts, calibrations=calibrations, settings=settings, limits=limits, seed=seed
    )


def _plan_calibration(
    group: BindingGroup,
    settings: Settings,
    budget: ShotBudget,
    rng: np.random.Generator,
    known: Calibration | Bytes | None,
) -> CalibrationPlan:
    task, shots = group.task, group.task.pub.shots
    cached, latest = (known, None) if isinstance(known, Calibration) else (None, known)
    early = bool(shots) and not cached and (settings.states != "top" or latest is not None)
    allocation = budget.allocate(task, shots, early) if shots else None
    k = allocation.max_states if allocation else settings.max_states
    states = states_in_advance(group.parts.measurement_map, settings, k, rng, task.name)
    if states is None and early and latest is not None:
        states = latest[:k]
    return CalibrationPlan(
        group=group, allocation=allocation, states=states, with_circuits=early, cached=cached
    )
