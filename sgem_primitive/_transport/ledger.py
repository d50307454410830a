"""Keeps every job of a call and every result, so that nothing is paid for twice."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Iterator
from datetime import datetime, timezone
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError

from .._errors import describe
from .adapter import Fault, JobKey, SamplerAdapter, status_name
from .streams import with_angles

logger = logging.getLogger(__name__)

FAILED = ("ERROR", "CANCELLED")
_PAUSES_SECONDS = (0.2, 2.0)
_RATE_LIMIT_PAUSES_SECONDS = (1.0, 3.0, 10.0, 20.0, 30.0, 60.0, 60.0)


class Cancelled(QiskitError):  # type: ignore[misc]
    """The user cancelled the call before this job was submitted."""


class ResultGone(JobError):  # type: ignore[misc]
    """A job has finished, but the service no longer has its result."""


class Ledger:
    """Submits each job of a call once, and downloads each result once.

    Attributes:
        jobs: All jobs in the order of submission, failed ones too.
        in_doubt: The jobs whose submission got no clear answer, so that they may exist.
    """

    def __init__(self, adapter: SamplerAdapter) -> None:
        self.adapter = adapter
        self.jobs: list[Any] = []
        self.in_doubt: set[JobKey] = set()
        self._current: dict[JobKey, Any] = {}
        self._pubs: dict[JobKey, list[SamplerPub]] = {}
        self._results: dict[JobKey, PrimitiveResult] = {}
        self._seen: dict[JobKey, list[datetime]] = {}
        self._refused_login: Exception | None = None
        self._cancelled = threading.Event()
        self._lock = threading.Lock()

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    def adopt(self, key: JobKey, job: Any) -> None:
        """Take over a job that an earlier process submitted."""
        self.jobs.append(job)
        if key not in self._current or _has_failed(self._current[key]):
            self._current[key] = job

    def has(self, key: JobKey) -> bool:
        return key in self._current

    def send(self, key: JobKey, pubs: list[SamplerPub]) -> Any:
        """Submit a job and return it, waiting out a rate limit or a lost connection."""
        pauses = {
            Fault.NO_ANSWER: iter(_PAUSES_SECONDS),
            Fault.RATE_LIMIT: iter(_RATE_LIMIT_PAUSES_SECONDS),
        }
        while True:
            try:
                return self._send_once(key, pubs)
            except Exception as error:
                if (
                    pause := next(pauses.get(self.adapter.fault_of(error), iter(())), None)
                ) is None:
                    raise
                logger.warning("Trying again in %s s after %s", pause, describe(error))
                self._cancelled.wait(pause)

    def receive(self, key: JobKey) -> PrimitiveResult:
        """Wait for a job. A failed download is tried again, and so is a job that never ran."""
        pauses = list(_PAUSES_SECONDS)
        while key not in self._results:
            job = self._current[key]
            try:
                result = job.result()
            except Exception as error:
                failed = _has_failed(job)
                if failed and key in self._pubs and self.adapter.outlived_its_session(job):
                    pubs = self._pubs[key]
                    del self._current[key]
                    self.send(key, pubs)
                    del self._pubs[key]  # once is enough
                    continue
                if failed or not pauses:
                    raise
                logger.info("Asking again for job %s after %s", job.job_id(), describe(error))
                time.sleep(pauses.pop(0))
                continue
            if result is None:
                raise ResultGone(
                    f"Job {job.job_id()} no longer has its result. A private result can be read "
                    "only once, so set options.environment.private = False for a run to resume."
                )
            self._results[key] = result
            self._pubs.pop(key, None)
            self._seen.get(key, []).append(datetime.now(timezone.utc))
        return self._results[key]

    def job_times(self) -> tuple[tuple[str, str, str], ...]:
        """Return each finished job's id, start and end: as it reports them, or as we saw."""
        rows = []
        for key, result in self._results.items():
            if times := self.adapter.times_of(result) or self._seen.get(key):
                span = (time.isoformat(timespec="seconds") for time in (min(times), max(times)))
                rows.append((str(self._current[key].job_id()), next(span), next(span)))
        return tuple(rows)

    def awaited(self) -> Iterator[Any]:
        """Return the jobs whose results have not come in."""
        return (job for key, job in list(self._current.items()) if key not in self._results)

    def cancel(self) -> None:
        """Cancel the unfinished jobs, and refuse to submit more."""
        with self._lock:
            self._cancelled.set()
            for key in list(self.in_doubt):
                try:
                    self._look_for(key)
                except Exception as error:
                    logger.warning("A job that may exist was not found: %s", describe(error))
        for job in self.awaited():
            try:
                job.cancel()
            except Exception as error:  # the cloud refuses for a job that has just ended
                logger.warning("Job %s was not cancelled: %s", job.job_id(), describe(error))

    def forget_failures(self) -> None:
        """Let failed and cancelled jobs be sent again. A job that was only out of reach stays."""
        self._cancelled.clear()
        self._refused_login = None
        for key, job in list(self._current.items()):
            if key not in self._results and _has_failed(job):
                del self._current[key]

    def _send_once(self, key: JobKey, pubs: list[SamplerPub]) -> Any:
        with self._lock:  # a cancellation must see the job, or stop it from being sent
            if self.is_cancelled:
                raise Cancelled("the job was cancelled")
            if self._refused_login:
                raise self._refused_login
            self._pubs[key] = pubs
            if not (key in self.in_doubt and self._look_for(key)):
                self._seen[key] = [datetime.now(timezone.utc)]
                try:
                    self._record(key, self.adapter.submit(pubs, with_angles(key, pubs)))
                except Exception as error:
                    fault = self.adapter.fault_of(error)
                    if fault is Fault.NO_ANSWER:
                        self.in_doubt.add(key)
                    elif fault is Fault.CREDENTIALS:
                        self._refused_login = error
                    raise
            return self._current[key]

    def _look_for(self, key: JobKey) -> bool:
        """Settle whether a job in doubt exists. If that cannot be told, the error is raised."""
        job = self.adapter.find(key, {job.job_id() for job in self.jobs})
        self.in_doubt.remove(key)
        if job is not None:
            self._record(key, job)
        return job is not None

    def _record(self, key: JobKey, job: Any) -> None:
        self._current[key] = job
        self.jobs.append(job)


def _has_failed(job: Any) -> bool:
    try:
        return status_name(job) in FAILED
    except Exception:  # no connection, so the job may well be sound
        return False
