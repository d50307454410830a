"""Tells a file's format, decodes it, and checks that its circuit can be sampled."""

from __future__ import annotations

import codecs
import io
import re
from pathlib import Path

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, qpy

from ..._circuits.instructions import flattened, has_blocks, unrolled
from . import limits
from .own_gates import resolve_own_gates
from .qasm2 import load_qasm2
from .qasm3 import Unsupported, load_qasm3

_QPY_MARK = b"QISKIT"
_MARKS = {  # UTF-32's little-endian mark begins with UTF-16's, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ONLY_IN_VERSION_3 = re.compile(
    r"stdgates|[$@]|=\s*measure|(^|;)\s*(qubit|bit|const|def|for|while|let|box|input|output)\b"
)
_STRING_OR_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)


def is_qpy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_QPY_MARK)) == _QPY_MARK


def read_circuit(path: Path) -> QuantumCircuit:
    """Return a file's circuit, with its own gates and its loops written out.

    Raises:
        ValueError: Unless the file holds one circuit that can be sampled, within the limits.
    """
    try:
        circuit = _load(path)
        limits.limit_bits(max(circuit.num_qubits, circuit.num_clbits))
        limits.limit_expansion(circuit)
        circuit = unrolled(resolve_own_gates(circuit))
        circuit.global_phase = 0  # it keeps the parameters that only a loop held
    except limits.TooLarge as excess:
        raise ValueError(f"{path} {excess}.") from None
    except RecursionError:
        raise ValueError(
            f"{path} is nested deeper than the limit of {limits.MAX_NESTING} levels."
        ) from None
    if circuit.num_parameters:
        counters = {item.params[1] for item, _ in flattened(circuit) if item.name == "for_loop"}
        if counters.issuperset(circuit.parameters):
            raise ValueError(
                f"{path} uses the counter of a loop that cannot be written out. This Qiskit takes "
                "such a counter for an unbound parameter, so upgrade it."
            )
        names = ", ".join(parameter.name for parameter in circuit.parameters[:5])
        raise ValueError(f"{path} has unbound parameters ({names}). Assign them values.")
    if not (circuit.cregs and _measures(circuit)):
        raise ValueError(f"{path} measures nothing into a classical register.")
    return circuit


def _measures(circuit: QuantumCircuit) -> bool:
    blocks = (b for item in circuit.data if has_blocks(item) for b in item.operation.blocks)
    return "measure" in circuit.count_ops() or any(map(_measures, blocks))


def _load(path: Path) -> QuantumCircuit:
    with path.open("rb") as file:
        content = file.read(limits.MAX_FILE_MEGABYTES * 2**20 + 1)
    if len(content) > limits.MAX_FILE_MEGABYTES * 2**20:
        raise limits.TooLarge(f"is larger than the limit of {limits.MAX_FILE_MEGABYTES} MB")
    return _from_qpy(content, path) if content.startswith(_QPY_MARK) else _from_qasm(content, path)


def _from_qpy(content: bytes, path: Path) -> QuantumCircuit:
    try:
        circuits = qpy.load(io.BytesIO(content))
    except Exception as error:
        raise ValueError(f"{path} is a damaged or too new QPY file: {error}") from error
    if len(circuits) != 1:
        raise ValueError(f"{path} holds {len(circuits)} circuits. Give a file with one.")
    (circuit,) = circuits
    if loose := [bit for bit in circuit.clbits if not circuit.find_bit(bit).registers]:
        circuit.add_register(ClassicalRegister(name="loose_bits", bits=loose))
    return circuit


def _from_qasm(content: bytes, path: Path) -> QuantumCircuit:
    limits.limit_gates(content.count(b";"))
    # Blanking comments keeps line numbers, and spares the parsers whatever letters they hold.
    text = _STRING_OR_COMMENT.sub(lambda m: m[1] or " " + "\n" * m[0].count("\n"), _decode(content))
    if not text.strip():
        raise ValueError(f"{path} is empty.")
    header = re.match(r"\s*OPENQASM\s+(\d+)", text)
    if not (header or re.search(r"\b(include|qreg|creg|qubit|bit)\b|measure\s*\$\d", text)):
        raise ValueError(f"{path} is not OpenQASM 2, OpenQASM 3 or QPY.")
    for kind in ("qreg|qubit", "creg|bit"):
        sizes = re.findall(rf"\b(?:{kind})\b\s*\w*\s*\[\s*(\d+)", text)
        limits.limit_bits(sum(map(float, sizes)))
    characters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    brackets = characters[np.isin(characters, list(b"(){}[]"))]
    depths = np.where(np.isin(brackets, list(b"({[")), np.int8(1), np.int8(-1)).cumsum(
        dtype=np.int32
    )
    limits.limit_nesting(int(depths.max(initial=0)))
    version = header[1] if header else _guessed_version(text)
    if version not in ("2", "3"):
        raise ValueError(f"{path} is OpenQASM {version}, and only versions 2 and 3 exist.")
    try:
        return load_qasm2(text, path.parent) if version == "2" else load_qasm3(text)
    except limits.TooLarge:
        raise
    except Unsupported as error:
        raise ValueError(f"{path} cannot be run: {error}") from error
    except ValueError as error:
        raise ValueError(f"{path} is not valid OpenQASM {version}: {error}") from error


def _decode(content: bytes) -> str:
    """Return a file's text, from UTF-8, UTF-16 or UTF-32.

    Other code pages differ from UTF-8 only in letters that belong in comments.
    """
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and 0 in content[:2]:  # UTF-16 without a mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    text = content.decode(encoding or "utf-8-sig", errors="replace")
    return re.sub(r"\r\n?", "\n", text).replace("\N{NO-BREAK SPACE}", " ")


def _guessed_version(text: str) -> str:
    return "3" if _ONLY_IN_VERSION_3.search(text) else "2"
