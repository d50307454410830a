"""Expands a PUB into the rows that are submitted, and merges their results again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target

from .._circuits.gates import GateSet, fresh_parameter
from .._counts.outcomes import Floats
from .packing import RowLayout


@dataclass(frozen=True, eq=False)
class PubRequest:
    """A PUB, and the rows in which to run it."""

    pub: SamplerPub
    layout: RowLayout


def parameter_rows(pub: SamplerPub) -> Floats:
    """Return the parameter values with shape (bindings, parameters), in the circuit's order."""
    values: Floats = pub.parameter_values.as_array(pub.circuit.parameters)
    return values.reshape(pub.size, pub.circuit.num_parameters)


def select_rows(
    pub: SamplerPub, layout: RowLayout, rows: range, target: Target | None
) -> SamplerPub:
    """Return the PUB to submit for some of a layout's rows."""
    if layout.repeats == 1 and len(rows) == pub.size:
        return SamplerPub(pub.circuit, pub.parameter_values, layout.shots, validate=False)
    circuit, values = pub.circuit, parameter_rows(pub)
    if not circuit.num_parameters:
        # Bindings need a parameter. A Z rotation by 0 at the start is no pulse and does nothing.
        angle, circuit = fresh_parameter(circuit, "sgem_repeat"), circuit.copy()
        qubit = next((q for item in circuit.data for q in item.qubits), circuit.qubits[0])
        steps = [CircuitInstruction(RZGate(angle), (qubit,))]
        if target is not None:
            steps = GateSet(circuit, target).phase(qubit, angle)
        for step in reversed(steps):
            circuit.data.insert(0, step)
        values = np.zeros((pub.size, 1))
    bindings = np.arange(rows.start, rows.stop) // layout.repeats
    return SamplerPub.coerce((circuit, values[bindings], layout.shots))


def merge_rows(
    pub: SamplerPub, layout: RowLayout, parts: Sequence[SamplerPubResult]
) -> SamplerPubResult:
    """Return the result of a whole PUB. Repeats can leave it with more shots than it asked for."""
    if layout.repeats == 1 and len(parts) == 1:
        return parts[0]
    fields: dict[str, Any] = {}
    for name, field in parts[0].data.items():
        rows = np.concatenate([_array(part.data[name]) for part in parts])
        shots = layout.repeats * rows.shape[1]
        fields[name] = _like(field, rows.reshape(*pub.shape, shots, *rows.shape[2:]))
    return _with_fields(parts[0], fields, pub.shape)


def first_shots(result: SamplerPubResult, shots: int) -> SamplerPubResult:
    """Return the result with only so many shots of each binding."""
    shape = result.data.shape
    window = (*[slice(None)] * len(shape), slice(shots))
    fields = {name: _like(field, _array(field)[window]) for name, field in result.data.items()}
    return _with_fields(result, fields, shape)


def _array(field: Any) -> Any:
    return field.array if isinstance(field, BitArray) else field


def _like(field: Any, array: Any) -> Any:
    return BitArray(array, field.num_bits) if isinstance(field, BitArray) else array


def _with_fields(
    result: SamplerPubResult, fields: dict[str, Any], shape: tuple[int, ...]
) -> SamplerPubResult:
    metadata = dict(result.metadata)
    if "shots" in metadata and fields:
        metadata["shots"] = _array(next(iter(fields.values()))).shape[len(shape)]
    return SamplerPubResult(DataBin(**fields, shape=shape), metadata)
