"""Reads a circuit from OpenQASM 2, OpenQASM 3 or QPY, whatever the file is called."""

from __future__ import annotations

import codecs
import io
import re
from contextlib import redirect_stderr
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3, qpy

MAX_FILE_MEGABYTES = 64
MAX_REGISTER_BITS = 100_000

_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_REGISTER_SIZE = re.compile(r"\b(?:[qc]reg\s+\w+|(?:qu)?bit)\s*\[\s*(\d+)")


def read_circuit(path: Path) -> QuantumCircuit:
    """Raises ``ValueError`` unless the file holds one circuit that can be sampled."""
    with path.open("rb") as file:
        content = file.read(MAX_FILE_MEGABYTES * 2**20 + 1)
    if len(content) > MAX_FILE_MEGABYTES * 2**20:
        raise ValueError(f"{path} is larger than the limit of {MAX_FILE_MEGABYTES} MB.")
    circuit = _from_qpy(content, path) if content[:6] == b"QISKIT" else _from_qasm(content, path)
    if circuit.num_parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:5])
        raise ValueError(f"{path} has unbound parameters ({names}). Assign them values.")
    if not circuit.cregs or "measure" not in circuit.count_ops():
        raise ValueError(f"{path} measures nothing into a classical register.")
    return circuit


def _from_qpy(content: bytes, path: Path) -> QuantumCircuit:
    try:
        circuits = qpy.load(io.BytesIO(content))
    except Exception as error:
        raise ValueError(f"{path} is a damaged or too new QPY file: {error}") from error
    if len(circuits) != 1:
        raise ValueError(f"{path} holds {len(circuits)} circuits. Give a file with one.")
    return circuits[0]


def _from_qasm(content: bytes, path: Path) -> QuantumCircuit:
    # Blanking comments keeps line numbers, and spares the parsers whatever letters they hold.
    text = _STRING_OR_COMMENT.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), _decode(content))
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    header = re.match(r"\s*OPENQASM\s+(\d+)", text)
    if not (header or re.search(r"\b(include|qreg|qubit)\b", text)):
        raise ValueError(f"{path} is not OpenQASM 2, OpenQASM 3 or QPY.")
    if any(float(size) > MAX_REGISTER_BITS for size in _REGISTER_SIZE.findall(text)):
        raise ValueError(f"{path} declares a register of more than {MAX_REGISTER_BITS:,} bits.")
    version = header[1] if header else "3" if re.search(r"\bqubit\b|stdgates", text) else "2"
    complaints = io.StringIO()  # the OpenQASM 3 parser prints its own
    try:
        if version == "2":
            legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            return qasm2.loads(text, include_path=[path.parent], custom_instructions=legacy)
        with redirect_stderr(complaints):
            return qasm3.loads(text)
    except Exception as error:
        cause = complaints.getvalue().partition("\n")[0] or _syntax_error(error)
        raise ValueError(f"{path} is not valid OpenQASM {version}: {cause}") from error


def _syntax_error(error: BaseException) -> str:
    """The OpenQASM 3 parser's errors are blank, and name their token in a nested cause."""
    for nested in getattr(error.__cause__, "args", ()):
        if token := getattr(nested, "offendingToken", None):
            return f"line {token.line}: unexpected {token.text!r}"
    return str(getattr(error, "message", error)).replace("<input>:", "line ")


def _decode(content: bytes) -> str:
    """Other code pages differ from UTF-8 only in letters that belong in comments."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 0 in content[:2]:  # UTF-16 without a mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding or "utf-8-sig", errors="replace")
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")
