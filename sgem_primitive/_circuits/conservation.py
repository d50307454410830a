"""Proves which sums of measured bits a circuit conserves.

A sum Σ cᵢZᵢ is carried back through the gates as a sum of Paulis, for all c at once. One that the
gates conserve stays short, and |0…0⟩ is an eigenstate of what arrives. Any other spreads, and is
given up as soon as the Paulis grow too many.

Sums of one or two bits are never returned. They are all that a Clifford circuit or a certain
outcome has, and such an answer must come from the device.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, pauli_basis
from scipy.linalg import qr

from .._counts.measurement_map import ConservedSum
from .._counts.outcomes import Bytes, Floats, pack
from .instructions import kind_of
from .parts import CircuitParts

Matrix = NDArray[np.complex128]

LEAST_BITS = 3
TOLERANCE = 1e-4  # on the amplitude of breaking a sum, so one shot in 10⁸ may
_NEGLIGIBLE = 1e-9  # a coefficient that only rounding leaves
_PAULIS_PER_QUBIT = 16  # a gate that is under way on each pair takes 15
_PIVOT_BIAS = 1000.0  # for each further qubit, a Pauli is given up as if so many times larger
_IDENTITY = np.eye(2, dtype=np.complex128)
_X, _Y, _Z = 1, 2, 3  # their places in Qiskit's Pauli basis


def conserved_sums(parts: CircuitParts, values: Floats) -> tuple[ConservedSum, ...]:
    """Return the sums of measurements that are certain at these values of the parameters."""
    measurement_map = parts.measurement_map
    active = parts.measurement_map.active
    is_from_zeros = all(step.name != "initialize" for step in parts.preparations)
    if len(active) < LEAST_BITS or not (parts.is_plain and is_from_zeros):
        return ()
    circuit = parts.circuit.assign_parameters(values) if len(values) else parts.circuit
    places = {qubit: place for place, qubit in enumerate(parts.used)}
    measured = [
        places[circuit.qubits[measurement_map.qubits[measurement]]] for measurement in active
    ]
    sums = _PauliSums(measured, len(places))
    try:
        for matrix, qubits in _gates_backwards(
            circuit, [places.get(q, -1) for q in circuit.qubits]
        ):
            sums.carry_back(matrix, qubits)
            if not sums.num_sums:
                return ()
    except QiskitError:  # a gate has no matrix
        return ()
    return tuple(_with_signs(*sums.certain(), active))


class _PauliSums:
    """Some sums of Zs, each as it is at an earlier point of the circuit.

    Attributes:
        paulis: By term and qubit, the place of its Pauli in Qiskit's basis.
        coefficients: By term and sum.
        weights: The c of each sum, by measured qubit and sum.
    """

    def __init__(self, measured: Sequence[int], num_qubits: int) -> None:
        self.paulis: Bytes = _Z * np.eye(num_qubits, dtype=np.uint8)[list(measured)]
        self.coefficients = np.eye(len(measured))
        self.weights = np.eye(len(measured))

    @property
    def num_sums(self) -> int:
        return self.weights.shape[1]

    def carry_back(self, matrix: Matrix, qubits: list[int]) -> None:
        """Step back over a gate, and give up sums until the terms are few again."""
        codes = self.paulis[:, qubits] @ 4 ** np.arange(len(qubits))
        is_hit = codes > 0
        size = 4 ** len(qubits)
        rests = self.paulis[is_hit]
        rests[:, qubits] = 0
        distinct, groups = _distinct(rests)
        table = np.zeros((len(distinct), size, self.num_sums))
        table[groups, codes[is_hit]] = self.coefficients[is_hit]
        table = _transfer_matrix(matrix) @ table
        groups, codes = np.nonzero(np.abs(table).max(axis=2) > _NEGLIGIBLE)
        paulis = distinct[groups]
        paulis[:, qubits] = codes[:, None] // 4 ** np.arange(len(qubits)) % 4
        self.paulis = np.concatenate([self.paulis[~is_hit], paulis])
        self.coefficients = np.concatenate([self.coefficients[~is_hit], table[groups, codes]])
        while len(self.paulis) > _PAULIS_PER_QUBIT * self.paulis.shape[1]:
            self._give_up_one()

    def certain(self) -> tuple[Floats, Floats]:
        """Return the c of the sums that have |0…0⟩ as an eigenstate, and their eigenvalues."""
        flips = np.isin(self.paulis, (_X, _Y))
        stays = ~flips.any(axis=1)
        distinct, groups = _distinct(pack(flips[~stays].astype(np.uint8)))
        phases = 1j ** (self.paulis[~stays] == _Y).sum(axis=1)
        amplitudes = np.zeros((len(distinct), self.num_sums), dtype=np.complex128)
        np.add.at(amplitudes, groups, phases[:, None] * self.coefficients[~stays])
        squares, vectors = np.linalg.eigh((amplitudes.conj().T @ amplitudes).real)
        certain_sums = vectors[:, squares < TOLERANCE**2]
        return self.weights @ certain_sums, self.coefficients[stays].sum(axis=0) @ certain_sums

    def _give_up_one(self) -> None:
        """Keep the combinations of the sums that lack one large and wide term."""
        sizes = np.abs(self.coefficients).max(axis=1)
        widths = np.count_nonzero(self.paulis, axis=1)
        row = self.coefficients[np.argmax(np.log(sizes) + np.log(_PIVOT_BIAS) * widths)]
        pivot = np.abs(row).argmax()
        self.coefficients, self.weights = (
            np.delete(table - np.outer(table[:, pivot], row / row[pivot]), pivot, axis=1)
            for table in (self.coefficients, self.weights)
        )
        is_left = np.abs(self.coefficients).max(axis=1, initial=0) > _NEGLIGIBLE
        self.paulis = self.paulis[is_left]
        self.coefficients = self.coefficients[is_left]


def _with_signs(
    weights: Floats, eigenvalues: Floats, measurements: Sequence[int]
) -> Iterator[ConservedSum]:
    """Separate the sums, and yield those whose weights are signs and that leave the bits open."""
    if not len(eigenvalues):
        return
    pivots = qr(weights.T, pivoting=True)[2][: len(eigenvalues)]
    separation = np.linalg.inv(weights[np.sort(pivots)])
    for sum_weights, eigenvalue in zip(
        (weights @ separation).T, eigenvalues @ separation, strict=True
    ):
        rounded = sum_weights.round().clip(-1, 1)
        # A whole number that lies within a half of a certain one is certain too.
        is_whole = np.abs(sum_weights - rounded).sum() < 1 / 2
        held = np.flatnonzero(rounded)
        if is_whole and len(held) >= LEAST_BITS and abs(eigenvalue) < len(held) - 1:
            first = rounded[held[0]]
            yield ConservedSum(
                bits=tuple(measurements[position] for position in held.tolist()),
                signs=tuple((first * rounded[held]).astype(int).tolist()),
                value=round(first * (sum_weights.sum() - eigenvalue) / 2),
            )


def _gates_backwards(
    circuit: QuantumCircuit, places: Sequence[int]
) -> Iterator[tuple[Matrix, list[int]]]:
    """Yield the gates' matrices from last to first, with their qubits.

    A gate on one qubit is merged into the wider gate before it, which saves steps.
    """
    later: dict[int, Matrix] = {}
    for matrix, qubits in _matrices_backwards(circuit, places):
        if len(qubits) == 1:
            later[qubits[0]] = later.get(qubits[0], _IDENTITY) @ matrix
            continue
        merged: NDArray[Any] = np.ones((1, 1))
        for qubit in qubits:  # np.kron takes several times as long
            product = later.pop(qubit, _IDENTITY)[:, None, :, None] * merged[:, None]
            merged = product.reshape(2 * len(merged), -1)
        yield merged @ matrix, qubits
    yield from ((matrix, [qubit]) for qubit, matrix in later.items())


def _matrices_backwards(
    circuit: QuantumCircuit, places: Sequence[int]
) -> Iterator[tuple[Matrix, list[int]]]:
    place_of = dict(zip(circuit.qubits, places, strict=True))
    for item in reversed(circuit.data):
        if kind_of(item) != "gate":
            continue
        qubits = [place_of[qubit] for qubit in item.qubits]
        if definition := _definition(item):
            yield from _matrices_backwards(definition, qubits)
        elif len(qubits) > 3:
            raise QiskitError(f"{item.name} is too wide.")
        else:
            matrix = item.matrix if item.is_standard_gate() else Operator(item.operation).data
            yield matrix, qubits


def _definition(item: CircuitInstruction) -> QuantumCircuit | None:
    """Return the circuit that runs in place of a gate, or None if its matrix does.

    A definition may only approximate the matrix, as a Trotter step does.
    """
    if item.is_standard_gate() and len(item.qubits) <= 3:
        return None
    if isinstance(item.operation, UnitaryGate):
        return None
    return getattr(item.operation, "definition", None)


def _transfer_matrix(unitary: Matrix) -> Floats:
    """Return the matrix that maps a Pauli P to U†PU, in the Pauli basis."""
    paulis = _pauli_matrices(len(unitary))
    carried = (unitary.conj().T @ paulis @ unitary).reshape(len(paulis), -1)
    matrix: Floats = (paulis.reshape(len(paulis), -1).conj() @ carried.T).real / len(unitary)
    return matrix


@cache
def _pauli_matrices(size: int) -> Matrix:
    matrices: Matrix = pauli_basis(size.bit_length() - 1).to_matrix(array=True)
    return matrices


def _distinct(rows: Bytes) -> tuple[Bytes, NDArray[np.intp]]:
    """Return the distinct rows, and the index of each row among them."""
    as_keys = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}").ravel()
    _, first, inverse = np.unique(as_keys, return_index=True, return_inverse=True)
    return rows[first], inverse
