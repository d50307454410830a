"""Lets a new process take over a run on Runtime, knowing only a job id.

Each job's tags name its run and its step. The jobs that hold the user's circuits also carry a
manifest in their circuit metadata, which Runtime hands back with the result.
"""

from __future__ import annotations

import base64
import copy
import io
import json
import logging
import zlib
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from qiskit import qpy

from .._errors import describe
from .._numerics.outcomes import from_labels, to_labels
from .._settings import Settings
from .gateway import Step, status_name
from .intake import Task, make_task
from .ledger import FAILED, Ledger
from .plan import Plan
from .rounds import MANIFEST_KEY
from .run import Run
from .runtime import RUN_TAG, STEP_TAG, RuntimeGateway

logger = logging.getLogger(__name__)

VERSION = 1


def write_manifest(plan: Plan) -> str:
    """Everything that the run's later steps depend on, or nothing if it cannot be resumed."""
    gateway = plan.gateway
    if not (isinstance(gateway, RuntimeGateway) and gateway.resumable and plan.tasks):
        return ""
    try:
        circuits = io.BytesIO()
        qpy.dump([task.pub.circuit for task in plan.tasks], circuits)
        content = {
            "version": VERSION,
            "backend": gateway.sampler.backend().name,
            "options": gateway.options.model_dump(exclude={"simulator"}),
            "settings": asdict(plan.settings),
            "seed": plan.seed,
            "circuits": base64.b64encode(circuits.getvalue()).decode(),
            "pubs": [[t.values.tolist(), t.pub.shape, t.pub.shots] for t in plan.tasks],
            "kept": [need.kept is not None for need in plan.needs],
            "early": [
                to_labels(need.states, len(need.anatomy.readout.qubits))
                if need.early and need.states is not None
                else None
                for need in plan.needs
            ],
        }
        return base64.b64encode(zlib.compress(json.dumps(content).encode(), 1)).decode()
    except Exception as error:  # a local simulator takes circuits that the cloud would not
        logger.warning("This run cannot be resumed elsewhere: %s", describe(error))
        return ""


def resume_run(
    gateway: RuntimeGateway, job_ids: Iterable[str], service: Any, progress: bool
) -> Run:
    ledger = Ledger(gateway)
    gateway.token, jobs = _find_jobs(job_ids, service)
    gateway.reopened = True
    for step, job in jobs:
        ledger.adopt(step, job)
    manifest = _fetch_manifest(ledger, jobs)
    content = json.loads(zlib.decompress(base64.b64decode(manifest)))
    if content["version"] > VERSION:
        raise ValueError("A newer release of sgem_primitive submitted these jobs. Upgrade it.")
    backend = gateway.sampler.backend().name
    if content["backend"] != backend:
        raise ValueError(
            f"The jobs ran on {content['backend']}, but this sampler is for {backend}. "
            "A calibration must run on the same device."
        )
    simulator = copy.deepcopy(gateway.options.simulator)
    gateway.options = type(gateway.options)(**content["options"], simulator=simulator)
    gateway.classified = gateway.options.execution.meas_type == "classified"
    plan = _restore_plan(content, gateway, progress)
    ledger.forget_failures()
    return Run(plan, ledger, None, manifest)


def _find_jobs(job_ids: Iterable[str], service: Any) -> tuple[str, list[tuple[Step, Any]]]:
    """The run's token and all its jobs, also those submitted after the ids were written down."""
    jobs = {job_id: service.job(job_id) for job_id in job_ids}
    tokens = {_tag(job, RUN_TAG) for job in jobs.values()}
    if len(tokens) != 1:
        raise ValueError(f"Give the job ids of one run. These belong to {len(tokens)} runs.")
    token = tokens.pop()
    for job in service.jobs(job_tags=[RUN_TAG + token], limit=None, descending=False):
        jobs.setdefault(job.job_id(), job)
    steps = [(Step(*map(int, _tag(job, STEP_TAG).split("."))), job) for job in jobs.values()]
    return token, sorted(steps, key=lambda pair: (pair[0].round, pair[0].part))


def _tag(job: Any, prefix: str) -> str:
    for tag in job.tags or ():
        if tag.startswith(prefix):
            return str(tag.removeprefix(prefix))
    raise ValueError(
        f"Job {job.job_id()} lacks the tag {prefix}…: no MitigatedSampler submitted it, "
        "or its tags were changed."
    )


def _fetch_manifest(ledger: Ledger, jobs: list[tuple[Step, Any]]) -> str:
    main = [(step, job) for step, job in jobs if step.round == 0]
    if not main:
        raise ValueError("The job that ran the circuits was not found. Give its id too.")
    step = next((step for step, job in main if status_name(job) not in FAILED), main[0][0])
    manifest = ledger.receive(step)[0].metadata.get("circuit_metadata", {}).get(MANIFEST_KEY)
    if not manifest:
        raise ValueError(
            "These jobs carry no manifest, so they cannot be resumed. Their raw results are "
            "in service.job(job_id).result()."
        )
    return str(manifest)


def _restore_plan(content: dict[str, Any], gateway: RuntimeGateway, progress: bool) -> Plan:
    circuits = qpy.load(io.BytesIO(base64.b64decode(content["circuits"])))
    tasks: list[Task] = []
    for circuit, (rows, shape, shots) in zip(circuits, content["pubs"], strict=True):
        values = np.reshape(rows, (*shape, circuit.num_parameters))
        tasks.append(make_task(f"PUB {len(tasks)}", circuit, values, shots, gateway))
    settings = replace(Settings(**content["settings"]), progress=progress)
    plan = Plan(tasks, settings, gateway, content["seed"])
    for need, kept, early in zip(plan.needs, content["kept"], content["early"], strict=True):
        need.postponed, need.early = kept, early is not None
        if early is not None:
            need.states = from_labels(early, len(need.anatomy.readout.qubits))
    return plan
