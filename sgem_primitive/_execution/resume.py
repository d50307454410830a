"""Lets a new process take over a run on Runtime, knowing only a job id.

Each job's label names its run and its position in that run. The jobs that hold the user's circuits
also carry the manifest in their circuit metadata, which Runtime hands back.
"""

from __future__ import annotations

from collections.abc import Iterable
from operator import itemgetter
from typing import Any

from .._transport.adapter import JobKey, SamplerAdapter
from .._transport.faults import UnusableResult, has_failed
from .._transport.job_labels import jobs_of_call, label_of, sent_metadata
from .._transport.ledger import Ledger
from .._transport.runtime import RuntimeAdapter
from .manifest import read_manifest
from .run import Run
from .submission import MANIFEST_KEY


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
    """Return a run's token and all its jobs, also those submitted after the given ones."""
    jobs = {}
    tokens = set()
    tags = []
    for job_id in job_ids:
        if (label := label_of(job := service.job(job_id))) is None:
            raise ValueError(
                f"Job {job_id} has no label of ours: no MitigatedSampler submitted it, or its tags "
                "were changed, or it is private and its tags left no room."
            )
        jobs[job_id] = (label.key, job)
        tags = job.tags
        tokens.add(label.token)
    if len(tokens) != 1:
        raise ValueError(f"Give the job ids of one run. These belong to {len(tokens)} runs.")
    token = tokens.pop()
    tagged = {
        job.job_id(): (key, job) for key, job in [*jobs_of_call(service, token, tags, None)][::-1]
    }
    return token, sorted((tagged | jobs).values(), key=itemgetter(0))


def _fetch_manifest(ledger: Ledger, jobs: list[tuple[JobKey, Any]]) -> str:
    """Return the manifest that travelled with the user's circuits.

    A job's inputs hold it even if the job failed. A private job shows only its result.
    """
    main = [(key, job) for key, job in jobs if key.round == 0]
    if not main:
        raise ValueError("The job that ran the circuits was not found. Give its id too.")
    for _, job in main:
        if manifest := sent_metadata(job, MANIFEST_KEY):
            return str(manifest)
    key = next((key for key, job in main if not has_failed(job)), None)
    if key is None:
        raise ValueError(
            "The run cannot be resumed: its circuits' job failed, and the service does not show "
            "that job's inputs, as with private results. Run the circuits again."
        )
    try:
        manifest = ledger.receive(key)[0].metadata.get("circuit_metadata", {}).get(MANIFEST_KEY)
    except UnusableResult as error:
        raise ValueError(f"The run cannot be resumed. {error.message}") from None
    if not manifest:
        raise ValueError(
            "These jobs carry no manifest, so they cannot be resumed. Their raw results are "
            "in service.job(job_id).result()."
        )
    return str(manifest)
