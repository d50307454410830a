"""The calibrations of each round, as values made from the plan and the results so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Bytes, Outcomes
from .._numerics.calibration import Calibration, CalibrationRecord
from .._numerics.mitigation import settled_k
from .._settings import STATES_PER_ROUND
from .budget import ShotBudget
from .plan import BindingGroup, CalibrationPlan, Plan, ShotAllocation
from .states import top_states
from .tasks import Task


@dataclass(frozen=True, eq=False)
class CalibrationRun:
    """The part of a calibration that runs in one round: these states, and perhaps the check."""

    plan: CalibrationPlan
    states: Bytes
    allocation: ShotAllocation
    with_check: bool

    @classmethod
    def of(
        cls, plan: CalibrationPlan, states: Bytes, allocation: ShotAllocation, is_first: bool
    ) -> CalibrationRun:
        if allocation.fills:
            states = states[np.arange(allocation.max_states) % len(states)]
        return cls(plan, states, allocation, is_first and allocation.check_rows is not None)


@dataclass(frozen=True, kw_only=True)
class CalibrationProgress:
    """What has been measured of a calibration so far.

    Attributes:
        fold: The order of its folds.
        records: Those of the folds.
        readout: Those of the circuits with no gates, if they ran beside the folds.
        tripled: The counts of the check circuit.
        circuits: The rows that it has taken.
        shots: Their shots.
        failure: Why the rest failed, if it did.
    """

    fold: str | None = None
    records: tuple[CalibrationRecord, ...] = ()
    readout: tuple[CalibrationRecord, ...] = ()
    tripled: Outcomes | None = None
    circuits: int = 0
    shots: int = 0
    failure: str = ""


Progress = Mapping[CalibrationPlan, CalibrationProgress]


def first_round(plan: Plan) -> list[CalibrationRun]:
    """Return the calibrations that run beside the user's circuits."""
    return [
        CalibrationRun.of(each, each.states, each.allocation, is_first=True)
        for each in plan.calibrations
        if each.with_circuits and each.states is not None and each.allocation
    ]


def next_round(
    plan: Plan, counts: Mapping[Task, Sequence[Outcomes]], progress: Progress
) -> list[CalibrationRun]:
    """Return the calibrations to run now, or none if all are complete.

    Args:
        plan: The call's plan.
        counts: For each task, the counts of each binding.
        progress: An entry for each calibration that has to be measured.
    """
    runs = [
        run
        for each, done in progress.items()
        if (run := _next_run(plan, each, counts[each.group.task][each.group.binding], done))
    ]
    return [run for run in runs if not run.plan.deferred] or runs


def is_last_round(plan: Plan, runs: Sequence[CalibrationRun]) -> bool:
    """Say whether it is certain that no round follows the one that holds these runs."""
    waiting = {each for each in plan.calibrations if each.deferred} - {run.plan for run in runs}
    return not (plan.settings.adapts_k or waiting)


def _next_run(
    plan: Plan, planned: CalibrationPlan, counts: Outcomes, done: CalibrationProgress
) -> CalibrationRun | None:
    settings, group = plan.settings, planned.group
    measured = Calibration(done.records) if done.records else None
    if done.failure or (measured and not settings.adapts_k):
        return None
    allocation = planned.allocation or _late_allocation(plan, group, round(counts.total))
    measurement_map, method, states = (
        group.parts.measurement_map,
        settings.algorithm,
        planned.states,
    )
    if states is None:
        states = top_states(counts, measurement_map, method, allocation.max_states)
    if settings.adapts_k:
        places, threshold = method.solved_places(measurement_map), settings.delta_r_threshold
        if measured and settled_k(counts.pick(places), measured.pick(places), method, threshold):
            return None
        states = states[len(measured.states) if measured else 0 :][:STATES_PER_ROUND]
    return CalibrationRun.of(planned, states, allocation, not measured) if len(states) else None


def _late_allocation(plan: Plan, group: BindingGroup, shots: int) -> ShotAllocation:
    """The allocation for a task whose shots were unknown until it had run."""
    tasks = [task for task in plan.tasks if task.pub.shots is None]
    untwirled, settings = dict.fromkeys(tasks, False), plan.settings
    budget = ShotBudget(tasks, shots, untwirled, settings, plan.limits, False, has_run=True)
    return budget.allocate(group)
