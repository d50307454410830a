"""The manifest: all that another process needs to rebuild a call's plan, as compressed text.

It spells out every row and shot, so that a later release with other defaults finds the same jobs.
"""

from __future__ import annotations

import base64
import io
import json
import logging
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import qiskit
from qiskit import QuantumCircuit, qpy

from .._counts.outcomes import from_labels, to_labels
from .._errors import describe
from .._folds import FOLDS
from .._planning.plan import BindingGroup, CalibrationPlan, Plan, ShotAllocation
from .._planning.tasks import Task, make_task
from .._results.plain import plain
from .._settings import Settings
from .._transport.adapter import SamplerAdapter
from .._transport.packing import RowLayout
from .._transport.runtime import RuntimeAdapter
from .manifest_v1 import plan_of_version_1, with_mirrors_readout

logger = logging.getLogger(__name__)

VERSION = 4
MAX_BYTES = 12_000_000


def write_manifest(plan: Plan, adapter: SamplerAdapter) -> str:
    """Return the plan's manifest, or empty text if its jobs cannot be resumed."""
    if not (isinstance(adapter, RuntimeAdapter) and adapter.resumable and plan.tasks):
        return ""
    if adapter.dry_run:
        return ""
    try:
        circuits = io.BytesIO()
        qpy.dump([_with_plain_metadata(task.pub.circuit) for task in plan.tasks], circuits)
        content = {
            "version": VERSION,
            "backend": adapter.sampler.backend().name,
            "options": adapter.options.model_dump(exclude={"simulator"}),
            "settings": asdict(plan.settings),
            "seed": plan.seed,
            "observables": plan.observables,
            "circuits": base64.b64encode(circuits.getvalue()).decode(),
            "pubs": [[t.values.tolist(), t.pub.shape, t.pub.shots] for t in plan.tasks],
            "obstacles": [task.obstacle for task in plan.tasks],
            "layouts": [asdict(layout) for layout in plan.layouts.values()],
            "notes": [plan.notes[task] for task in plan.tasks],
            "calibrations": [_describe(each, plan.tasks) for each in plan.calibrations],
        }
        manifest = base64.b64encode(
            zlib.compress(json.dumps(content, default=plain).encode(), 1)
        ).decode()
        if len(manifest) > MAX_BYTES:
            raise ValueError("its manifest would not fit beside the circuits in an upload")
        return manifest
    except Exception as error:  # a local simulator takes circuits that the cloud would not
        logger.warning("This run cannot be resumed elsewhere: %s", describe(error))
        return ""


def read_manifest(manifest: str, adapter: RuntimeAdapter, progress: bool) -> Plan:
    """Return the plan that a manifest describes, and give the adapter that call's options.

    Raises:
        ValueError: If it is from a newer release or for another backend.
    """
    content = json.loads(zlib.decompress(base64.b64decode(manifest)))
    if content["version"] > VERSION:
        raise ValueError("A newer release of sgem_primitive submitted these jobs. Upgrade it.")
    backend = adapter.sampler.backend().name
    if content["backend"] != backend:
        raise ValueError(
            f"The jobs ran on {content['backend']}, but this sampler is for {backend}. "
            "A calibration must run on the same device."
        )
    adapter.restore_options(content["options"])
    settings = replace(Settings(**content["settings"]), progress=progress)
    tasks = _tasks(content, adapter)
    if content["version"] == 1:
        return plan_of_version_1(content, tasks, settings, adapter.limits)
    tasks = [
        replace(task, parts=None, obstacle=obstacle) if obstacle else task
        for task, obstacle in zip(tasks, content["obstacles"], strict=True)
    ]
    calibrations = tuple(
        _restore(each, tasks, content["version"]) for each in content["calibrations"]
    )
    return Plan(
        layouts={
            task: RowLayout(**rows) for task, rows in zip(tasks, content["layouts"], strict=True)
        },
        calibrations=calibrations,
        notes=dict(zip(tasks, map(tuple, content["notes"]), strict=True)),
        settings=settings,
        limits=adapter.limits,
        seed=content["seed"],
        observables=content.get("observables"),  # version 4 brought them
    )


def _with_plain_metadata(circuit: QuantumCircuit) -> QuantumCircuit:
    if circuit.metadata:
        circuit = circuit.copy()
        circuit.metadata = plain(circuit.metadata)
    return circuit


def _describe(planned: CalibrationPlan, tasks: list[Task]) -> dict[str, Any]:
    group, states = planned.group, planned.states
    width = len(group.parts.measurement_map.qubits)
    return {
        "made_at": [tasks.index(group.task), group.binding],
        "members": [[tasks.index(task), binding] for task, binding in group.members],
        "allocation": planned.allocation and _describe_allocation(planned.allocation),
        "states": None if states is None else to_labels(states, width),
        "with_circuits": planned.with_circuits,
        "references_first": planned.references_first,
        "cached": planned.cached is not None,
    }


def _describe_allocation(allocation: ShotAllocation) -> dict[str, Any]:
    entry = asdict(allocation) | {"fold": allocation.fold.name}
    entry["fills"] = entry.pop("repeats_states")
    return entry


def _restore_allocation(entry: dict[str, Any], version: int) -> ShotAllocation:
    given: dict[str, Any] = {
        key: RowLayout(**value) if isinstance(value, dict) else value
        for key, value in entry.items()
    }
    given |= {"fold": FOLDS[entry["fold"]], "repeats_states": given.pop("fills")}
    allocation = ShotAllocation(**given)
    return with_mirrors_readout(allocation) if version < 3 else allocation


def _restore(entry: dict[str, Any], tasks: list[Task], version: int) -> CalibrationPlan:
    task, binding = tasks[entry["made_at"][0]], entry["made_at"][1]
    if task.parts is None:
        raise ValueError(f"{task.name} can no longer be mitigated: {task.obstacle}.")
    members = tuple((tasks[index], member) for index, member in entry["members"])
    labels = entry["states"]
    return CalibrationPlan(
        group=BindingGroup(task, task.parts, binding, members),
        allocation=_restore_allocation(entry["allocation"], version),
        states=labels and from_labels(labels, len(labels[0])),
        with_circuits=entry["with_circuits"],
        references_first=entry.get("references_first", False),  # version 2 ran them with the folds
        deferred=entry["cached"],
    )


def _tasks(content: dict[str, Any], adapter: SamplerAdapter) -> list[Task]:
    serialised = base64.b64decode(content["circuits"])
    if (version := serialised[len(b"QISKIT")]) > qpy.QPY_VERSION:
        raise ValueError(
            f"A newer Qiskit submitted these jobs: their circuits are in QPY format {version}, and "
            f"Qiskit {qiskit.__version__} reads up to {qpy.QPY_VERSION}. Upgrade Qiskit to resume "
            "them. Their raw results are in service.job(job_id).result()."
        )
    circuits = qpy.load(io.BytesIO(serialised))
    tasks: list[Task] = []
    for circuit, (rows, shape, shots) in zip(circuits, content["pubs"], strict=True):
        values = np.reshape(rows, (*shape, circuit.num_parameters))
        tasks.append(make_task(f"PUB {len(tasks)}", circuit, values, shots, adapter))
    return tasks
