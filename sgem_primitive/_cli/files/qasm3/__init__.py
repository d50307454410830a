"""Reads OpenQASM 3, by running its classical part and keeping the quantum steps that result."""

from __future__ import annotations

from qiskit import QuantumCircuit

from ..limits import MAX_QASM3_GATES, limit_gates
from .parsing import parse
from .statements import Interpreter
from .values import FileWarning, Unsupported

__all__ = ["FileWarning", "Unsupported", "load_qasm3"]


def load_qasm3(text: str) -> QuantumCircuit:
    """Return the circuit of a program with no comments.

    Raises:
        TooLarge: If it is past a limit.
        Unsupported: If no circuit can do what it says. The message has the line number.
        ValueError: If it does not parse.

    Warns:
        FileWarning: Where the circuit may not be what the program's author meant.
    """
    limit_gates(text.count(";"), MAX_QASM3_GATES)
    return Interpreter().circuit_of(parse(text))
