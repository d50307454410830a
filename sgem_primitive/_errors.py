"""The library's warning, and the errors that its layers pass between them."""

FEW_CIRCUITS = "so only few ran; twirl=True buys the full design"
"""The end of the note on a result whose calibration may have fewer states than usual."""


class MitigationWarning(UserWarning):
    """A result is unmitigated, in whole or in part, or is not to be trusted."""


class CannotMitigate(ValueError):
    """A circuit is valid but has no calibration. The message says why."""


class CannotRewrite(Exception):
    """Repeating, twirling or folding a circuit failed. ``owner`` is the task that holds it."""

    def __init__(self, owner: object, cause: BaseException) -> None:
        super().__init__(f"its circuit could not be rewritten ({describe(cause)})")
        self.owner = owner


def describe(error: BaseException) -> str:
    """Quote an error on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
