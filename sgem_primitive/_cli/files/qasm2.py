"""Reads OpenQASM 2, with the gates that Qiskit's exporter takes for granted."""

from __future__ import annotations

import re
from pathlib import Path

from qiskit import QuantumCircuit, qasm2

from .limits import MAX_FILE_MEGABYTES, TooLarge, limit_gates
from .own_gates import OWN_PREFIX

_DEFINED = re.compile(r"\bgate\s+([a-z]\w*)")
_GATE_BODY = re.compile(r"\{[^{}]*\}")
_REGISTER = re.compile(r"\bqreg\s+(\w+)\s*\[\s*(\d+)")
_BARE_NAME = re.compile(r"\b([a-z]\w*)\s*(?:[,;]|->)")
_GATE_NAME = re.compile(r"((?:^|[;{})])\s*(?:gate\s+)?)([a-z]\w*)(?=\s*\(|\s+[a-z])")


def load_qasm2(text: str, folder: Path) -> QuantumCircuit:
    """Return the circuit of a program with no comments, whose includes lie in a folder.

    Raises:
        TooLarge: If it is past a limit.
        ValueError: If it cannot be read. The message has the line number.
    """
    statements = text.count(";")
    limit_gates(statements)
    widths = {name: int(size) for name, size in _REGISTER.findall(text)}
    whole = _BARE_NAME.findall(_GATE_BODY.sub("", text))  # a gate on a register is one a qubit
    limit_gates(statements + sum(widths.get(name, 0) for name in whole))
    for name in re.findall(r'\binclude\s+"([^"]*)"', text):
        if (path := folder / name).is_file() and path.stat().st_size > MAX_FILE_MEGABYTES * 2**20:
            raise TooLarge(f"includes a file larger than the limit of {MAX_FILE_MEGABYTES} MB")
    if defined := set(_DEFINED.findall(text)):
        text = _GATE_NAME.sub(lambda m: m[1] + (OWN_PREFIX if m[2] in defined else "") + m[2], text)
    known = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    try:
        return qasm2.loads(text, include_path=[folder], custom_instructions=known)
    except qasm2.QASM2Error as error:
        raise ValueError(
            error.message.replace("<input>:", "line ").replace(OWN_PREFIX, "")
        ) from error
