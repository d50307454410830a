"""The library's warning, and the error that its layers pass between them."""


class MitigationWarning(UserWarning):
    """A result is unmitigated, in whole or in part, or is not to be trusted."""


class CannotMitigate(ValueError):
    """A circuit is valid but has no calibration. The message says why."""


def describe(error: BaseException) -> str:
    """Quote an error on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split()).rstrip(":")
