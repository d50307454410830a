"""Decides which probes run in each round of a call, from the plan and the records so far."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._analysis.calibration import Calibration
from .._analysis.mitigation import settled_k
from .._counts.outcomes import Bytes, Outcomes
from .._dataset import Record
from .._errors import Refusal
from .._probes import Probe
from .._settings import STATES_PER_ROUND, Settings
from .._transport.packing import RowLayout
from .plan import Allocation, CalibrationPoint, Plan
from .states import cycled, top_states
from .tasks import Binding, Task

NO_STATES: Bytes = np.empty((0, 0), dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class PointRound:
    """The allocations of a calibration point that run in one round, and the states of its folds."""

    point: CalibrationPoint
    allocations: Sequence[Allocation]
    states: Bytes

    @classmethod
    def of(cls, point: CalibrationPoint, states: Bytes, number: int) -> PointRound:
        """Return a point's own round of this number, in which 0 is beside the user's circuits."""

        def is_due(allocation: Allocation) -> bool:
            if number == 0 or allocation.in_first_job:
                return number == 0 and allocation.in_first_job
            return number == 1 or allocation.probe.input == "outcomes"

        if point.repeats_states and len(states):
            states = cycled(states, point.max_states)
        return cls(point, list(filter(is_due, point.allocations)), states)


@dataclass(frozen=True)
class Progress:
    """What has come back for a calibration point so far.

    Attributes:
        circuits: The rows that its records took.
        failures: The error of each probe that failed.
    """

    records: tuple[Record, ...] = ()
    circuits: int = 0
    failures: tuple[tuple[Probe, Exception], ...] = ()


@dataclass(frozen=True)
class Batch:
    """Circuits of one probe that differ only in their parameters, and so can be one PUB.

    Attributes:
        layout: The rows of each circuit.
        counts: How many circuits each point has.
    """

    probe: Probe
    layout: RowLayout
    counts: dict[PointRound, int]

    @property
    def task(self) -> Task:
        return next(iter(self.counts)).point.binding.task


def first_round(plan: Plan) -> list[PointRound]:
    """Return what runs beside the user's circuits."""
    return [
        PointRound.of(point, NO_STATES if point.states is None else point.states, 0)
        for point in plan.points
    ]


def next_round(
    plan: Plan, counts: Mapping[Binding, Outcomes], progress: Mapping[CalibrationPoint, Progress]
) -> list[PointRound]:
    """Return what to run now, or nothing if all calibrations are complete.

    A retry finds this round's jobs by their position. So the folds of a point whose check failed
    run all the same, unless every point has failed for another cause than a refusal.

    Args:
        plan: The call's plan.
        counts: The counts of each binding.
        progress: An entry for each point that has to be measured.
    """
    errors = ([error for _, error in done.failures] for done in progress.values())
    if all(any(not isinstance(error, Refusal) for error in own) for own in errors):
        return []
    due = [
        part
        for point, done in progress.items()
        if (part := _next_at(point, counts[point.binding], done, plan.settings))
    ]
    return [part for part in due if not part.point.deferred] or due


def is_last_round(plan: Plan, parts: Sequence[PointRound]) -> bool:
    """Say whether it is certain that no round follows the one that has these parts."""
    waiting = {point for point in plan.points if point.deferred} - {part.point for part in parts}
    return not (plan.settings.adapts_k or waiting)


def batches_of(parts: Sequence[PointRound]) -> Iterator[list[Batch]]:
    """Yield the batches of each set of like points. Resuming finds results by their order."""
    alike: dict[Hashable, dict[tuple[Probe, RowLayout], dict[PointRound, int]]] = defaultdict(dict)
    for part in (part for part in parts if part.allocations):
        point = part.point
        # Only some points measure the readout.
        shared = [(a.probe, a.layout) for a in point.allocations if a.probe.input != "random"]
        batches = alike[point.binding.parts, tuple(shared)]
        for allocation in part.allocations:
            on_outcomes = allocation.probe.input == "outcomes"
            count = len(part.states) if on_outcomes else allocation.num_states
            batches.setdefault((allocation.probe, allocation.layout), {})[part] = count
    for batches in alike.values():
        found = (Batch(*key, counts) for key, counts in batches.items())
        yield sorted(found, key=lambda batch: _place_in_job(batch.probe))


def _place_in_job(probe: Probe) -> tuple[bool, bool, int]:
    """Halves come first, then the other probes on known states, then those on the own input."""
    return probe.input == "own", probe.half is None, probe.passes


def _next_at(
    point: CalibrationPoint, counts: Outcomes, done: Progress, settings: Settings
) -> PointRound | None:
    has_folded = any(record.probe.input == "outcomes" for record in done.records)
    has_failed = any(probe.input == "outcomes" for probe, _ in done.failures)
    if has_failed or point.takes_one_job or (has_folded and not settings.adapts_k):
        return None
    measurement_map = point.binding.parts.measurement_map
    method = settings.algorithm
    states = point.states
    if states is None:
        states = top_states(counts, measurement_map, method, point.max_states)
    if has_folded:
        measured = Calibration.of(done.records)
        assert measured is not None
        solved = method.solved_measurements(measurement_map)
        threshold = settings.delta_r_threshold
        if settled_k(counts.pick(solved), measured.pick(solved), method, threshold):
            return None
        states = states[len(measured.states) :]
    if settings.adapts_k:
        states = states[:STATES_PER_ROUND]
    return PointRound.of(point, states, 2 if has_folded else 1) if len(states) else None
