"""Builds calibration circuits: prepare a state, run a half and its inverse, measure."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Parameter, Qubit

from .._counts.outcomes import Bytes, Floats, Indices, unpack
from .analysis import CircuitParts
from .gates import Steps, fresh_parameter

FOLDS = ("inverse_first", "forward_first", "mirror")


@dataclass(frozen=True, eq=False)
class Template:
    """A calibration circuit, and the values of its parameters for each binding that it serves."""

    circuit: QuantumCircuit
    values: Floats
    bindings: Indices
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
            yield from _bound(_assemble(parts, preparation, folded), columns, rows, half)


def check_templates(parts: CircuitParts, values: Floats) -> Iterator[Template]:
    """Cover the check circuit at each row of values of the user's parameters."""
    columns = dict(zip(parts.circuit.parameters, values.T, strict=True))
    return _bound(tripled_circuit(parts), columns, np.arange(len(values)), 0)


def _bound(
    circuit: QuantumCircuit, columns: dict[Parameter, Floats], bindings: Indices, half: int
) -> Iterator[Template]:
    if circuit.num_parameters:
        table = np.transpose([columns[parameter][bindings] for parameter in circuit.parameters])
        yield Template(circuit, table, bindings, half)
    else:  # Runtime runs a PUB without parameters once, whatever its shape
        yield from (Template(circuit, np.empty(0), each, half) for each in bindings[:, None])


def plain_circuits(
    parts: CircuitParts, fold: str | None, states: Bytes
) -> Iterator[list[QuantumCircuit]]:
    """For each state, its circuits without parameters of ours."""
    folds = _folds(parts, fold)
    for state in unpack(states, len(parts.measurement_map.qubits)):
        yield [_assemble(parts, _preparation(parts, state), folded) for folded in folds]


def num_halves(fold: str | None) -> int:
    """Return the calibration circuits that each state takes."""
    return 1 if fold is None else 2


def tripled_circuit(parts: CircuitParts) -> QuantumCircuit:
    """Return the check circuit U U† U, which has the output of U and three times its gates."""
    fence = _fences(parts, parts.used)
    steps = [*parts.preparations, *parts.body, *fence, *parts.inverse, *fence, *parts.body]
    return _circuit(parts, "sgem_check", steps)


def _folds(parts: CircuitParts, fold: str | None) -> list[Steps]:
    """A mirror is split at depth 0: its empty half measures the readout alone."""
    last_fence = _fences(parts, parts.used)
    if fold is None:
        return [last_fence]
    split = -1 if fold == "mirror" else max(parts.layers, default=0) // 2
    is_late, undoes_late = np.array(parts.layers) > split, np.array(parts.inverse_layers) > split
    folds = []
    for late in (False, True):
        forward = list(compress(parts.body, (is_late == late).tolist()))
        inverse = list(compress(parts.inverse, (undoes_late == late).tolist()))
        first, second = (forward, inverse) if fold == "forward_first" else (inverse, forward)
        fence = _fences(parts, _waiting(parts.body if late else forward))
        folds.append([*fence, *first, *fence, *second] * bool(forward) + last_fence)
    return folds


def _waiting(steps: Steps) -> set[Qubit]:
    """The qubits that have to wait for others once these steps are done.

    A device schedules as late as possible, so any other qubit rests in |0> and suffers nothing.
    """
    tying = (step for step in steps if len(step.qubits) > 1 or step.name == "delay")
    return {qubit for step in tying if step.name != "barrier" for qubit in step.qubits}


def _fences(parts: CircuitParts, together: Collection[Qubit]) -> Steps:
    """Barriers keep a later optimiser from cancelling gates against their inverses.

    The qubits that are not held together get one each, which makes none of them wait.
    """
    joined = [qubit for qubit in parts.used if qubit in together]
    alone = [[qubit] for qubit in parts.used if qubit not in together]
    return [CircuitInstruction(Barrier(len(each)), each) for each in [joined, *alone] if each]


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
    if all(step.name in ("barrier", "delay") for step in (*preparation, *folded)):
        preparation = parts.gates.no_turn(
            parts.used[0]
        )  # some providers refuse a circuit with no gate
    return _circuit(parts, "sgem_calibration", [*parts.resets, *preparation, *folded])


def _circuit(parts: CircuitParts, name: str, steps: Steps) -> QuantumCircuit:
    circuit = parts.circuit.copy_empty_like(name=name)
    circuit.global_phase, circuit.metadata = 0, {}
    for step in (*steps, *parts.measurements):
        circuit._append(step)  # Qiskit's documented fast path for instructions known to be valid
    return circuit
