"""The circuits that ``sgem validate`` runs, each with what it should give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, Statevector


class Sizes(NamedTuple):
    """The qubits of the wide circuit, and the qubits and Trotter steps of the deep one."""

    wide: int
    deep: int
    steps: int


DEVICE_SIZES = Sizes(wide=20, deep=10, steps=10)
SIMULATED_SIZES = Sizes(wide=11, deep=5, steps=8)  # 11 bits are the fewest that count as wide


@dataclass(frozen=True)
class _Named:
    name: str
    kind: str
    circuit: QuantumCircuit


@dataclass(frozen=True)
class KnownOutput(_Named):
    """A circuit with its whole ideal distribution."""

    ideal: dict[str, float]


class KnownParity(_Named):
    """A circuit whose ideal shots all have an even number of ones."""


@dataclass(frozen=True)
class KnownMeans(_Named):
    """A circuit with the ideal means of some Z strings, each given as its bits."""

    ideal: dict[tuple[int, ...], float]


KnownCircuit = KnownOutput | KnownParity | KnownMeans


def large_circuits(sizes: Sizes, most_qubits: int) -> Iterator[KnownCircuit]:
    """Yield a wide and a deep circuit, each on a line of qubits."""
    # No string repeats and no few bits are correlated, and a phase error anywhere breaks it.
    width = min(sizes.wide, most_qubits)
    ghz = QuantumCircuit(width)
    middle = width // 2
    ghz.h(middle)
    for qubit in range(middle, 0, -1):
        ghz.cx(qubit, qubit - 1)
    for qubit in range(middle, width - 1):
        ghz.cx(qubit, qubit + 1)
    ghz.h(range(width))
    yield KnownParity("GHZ along X", "wide", ghz.measure_all(inplace=False))

    width = min(sizes.deep, most_qubits)
    bonds = [(qubit, qubit + 1) for start in (0, 1) for qubit in range(start, width - 1, 2)]
    chain = QuantumCircuit(width)
    for _ in range(sizes.steps):
        chain.rx(0.45, range(width))
        for bond in bonds:
            chain.rzz(0.9, *bond)
    state = Statevector(chain)
    strings = [*((qubit,) for qubit in range(width)), *bonds]
    means = {s: float(state.expectation_value(Pauli("Z" * len(s)), s).real) for s in strings}
    yield KnownMeans("Ising chain", "deep", chain.measure_all(inplace=False), means)


def small_circuits() -> Iterator[KnownOutput]:
    """Yield two peaked, two broad and two dynamic circuits, on a line of at most four qubits."""
    ghz = QuantumCircuit(4)
    ghz.h(0)
    ghz.cx([0, 1, 2], [1, 2, 3])
    yield _static("GHZ state", "peaked", ghz)

    grover = QuantumCircuit(3)
    grover.h(range(3))
    for flips in ([1], [0, 1, 2]):  # the oracle for 101, then the reflection
        grover.x(flips)
        grover.ccz(0, 1, 2)
        grover.x(flips)
        grover.h(range(3))
    yield _static("Grover search", "peaked", grover)

    qaoa = QuantumCircuit(4)
    qaoa.h(range(4))
    for gamma, beta in ((0.6, -1.2), (1.2, -0.6)):
        qaoa.rzz(gamma, [0, 2, 1], [1, 3, 2])
        qaoa.rx(beta, range(4))
    yield _static("QAOA", "broad", qaoa)

    ising = QuantumCircuit(4)
    for _ in range(4):
        ising.rx(0.5, range(4))
        ising.rzz(0.7, [0, 2, 1], [1, 3, 2])
    yield _static("Ising steps", "broad", ising)

    reuse = QuantumCircuit(2, 3)
    reuse.h(0)
    for bit in range(2):
        reuse.cx(0, 1)
        reuse.measure(1, bit)
        reuse.reset(1)
    reuse.measure(0, 2)
    yield KnownOutput("Qubit reuse", "dynamic", reuse, {"000": 0.5, "111": 0.5})

    parity = QuantumCircuit(3, 3)
    parity.h([0, 2])
    parity.cx([0, 2], [1, 1])
    parity.measure(1, 1)
    with parity.if_test((1, 1)):
        parity.x(2)
    parity.measure([0, 2], [0, 2])
    ideal = dict.fromkeys(("000", "010", "101", "111"), 0.25)
    yield KnownOutput("Feed-forward", "dynamic", parity, ideal)


def _static(name: str, kind: str, circuit: QuantumCircuit) -> KnownOutput:
    ideal = Statevector(circuit).probabilities_dict(decimals=12)
    measured = circuit.measure_all(inplace=False)
    return KnownOutput(name, kind, measured, {str(key): float(p) for key, p in ideal.items()})
