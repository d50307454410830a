"""The calibrations of each round, as values made from the plan and the results so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Bytes, Outcomes
from .._folds import NO_GATES, Fold
from .._numerics.calibration import Calibration, CalibrationRecord
from .._numerics.choosing_k import settled_k
from .._settings import STATES_PER_ROUND
from .plan import CalibrationPlan, Plan, ShotAllocation
from .shot_plan import late_allocation
from .states import cycled, top_states
from .tasks import Task


@dataclass(frozen=True, eq=False)
class CalibrationRun:
    """The part of a calibration that runs in one round.

    Attributes:
        states: Those to fold, of which there may be none.
        with_references: Whether the check and the readout run, as far as it has them.
    """

    plan: CalibrationPlan
    states: Bytes
    allocation: ShotAllocation
    with_references: bool

    @classmethod
    def of(
        cls, plan: CalibrationPlan, states: Bytes, allocation: ShotAllocation, with_references: bool
    ) -> CalibrationRun:
        if allocation.repeats_states and len(states):
            states = cycled(states, allocation.max_states)
        return cls(plan, states, allocation, with_references)


@dataclass(frozen=True, kw_only=True)
class CalibrationProgress:
    """What has been measured of a calibration so far.

    Attributes:
        fold: The kind of its folds.
        records: Those of the folds.
        readout: Those of the circuits with no gates, if they ran beside the folds.
        tripled: The counts of the check circuit.
        circuits: The rows that it has taken.
        shots: Their shots.
        failure: Why the rest failed, if it did.
    """

    fold: Fold = NO_GATES
    records: tuple[CalibrationRecord, ...] = ()
    readout: tuple[CalibrationRecord, ...] = ()
    tripled: Outcomes | None = None
    circuits: int = 0
    shots: int = 0
    failure: str = ""

    def calibration(self) -> Calibration:
        """Return the folds with their readout, or the readout alone if no fold has arrived."""
        return Calibration.of(self.records, self.fold, self.readout)


Progress = Mapping[CalibrationPlan, CalibrationProgress]


def first_round(plan: Plan) -> list[CalibrationRun]:
    """Return the calibrations that run beside the user's circuits."""
    no_states = np.empty((0, 0), dtype=np.uint8)
    return [
        CalibrationRun.of(
            each,
            each.states if each.with_circuits and each.states is not None else no_states,
            each.allocation,
            with_references=True,
        )
        for each in plan.calibrations
        if each.allocation and (each.with_circuits or each.references_first)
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
    measured = done.calibration() if done.records else None
    if done.failure or (measured and not settings.adapts_k):
        return None
    allocation = planned.allocation or late_allocation(
        group.task, round(counts.total), settings, plan.limits
    )
    measurement_map, method, states = (
        group.parts.measurement_map,
        settings.algorithm,
        planned.states,
    )
    if states is None:
        states = top_states(counts, measurement_map, method, allocation.max_states)
    if settings.adapts_k:
        measurements, threshold = (
            method.solved_measurements(measurement_map),
            settings.delta_r_threshold,
        )
        if measured and settled_k(
            counts.pick(measurements), measured.pick(measurements), method, threshold
        ):
            return None
        states = states[len(measured.states) if measured else 0 :][:STATES_PER_ROUND]
    with_references = not (measured or planned.references_first)
    return CalibrationRun.of(planned, states, allocation, with_references) if len(states) else None
