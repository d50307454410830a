"""The algorithm suite: measured circuits with sparse and with broad outputs."""

from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import library
from qiskit.quantum_info import Statevector
from qiskit.synthesis import adder_ripple_c04

Rng = np.random.Generator


def ghz(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit


def w_state(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(0)
    for qubit in range(width - 1):
        circuit.cry(2 * np.arccos(np.sqrt(1 / (width - qubit))), qubit, qubit + 1)
        circuit.cx(qubit + 1, qubit)
    return circuit


def bernstein_vazirani(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(width - 1)
    circuit.h(range(width))
    for qubit in rng.permutation(width - 1)[: max(1, 2 * width // 3)]:
        circuit.cx(int(qubit), width - 1)
    circuit.h(range(width))
    return circuit


def grover(width: int, rng: Rng) -> QuantumCircuit:
    """One iteration in each register of two or three qubits, which keeps the depth runnable."""
    circuit = QuantumCircuit(width)
    for register in np.array_split(np.arange(width), -(-width // 3)):
        signs = np.ones(2 ** len(register))
        signs[rng.integers(len(signs))] = -1
        oracle = QuantumCircuit(len(register))
        oracle.append(library.DiagonalGate(list(signs)), oracle.qubits)
        circuit.h(register.tolist())
        circuit.compose(library.grover_operator(oracle), register.tolist(), inplace=True)
    return circuit


def phase_estimation(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    phase = rng.uniform(0, 2 * np.pi)
    circuit.x(width - 1)
    circuit.h(range(width - 1))
    for qubit in range(width - 1):
        circuit.cp(phase * 2**qubit, qubit, width - 1)
    circuit.append(library.QFTGate(width - 1).inverse(), range(width - 1))
    return circuit


def adder(width: int, rng: Rng) -> QuantumCircuit:
    """A ripple-carry sum whose first addend has one bit in superposition."""
    summation = adder_ripple_c04((width - 1) // 2, kind="fixed" if width % 2 else "half")
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(1, 2 * ((width - 1) // 2)):
        if rng.random() < 0.7:
            circuit.x(qubit)
    return circuit.compose(summation, range(summation.num_qubits))


def period_finding(width: int, rng: Rng) -> QuantumCircuit:
    """The Fourier transform of a state of period four."""
    circuit = QuantumCircuit(width)
    circuit.x(int(rng.integers(2)))
    circuit.h(range(2, width))
    circuit.append(library.QFTGate(width), range(width))
    return circuit


def hidden_shift(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    shift = rng.permutation(width)[: width // 2].tolist()
    for shifted in (True, False):
        circuit.h(range(width))
        if shifted:
            circuit.x(shift)
        for qubit in range(0, width - 1, 2):
            circuit.cz(qubit, qubit + 1)
        if shifted:
            circuit.x(shift)
        circuit.barrier()
    circuit.h(range(width))
    return circuit


def qaoa(width: int, rng: Rng) -> QuantumCircuit:
    """Two layers for MaxCut on a ring, near an annealing schedule."""
    circuit = QuantumCircuit(width)
    circuit.h(range(width))
    for gamma, beta in np.array([[0.6, -1.2], [1.2, -0.6]]) + rng.normal(0, 0.1, (2, 2)):
        for qubit in [*range(0, width, 2), *range(1, width, 2)]:
            circuit.rzz(gamma, qubit, (qubit + 1) % width)
        circuit.rx(beta, range(width))
    return circuit


def efficient_su2(width: int, rng: Rng) -> QuantumCircuit:
    ansatz = library.efficient_su2(width, reps=3)
    return ansatz.assign_parameters(rng.uniform(-np.pi, np.pi, ansatz.num_parameters))


def real_amplitudes(width: int, rng: Rng) -> QuantumCircuit:
    ansatz = library.real_amplitudes(width, reps=3)
    return ansatz.assign_parameters(rng.normal(0, 0.5, ansatz.num_parameters))


def ising_trotter(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    field = rng.uniform(0.3, 0.6)
    for _ in range(4):
        circuit.rx(field, range(width))
        for qubit in brickwork(width):
            circuit.rzz(0.7, qubit, qubit + 1)
    return circuit


def xy_trotter(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    angle = rng.uniform(0.6, 1.0)
    for _ in range(3):
        for qubit in brickwork(width):
            circuit.append(library.XXPlusYYGate(angle), [qubit, qubit + 1])
    return circuit


def quantum_volume(width: int, rng: Rng) -> QuantumCircuit:
    return library.quantum_volume(width, depth=min(width, 4), seed=int(rng.integers(2**31)))


def brickwork(width: int) -> list[int]:
    return [*range(0, width - 1, 2), *range(1, width - 1, 2)]


SPARSE = (
    ghz,
    w_state,
    bernstein_vazirani,
    grover,
    phase_estimation,
    adder,
    period_finding,
    hidden_shift,
)
BROAD = (qaoa, efficient_su2, real_amplitudes, ising_trotter, xy_trotter, quantum_volume)
KINDS: dict[str, Callable[[int, Rng], QuantumCircuit]] = {f.__name__: f for f in SPARSE + BROAD}


def build(
    kind: str, width: int, seed: int, repeats: int = 1
) -> tuple[QuantumCircuit, dict[str, float]]:
    """Return a measured circuit, run ``repeats`` times over, and its exact output distribution."""
    once = KINDS[kind](width, np.random.default_rng([seed, width]))
    circuit = once.copy()
    for _ in range(repeats - 1):
        circuit.compose(once, inplace=True)
    ideal = Statevector(circuit).probabilities_dict(decimals=12)
    return circuit.measure_all(inplace=False), {str(key): float(p) for key, p in ideal.items()}
