"""Three ways to simulate one entangled group of qubits, up to the readout."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.quantum_info import Clifford, pauli_basis
from qiskit_aer import AerSimulator

from .gates import Floats, Gate, fuse

BOND_DIMENSION = 16
_BATCH_ENTRIES = 2**18
_TO_PROBABILITIES = np.array([[1, 0, 0, 1], [1, 0, 0, -1]]) / 2


def exact_probabilities(gates: list[Gate], width: int) -> Floats:
    """Evolve the density matrix in the Pauli basis. Returns a row for each binding, or one."""
    blocks = fuse(gates, list(range(width)))
    for block in blocks[-width:]:
        block[1] = _TO_PROBABILITIES @ block[1]
    bindings = np.arange(max(len(matrix) for _, matrix in blocks))
    batches = np.array_split(
        bindings, min(len(bindings), -(-len(bindings) * 4**width // _BATCH_ENTRIES))
    )
    weights = np.concatenate([_evolve(blocks, width, batch) for batch in batches]).clip(min=0)
    return weights / weights.sum(axis=1, keepdims=True)


def pauli_frames(
    gates: Sequence[Gate], width: int, bindings: int, row_shots: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Shots of a Clifford circuit under twirled errors: one ideal shot, and each shot's flips.

    A random Z on each qubit at the start changes no state, and makes random outcomes random.
    """
    ideal = QuantumCircuit(width)
    shots = bindings * row_shots
    frames = np.zeros((2, width, shots), dtype=bool)  # the X and the Z part
    frames[1] = rng.random((width, shots)) < 0.5
    for gate in gates:
        if gate.name == "noise":
            add_errors(frames, gate, rng)
            continue
        operation = gate.standard(0)
        qubits = list(gate.qubits)
        ideal.append(operation, qubits)
        before = frames[:, qubits].reshape(-1, shots)
        images = _symplectic(gate.name, *operation.params)
        after = np.array([np.bitwise_xor.reduce(before[column]) for column in images.T])
        if gate.angles is not None and len(gate.angles) > 1:
            after[1] ^= np.repeat(np.cos(gate.angles - gate.angles[0]) < 0, row_shots)
        frames[:, qubits] = after.reshape(2, -1, shots)
        add_errors(frames, gate, rng)
    return (frames[0].T ^ _ideal_shot(ideal, rng)).reshape(bindings, row_shots, width)


def add_errors(frames: NDArray[np.bool_], gate: Gate, rng: np.random.Generator) -> None:
    """Draw a gate's twirled error into frames that are by X or Z part, qubit and shot."""
    if gate.error is None:
        return
    rates = gate.error.rates[1:]
    shots = frames.shape[2]
    hit = rng.choice(shots, rng.binomial(shots, rates.sum()), replace=False)
    if len(hit):
        paulis = 1 + rng.choice(len(rates), len(hit), p=rates / rates.sum())
        bits = _pauli_bits(len(gate.qubits))[paulis].T
        frames[np.ix_((0, 1), gate.qubits, hit)] ^= bits.reshape(2, -1, len(hit))


def chain_shots(
    gates: list[Gate], width: int, bindings: int, shots: int, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Shots of a shallow circuit on a chain, by binding, from a matrix product density operator.

    The errors are applied as they are. Each bond keeps its largest singular values only.
    """
    sites = [np.tile([[1.0], [0], [0], [1]], (bindings, 1, 1, 1))] * width
    weights = [np.ones((bindings, 1))] * width  # the singular values to the left of each site
    for qubits, matrix in fuse(gates, list(range(width))):
        low = qubits[-1]
        high = qubits[0]
        if low == high:
            sites[low] = _TO_PROBABILITIES @ matrix[:, None] @ sites[low]
            continue
        if high != low + 1:
            raise ValueError("A wide circuit that is not Clifford must lie on a chain.")
        left = sites[low].shape[1]
        right = sites[high].shape[3]
        pair = sites[low].reshape(bindings, 4 * left, -1) @ sites[high].reshape(
            bindings, -1, 4 * right
        )
        low_first = matrix.reshape(-1, 4, 4, 4, 4).transpose(0, 2, 1, 4, 3).reshape(-1, 1, 16, 16)
        pair = (low_first @ pair.reshape(bindings, left, 16, right)).reshape(bindings, 4 * left, -1)
        weighted = weights[low].repeat(4, axis=1)[..., None] * pair
        squares, vectors = np.linalg.eigh(weighted.mT @ weighted)
        kept = min(BOND_DIMENSION, (squares > 1e-9 * squares[:, -1:]).sum(axis=1).max())
        squares = squares[:, -kept:].clip(min=0)
        vectors = vectors[..., -kept:]
        norm = np.sqrt(squares.sum(axis=1))[:, None]
        weights[high] = np.sqrt(squares) / norm
        sites[low] = (pair @ vectors / norm[..., None]).reshape(bindings, left, 4, kept)
        sites[high] = vectors.mT.reshape(bindings, kept, 4, right)
    traces = [np.ones((bindings, 1, 1))]  # of all sites to the right
    for site in sites[:0:-1]:
        trace = site.sum(axis=2) @ traces[0]
        traces.insert(0, trace / np.linalg.norm(trace, axis=1, keepdims=True))
    bits = np.empty((bindings, shots, width), dtype=bool)
    known = np.ones((bindings, shots, 1))
    for qubit, (site, trace) in enumerate(zip(sites, traces, strict=True)):
        zero = known @ site[:, :, 0]
        one = known @ site[:, :, 1]
        is_one = rng.random((bindings, shots, 1)) < (one @ trace) / ((zero + one) @ trace)
        bits[..., qubit] = is_one[..., 0]
        known = np.where(is_one, one, zero)
        known /= np.linalg.norm(known, axis=2, keepdims=True)
    return bits


def _ideal_shot(circuit: QuantumCircuit, rng: np.random.Generator) -> NDArray[np.bool_]:
    simulator = AerSimulator(method="stabilizer", max_parallel_threads=1)
    circuit.measure_all()
    job = simulator.run(circuit, shots=1, memory=True, seed_simulator=int(rng.integers(2**31)))
    return np.array([bit == "1" for bit in job.result().get_memory()[0][::-1]])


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


@cache
def _symplectic(name: str, *angles: float) -> NDArray[np.bool_]:
    return Clifford(
        Gate(name, (), angles=np.array(angles) if angles else None).standard(0)
    ).symplectic_matrix


@cache
def _pauli_bits(width: int) -> NDArray[np.bool_]:
    return np.hstack([pauli_basis(width).x, pauli_basis(width).z])
