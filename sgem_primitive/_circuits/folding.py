"""Builds calibration circuits: prepare a state, run a half and its inverse, measure."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Parameter

from .._counts.outcomes import Bytes, Floats, Indices, unpack
from .analysis import CircuitParts
from .gates import Steps, fresh_parameter

FOLDS = ("inverse_first", "forward_first", "mirror")


@dataclass(frozen=True, eq=False)
class Template:
    """A calibration circuit, and the values of its parameters for each row that it serves."""

    circuit: QuantumCircuit
    values: Floats
    rows: Indices
    half: int


def templates(
    parts: CircuitParts, fold: str | None, states: Bytes, values: Floats
) -> Iterator[Template]:
    """Cover rows of (state, values of the user's parameters) with as few circuits as possible.

    A simulator's and a device's cost grows with the circuits far more than with their bindings.
    """
    bits = unpack(states, len(parts.measurement_map.qubits))
    columns = dict(zip(parts.circuit.parameters, values.T, strict=True))
    switched, angles = _switched_preparation(parts, bits)
    columns.update(angles)
    if switched is not None:
        groups = [(switched, np.arange(len(bits)))]
    else:
        distinct, inverse = np.unique(bits, axis=0, return_inverse=True)
        groups = [
            (_preparation(parts, state), np.flatnonzero(inverse.ravel() == index))
            for index, state in enumerate(distinct)
        ]
    for half, folded in enumerate(_folds(parts, fold)):
        for preparation, rows in groups:
            circuit = _assemble(parts, preparation, folded)
            table = np.empty((len(rows), circuit.num_parameters))
            for column, parameter in enumerate(circuit.parameters):
                table[:, column] = columns[parameter][rows]
            if circuit.num_parameters:
                yield Template(circuit, table, rows, half)
            else:  # Runtime runs a PUB without parameters once, whatever its shape
                yield from (Template(circuit, np.empty(0), row, half) for row in rows[:, None])


def plain_circuits(
    parts: CircuitParts, fold: str | None, states: Bytes
) -> Iterator[list[QuantumCircuit]]:
    """For each state, its circuits without parameters of ours."""
    folds = _folds(parts, fold)
    for state in unpack(states, len(parts.measurement_map.qubits)):
        yield [_assemble(parts, _preparation(parts, state), folded) for folded in folds]


def _folds(parts: CircuitParts, fold: str | None) -> list[Steps]:
    """A mirror is the cut at depth 0: its empty half measures the readout alone."""
    if fold is None:
        return [[]]
    cut = -1 if fold == "mirror" else max(parts.layers, default=0) // 2
    is_late, undoes_late = np.array(parts.layers) > cut, np.array(parts.inverse_layers) > cut
    folds = []
    for late in (False, True):
        forward = list(compress(parts.body, (is_late == late).tolist()))
        inverse = list(compress(parts.inverse, (undoes_late == late).tolist()))
        first, second = (forward, inverse) if fold == "forward_first" else (inverse, forward)
        folds.append([*first, _fence(parts), *second, _fence(parts)] if forward else [])
    return folds


def _fence(parts: CircuitParts) -> CircuitInstruction:
    """Keeps a later optimiser from cancelling a half against its inverse."""
    return CircuitInstruction(Barrier(len(parts.used)), parts.used)


def _preparation(parts: CircuitParts, bits: Bytes) -> Steps:
    qubits = [parts.circuit.qubits[parts.measurement_map.qubits[p]] for p in np.flatnonzero(bits)]
    return [step for qubit in qubits for step in parts.gates.flip(qubit)]


def _switched_preparation(
    parts: CircuitParts, bits: Bytes
) -> tuple[Steps | None, dict[Parameter, Floats]]:
    """One preparation for all rows, with a parameter for each qubit on which they differ."""
    steps, angles = _preparation(parts, bits.min(axis=0)), {}
    for place in np.flatnonzero(bits.min(axis=0) != bits.max(axis=0)):
        angle = fresh_parameter(parts.circuit, f"sgem_state_{place}")
        switch = parts.gates.switch(
            parts.circuit.qubits[parts.measurement_map.qubits[place]], angle
        )
        if switch is None:
            return None, {}
        steps += switch
        angles[angle] = np.where(bits[:, place], np.pi, 0.0)
    return steps, angles


def _assemble(parts: CircuitParts, preparation: Steps, folded: Steps) -> QuantumCircuit:
    circuit = parts.circuit.copy_empty_like(name="sgem_calibration")
    circuit.global_phase, circuit.metadata = 0, {}
    for step in (*parts.resets, *preparation, _fence(parts), *folded, *parts.measurements):
        circuit._append(step)  # Qiskit's documented fast path for instructions known to be valid
    return circuit
