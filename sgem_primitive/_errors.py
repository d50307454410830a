"""The library's warning, and the errors that its layers pass between them."""

from collections.abc import Sequence
from typing import Any

FEW_CIRCUITS = "so only few ran; twirl=True buys the full design"
"""The end of the note on a result whose calibration may have fewer states than usual."""


class MitigationWarning(UserWarning):
    """A result is not fully mitigated or not to be trusted, or a circuit will give such a one."""


class CannotMitigate(ValueError):
    """A circuit is valid but has no calibration. The message says why."""


class CannotRewrite(Exception):
    """Repeating, twirling or folding a circuit failed. ``owner`` is the task that holds it."""

    def __init__(self, owner: Any, cause: BaseException) -> None:
        super().__init__(f"its circuit could not be rewritten ({describe(cause)})")
        self.owner = owner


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
