"""Groups an estimator's terms, shares the shots among the groups, and builds their circuits."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.quantum_info import PauliList
from scipy.sparse import coo_array

from .._analysis.observables import support
from .._circuits.gates import GateSet
from .._counts.outcomes import Floats
from .._dataset import Cell, distinct_observables

_BALANCING_STEPS = 50


def broadcast_cells(pub: EstimatorPub, num_bindings: int) -> list[Cell]:
    """Return the elements of a PUB's broadcast, in order."""
    bindings = (
        np.arange(pub.parameter_values.size).reshape(pub.parameter_values.shape) % num_bindings
    )
    columns = np.arange(pub.observables.size).reshape(pub.observables.shape)
    observables = pub.observables.ravel().tolist()
    for label in (label for terms in observables for label in terms):
        if label.strip("IXYZ"):
            raise ValueError(f"{label!r} holds a projector. Write the observable in Paulis.")
    pairs = zip(
        *(array.ravel().tolist() for array in np.broadcast_arrays(bindings, columns)), strict=True
    )
    return [(binding, observables[column]) for binding, column in pairs]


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


def term_weights(cells: Sequence[Cell]) -> dict[str, float]:
    """Return each Pauli's squared coefficient. Observables count equally, whatever their scales."""
    weights: dict[str, float] = defaultdict(float)
    for terms in distinct_observables(cells):
        norm = sum(c**2 for label, c in terms.items() if label.strip("I"))
        for label, coefficient in terms.items():
            weights[label] += coefficient**2 / (norm or 1)
    return weights


def group_weights(groups: Sequence[Sequence[str]], cells: Sequence[Cell]) -> Floats:
    """Return the groups' claims on the shots, so that the worst variance of an observable is least.

    Variances count relative to those under equal shots, as if all terms scattered alike. So no
    observable does worse than with equal shots.
    """
    owner = {label: index for index, group in enumerate(groups) for label in group}
    observables = distinct_observables(cells)
    rows = []
    columns = []
    squares = []
    for row, terms in enumerate(observables):
        by_term = {label: value**2 for label, value in terms.items() if label in owner and value}
        total = sum(by_term.values())
        rows += [row] * len(by_term)
        columns += [owner[label] for label in by_term]
        squares += [square / total for square in by_term.values()]
    shares = coo_array((squares, (rows, columns)), shape=(len(observables), len(groups))).tocsr()
    priorities = np.ones(len(observables))
    for _ in range(_BALANCING_STEPS):
        # These claims are best for the sum of variances by priority. The worst then gain priority.
        claims: Floats = np.sqrt(priorities @ shares).clip(min=1e-12)
        priorities *= shares @ (1 / claims)
        priorities /= priorities.sum() or 1
    return claims


def regrouped(groups: Sequence[list[str]], weights: Mapping[str, float]) -> list[list[str]]:
    """Move each term into the heaviest group that can measure it, which gets the most shots.

    A group keeps its last term, so the number of groups, and with it that of the shots, stays.
    """
    labels = [label for group in groups for label in group]
    letters = np.array([["IXYZ".index(letter) for letter in label] for label in labels])
    squares = np.array([weights[label] for label in labels])
    owner = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    bases = np.array([letters[owner == group].max(axis=0) for group in range(len(groups))])
    for term in np.argsort(-squares, kind="stable"):
        term_letters = letters[term]
        old = owner[term]
        fits = ((bases == term_letters) | (bases == 0) | (term_letters == 0)).all(axis=1)
        others = np.bincount(owner, squares) - squares[term] * (np.arange(len(groups)) == old)
        if (owner == old).sum() > 1:
            owner[term] = new = np.where(fits, others, -1).argmax()
            for group in (old, new):
                bases[group] = letters[owner == group].max(axis=0)
    return [np.compress(owner == group, labels).tolist() for group in range(len(groups))]
