"""Puts what the jobs returned together as each PUB's measured data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from qiskit.primitives import SamplerPubResult

from .._counts.measurement_map import holds_bits
from .._planning.plan import Plan
from .._planning.rounds import CalibrationProgress, Progress
from .._planning.tasks import Task
from .._results.pub_data import BindingCalibration, PubData
from .._transport.rows import first_shots


def read_result(plan: Plan, task: Task, result: SamplerPubResult) -> PubData:
    """Return a task's data from the result of its circuits, as yet with no calibration."""
    data, obstacle, measurement_map = result.data, task.obstacle, None
    if task.parts and not holds_bits(data):
        obstacle = "its measurements came back as level-1 data, not as bits"
    elif task.parts and data.shape != task.pub.shape:
        obstacle = f"the sampler returned shape {data.shape} for a PUB of {task.pub.shape}"
    elif task.parts:
        measurement_map = task.parts.measurement_map.ordered_as(data)
    if plan.layouts[task].repeats > 1:
        result = first_shots(result, plan.limits.billed_shots(task.pub.shots))
    problems = (f"the circuit cannot be mitigated: {obstacle}",) if obstacle else ()
    calibrated = (BindingCalibration(None, problems=problems),) * data.size
    counts = measurement_map.tally(data) if measurement_map else ()
    return PubData(result, data, measurement_map, counts, plan.settings.fold, calibrated)


def attach_calibrations(
    plan: Plan,
    data: Mapping[Task, PubData],
    progress: Progress,
    notes: tuple[str, ...],
    job_ids: tuple[str, ...],
) -> list[PubData]:
    """Give each binding its calibration. The first binding that one serves bears its cost."""
    calibrated = {task: list(each.calibrated) for task, each in data.items()}
    for planned in plan.calibrations:
        if data[planned.group.task].measurement_map is None:
            continue
        done = progress.get(planned, CalibrationProgress(planned.cached))
        problems = (f"the calibration failed ({done.failure})",) if done.failure else ()
        shared = BindingCalibration(done.calibration, done.calibration is not None, problems, notes)
        for position, (task, binding) in enumerate(planned.group.members):
            pays = position == 0 and planned.cached is None
            calibrated[task][binding] = replace(shared, reused=False) if pays else shared
    return [
        replace(each, calibrated=tuple(calibrated[task]), job_ids=job_ids)
        for task, each in data.items()
    ]
