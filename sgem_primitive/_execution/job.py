"""The job that ``run`` returns: one handle on all the jobs of a call."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable, Hashable, Sequence
from contextvars import copy_context
from functools import partial
from typing import Any, TypedDict
from uuid import uuid4

from qiskit.primitives import BasePrimitiveJob, PrimitiveResult, PubResult
from qiskit.providers import JobError, JobStatus
from qiskit_ibm_runtime import IBMBackend
from qiskit_ibm_runtime.exceptions import RuntimeJobTimeoutError

from .._analysis.analyse import SolvedPub, analyse
from .._analysis.means import SolvedObservables
from .._errors import MitigationWarning
from .._findings import Notice
from .._legacy.pickles import job_state
from .._results.estimator_result import MitigatedEstimatorResult
from .._results.pub_result import MitigatedPubResult, MitigatedResult
from .._text import counted
from .._transport.faults import status_name
from .run import Run

_PROGRESS_SECONDS = 2.0
_FROM_FIRST_JOB = ("backend", "creation_date", "error_message", "session_id", "tags")


class _Timeout(RuntimeJobTimeoutError, TimeoutError):  # type: ignore[misc]
    """Caught by code written for Runtime's jobs and by code written for Python's."""


class _Ending(TypedDict):
    """What a pickled job answers in place of its jobs."""

    status: str | JobStatus
    job_ids: list[str]
    seconds: float
    resource_units: float


class WarningLog:
    """The findings that one sampler or estimator has warned of. A copy or a pickle has none."""

    def __init__(self) -> None:
        self._known: set[Hashable] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return WarningLog, ()

    def warn_once(self, identity: Hashable, message: str, stacklevel: int) -> None:
        """Warn unless this finding is known. While warnings are errors, it never becomes so."""
        if identity not in self._known:
            warnings.warn(message, MitigationWarning, stacklevel=stacklevel + 1)
            self._known.add(identity)

    def warn_of_results(self, notices: Sequence[Notice]) -> None:
        """Give each warning that names a new finding, once however many PUBs have it."""
        for message, identities in notices:
            if new := identities - self._known:
                others = sum(not new.isdisjoint(other) for _, other in notices) - 1
                also = f" The same goes for {counted(others, 'more PUB')}." if others else ""
                advice = " Later results with this finding do not warn again; see their reasons."
                warnings.warn(message + also + advice, MitigationWarning, stacklevel=3)
                self._known |= identities


class MitigatedJob(BasePrimitiveJob):  # type: ignore[misc]
    """Covers the circuits' jobs, the calibrations' jobs and the mitigation.

    A background thread submits the calibration as soon as the raw counts exist. It does not keep
    the interpreter alive: to go on in another process, pass ``job_ids`` to ``resume``.
    """

    _ending: _Ending

    def __init__(self, run: Run, log: WarningLog) -> None:
        jobs = run.ledger.jobs
        super().__init__(jobs[0].job_id() if jobs else str(uuid4()))
        self._run: Run | None = run
        self._log = log
        self._result: PrimitiveResult | None = None
        self._error: BaseException | None = None
        self._warnings: list[Notice] = []
        self._cancelled = False
        self._ended = threading.Event()
        # The caller's context holds any open ``with Session(...)``, which later jobs must join too.
        work = partial(copy_context().run, self._work, run)
        threading.Thread(target=work, name="sgem-job", daemon=True).start()

    def __getattr__(self, name: str) -> Any:
        if name in _FROM_FIRST_JOB and (jobs := self.jobs()):
            assert self._run is not None
            # A local job would name the simulator that stands for the backend.
            backend = self._run.ledger.adapter.backend
            if name == "backend" and backend is not None and not isinstance(backend, IBMBackend):
                return lambda: backend
            return getattr(jobs[0], name)
        raise AttributeError(f"MitigatedJob has no {name!r}. The underlying jobs are in .jobs().")

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what the job ended with, and no connection. It waits for that end."""
        self.wait_for_final_state()
        pickled = ("_job_id", "metadata", "_result", "_error", "_cancelled")
        state = {name: vars(self)[name] for name in pickled if name in vars(self)}
        ending = _Ending(
            status=self.status(),
            job_ids=self.job_ids(),
            seconds=self._known_usage(resource_units=False),
            resource_units=self._known_usage(resource_units=True),
        )
        return state | {
            "_run": None,
            "_ending": ending,
            "_warnings": list(map(tuple, self._warnings)),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(job_state(state), _ended=threading.Event(), _log=WarningLog())
        self._warnings = [Notice(*notice) for notice in self._warnings]
        self._ended.set()

    def __repr__(self) -> str:
        return f"<MitigatedJob {self.job_id()}>"

    def result(self, timeout: float | None = None) -> PrimitiveResult:
        """Wait for the mitigated results.

        If a calibration failed or was cancelled, its PUBs hold their raw data.

        Args:
            timeout: The seconds to wait for all jobs together. They run on after it.

        Raises:
            TimeoutError: It is also Runtime's ``RuntimeJobTimeoutError``.
            Exception: Whatever the job that held the user's circuits raised. Or, in the class of
                the provider's own error, that a job could not be reached: ``retry`` fetches it.

        Warns:
            MitigationWarning: For results that are unmitigated or doubtful, once for each finding
                that this job's sampler or estimator has not warned of yet.
        """
        self.wait_for_final_state(timeout)
        if self._error is not None:
            raise self._error
        pending = self._warnings
        self._warnings = []
        self._log.warn_of_results(pending)
        return self._result

    def wait_for_final_state(self, timeout: float | None = None) -> None:
        """Wait as ``result`` does, but raise only for the timeout."""
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        # Short waits let Ctrl-C through on every platform.
        while not self._ended.wait(min(0.25, max(0, deadline - time.monotonic()))):
            if time.monotonic() >= deadline:
                raise _Timeout(
                    f"Jobs {self.job_ids()} are not done after {timeout} s; they run on."
                )
        if self._run is not None:
            self._run.keep_calibrations()

    def status(self) -> str | JobStatus:
        """Return the status: a string over Runtime's sampler, and else a ``JobStatus``."""
        if self._run is None:
            return self._ending["status"]
        return self._run.ledger.adapter.status(self._state())

    def done(self) -> bool:
        """Say whether the mitigated results are ready."""
        return self._state() == "DONE"

    def running(self) -> bool:
        """Say whether a job is on the device, or the mitigation is under way."""
        return self._state() == "RUNNING"

    def cancelled(self) -> bool:
        """Say whether the call has ended after a cancellation."""
        return self._state() == "CANCELLED"

    def errored(self) -> bool:
        """Say whether ``result`` would raise an error."""
        return self._state() == "ERROR"

    def in_final_state(self) -> bool:
        """Say whether the call has ended, in whichever way."""
        return self._ended.is_set()

    def cancel(self) -> bool:
        """Cancel the unfinished jobs and submit no more. Raw data that exists stays available.

        Returns:
            False if everything had ended already.
        """
        if self._ended.is_set() or self._run is None:
            return False
        self._cancelled = True
        self._run.ledger.cancel()
        return True

    def retry(self) -> MitigatedJob:
        """Fetch what was out of reach, submit again what failed or was cancelled, and mitigate.

        Raises:
            JobError: If this job has not ended, or comes from a pickle.
        """
        if self._run is None:
            raise JobError("A pickled job has no sampler. Give its job_ids() to resume instead.")
        if not self._ended.wait(5 if self._cancelled else 0):
            raise JobError("The job is still under way. Wait for its result before a retry.")
        self._run.ledger.adapter.reopen()
        self._run.ledger.forget_failures()
        return MitigatedJob(self._run, WarningLog())

    def jobs(self) -> list[BasePrimitiveJob]:
        """The wrapped sampler's jobs so far, the user's circuits first."""
        return list(self._run.ledger.jobs) if self._run else []

    def job_ids(self) -> list[str]:
        """Return the ids of the wrapped sampler's jobs so far. Any one serves ``resume``."""
        return [job.job_id() for job in self.jobs()] if self._run else list(self._ending["job_ids"])

    def usage(self, partial: bool = False, resource_units: bool = False) -> float:
        """The device seconds of all jobs, as far as they report any.

        Args:
            partial: Count the jobs whose charge is not final yet, as Runtime's jobs do.
            resource_units: Return IBM's resource units instead of seconds.
        """
        if self._run is None:
            return self._ending["resource_units" if resource_units else "seconds"]
        asked = {"partial": partial, "resource_units": resource_units}
        asked = {name: value for name, value in asked.items() if value}
        return float(sum(job.usage(**asked) or 0 for job in self.jobs() if hasattr(job, "usage")))

    def _known_usage(self, resource_units: bool) -> float:
        try:
            return self.usage(resource_units=resource_units)
        except Exception:  # being offline must not cost the user the result
            return float("nan")

    def _work(self, run: Run) -> None:
        try:
            dataset, metadata = run.complete()
            settings = run.plan.settings.for_analysis(run.plan.seed)
            solved = analyse(dataset, settings, tick=_progress_ticks(run))
            if run.plan.observables is not None:
                run.log_progress(f"estimated {len(solved)} PUBs")
            self._warnings = [
                notice for index, pub in enumerate(solved) for notice in pub.notices(f"PUB {index}")
            ]
            self._result = MitigatedResult(list(map(_result_for, solved)), metadata)
        except BaseException as error:  # result() raises it in the caller's thread
            self._error = error
        finally:
            self._ended.set()

    def _state(self) -> str:
        if self._ended.is_set() or self._run is None:
            if self._cancelled:
                return "CANCELLED"
            return "DONE" if self._error is None else "ERROR"
        states = {status_name(job) for job in self._run.ledger.awaited()}
        waiting = [state for state in ("QUEUED", "INITIALIZING") if state in states]
        return waiting[0] if waiting and "RUNNING" not in states else "RUNNING"


def _progress_ticks(run: Run) -> Callable[[], None]:
    """Return what to call after each binding is mitigated. It logs the count now and then."""
    total = sum(task.pub.size for task in run.plan.tasks)
    solved = 0
    logged = time.monotonic()

    def tick() -> None:
        nonlocal solved, logged
        solved += 1
        if solved == total or time.monotonic() - logged > _PROGRESS_SECONDS:
            run.log_progress(f"mitigated {solved} of {total} circuits")
            logged = time.monotonic()

    return tick


def _result_for(solved: SolvedPub | SolvedObservables) -> PubResult:
    if isinstance(solved, SolvedPub):
        return MitigatedPubResult.of(solved)
    return MitigatedEstimatorResult.of(solved)
