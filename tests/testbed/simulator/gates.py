"""A noisy gate as the engines take it: a Pauli transfer matrix for each binding."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, pauli_basis

Floats = NDArray[np.float64]

_COMMUTES = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


@dataclass(frozen=True, eq=False)
class Error:
    """An error channel, as its Pauli transfer matrix, and the unitary with which it begins."""

    matrix: Floats
    unitary: NDArray[np.complex128] | None = None

    @cached_property
    def flips(self) -> Floats:
        """The Pauli rates of the twirl of what follows the unitary."""
        return _pauli_rates(np.diag(self.matrix @ _unitary_transfer_matrix(self.unitary).T))

    @cached_property
    def rates(self) -> Floats:
        """The Pauli rates of its twirl."""
        return _pauli_rates(np.diag(self.matrix))


@dataclass(frozen=True, eq=False)
class Gate:
    """An instruction and the error after it. The name ``noise`` stands for an error alone.

    Attributes:
        angles: The angles of an ``rz``: one, or one for each binding.
        clbits: The bits that a measurement writes or a condition reads.
        operation: Qiskit's operation, for a delay or a condition.
        branches: The bodies of a condition.
    """

    name: str
    qubits: tuple[int, ...]
    error: Error | None = None
    angles: Floats | None = None
    clbits: tuple[Any, ...] = ()
    operation: Any = None
    branches: tuple[list["Gate"], ...] = ()

    @property
    def is_clifford(self) -> bool:
        """Whether it is Clifford in the first binding, and differs by a Pauli in the others."""
        if self.angles is None:
            return True
        turns = np.append(2 * self.angles[0], self.angles - self.angles[0])
        return bool(np.abs(np.sin(turns)).max() < 1e-8)

    def standard(self, binding: int):
        """Qiskit's gate for one binding."""
        if self.angles is None:
            return _standard(self.name)
        return _standard("rz").base_class(self.angles[binding % len(self.angles)])

    def transfer_matrix(self) -> Floats:
        """The matrix for each binding, or one for all, along the first axis."""
        if self.name == "noise":
            return self.error.matrix[None]
        if self.angles is None:
            matrix = _fixed_transfer_matrix(self.name)[None]
        else:
            matrix = np.tile(np.eye(4), (len(self.angles), 1, 1))
            matrix[:, 1, 1] = matrix[:, 2, 2] = np.cos(self.angles)
            matrix[:, 2, 1] = np.sin(self.angles)
            matrix[:, 1, 2] = -np.sin(self.angles)
        return matrix if self.error is None else self.error.matrix @ matrix


def fuse(gates: list[Gate], qubits: list[int]) -> list[list]:
    """Merge unitary gates into blocks, each a list of its qubits (highest first) and matrices.

    The last blocks hold what remains on each of ``qubits`` alone.
    """
    pending = dict.fromkeys(qubits, np.eye(4)[None])
    blocks: list[list] = []
    latest: dict[int, list] = {}
    for gate in gates:
        matrix = gate.transfer_matrix()
        if len(gate.qubits) == 1:
            pending[gate.qubits[0]] = matrix @ pending[gate.qubits[0]]
            continue
        low, high = gate.qubits
        both = pending[high][:, :, None, :, None] * pending[low][:, None, :, None, :]
        matrix = matrix @ both.reshape(-1, 16, 16)
        pending[low] = pending[high] = np.eye(4)[None]
        if low > high:
            matrix = matrix.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3).reshape(-1, 16, 16)
        if low in latest and latest[low] is latest.get(high):
            latest[low][1] = matrix @ latest[low][1]
        else:
            blocks.append([sorted(gate.qubits, reverse=True), matrix])
            latest[low] = latest[high] = blocks[-1]
    return blocks + [[[qubit], pending[qubit]] for qubit in qubits]


def _pauli_rates(fidelities: Floats) -> Floats:
    signs = _COMMUTES if len(fidelities) == 4 else np.kron(_COMMUTES, _COMMUTES)
    return (signs @ fidelities / len(fidelities)).clip(min=0)


def _unitary_transfer_matrix(unitary: NDArray[np.complex128]) -> Floats:
    paulis = _pauli_matrices(len(unitary) // 2)
    return np.einsum("aij,bji->ab", paulis, unitary @ paulis @ unitary.conj().T).real / len(unitary)


@cache
def _pauli_matrices(width: int) -> NDArray[np.complex128]:
    return pauli_basis(width).to_matrix(array=True)


@cache
def _standard(name: str):
    return get_standard_gate_name_mapping()[name]


@cache
def _fixed_transfer_matrix(name: str) -> Floats:
    return PTM(_standard(name)).data.real
