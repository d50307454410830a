"""The library's warning, and the errors that its layers pass between them."""

from typing import Any


class MitigationWarning(UserWarning):
    """A result is not fully mitigated or not to be trusted, or a circuit will give such a one."""


class CannotMitigate(ValueError):
    """A circuit is valid but has no calibration. The message says why."""


class CannotRewrite(Exception):
    """Repeating, twirling or folding a circuit failed. ``task`` holds that circuit."""

    def __init__(self, task: Any, cause: BaseException) -> None:
        super().__init__(f"its circuit could not be rewritten ({describe(cause)})")
        self.task = task


class Refusal(Exception):
    """A service would not run a circuit of ours. The message quotes its error."""


def describe(error: BaseException) -> str:
    """Quote an error on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
