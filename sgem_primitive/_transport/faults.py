"""Tells what an error of any provider means for its job: refused, failed, or only out of reach."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from contextvars import Context
from enum import Enum
from typing import Any

from qiskit.providers import JobError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobMaxTimeoutError

_NO_REPLY = -1
_UNAUTHORISED = 401
_TIMED_OUT = 408
_TOO_MANY_REQUESTS = 429
# httpx and botocore derive their errors from nothing that Python's own share.
_CONNECTION_CLASS = re.compile("ConnectionError|TransportError|HTTPClientError|Timeout")
_NAMES_THE_CONTENTS = re.compile(
    r"circuit|gate|\bpubs?\b|instruction|operation|binding|parameter|valid|compil|transpil"
    r"|preflight|support|exceed|limit|too (big|deep|large|long|many)",
    re.IGNORECASE,
)
# The client's own refusal; or IBM's, by its text or by its error code.
_CLOSED = re.compile(r"session (is|has been) closed|\b1217\b", re.IGNORECASE)


class Fault(Enum):
    """What a failed submission says about its job."""

    REFUSAL = "it does not exist, and asking again will not help"
    RATE_LIMIT = "it does not exist, and asking again later will help"
    CREDENTIALS = "it does not exist, and no other job will be taken either"
    NO_ANSWER = "it may exist"


class UnusableResult(JobError):  # type: ignore[misc]
    """A job has run, and what it returned cannot be used. Asking again will not change that."""


class MayBePaidFor(Exception):
    """A job exists or may exist, but its result is not in hand. It is not sent again unasked."""

    def __str__(self) -> str:
        return str(self.args[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return explained, (self.__cause__, str(self), isinstance(self, OutOfReach))


class OutOfReach(MayBePaidFor):
    """The connection to a job failed. ``retry`` or ``resume`` can fetch its result later."""


def explained(error: Exception, message: str, is_out_of_reach: bool) -> MayBePaidFor:
    """Return a ``MayBePaidFor`` that a handler of the provider's own error catches too."""
    kind = OutOfReach if is_out_of_reach else MayBePaidFor
    try:
        joined: Any = type(kind.__name__, (kind, type(error)), {"__module__": __name__})
        raised: MayBePaidFor = joined.__new__(joined)
    except TypeError:  # some extension types take no subclass
        raised = kind()
    vars(raised).update(vars(error), message=message)
    raised.args = (message,)
    raised.__cause__ = error
    return raised


def submission_fault(error: Exception) -> Fault:
    """Say what an error that a submission raised means."""
    status = http_status(error)
    if status == _TOO_MANY_REQUESTS:
        return Fault.RATE_LIMIT
    if status == _UNAUTHORISED:
        return Fault.CREDENTIALS
    is_answered = status is None or (400 <= status < 500 and status != _TIMED_OUT)
    return Fault.REFUSAL if is_answered else Fault.NO_ANSWER


def may_blame_contents(error: Exception) -> bool:
    """Say whether a failed job can have failed for what it holds, before it took any shot."""
    return http_status(error) is None and not isinstance(error, RuntimeJobMaxTimeoutError)


def blames_contents(error: Exception) -> bool:
    """Say whether a failed job's error speaks of what the job holds, and not of the device."""
    return bool(_NAMES_THE_CONTENTS.search(str(error)))


def http_status(error: BaseException) -> int | None:
    """Return the HTTP status behind an error: -1 if no reply came, None if no request failed."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        statuses = [getattr(holder, "status_code", None) for holder in (cause, response)]
        if isinstance(response, Mapping):  # Amazon's form
            statuses.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        for status in statuses:
            if isinstance(status, int):
                return status
        if isinstance(cause, IBMNotAuthorizedError):  # it holds no status
            return _UNAUTHORISED
        names = " ".join(kind.__name__ for kind in type(cause).__mro__)
        if isinstance(cause, OSError) or _CONNECTION_CLASS.search(names):
            return _NO_REPLY
    return None


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__ or error.__context__


def status_name(job: Any) -> str:
    """Return a job's status as text, whether the provider gives text or a ``JobStatus``."""
    status = job.status()
    return str(getattr(status, "name", status))


def known_status(job: Any) -> str | None:
    """Return a job's status, or None if its service cannot be reached."""
    try:
        return status_name(job)
    except Exception:  # the job may well be sound
        return None


def has_failed(job: Any) -> bool:
    """Say whether a job is known to have failed or to have been cancelled."""
    return known_status(job) in ("ERROR", "CANCELLED")


def tells_of_closing(message: object) -> bool:
    """Say whether an error or a job's error message names a closed session as its cause."""
    return bool(_CLOSED.search(str(message)))


def outside_any_block(submit: Callable[[], Any]) -> Any:
    """Submit as if no ``with Session(...)`` were open, which Runtime's samplers would join."""
    return Context().run(submit)
