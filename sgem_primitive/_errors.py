"""The library's warning, and the errors that its layers pass between them."""

from collections.abc import Sequence
from typing import Any


class MitigationWarning(UserWarning):
    """A result is not fully mitigated or not to be trusted, or a circuit will give such a one."""


class CannotMitigate(ValueError):
    """A circuit is valid but has no calibration. The message says why."""


class CannotRewrite(Exception):
    """Repeating, twirling or folding a circuit failed. ``owner`` is the task that holds it."""

    def __init__(self, owner: Any, cause: BaseException) -> None:
        super().__init__(f"its circuit could not be rewritten ({describe(cause)})")
        self.owner = owner


class Refusal(Exception):
    """A service would not run a circuit of ours. The message quotes its error."""


def describe(error: BaseException) -> str:
    """Quote an error on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")


def listing(items: Sequence[str], most: int = 6) -> str:
    """List so many of the items, and count the rest.

    >>> listing(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Put a number before a noun with a regular plural.

    >>> counted(1, "job"), counted(1024, "job")
    ('1 job', '1,024 jobs')
    """
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
