"""Tells when a Session or Batch has closed, and submits outside it."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextvars import Context
from typing import Any

# The client's own refusal; or IBM's, by its text or by its error code.
_CLOSED = re.compile(r"session (is|has been) closed|\b1217\b", re.IGNORECASE)


def tells_of_closing(message: object) -> bool:
    """Say whether an error or a job's error message names a closed session as its cause."""
    return bool(_CLOSED.search(str(message)))


def outside_any_block(submit: Callable[[], Any]) -> Any:
    """Submit as if no ``with Session(...)`` were open, which Runtime's samplers would join."""
    return Context().run(submit)


def closing_note(kind: str) -> str:
    """Return what the report says when a job could not run in the user's Session or Batch."""
    return f"the {kind} had closed, so a job ran outside it, on the same backend"
