"""Puts what the jobs returned together as each PUB's measured data."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from qiskit.primitives import SamplerPubResult

from .._circuits.conservation import conserved_sums
from .._counts.measurement_map import holds_bits
from .._counts.outcomes import Outcomes
from .._counts.sums import ConservedSum
from .._errors import describe
from .._folds import MIRROR, NO_GATES
from .._numerics.calibration import Calibration, CalibrationRecord, StrengthFit
from .._numerics.check import with_check
from .._numerics.methods import Method
from .._planning.plan import BindingGroup, CalibrationPlan, Plan
from .._planning.rounds import CalibrationProgress, Progress
from .._planning.states import top_states
from .._planning.tasks import Task
from .._results.pub_data import BindingCalibration, PubData
from .._transport.rows import first_shots

logger = logging.getLogger(__name__)

Calibrations = Mapping[CalibrationPlan, BindingCalibration]


def read_result(plan: Plan, task: Task, result: SamplerPubResult) -> PubData:
    """Return a task's data from the result of its circuits, as yet with no calibration."""
    data, obstacle, measurement_map = result.data, task.obstacle, None
    if task.parts and not holds_bits(data):
        obstacle = "its measurements came back as level-1 data, not as bits"
    elif task.parts and data.shape != task.pub.shape:
        obstacle = f"the sampler returned shape {data.shape} for a PUB of {task.pub.shape}"
    elif task.parts:
        measurement_map = task.parts.measurement_map.ordered_as(data)
    layout = plan.layouts[task]
    if layout.shots != task.pub.shots:
        ran = replace(layout, bindings=1).billed_shots(plan.limits)
        result = first_shots(result, min(ran, plan.limits.billed_shots(task.pub.shots)))
    problems = (f"the circuit cannot be mitigated: {obstacle}",) if obstacle else ()
    return PubData(
        raw=result,
        measured=data,
        measurement_map=measurement_map,
        counts=measurement_map.tally(data, layout.randomizations) if measurement_map else (),
        calibrated=(BindingCalibration(None, problems=problems),) * data.size,
        randomizations=layout.randomizations,
    )


def finish_calibrations(
    plan: Plan, data: Mapping[Task, PubData], progress: Progress
) -> Calibrations:
    """Return each planned calibration as measured or cached, with its check fitted."""
    finished = {}
    for planned in plan.calibrations:
        own = data[planned.group.task]
        if planned.cached and own.measurement_map:
            fold = planned.allocation.fold if planned.allocation else plan.settings.fold_for(True)
            finished[planned] = BindingCalibration(planned.cached, fold=fold.name, reused=True)
        elif planned.is_exact and own.measurement_map:
            finished[planned] = BindingCalibration(
                _exact(plan, planned.group, own), fold=MIRROR.name
            )
        elif planned in progress:
            finished[planned] = _measured(
                planned.group, own, progress[planned], plan.settings.algorithm
            )
    return finished


def attach_calibrations(
    plan: Plan,
    data: Mapping[Task, PubData],
    calibrations: Calibrations,
    notes: tuple[str, ...],
) -> list[PubData]:
    """Give each binding its calibration. The first binding that one serves bears its cost."""
    calibrated = {task: list(each.calibrated) for task, each in data.items()}
    for planned, finished in calibrations.items():
        group = planned.group
        for position, (task, binding) in enumerate(group.members):
            own = replace(finished, notes=notes + plan.notes[task])
            if (reason := group.parts.unfoldable_reason) and not planned.is_exact:
                left = f"only the readout of the final measurements is mitigated, as {reason}"
                own = replace(own, problems=(*own.problems, left))
            if calibration := own.calibration:
                if planned.cached or (task, binding) != (group.task, group.binding):
                    own = replace(own, calibration=calibration.at_other_angles)
                if plan.observables is None and not planned.is_exact:
                    own = replace(own, sums=_proven_sums(task, binding))
                if position:
                    own = replace(own, reused=True, circuits=0, shots=0)
            calibrated[task][binding] = own
    return [replace(each, calibrated=tuple(calibrated[task])) for task, each in data.items()]


def _proven_sums(task: Task, binding: int) -> tuple[ConservedSum, ...]:
    assert task.parts is not None
    try:
        return conserved_sums(task.parts, task.values[binding])
    except Exception:  # even a fault of ours must not cost the user the shots
        logger.exception("Proving the conserved sums broke off")
        return ()


def _exact(plan: Plan, group: BindingGroup, data: PubData) -> Calibration:
    """What the commonest states would give on a simulator that has no noise."""
    counts, settings = data.counts[group.binding], plan.settings
    states = top_states(
        counts, group.parts.measurement_map, settings.algorithm, settings.max_states
    )
    shots = np.array([counts.total])
    records = (
        CalibrationRecord(each, Outcomes(each[None], shots, counts.width)) for each in states
    )
    return Calibration(tuple(records), fit=StrengthFit.neutral(counts.width))


def _measured(
    group: BindingGroup, data: PubData, done: CalibrationProgress, method: Method
) -> BindingCalibration:
    problems = [f"the calibration failed ({done.failure})"] if done.failure else []
    calibration = None
    if done.records or (done.readout and method.can_solve(NO_GATES)):
        calibration = replace(
            done.calibration(),
            coupled=group.parts.coupled,
            is_dynamic=len(group.parts.segments) > 1,
        )
        if not done.records:
            kept = "the check and the readout" if done.tripled else "the readout"
            problems = [
                f"the folds failed ({done.failure}), so only {kept} of the first job served"
            ]
    if calibration and done.tripled:
        counts, bits = data.counts[group.binding], group.parts.measurement_map.active
        try:
            calibration = with_check(calibration, counts, done.tripled, bits)
        except Exception as error:  # even a fault of ours must not cost the user the shots
            logger.exception("Fitting the check broke off")
            problems.append(f"the check could not be fitted ({describe(error)})")
    return BindingCalibration(
        calibration,
        fold=done.fold.name if done.records else None,
        circuits=done.circuits,
        shots=done.shots,
        problems=tuple(problems),
    )
