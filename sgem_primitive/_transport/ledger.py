"""Keeps every job of a run and every result, so that nothing is paid for twice."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._errors import describe
from .adapter import JobKey, SamplerAdapter, status_name

logger = logging.getLogger(__name__)

FAILED = ("ERROR", "CANCELLED")
_PAUSES_SECONDS = (0.2, 2.0)


class Cancelled(QiskitError):  # type: ignore[misc]
    """The user cancelled the run before this job was submitted."""


class Ledger:
    """Submits each job of a call once, and downloads each result once."""

    def __init__(self, adapter: SamplerAdapter) -> None:
        self.adapter = adapter
        self.jobs: list[Any] = []
        """All jobs in the order of submission, failed ones too."""
        self._current: dict[JobKey, Any] = {}
        self._results: dict[JobKey, PrimitiveResult] = {}
        self._cancelled = False
        self._lock = threading.Lock()

    def adopt(self, key: JobKey, job: Any) -> None:
        """Take over a job that an earlier process submitted."""
        self.jobs.append(job)
        if key not in self._current or status_name(self._current[key]) in FAILED:
            self._current[key] = job

    def has(self, key: JobKey) -> bool:
        return key in self._current

    def send(self, key: JobKey, pubs: list[SamplerPub]) -> Any:
        with self._lock:  # a cancellation must see the job, or stop it from being sent
            if self._cancelled:
                raise Cancelled("the job was cancelled")
            job = self._current[key] = self.adapter.submit(pubs, key)
            self.jobs.append(job)
        return job

    def receive(self, key: JobKey) -> PrimitiveResult:
        """Wait for a job. A result is downloaded once, and a failed download is tried again."""
        job, pauses = self._current[key], list(_PAUSES_SECONDS)
        while key not in self._results:
            try:
                self._results[key] = job.result()
            except Exception as error:
                if not pauses or _has_failed(job):
                    raise
                logger.info("Asking again for job %s after %s", job.job_id(), describe(error))
                time.sleep(pauses.pop(0))
        return self._results[key]

    def awaited(self) -> Iterator[Any]:
        """The jobs whose results have not come in."""
        return (job for key, job in list(self._current.items()) if key not in self._results)

    def cancel(self) -> None:
        with self._lock:
            self._cancelled = True
        for job in self.awaited():
            try:
                job.cancel()
            except Exception as error:  # the cloud refuses for a job that has just ended
                logger.warning("Job %s was not cancelled: %s", job.job_id(), describe(error))

    def forget_failures(self) -> None:
        """Let failed and cancelled jobs be sent again. A job that was only out of reach stays."""
        self._cancelled = False
        for key, job in list(self._current.items()):
            if key not in self._results and _has_failed(job):
                del self._current[key]


def _has_failed(job: Any) -> bool:
    try:
        return status_name(job) in FAILED
    except Exception:  # no connection, so the job may well be sound
        return False
