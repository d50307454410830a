"""Three ways to simulate one entangled group of qubits, up to the readout."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Clifford, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import pauli_error

Floats = NDArray[np.float64]
_BATCH_ENTRIES = 2**20
_TO_PROBABILITIES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2


@dataclass(frozen=True, eq=False)
class Error:
    """A gate's error as a Pauli transfer matrix, and as the Pauli rates of its twirl."""

    matrix: Floats
    rates: Floats


@dataclass(frozen=True, eq=False)
class Gate:
    name: str
    qubits: tuple[int, ...]
    error: Error | None
    angles: Floats | None = None
    """Of an rz: one, or one for each binding."""

    def operation(self, binding: int):
        if self.angles is None:
            return _standard(self.name)
        return _standard("rz").base_class(self.angles[binding % len(self.angles)])


def exact_probabilities(gates: Sequence[Gate], width: int) -> Floats:
    """Evolve the density matrix in the Pauli basis. Returns a row for each binding, or one."""
    pending = [np.eye(4)[None]] * width
    blocks: list[list] = []  # a pair of qubits, and all that happens to it in one stretch
    latest: dict[int, list] = {}
    for gate in gates:
        matrix = _transfer_matrix(gate)
        if len(gate.qubits) == 1:
            pending[gate.qubits[0]] = matrix @ pending[gate.qubits[0]]
            continue
        low, high = gate.qubits
        matrix = matrix @ np.einsum("...ab,...cd->...acbd", pending[high], pending[low]).reshape(
            -1, 16, 16
        )
        pending[low] = pending[high] = np.eye(4)[None]
        if low > high:
            matrix = matrix.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3).reshape(-1, 16, 16)
        if low in latest and latest[low] is latest.get(high):
            latest[low][1] = matrix @ latest[low][1]
        else:
            blocks.append([sorted(gate.qubits, reverse=True), matrix])
            latest[low] = latest[high] = blocks[-1]
    blocks += [[[qubit], _TO_PROBABILITIES @ pending[qubit]] for qubit in range(width)]
    bindings = np.arange(max(len(matrix) for _, matrix in blocks))
    batches = np.array_split(
        bindings, min(len(bindings), -(-len(bindings) * 4**width // _BATCH_ENTRIES))
    )
    weights = np.concatenate([_evolve(blocks, width, batch) for batch in batches]).clip(min=0)
    return weights / weights.sum(axis=1, keepdims=True)


def is_clifford(gates: Sequence[Gate]) -> bool:
    turns = np.concatenate([[0], *(gate.angles for gate in gates if gate.angles is not None)])
    return bool(np.allclose(np.sin(2 * turns), 0))


def pauli_frames(
    gates: Sequence[Gate], width: int, binding: int, shots: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Shots of a Clifford circuit under twirled errors: one ideal shot, and each shot's flips.

    A random Z on each qubit at the start changes no state, and makes random outcomes random.
    """
    ideal = QuantumCircuit(width)
    frames = np.zeros((2, width, shots), dtype=bool)  # the X and the Z part
    frames[1] = rng.random((width, shots)) < 0.5
    for gate in gates:
        operation, qubits = gate.operation(binding), list(gate.qubits)
        ideal.append(operation, qubits)
        before = frames[:, qubits].reshape(-1, shots)
        images = _symplectic(gate.name, *operation.params)
        after = np.array([np.bitwise_xor.reduce(before[column]) for column in images.T])
        if gate.error is not None:
            rates = gate.error.rates[1:]
            hit = rng.choice(shots, rng.binomial(shots, rates.sum()), replace=False)
            if len(hit):
                paulis = 1 + rng.choice(len(rates), len(hit), p=rates / rates.sum())
                after[:, hit] ^= _pauli_bits(len(qubits))[paulis].T
        frames[:, qubits] = after.reshape(2, -1, shots)
    return frames[0].T ^ _aer_shots(ideal, "stabilizer", 1, rng)


def trajectories(
    gates: Sequence[Gate], width: int, binding: int, shots: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Shots of any shallow circuit under twirled errors, from Aer's matrix product states."""
    circuit = QuantumCircuit(width)
    for gate in gates:
        circuit.append(gate.operation(binding), gate.qubits)
        if gate.error is not None:
            paulis = pauli_basis(len(gate.qubits))
            circuit.append(
                pauli_error(list(zip(paulis, gate.error.rates, strict=True))), gate.qubits
            )
    return _aer_shots(circuit, "matrix_product_state", shots, rng)


def _aer_shots(
    circuit: QuantumCircuit, method: str, shots: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    simulator = AerSimulator(
        method=method, max_parallel_threads=1, matrix_product_state_truncation_threshold=1e-10
    )
    circuit.measure_all()
    job = simulator.run(circuit, shots=shots, memory=True, seed_simulator=int(rng.integers(2**31)))
    text = "".join(job.result().get_memory()).encode()
    return (np.frombuffer(text, np.uint8) == ord("1")).reshape(shots, -1)[:, ::-1]


def _evolve(blocks: list[list], width: int, batch: NDArray[np.intp]) -> Floats:
    state = np.ones((len(batch), 1), dtype=np.float32)
    order: list[int] = []  # the qubit on each axis. One joins, in |0>, when it is first used.
    sizes = dict.fromkeys(range(width), 4)
    for qubits, matrix in blocks:
        for qubit in [qubit for qubit in qubits if qubit not in order]:
            state = np.concatenate([state, 0 * state, 0 * state, state], axis=1)
            order.insert(0, qubit)
        moved = [*qubits, *(qubit for qubit in order if qubit not in qubits)]
        tensor = state.reshape(len(batch), *(sizes[qubit] for qubit in order))
        tensor = tensor.transpose(0, *(1 + order.index(qubit) for qubit in moved))
        matrix = matrix[batch % len(matrix)].astype(np.float32)
        state = (matrix @ tensor.reshape(len(batch), matrix.shape[2], -1)).reshape(len(batch), -1)
        order = moved
        if len(qubits) == 1:
            sizes[qubits[0]] = 2
    return state.astype(np.float64)


def _transfer_matrix(gate: Gate) -> Floats:
    if gate.angles is None:
        matrix = _fixed_transfer_matrix(gate.name)[None]
    else:
        matrix = np.tile(np.eye(4), (len(gate.angles), 1, 1))
        matrix[:, 1, 1] = matrix[:, 2, 2] = np.cos(gate.angles)
        matrix[:, 2, 1], matrix[:, 1, 2] = np.sin(gate.angles), -np.sin(gate.angles)
    return matrix if gate.error is None else gate.error.matrix @ matrix


@cache
def _standard(name: str):
    return get_standard_gate_name_mapping()[name]


@cache
def _fixed_transfer_matrix(name: str) -> Floats:
    return PTM(_standard(name)).data.real


@cache
def _symplectic(name: str, *angles: float) -> NDArray[np.bool_]:
    return Clifford(_standard(name).base_class(*angles)).symplectic_matrix


@cache
def _pauli_bits(width: int) -> NDArray[np.bool_]:
    return np.hstack([pauli_basis(width).x, pauli_basis(width).z])
