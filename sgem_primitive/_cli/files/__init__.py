"""Reads a circuit from OpenQASM 2, OpenQASM 3 or QPY, whatever the file is called."""

from .qasm3 import FileWarning
from .reading import is_qpy, read_circuit

__all__ = ["FileWarning", "is_qpy", "read_circuit"]
