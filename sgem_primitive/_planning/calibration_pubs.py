"""Builds the PUBs of a round of calibration, and reads their results."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.folding import check_templates, templates
from .._counts.outcomes import Bytes, Floats, Outcomes, keys_of
from .._errors import CannotRewrite, describe
from .._folds import NO_GATES, Fold
from .._numerics.calibration import CalibrationRecord
from .._transport.packing import RowLayout
from .._transport.rows import PubRequest
from .plan import ShotAllocation
from .rounds import CalibrationProgress, CalibrationRun, Progress
from .states import cycled, random_states
from .tasks import Task

Kind = Literal["fold", "readout", "check"]


@dataclass(frozen=True, eq=False)
class CalibrationPub:
    """A PUB of a calibration. For each binding, it names the run served and the state prepared."""

    request: PubRequest
    kind: Kind
    half: int
    bindings: Sequence[tuple[CalibrationRun, Bytes]]


def build_pubs(runs: Sequence[CalibrationRun], seed: int) -> list[CalibrationPub]:
    """Return as few PUBs as cover the runs: all bindings of a task share its circuits.

    Raises:
        CannotRewrite: If a task's circuits cannot be built.
    """
    by_task: dict[tuple[Task, ShotAllocation], list[CalibrationRun]] = {}
    for run in runs:
        by_task.setdefault((run.plan.group.task, run.allocation), []).append(run)
    seeds, pubs = np.random.default_rng(seed), list[CalibrationPub]()
    for (task, _), alike in by_task.items():
        try:
            pubs += _pubs_of(alike, seeds)
        except Exception as error:
            raise CannotRewrite(task, error) from error
    return pubs


def add_results(
    progress: Progress,
    pubs: Sequence[CalibrationPub],
    results: Sequence[SamplerPubResult | Exception],
) -> Progress:
    """Return the progress after a round. A run of which any part failed adds nothing."""
    arrived: dict[CalibrationRun, list[tuple[CalibrationPub, CalibrationRecord]]] = {}
    updated = dict(progress)
    for pub, result in zip(pubs, results, strict=True):
        first = pub.bindings[0][0].plan
        if first not in progress:
            continue
        if isinstance(result, Exception):
            for run, _ in pub.bindings:
                updated[run.plan] = replace(progress[run.plan], failure=describe(result))
            continue
        randomizations = pub.request.layout.randomizations if pub.kind == "check" else 0
        counts = first.group.parts.measurement_map.tally(result.data, randomizations)
        for (run, state), outcomes in zip(pub.bindings, counts, strict=True):
            arrived.setdefault(run, []).append((pub, CalibrationRecord(state, outcomes, pub.half)))
    for run, records in arrived.items():
        if not updated[run.plan].failure:
            updated[run.plan] = _extended(progress[run.plan], run, records)
    return updated


def _pubs_of(
    runs: Sequence[CalibrationRun], seeds: np.random.Generator
) -> Iterator[CalibrationPub]:
    group, allocation = runs[0].plan.group, runs[0].allocation

    def request(circuit: QuantumCircuit, values: Floats, rows: RowLayout) -> PubRequest:
        pub = SamplerPub.coerce((circuit, values))
        return PubRequest(
            pub, replace(rows, bindings=pub.size), int(seeds.integers(2**63)), group.task
        )

    def prepared_in(
        kind: Kind, fold: Fold, rows: RowLayout, prepared: list[tuple[CalibrationRun, Bytes]]
    ) -> Iterator[CalibrationPub]:
        states = np.array([state for _, state in prepared])
        values = group.task.values[[run.plan.group.binding for run, _ in prepared]]
        for each in templates(group.parts, fold, states, values) if prepared else ():
            served = [prepared[index] for index in each.bindings]
            yield CalibrationPub(request(each.circuit, each.values, rows), kind, each.half, served)

    def readout_states(run: CalibrationRun) -> Bytes:
        if not (count := allocation.readout_states):  # as manifests of version 2 have it
            return run.states
        count = count if run.with_references else 0
        return cycled(random_states(group.parts.measurement_map, max(2, count), seeds), count)

    folded = [(run, state) for run in runs for state in run.states]
    parts = [prepared_in("fold", allocation.fold, allocation.state_rows, folded)]
    if allocation.readout_rows:
        read = [(run, state) for run in runs for state in readout_states(run)]
        index = 0 if allocation.fold.needs_readout else 1  # resuming finds results by this order
        parts.insert(index, prepared_in("readout", NO_GATES, allocation.readout_rows, read))
    yield from chain(*parts)
    checked = [(run, np.empty(0, np.uint8)) for run in runs if run.with_references]
    if checked and (check_rows := allocation.check_rows):
        values = group.task.values[[run.plan.group.binding for run, _ in checked]]
        for each in check_templates(group.parts, values):
            served = [checked[index] for index in each.bindings]
            yield CalibrationPub(request(each.circuit, each.values, check_rows), "check", 0, served)


def _extended(
    done: CalibrationProgress,
    run: CalibrationRun,
    arrived: Sequence[tuple[CalibrationPub, CalibrationRecord]],
) -> CalibrationProgress:
    def of_kind(kind: Kind) -> tuple[CalibrationRecord, ...]:
        return _merged([record for pub, record in arrived if pub.kind == kind], run.states)

    checks = [record for pub, record in arrived if pub.kind == "check"]
    return CalibrationProgress(
        fold=run.allocation.fold,
        records=done.records + of_kind("fold"),
        readout=done.readout + of_kind("readout"),
        tripled=checks[0].outcomes if checks else done.tripled,
        circuits=done.circuits + sum(pub.request.layout.repeats for pub, _ in arrived),
        shots=done.shots + round(sum(record.outcomes.total for _, record in arrived)),
    )


def _merged(records: Sequence[CalibrationRecord], states: Bytes) -> tuple[CalibrationRecord, ...]:
    """One record for each state and half, in the order of the states."""
    keys = [keys_of(record.prepared[None])[0] for record in records]
    rank = {key: index for index, key in enumerate(dict.fromkeys([*keys_of(states), *keys]))}
    alike: dict[tuple[int, int], list[CalibrationRecord]] = {}
    for key, record in zip(keys, records, strict=True):
        alike.setdefault((rank[key], record.half), []).append(record)
    return tuple(
        replace(same[0], outcomes=Outcomes.merge([record.outcomes for record in same]))
        for _, same in sorted(alike.items())
    )
