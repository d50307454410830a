"""Groups an estimator's terms, and builds the circuit that measures each group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import PauliList

from .._circuits.gates import GateSet
from .._results.observables import support
from .._results.plain import plain
from .._results.pub_data import TermGroup

Cell = tuple[int, dict[str, float]]
"""An element of a PUB's broadcast: its row of parameter values, and its observable."""


@dataclass(frozen=True)
class PubLayout:
    """How a PUB's values come together from its groups."""

    shape: tuple[int, ...]
    metadata: dict[str, Any]
    cells: list[Cell]
    groups: list[TermGroup]

    def to_json(self) -> dict[str, Any]:
        """Return it for a manifest, with each observable once."""
        observables = distinct_observables(self.cells)
        index = {id(terms): number for number, terms in enumerate(observables)}
        return {
            "shape": self.shape,
            "metadata": plain(self.metadata),
            "observables": observables,
            "cells": [(row, index[id(terms)]) for row, terms in self.cells],
            "groups": [vars(group) for group in self.groups],
        }

    @classmethod
    def from_json(cls, entry: dict[str, Any]) -> PubLayout:
        cells = [(row, entry["observables"][index]) for row, index in entry["cells"]]
        groups = [TermGroup(**group) for group in entry["groups"]]
        return cls(tuple(entry["shape"]), entry["metadata"], cells, groups)


def broadcast_cells(pub: EstimatorPub, num_rows: int) -> list[Cell]:
    """Return the elements of a PUB's broadcast, in order."""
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


def distinct_observables(cells: Sequence[Cell]) -> list[dict[str, float]]:
    """Return each observable once, though a broadcast puts it in many cells."""
    return list({id(terms): terms for _, terms in cells}.values())


def commuting_groups(cells: list[Cell]) -> list[list[str]]:
    """Return the Pauli labels in groups that commute qubit by qubit."""
    labels = sorted({label for _, terms in cells for label in terms if label.strip("I")})
    groups = PauliList(labels).group_commuting(qubit_wise=True) if labels else []
    return [group.to_labels() for group in groups]


def basis_of(labels: list[str]) -> dict[int, str]:
    """Return the letter of a group on each qubit that it acts on."""
    return {qubit: label[-1 - qubit] for label in labels for qubit in support(label)}


def measure_group(
    circuit: QuantumCircuit,
    labels: list[str],
    virtual: list[int],
    physical: list[int],
    gates: GateSet,
) -> tuple[QuantumCircuit, dict[str, tuple[int, ...]]]:
    """Measure these virtual qubits in the labels' basis, or else in Z, into a new register."""
    bases = basis_of(labels)
    name = "sgem_paulis"
    while any(register.name == name for register in (*circuit.cregs, *circuit.qregs)):
        name += "_"
    measured = circuit.copy()
    register = ClassicalRegister(len(virtual), name)
    measured.add_register(register)
    for qubit in virtual:
        if bases.get(qubit, "Z") != "Z":
            for step in gates.to_z(circuit.qubits[physical[qubit]], bases[qubit]):
                measured.append(step)
    measured.barrier([physical[qubit] for qubit in virtual])
    measured.measure([physical[qubit] for qubit in virtual], register)
    first = sum(earlier.size for earlier in circuit.cregs)
    bit = {qubit: first + position for position, qubit in enumerate(virtual)}
    return measured, {label: tuple(bit[qubit] for qubit in support(label)) for label in labels}
