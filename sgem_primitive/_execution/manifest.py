"""The manifest: all that another process needs to rebuild a call's plan, as compressed text."""

from __future__ import annotations

import base64
import io
import json
import logging
import zlib
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from qiskit import qpy

from .._counts.outcomes import from_labels, to_labels
from .._errors import describe
from .._planning.plan import Plan
from .._planning.planner import make_plan
from .._planning.tasks import Task, make_task
from .._settings import Settings
from .._transport.adapter import SamplerAdapter
from .._transport.runtime import RuntimeAdapter

logger = logging.getLogger(__name__)

VERSION = 1


def write_manifest(plan: Plan, adapter: SamplerAdapter) -> str:
    """Return the plan's manifest, or empty text if its jobs cannot be resumed."""
    if not (isinstance(adapter, RuntimeAdapter) and adapter.resumable and plan.tasks):
        return ""
    try:
        circuits = io.BytesIO()
        qpy.dump([task.pub.circuit for task in plan.tasks], circuits)
        content = {
            "version": VERSION,
            "backend": adapter.sampler.backend().name,
            "options": adapter.options.model_dump(exclude={"simulator"}),
            "settings": asdict(plan.settings),
            "seed": plan.seed,
            "circuits": base64.b64encode(circuits.getvalue()).decode(),
            "pubs": [[t.values.tolist(), t.pub.shape, t.pub.shots] for t in plan.tasks],
            "kept": [each.cached is not None for each in plan.calibrations],
            "early": [
                to_labels(each.states, len(each.group.parts.measurement_map.qubits))
                if each.with_circuits and each.states is not None
                else None
                for each in plan.calibrations
            ],
        }
        return base64.b64encode(zlib.compress(json.dumps(content).encode(), 1)).decode()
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
    early = iter(content["early"])

    def lookup(_: Any) -> Any:
        labels = next(early)
        return labels and from_labels(labels, len(labels[0]))

    plan = make_plan(_tasks(content, adapter), settings, adapter.limits, content["seed"], lookup)
    calibrations = (
        replace(each, deferred=True, with_circuits=False) if kept else each
        for each, kept in zip(plan.calibrations, content["kept"], strict=True)
    )
    return replace(plan, calibrations=tuple(calibrations))


def _tasks(content: dict[str, Any], adapter: SamplerAdapter) -> list[Task]:
    circuits = qpy.load(io.BytesIO(base64.b64decode(content["circuits"])))
    tasks: list[Task] = []
    for circuit, (rows, shape, shots) in zip(circuits, content["pubs"], strict=True):
        values = np.reshape(rows, (*shape, circuit.num_parameters))
        tasks.append(make_task(f"PUB {len(tasks)}", circuit, values, shots, adapter))
    return tasks
