"""Groups an estimator's terms, and builds the circuit that measures each group."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import PauliList

from .._circuits.gates import GateSet
from .._results.observables import support


@dataclass(frozen=True)
class TermGroup:
    """Paulis that one circuit measures, each with its classical bits, and the rows it runs at."""

    bits: dict[str, tuple[int, ...]]
    rows: list[int]


@dataclass(frozen=True)
class PubLayout:
    """How a PUB's values come together from its groups."""

    pub: EstimatorPub
    cells: list[tuple[int, dict[str, float]]]
    """For each broadcast element, its row of parameter values and its observable."""
    groups: list[TermGroup]


def broadcast_cells(pub: EstimatorPub, num_rows: int) -> list[tuple[int, dict[str, float]]]:
    """Return, for each broadcast element, its row of parameter values and its observable."""
    rows = np.arange(pub.parameter_values.size).reshape(pub.parameter_values.shape) % num_rows
    columns = np.arange(pub.observables.size).reshape(pub.observables.shape)
    observables = pub.observables.ravel().tolist()
    for label in (label for terms in observables for label in terms):
        if label.strip("IXYZ"):
            raise ValueError(f"{label!r} holds a projector. Write the observable in Paulis.")
    pairs = zip(
        *(array.ravel().tolist() for array in np.broadcast_arrays(rows, columns)), strict=True
    )
    return [(row, observables[column]) for row, column in pairs]


def commuting_groups(cells: list[tuple[int, dict[str, float]]]) -> list[list[str]]:
    """Return the Pauli labels in groups that commute qubit by qubit."""
    labels = sorted({label for _, terms in cells for label in terms if label.strip("I")})
    groups = PauliList(labels).group_commuting(qubit_wise=True) if labels else []
    return [group.to_labels() for group in groups]


def measure_group(
    circuit: QuantumCircuit, labels: list[str], qubits: list[int], gates: GateSet
) -> tuple[QuantumCircuit, dict[str, tuple[int, ...]]]:
    """Measure what the labels act on, in their shared basis, into bits after the user's own."""
    bases = {place: label[-1 - place] for label in labels for place in support(label)}
    places = sorted(bases)
    name = "sgem_paulis"
    while any(register.name == name for register in (*circuit.cregs, *circuit.qregs)):
        name += "_"
    measured, register = circuit.copy(), ClassicalRegister(len(places), name)
    measured.add_register(register)
    for place in places:
        if bases[place] != "Z":
            for step in gates.to_z(circuit.qubits[qubits[place]], bases[place]):
                measured.append(step)
    measured.barrier([qubits[place] for place in places])
    measured.measure([qubits[place] for place in places], register)
    first = sum(earlier.size for earlier in circuit.cregs)
    bit = {place: first + position for position, place in enumerate(places)}
    return measured, {label: tuple(bit[place] for place in support(label)) for label in labels}
