"""Deep circuits as people run them, each on a line of qubits.

A generator draws the angles and depths, so a seed picks one circuit of a kind.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import random_unitary

from .algorithms import Rng, brickwork


def _bonds(width: int) -> list[tuple[int, int]]:
    return [(qubit, qubit + 1) for qubit in brickwork(width)]


def ising(width: int, steps: int, field, coupling, tilt=0.0) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        for qubit in range(width):
            circuit.rx(np.broadcast_to(field, width)[qubit], qubit)
            circuit.rz(np.broadcast_to(tilt, width)[qubit], qubit)
        for bond in _bonds(width):
            circuit.rzz(np.broadcast_to(coupling, width)[bond[0]], *bond)
    return circuit


def kicked_ising(width: int, rng: Rng) -> QuantumCircuit:
    """Floquet dynamics with one cz for each bond, between order and chaos."""
    return ising(width, rng.integers(8, 21), rng.uniform(0.3, 0.8), -np.pi / 2, rng.uniform(0, 0.6))


def long_floquet(width: int, rng: Rng) -> QuantumCircuit:
    """So many kicks that every mean is a small sum of large paths, which cancel."""
    return ising(
        width, rng.integers(20, 28), rng.uniform(0.9, 1.2), -np.pi / 2, rng.uniform(0.4, 0.8)
    )


def chaotic_floquet(width: int, rng: Rng) -> QuantumCircuit:
    return ising(width, rng.integers(4, 9), rng.uniform(0.9, 1.2), rng.uniform(0.8, 1.2), 0.7)


def ferromagnet(width: int, rng: Rng) -> QuantumCircuit:
    """Trotter steps of a tilted Ising chain that stays ordered."""
    return ising(width, rng.integers(6, 15), rng.uniform(0.2, 0.4), rng.uniform(0.5, 0.8), 0.2)


def time_crystal(width: int, rng: Rng) -> QuantumCircuit:
    couplings = rng.uniform(0.8, 2.3, width)
    tilts = rng.uniform(-np.pi, np.pi, width)
    return ising(width, rng.integers(5, 13), rng.uniform(0.88, 0.96) * np.pi, couplings, tilts)


def heisenberg(width: int, rng: Rng) -> QuantumCircuit:
    """A Néel state melts."""
    circuit = QuantumCircuit(width)
    angle = rng.uniform(0.2, 0.5)
    circuit.x(range(0, width, 2))
    for bond in _bonds(width) * rng.integers(3, 9):
        for rotation in (circuit.rxx, circuit.ryy, circuit.rzz):
            rotation(angle, *bond)
    return circuit


def domain_wall(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    angle = rng.uniform(0.6, 1.2)
    circuit.x(range(width // 2))
    for bond in _bonds(width) * rng.integers(5, 12):
        circuit.append(XXPlusYYGate(angle), bond)
    return circuit


def cluster_jastrow(width: int, rng: Rng) -> QuantumCircuit:
    """Orbital rotations around density-density phases, as in chemistry's LUCJ ansatz."""
    circuit = QuantumCircuit(width)
    circuit.x(range(rng.integers(width // 3, width // 2 + 1)))
    for layer in range(7):
        for bond in _bonds(width):
            if layer == 3:
                circuit.cp(rng.normal(0, 0.8), *bond)
            else:
                circuit.append(XXPlusYYGate(rng.normal(0, 1.2), rng.uniform(0, np.pi)), bond)
    return circuit


def dense_qaoa(width: int, rng: Rng) -> QuantumCircuit:
    """A spin glass on all pairs, through a network of swaps."""
    circuit = QuantumCircuit(width)
    gamma = rng.uniform(0.8, 1.2) / np.sqrt(width)
    circuit.h(range(width))
    for layer in range(width):
        for qubit in range(layer % 2, width - 1, 2):
            circuit.rzz(gamma * rng.choice([-1, 1]), qubit, qubit + 1)
            circuit.swap(qubit, qubit + 1)
    circuit.rx(-np.pi / 4, range(width))
    return circuit


def deep_ansatz(width: int, rng: Rng) -> QuantumCircuit:
    """A hardware-efficient ansatz with the moderate angles of one that is being trained."""
    circuit = QuantumCircuit(width)
    for _ in range(rng.integers(6, 15)):
        for qubit in range(width):
            circuit.ry(rng.normal(0, 0.4), qubit)
            circuit.rz(rng.normal(0, 0.4), qubit)
        for bond in _bonds(width):
            circuit.cz(*bond)
    return circuit


def real_amplitudes(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for layer in range(rng.integers(3, 6)):
        for qubit in range(width - 1) if layer else ():
            circuit.cx(qubit, qubit + 1)
        for qubit in range(width):
            circuit.ry(rng.uniform(0, 2 * np.pi), qubit)
    return circuit


def random_brickwork(width: int, rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(width)
    for bond in _bonds(width) * rng.integers(2, 5):
        circuit.unitary(random_unitary(4, seed=rng), bond)
    return circuit


def fourier(width: int, rng: Rng) -> QuantumCircuit:
    """Reads out a phase, by a Fourier transform in which each qubit is swapped down the line."""
    circuit = QuantumCircuit(width)
    phase = rng.uniform(0, 2 * np.pi)
    circuit.h(range(width))
    for qubit in range(width):
        circuit.p(phase * 2 ** (width - 1 - qubit), qubit)
    for done in range(width):
        circuit.h(0)
        for qubit in range(width - 1 - done):
            circuit.cp(-np.pi / 2 ** (qubit + 1), qubit, qubit + 1)
            circuit.swap(qubit, qubit + 1)
    return circuit


def parity_dynamics(width: int, rng: Rng) -> QuantumCircuit:
    """An Ising chain seen along its field, which keeps the parity even."""
    circuit = QuantumCircuit(width)
    coupling = rng.uniform(0.6, 1.2)
    for _ in range(rng.integers(3, 7)):
        for bond in _bonds(width):
            circuit.rxx(coupling, *bond)
        circuit.rz(0.7, range(width))
    return circuit


def ghz_parity(width: int, rng: Rng) -> QuantumCircuit:
    """A GHZ state read along X: no string repeats, and only the whole parity has a mean."""
    circuit = QuantumCircuit(width)
    middle = width // 2
    circuit.h(middle)
    circuit.cx(range(middle, 0, -1), range(middle - 1, -1, -1))
    circuit.cx(range(middle, width - 1), range(middle + 1, width))
    circuit.h(range(width))
    return circuit


def syndromes(width: int, rng: Rng) -> QuantumCircuit:
    """Each odd qubit holds the parity of its two neighbours."""
    circuit = QuantumCircuit(width)
    for qubit in range(0, width, 2):
        circuit.ry(rng.uniform(1.2, 1.9), qubit)
    for side in (-1, 1):
        for ancilla in range(1, width - 1, 2):
            circuit.cx(ancilla + side, ancilla)
    return circuit


def hopping(width: int, rng: Rng) -> QuantumCircuit:
    """Particles hop along a chain, for so few steps that it can be simulated at any width."""
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for bond in _bonds(width):
        circuit.append(XXPlusYYGate(rng.uniform(1.0, 2.0)), bond)
    return circuit


def disordered_xxz(width: int, rng: Rng) -> QuantumCircuit:
    """Interacting particles in a random field, from a random pattern."""
    circuit = QuantumCircuit(width)
    hop = rng.uniform(0.3, 0.6)
    fields = rng.uniform(-1, 1, width)
    circuit.x(rng.permutation(width)[: width // 2].tolist())
    for _ in range(rng.integers(3, 6)):
        for bond in _bonds(width):
            circuit.append(XXPlusYYGate(2 * hop), bond)
            circuit.rzz(hop / 2, *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(field, qubit)
    return circuit


def annealing(width: int, rng: Rng) -> QuantumCircuit:
    """A spin glass whose transverse field is slowly turned off."""
    circuit = QuantumCircuit(width)
    steps = rng.integers(5, 11)
    couplings = rng.choice([-1, 1], width)
    fields = rng.normal(0, 0.4, width)
    circuit.h(range(width))
    for progress in (np.arange(steps) + 0.5) / steps:
        for bond in _bonds(width):
            circuit.rzz(1.2 * progress * couplings[bond[0]], *bond)
        for qubit, field in enumerate(fields):
            circuit.rz(1.2 * progress * field, qubit)
        circuit.rx(1.2 * (progress - 1), range(width))
    return circuit


def automaton(width: int, rng: Rng) -> QuantumCircuit:
    """A reversible cellular automaton on slightly uncertain bits."""
    circuit = QuantumCircuit(width)
    for qubit in range(width):
        circuit.ry(rng.normal(np.pi * rng.integers(2), 0.5), qubit)
    for bond in _bonds(width) * rng.integers(6, 15):
        circuit.cx(*rng.permutation(bond).tolist())
    return circuit


def kernel_entry(width: int, rng: Rng) -> QuantumCircuit:
    """A feature map, and its inverse at a nearby point."""
    point = rng.uniform(0.3, 1.2, width)
    steps = rng.integers(2, 5)
    there, back = (
        ising(width, steps, each, each[::-1]) for each in (point, rng.normal(point, 0.08))
    )
    there.barrier()
    return there.compose(back.inverse())


def staircase(width: int, rng: Rng) -> QuantumCircuit:
    """Sweeps of controlled turns, in which most qubits wait most of the time."""
    circuit = QuantumCircuit(width)
    for _ in range(rng.integers(2, 4)):
        circuit.ry(rng.uniform(1, 2), 0)
        for qubit in range(width - 1):
            circuit.cry(rng.uniform(1.5, 3), qubit, qubit + 1)
    return circuit


def _even(bits: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    return bits.sum(axis=1) % 2 == 0


def _same_number(bits: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    return bits.sum(axis=1) == ideal.sum()


def _no_syndrome(bits: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    return ~(bits[:, :-2:2] ^ bits[:, 1:-1:2] ^ bits[:, 2::2]).any(axis=1)


@dataclass(frozen=True)
class Workload:
    """A kind of circuit. Its ``rule`` says which shots are like a given ideal one."""

    build: Callable[[int, Rng], QuantumCircuit]
    rule: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None


DEEP = {
    "kicked_ising": Workload(kicked_ising),
    "chaotic_floquet": Workload(chaotic_floquet),
    "ferromagnet": Workload(ferromagnet),
    "time_crystal": Workload(time_crystal),
    "heisenberg": Workload(heisenberg, _same_number),
    "domain_wall": Workload(domain_wall, _same_number),
    "cluster_jastrow": Workload(cluster_jastrow, _same_number),
    "dense_qaoa": Workload(dense_qaoa),
    "deep_ansatz": Workload(deep_ansatz),
    "real_amplitudes": Workload(real_amplitudes),
    "random_brickwork": Workload(random_brickwork),
    "fourier": Workload(fourier),
    "parity_dynamics": Workload(parity_dynamics, _even),
}
CONNECTED = {
    "ghz_parity": Workload(ghz_parity, _even),
    "syndromes": Workload(syndromes, _no_syndrome),
    "hopping": Workload(hopping, _same_number),
}
DEVELOPMENT = {
    "disordered_xxz": Workload(disordered_xxz, _same_number),
    "annealing": Workload(annealing),
    "automaton": Workload(automaton),
    "kernel_entry": Workload(kernel_entry),
    "staircase": Workload(staircase),
}
WORKLOADS = DEEP | CONNECTED | DEVELOPMENT | {"long_floquet": Workload(long_floquet)}
