"""Keeps every job of a call and every result, so that nothing is paid for twice."""

from __future__ import annotations

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone
from typing import Any

from qiskit.exceptions import QiskitError
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._errors import describe
from .adapter import JobKey, SamplerAdapter
from .faults import (
    Fault,
    MayBePaidFor,
    UnusableResult,
    blames_contents,
    explained,
    has_failed,
    http_status,
    known_status,
    may_blame_contents,
    submission_fault,
    tells_of_closing,
)

logger = logging.getLogger(__name__)

_PAUSES_SECONDS = (0.2, 2.0)
_RATE_LIMIT_PAUSES_SECONDS = (1.0, 3.0, 10.0, 20.0, 30.0, 60.0, 60.0)
ResultGone = UnusableResult  # the name that pickled jobs of release 0.5 and earlier hold


class Cancelled(QiskitError):  # type: ignore[misc]
    """The user cancelled the call before this job was submitted."""


class Ledger:
    """Submits each job of a call once, and downloads each result once.

    Attributes:
        jobs: All jobs in the order of submission, failed ones too.
        refusals: The errors of the jobs that the service would not run for what they hold.
    """

    def __init__(self, adapter: SamplerAdapter) -> None:
        self.adapter = adapter
        self.jobs: list[Any] = []
        self.refusals: dict[JobKey, Exception] = {}
        self._unanswered: dict[JobKey, Exception] = {}  # these jobs may exist
        self._current: dict[JobKey, Any] = {}
        self._attempts = Counter[JobKey]()
        self._resendable: dict[JobKey, tuple[JobKey, list[SamplerPub]]] = {}
        self._results: dict[JobKey, PrimitiveResult] = {}
        self._seen: dict[JobKey, list[datetime]] = {}
        self._refused_login: Exception | None = None
        self._cancelled = threading.Event()
        self._lock = threading.Lock()

    @property
    def is_cancelled(self) -> bool:
        return self._cancelled.is_set()

    @property
    def may_hold_a_job(self) -> bool:
        """Whether any job exists, or may exist and can be looked up."""
        return bool(self.jobs or (self._unanswered and self.adapter.can_find_jobs))

    def adopt(self, key: JobKey, job: Any) -> None:
        """Take over a job that an earlier process submitted. Later ones must come later."""
        earlier = self._current.get(key)
        self._record(key, job)
        if earlier is not None and not has_failed(earlier):
            is_done = known_status(earlier) == "DONE"
            self._current[key] = earlier if is_done or has_failed(job) else job

    def has(self, key: JobKey) -> bool:
        return key in self._current

    def has_replaced(self, key: JobKey) -> bool:
        """Say whether other jobs were sent, or may have been, in the place of this one."""
        return any(other.descends_from(key) for other in [*self._current, *self._unanswered])

    def send(self, key: JobKey, pubs: list[SamplerPub]) -> Any:
        """Submit a job and return it, waiting out a rate limit or a lost connection.

        Raises:
            MayBePaidFor: If the submission got no answer, so that the job may exist.
            Exception: Whatever else the provider raised.
        """
        pauses = {
            Fault.NO_ANSWER: iter(_PAUSES_SECONDS if self.adapter.can_find_jobs else ()),
            Fault.RATE_LIMIT: iter(_RATE_LIMIT_PAUSES_SECONDS),
        }
        while True:
            try:
                return self._send_once(key, pubs)
            except Exception as error:
                pause = next(pauses.get(submission_fault(error), iter(())), None)
                if pause is None:
                    if key in self._unanswered and not isinstance(error, Cancelled):
                        raise self._may_exist(error) from error
                    raise
                logger.warning("Trying again in %s s after %s", pause, describe(error))
                self._cancelled.wait(pause)

    def receive(self, key: JobKey) -> PrimitiveResult:
        """Wait for a job and return its result. A job that its session outlived is sent again.

        Raises:
            MayBePaidFor: If the job has not failed, but three downloads did. The job is kept.
            UnusableResult: If it has run, and its result is gone or cannot be trusted.
            Exception: The provider's own error, if the job failed or was cancelled.
        """
        while key not in self._results:
            job = self._current[key]
            try:
                self._results[key] = _download(job)
            except (MayBePaidFor, UnusableResult):
                raise
            except Exception as error:
                if not self._has_expired(key, job):
                    if self._was_refused(key, job, error):
                        self.refusals[key] = error
                    raise
            else:
                self._resendable.pop(key, None)
                self._seen.get(key, []).append(datetime.now(timezone.utc))
                break
            del self._current[key]
            self.send(*self._resendable[key])
            del self._resendable[key]  # once is enough
        return self._results[key]

    def job_times(self) -> tuple[tuple[str, str, str], ...]:
        """Return each finished job's id, start and end: as it reports them, or as we saw."""
        rows = []
        for key, result in self._results.items():
            if times := self.adapter.times_of(result) or self._seen.get(key):
                span = (time.isoformat(timespec="seconds") for time in (min(times), max(times)))
                rows.append((str(self._current[key].job_id()), next(span), next(span)))
        return tuple(rows)

    def origin_of(self, key: JobKey) -> tuple[str, float]:
        """Return a finished job's id, and when it ended in seconds since the epoch.

        A service's clock may be off, but no job ends before it was sent.
        """
        seen = self._seen.get(key) or [datetime.now(timezone.utc)]
        if reported := self.adapter.times_of(self._results[key]):
            end = max(reported)
            end = end if end.tzinfo else end.replace(tzinfo=timezone.utc)
            seen = [max([end, *self._seen.get(key, [])[:1]])]
        return str(self._current[key].job_id()), seen[-1].timestamp()

    def awaited(self) -> Iterator[Any]:
        """Return the jobs whose results have not come in."""
        return (job for key, job in list(self._current.items()) if key not in self._results)

    def cancel(self) -> None:
        """Cancel the unfinished jobs, and refuse to submit more."""
        with self._lock:
            self._cancelled.set()
            for key in list(self._unanswered) if self.adapter.can_find_jobs else ():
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
        """Let failed, refused and cancelled jobs be sent again. One that is out of reach stays."""
        self._cancelled.clear()
        self._refused_login = None
        if not self.adapter.can_find_jobs:
            self._unanswered.clear()
        for key, job in list(self._current.items()):
            if key not in self._results and has_failed(job):
                del self._current[key]
        self.refusals = {
            key: error for key, error in self.refusals.items() if self.has_replaced(key)
        }

    def _send_once(self, key: JobKey, pubs: list[SamplerPub]) -> Any:
        with self._lock:  # a cancellation must see the job, or stop it from being sent
            if self.is_cancelled:
                raise Cancelled("the job was cancelled")
            if self._refused_login:
                raise self._refused_login
            self._resendable[key] = key, pubs  # an equal key may lack this one's checksum
            if key in self._unanswered and self._look_for(key):
                return self._current[key]
            self._seen[key] = [datetime.now(timezone.utc)]
            try:
                self._record(key, self.adapter.submit(pubs, key))
            except Exception as error:
                fault = submission_fault(error)
                if fault is Fault.NO_ANSWER:
                    self._unanswered[key] = error
                elif fault is Fault.CREDENTIALS:
                    self._refused_login = error
                elif fault is Fault.REFUSAL and not tells_of_closing(error):
                    self.refusals[key] = error
                raise
            return self._current[key]

    def _look_for(self, key: JobKey) -> bool:
        """Settle whether a job that got no answer exists, or raise the error that prevents it."""
        if not self.adapter.can_find_jobs:
            raise self._unanswered[key]
        job = self.adapter.find(key, {job.job_id() for job in self.jobs})
        del self._unanswered[key]
        if job is not None:
            self._record(key, job)
        return job is not None

    def _may_exist(self, error: Exception) -> MayBePaidFor:
        remedy = (
            "job.retry() looks it up before it sends it again."
            if self.adapter.can_find_jobs
            else "Look for it among the provider's jobs, since running it again would pay twice."
        )
        message = f"A submission got no answer ({describe(error)}), so its job may exist. {remedy}"
        return explained(error, message, is_out_of_reach=self.adapter.can_find_jobs)

    def _record(self, key: JobKey, job: Any) -> None:
        self._current[key] = job
        self._attempts[key] += 1
        self.jobs.append(job)

    def _has_expired(self, key: JobKey, job: Any) -> bool:
        can_resend = key in self._resendable and not self.is_cancelled
        return can_resend and self.adapter.outlived_its_session(job)

    def _was_refused(self, key: JobKey, job: Any, error: Exception) -> bool:
        """Say whether a job failed for what it holds. Services often check that in the queue.

        Its error may say so. It is also the likely cause if the same job has failed before, or if
        nothing says which gates the sampler can run.
        """
        if known_status(job) != "ERROR" or not may_blame_contents(error):
            return False
        return blames_contents(error) or self._attempts[key] > 1 or self.adapter.target is None


def _download(job: Any) -> PrimitiveResult:
    """Return a job's result. Only a job that is known to have failed raises its own error."""
    pauses = list(_PAUSES_SECONDS)
    while True:
        try:
            result = job.result()
        except UnusableResult:
            raise
        except Exception as error:
            if has_failed(job):
                raise
            if not pauses:
                is_out_of_reach = http_status(error) is not None or known_status(job) != "DONE"
                message = (
                    f"Job {job.job_id()} has not failed, but its result could not be fetched "
                    f"({describe(error)}). The job is kept and is not bought again: job.retry() "
                    "fetches it, and on IBM's service so does resume()."
                )
                raise explained(error, message, is_out_of_reach) from error
            logger.info("Asking again for job %s after %s", job.job_id(), describe(error))
            time.sleep(pauses.pop(0))
            continue
        if result is None:
            raise UnusableResult(
                f"Job {job.job_id()} no longer has its result. A private result can be read "
                "only once, so set options.environment.private = False for a run to resume."
            )
        return result
