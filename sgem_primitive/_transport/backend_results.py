"""Reads the shots out of a ``Result``, in whichever form a provider wrote them.

Qiskit's ``BackendSamplerV2`` takes every shot for hexadecimal, and invents zeros where there are
none. IonQ, IQM and AQT's cloud write binary, and IonQ's ideal simulator gives counts alone.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from .._counts.outcomes import Bytes, Outcomes, from_labels, pick

MAX_DISAGREEMENT = 0.01  # as a share of the shots; IonQ rounds its counts from probabilities


class UnreadableResult(ValueError):
    """A result contradicts itself or its circuit. The message says how."""


def read_shots(data: Any, circuit: QuantumCircuit, shots: int) -> Bytes:
    """Return one circuit's shots as strings over its classical bits.

    Args:
        data: The ``data`` of its entry in ``Result.results``.
        circuit: The circuit.
        shots: The number that was asked for.

    Raises:
        UnreadableResult: If there are no shots, or shots and counts disagree.
    """
    width = circuit.num_clbits
    counts = getattr(data, "counts", None) or {}
    memory = getattr(data, "memory", None)
    has_memory = memory is not None and len(memory) > 0
    if not (has_memory or counts):
        if _written(circuit):
            raise UnreadableResult("it holds neither shots nor counts")
        return np.zeros((shots, ceil(width / 8)), dtype=np.uint8)
    clbits = _reported_clbits(next(iter(counts)) if counts else memory[0], circuit)  # type: ignore[index]
    strings = _parse(memory, clbits, width) if has_memory else None
    if counts:
        weights = np.array(list(counts.values()), dtype=np.float64)
        tally = Outcomes.tally(_parse(list(counts), clbits, width), width, weights)
        if strings is None:
            # Rounded probabilities miss the total by up to half a shot each, and lose rare strings.
            rng = np.random.default_rng(zlib.crc32(tally.strings.tobytes() + weights.tobytes()))
            is_whole = abs(tally.total - shots) <= len(weights) + MAX_DISAGREEMENT * shots
            return tally.shots(shots if is_whole else round(tally.total), rng)
        if (share := Outcomes.tally(strings, width).total_variation(tally)) > MAX_DISAGREEMENT:
            raise UnreadableResult(f"its shots and its counts disagree in {share:.0%} of the shots")
    assert strings is not None
    return strings


def _written(circuit: QuantumCircuit) -> list[int]:
    return sorted({circuit.find_bit(bit).index for item in circuit.data for bit in item.clbits})


def _reported_clbits(example: Any, circuit: QuantumCircuit) -> Sequence[int]:
    """Return the classical bits that a provider's strings hold.

    Braket leaves out each bit that is never written, and IQM each such register.
    """
    everything = range(circuit.num_clbits)
    digits = example.replace(" ", "") if isinstance(example, str) else ""
    if not digits or digits.startswith("0x") or len(digits) == circuit.num_clbits:
        return everything
    written = _written(circuit)
    registers = [[circuit.find_bit(bit).index for bit in register] for register in circuit.cregs]
    in_use = [bit for bits in registers if not set(bits).isdisjoint(written) for bit in bits]
    return next((bits for bits in (written, in_use) if len(bits) == len(digits)), everything)


def _parse(entries: Any, clbits: Sequence[int], width: int) -> Bytes:
    distinct, inverse = np.unique(entries, return_inverse=True)
    values = [_value(entry) for entry in distinct.tolist()]
    if max(values) >> len(clbits):
        raise UnreadableResult(f"it holds {max(values):#b}, but the circuit has {len(clbits)} bits")
    reported = from_labels([f"{value:0{len(clbits)}b}" for value in values], len(clbits))
    position = {clbit: index for index, clbit in enumerate(clbits)}
    strings: Bytes = pick(reported, [position.get(clbit, -1) for clbit in range(width)])[inverse]
    return strings


def _value(entry: str | int) -> int:
    if isinstance(entry, int):
        return entry
    try:
        return int(entry.replace(" ", ""), 16 if entry.startswith("0x") else 2)
    except ValueError:
        raise UnreadableResult(f"{entry!r} is neither binary nor hexadecimal") from None
