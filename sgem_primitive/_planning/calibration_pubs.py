"""Builds the PUBs of a round of calibration, and reads their results."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.folding import templates
from .._counts.outcomes import Bytes, keys_of
from .._errors import describe
from .._numerics.calibration import Calibration, CalibrationRecord
from .._transport.rows import PubRequest
from .plan import ShotAllocation
from .rounds import CalibrationProgress, CalibrationRun, Progress
from .tasks import Task


@dataclass(frozen=True, eq=False)
class CalibrationPub:
    """A PUB of one half's fold. For each binding, it names the run served and the state."""

    request: PubRequest
    bindings: Sequence[tuple[CalibrationRun, Bytes]]
    half: int


def build_pubs(runs: Sequence[CalibrationRun], fold: str | None) -> list[CalibrationPub]:
    """Return as few PUBs as cover the runs: all bindings of a task share its circuits."""
    by_task: dict[tuple[Task, ShotAllocation], list[tuple[CalibrationRun, Bytes]]] = {}
    for run in runs:
        key = run.plan.group.task, run.allocation
        by_task.setdefault(key, []).extend((run, state) for state in run.states)
    pubs = []
    for (task, allocation), bindings in by_task.items():
        states = np.array([state for _, state in bindings])
        values = task.values[[run.plan.group.binding for run, _ in bindings]]
        for template in templates(bindings[0][0].plan.group.parts, fold, states, values):
            pub = SamplerPub.coerce((template.circuit, template.values))
            request = PubRequest(pub, replace(allocation.fold, bindings=pub.size))
            pubs.append(
                CalibrationPub(request, [bindings[i] for i in template.rows], template.half)
            )
    return pubs


def add_results(
    progress: Progress,
    pubs: Sequence[CalibrationPub],
    results: Sequence[SamplerPubResult | Exception],
) -> Progress:
    """Return the progress after a round. A run of which any part failed adds no records."""
    arrived: dict[CalibrationRun, list[CalibrationRecord]] = {}
    updated = dict(progress)
    for pub, result in zip(pubs, results, strict=True):
        first = pub.bindings[0][0].plan
        if first not in progress:
            continue
        if isinstance(result, Exception):
            for run, _ in pub.bindings:
                updated[run.plan] = replace(progress[run.plan], failure=describe(result))
            continue
        counts = first.group.parts.measurement_map.tally(result.data)
        for (run, state), outcomes in zip(pub.bindings, counts, strict=True):
            arrived.setdefault(run, []).append(CalibrationRecord(state, outcomes, pub.half))
    for run, records in arrived.items():
        if not updated[run.plan].failure:
            rank = {key: place for place, key in enumerate(keys_of(run.states))}
            records.sort(key=lambda record: rank[keys_of(record.prepared[None])[0]])
            earlier = progress[run.plan].calibration
            calibration = Calibration((*(earlier.records if earlier else ()), *records))
            updated[run.plan] = CalibrationProgress(calibration)
    return updated
