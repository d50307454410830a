"""The limits on a circuit file, checked before anything is expanded."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate, Instruction
from qiskit.circuit.library import UnitaryGate

MAX_FILE_MEGABYTES = 64
MAX_BITS = 100_000
MAX_GATES = 1_000_000
MAX_QASM3_GATES = 200_000  # its parser and its interpreter are written in Python
MAX_NESTING = 64
MAX_SHOTS = 10_000_000


class TooLarge(ValueError):
    """A file is past a limit. The message completes "The file ..."."""


def limit_gates(count: float, limit: int = MAX_GATES) -> None:
    if count > limit:
        raise TooLarge(f"expands to more than the limit of {limit:,} gates")


def limit_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise TooLarge(f"is nested deeper than the limit of {MAX_NESTING} levels")


def limit_bits(count: float) -> None:
    if count > MAX_BITS:
        raise TooLarge(f"declares more than {MAX_BITS:,} bits, which is the limit")


def is_defined_by_user(operation: Any) -> bool:
    """Say whether an operation is a file's own gate, as opposed to one of Qiskit's library."""
    kind = type(operation)
    return kind in (Gate, Instruction, ControlledGate) or kind.__name__ == "_DefinedGate"


def limit_expansion(circuit: QuantumCircuit) -> None:
    """Raise ``TooLarge`` if the circuit's gates and loops expand too far."""
    known: dict[tuple[str, int], tuple[float, int]] = {}

    def measure(inner: QuantumCircuit, depth: int) -> tuple[float, int]:
        """Return the gates that a circuit expands to, and the levels of nesting below it."""
        limit_nesting(depth)
        count = 0.0
        levels = 0
        for item in inner.data:
            size, below = (
                (1.0, 0) if item.is_standard_gate() else measure_one(item.operation, depth)
            )
            count += size
            levels = max(levels, below)
            limit_gates(count)
        limit_nesting(depth + levels)
        return count, levels

    def measure_one(operation: Any, depth: int) -> tuple[float, int]:
        if blocks := getattr(operation, "blocks", ()):
            sizes, levels = zip(*(measure(block, depth + 1) for block in blocks), strict=True)
            turns = operation.params[0] if operation.name == "for_loop" else [0]
            return max(1, sum(sizes)) * len(turns[: MAX_GATES + 1]), max(levels) + 1
        if isinstance(operation, UnitaryGate):
            return 4**operation.num_qubits, 0
        if not is_defined_by_user(operation):
            return 1, 0
        if (key := (operation.name, operation.num_qubits)) not in known:
            definition = operation.definition
            size, below = (1, 0) if definition is None else measure(definition, depth + 1)
            known[key] = max(1, size), below + 1
        return known[key]

    measure(circuit, 0)
