"""The values that a program computes with.

Beside Python's numbers and NumPy's arrays, they are the classes here and those of ``bits.py``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


class Unsupported(ValueError):
    """A program parses, but no circuit can do what it says."""


class FileWarning(UserWarning):
    """A program has been read as it is written, which may not be what its author meant."""


@dataclass(frozen=True)
class Duration:
    length: float
    unit: str


@dataclass(frozen=True)
class Counter:
    """An expression in the counter of a loop that the device has to run."""

    expression: Any
    is_integer: bool


@dataclass(frozen=True)
class Qubits:
    """Qubits by their positions in the circuit. A gate on a register acts on each."""

    positions: tuple[int, ...]
    is_register: bool


@dataclass(frozen=True)
class Type:
    """A declared type: its keyword, and any size in brackets. An array has its items' type."""

    name: str
    size: int | None = None
    shape: tuple[int, ...] | None = None


def require_count(name: str, what: str, wanted: int, given: int) -> None:
    if wanted != given:
        raise Unsupported(f"{name!r} takes {wanted} {what}, not {given}")
