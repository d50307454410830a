"""Lets a new process take over a run on Runtime, knowing only a job id.

Each job's tags name its run and its place in that run. The jobs that hold the user's circuits
also carry the manifest in their circuit metadata, which Runtime hands back with the result.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .._transport.adapter import JobKey, SamplerAdapter, status_name
from .._transport.ledger import FAILED, Ledger
from .._transport.runtime import RUN_TAG, STEP_TAG, RuntimeAdapter
from .._transport.submission import MANIFEST_KEY
from .manifest import read_manifest
from .run import Run


def resume_run(
    adapter: SamplerAdapter, job_ids: Iterable[str], service: Any, progress: bool
) -> Run:
    """Return the run that the jobs belong to, with all its jobs in the ledger.

    Raises:
        ValueError: If the jobs are not of one run on this backend, or cannot be resumed.
    """
    service = service or getattr(adapter.backend, "service", None)
    if not (isinstance(adapter, RuntimeAdapter) and adapter.resumable) or service is None:
        raise ValueError(
            "Only jobs in Runtime's cloud outlive their process. To resume them, build the "
            "sampler on the backend that ran them."
        )
    ledger = Ledger(adapter)
    adapter.token, jobs = _find_jobs(job_ids, service)
    adapter.reopen()
    for key, job in jobs:
        ledger.adopt(key, job)
    manifest = _fetch_manifest(ledger, jobs)
    plan = read_manifest(manifest, adapter, progress)
    ledger.forget_failures()
    return Run(plan, ledger, None, manifest)


def _find_jobs(job_ids: Iterable[str], service: Any) -> tuple[str, list[tuple[JobKey, Any]]]:
    """The run's token and all its jobs, also those submitted after the ids were written down."""
    jobs = {job_id: service.job(job_id) for job_id in job_ids}
    tokens = {_tag(job, RUN_TAG) for job in jobs.values()}
    if len(tokens) != 1:
        raise ValueError(f"Give the job ids of one run. These belong to {len(tokens)} runs.")
    token = tokens.pop()
    for job in service.jobs(job_tags=[RUN_TAG + token], limit=None, descending=False):
        jobs.setdefault(job.job_id(), job)
    keys = [(JobKey(*map(int, _tag(job, STEP_TAG).split("."))), job) for job in jobs.values()]
    return token, sorted(keys, key=lambda pair: (pair[0].round, pair[0].part))


def _tag(job: Any, prefix: str) -> str:
    for tag in job.tags or ():
        if tag.startswith(prefix):
            return str(tag.removeprefix(prefix))
    raise ValueError(
        f"Job {job.job_id()} lacks the tag {prefix}…: no MitigatedSampler submitted it, "
        "or its tags were changed."
    )


def _fetch_manifest(ledger: Ledger, jobs: list[tuple[JobKey, Any]]) -> str:
    main = [(key, job) for key, job in jobs if key.round == 0]
    if not main:
        raise ValueError("The job that ran the circuits was not found. Give its id too.")
    key = next((key for key, job in main if status_name(job) not in FAILED), main[0][0])
    manifest = ledger.receive(key)[0].metadata.get("circuit_metadata", {}).get(MANIFEST_KEY)
    if not manifest:
        raise ValueError(
            "These jobs carry no manifest, so they cannot be resumed. Their raw results are "
            "in service.job(job_id).result()."
        )
    return str(manifest)
