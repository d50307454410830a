"""Circuits whose output is simple but for a known share of the shots.

A solver that snaps to the simple answer wins where that share is 0, and erases it elsewhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit

from .algorithms import Rng, brickwork
from .chains import hopping_chain
from .workloads import ising


@dataclass(frozen=True)
class NearlySimple:
    """A circuit on a chain. ``is_rare`` tells the shots, by shot and bit, that are not simple."""

    circuit: QuantumCircuit
    is_rare: Callable[[np.ndarray], np.ndarray]


def _angle(chance: float) -> float:
    """The turn that flips a qubit with this chance."""
    return 2 * np.arcsin(np.sqrt(chance))


def tail(width: int, share: float, rng: Rng) -> NearlySimple:
    """The overlap of two close states, as in a kernel. The tail lies one flip from the peak."""
    there = ising(width, 1, rng.uniform(0.3, 0.7, width), -np.pi / 2)
    peak = rng.random(width) < 0.5
    circuit = there.copy()
    circuit.barrier()
    circuit.compose(there.inverse(), inplace=True)
    circuit.barrier()
    for qubit in range(width):
        circuit.rx(np.pi * peak[qubit] + _angle(1 - (1 - share) ** (1 / width)), qubit)
    return NearlySimple(circuit, lambda bits: (bits != peak).any(axis=1))


def event(width: int, share: float, rng: Rng) -> NearlySimple:
    """A GHZ state, beside three bits that are rarely 1, and then all together."""
    circuit = QuantumCircuit(width)
    circuit.h(0)
    circuit.cx(range(width - 4), range(1, width - 3))
    circuit.ry(_angle(share), width - 2)
    circuit.cx(width - 2, [width - 3, width - 1])
    return NearlySimple(circuit, lambda bits: bits[:, -3:].all(axis=1))


def pairs(width: int, share: float, rng: Rng) -> NearlySimple:
    """Particles hop, and in about this share of the shots a pair is made or destroyed."""
    circuit = hopping_chain(width, 2, 0.3, pairing=np.sqrt(share / width / 0.7))
    return NearlySimple(circuit, lambda bits: np.abs(bits.sum(axis=1) - (width + 1) // 2) >= 2)


def parity(width: int, share: float, rng: Rng) -> NearlySimple:
    """An Ising chain seen along its field, whose first qubit is rarely flipped at the start."""
    circuit = QuantumCircuit(width)
    circuit.rx(_angle(share), 0)
    for _ in range(2):
        circuit.barrier()
        for qubit in brickwork(width):
            circuit.rxx(rng.uniform(0.6, 1.2), qubit, qubit + 1)
        circuit.barrier()
        circuit.rz(0.7, range(width))
    return NearlySimple(circuit, lambda bits: bits.sum(axis=1) % 2 == 1)


def paired_tail(width: int, share: float, rng: Rng) -> NearlySimple:
    """A peak whose tail lies two flips away."""
    circuit = QuantumCircuit(width)
    angle = _angle(1 - (1 - share) ** (1 / (width - 1)))
    for qubit in brickwork(width):
        circuit.rxx(angle, qubit, qubit + 1)
    return NearlySimple(circuit, lambda bits: bits.any(axis=1))


def event_among_many(width: int, share: float, rng: Rng) -> NearlySimple:
    """Two bits that are rarely 1 together, beside a broad output."""
    circuit = QuantumCircuit(width).compose(ising(width - 2, 3, 0.4, -np.pi / 2), range(2, width))
    circuit.rxx(_angle(share), 0, 1)
    return NearlySimple(circuit, lambda bits: bits[:, :2].all(axis=1))


PUBLISHED = (tail, event, pairs, parity)
DEVELOPMENT = (paired_tail, event_among_many)
NEARLY_SIMPLE = {build.__name__: build for build in PUBLISHED + DEVELOPMENT}
