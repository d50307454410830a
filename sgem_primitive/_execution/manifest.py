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
from .._dataset import Observables
from .._errors import describe
from .._findings import Finding
from .._legacy.manifests import upgraded
from .._plain import plain
from .._planning.plan import Allocation, CalibrationPoint, Plan, PoolPlan
from .._planning.tasks import Binding, Task, TaskMaker
from .._probes import Probe
from .._settings import Settings
from .._transport.adapter import SamplerAdapter
from .._transport.packing import RowLayout
from .._transport.runtime import RuntimeAdapter
from .manifest_v1 import plan_of_version_1

logger = logging.getLogger(__name__)

VERSION = 7
MAX_BYTES = 12_000_000


def write_manifest(plan: Plan, adapter: SamplerAdapter) -> str:
    """Return the plan's manifest, or empty text if its jobs cannot be resumed."""
    if not (isinstance(adapter, RuntimeAdapter) and adapter.resumable and plan.tasks):
        return ""
    if adapter.dry_run:
        return ""
    try:
        distinct = {id(task.pub.circuit): task.pub.circuit for task in plan.tasks}
        circuits = io.BytesIO()
        numbers = {key: n for n, key in enumerate(distinct)}
        qpy.dump(list(map(_with_plain_metadata, distinct.values())), circuits)
        content = {
            "version": VERSION,
            "backend": adapter.sampler.backend().name,
            "options": adapter.options.model_dump(exclude={"simulator"}),
            "settings": asdict(plan.settings),
            "seed": plan.seed,
            "observables": None
            if plan.observables is None
            else [each.to_json() for each in plan.observables],
            "circuits": base64.b64encode(circuits.getvalue()).decode(),
            "circuit_of_pub": [numbers[id(task.pub.circuit)] for task in plan.tasks],
            "pubs": [[t.values.tolist(), t.pub.shape, t.pub.shots] for t in plan.tasks],
            "obstacles": [task.obstacle for task in plan.tasks],
            "layouts": [asdict(layout) for layout in plan.layouts.values()],
            "notes": [[note.to_json() for note in plan.notes[task]] for task in plan.tasks],
            "has_few_circuits": plan.has_few_circuits,
            "pools": _described_pools(plan),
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
    content = upgraded(content) if content["version"] < VERSION else content
    tasks = _tasks(content, adapter)
    if content["version"] == 1:
        return plan_of_version_1(content, tasks, settings, adapter.limits)
    tasks = [
        replace(task, parts=None, obstacle=obstacle) if obstacle else task
        for task, obstacle in zip(tasks, content["obstacles"], strict=True)
    ]
    return Plan(
        layouts={
            task: RowLayout(**rows) for task, rows in zip(tasks, content["layouts"], strict=True)
        },
        pools=_restored_pools(content["pools"], tasks),
        notes={
            task: tuple(map(Finding.from_json, notes))
            for task, notes in zip(tasks, content["notes"], strict=True)
        },
        has_few_circuits=content["has_few_circuits"],
        settings=settings,
        limits=adapter.limits,
        seed=content["seed"],
        observables=content["observables"]
        and list(map(Observables.from_json, content["observables"])),
    )


def _with_plain_metadata(circuit: QuantumCircuit) -> QuantumCircuit:
    if circuit.metadata:
        circuit = circuit.copy()
        circuit.metadata = plain(circuit.metadata)
    return circuit


def _described_pools(plan: Plan) -> list[dict[str, Any]]:
    numbers = {task: number for number, task in enumerate(plan.tasks)}

    def place(binding: Binding) -> list[int]:
        return [numbers[binding.task], binding.number]

    def described(point: CalibrationPoint) -> dict[str, Any]:
        width = len(point.binding.parts.measurement_map.qubits)
        return {
            "made_at": place(point.binding),
            "states": None if point.states is None else to_labels(point.states, width),
            "repeats_states": point.repeats_states,
            "allocations": list(map(asdict, point.allocations)),
        }

    return [
        {
            "members": list(map(place, pool.members)),
            "points": list(map(described, pool.points)),
            "readout_at": pool.readout_point and place(pool.readout_point.binding),
            "cached": pool.cached is not None,
        }
        for pool in plan.pools
    ]


def _restored_pools(entries: list[dict[str, Any]], tasks: list[Task]) -> tuple[PoolPlan, ...]:
    def binding(place: list[int]) -> Binding:
        if (task := tasks[place[0]]).parts is None:
            raise ValueError(f"{task.name} can no longer be mitigated: {task.obstacle}.")
        return Binding(task, place[1])

    def allocation(entry: dict[str, Any]) -> Allocation:
        values: dict[str, Any] = {
            "probe": Probe(**entry["probe"]),
            "layout": RowLayout(**entry["layout"]),
        }
        return Allocation(**entry | values)

    def restored(entry: dict[str, Any], was_cached: bool) -> CalibrationPoint:
        labels = entry["states"]
        return CalibrationPoint(
            binding=binding(entry["made_at"]),
            allocations=tuple(map(allocation, entry["allocations"])),
            states=labels and from_labels(labels, len(labels[0])),
            repeats_states=entry["repeats_states"],
            deferred=was_cached,
        )

    points = [[restored(point, pool["cached"]) for point in pool["points"]] for pool in entries]
    by_binding = {point.binding: point for pool_points in points for point in pool_points}
    return tuple(
        PoolPlan(
            members=tuple(map(binding, pool["members"])),
            points=tuple(pool_points),
            readout_point=pool["readout_at"] and by_binding[binding(pool["readout_at"])],
        )
        for pool, pool_points in zip(entries, points, strict=True)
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
    maker = TaskMaker(adapter)
    tasks = list[Task]()
    for number, (rows, shape, shots) in zip(
        content["circuit_of_pub"], content["pubs"], strict=True
    ):
        values = np.reshape(rows, (*shape, circuits[number].num_parameters))
        tasks.append(maker.make(f"PUB {len(tasks)}", circuits[number], values, shots))
    return tasks
