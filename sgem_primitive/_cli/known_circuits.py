"""The small circuits that ``sgem validate`` runs, each with its ideal output."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector


@dataclass(frozen=True)
class KnownCircuit:
    name: str
    kind: str
    circuit: QuantumCircuit
    ideal: dict[str, float]


def known_circuits() -> Iterator[KnownCircuit]:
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
    yield KnownCircuit("Qubit reuse", "dynamic", reuse, {"000": 0.5, "111": 0.5})

    parity = QuantumCircuit(3, 3)
    parity.h([0, 2])
    parity.cx([0, 2], [1, 1])
    parity.measure(1, 1)
    with parity.if_test((1, 1)):
        parity.x(2)
    parity.measure([0, 2], [0, 2])
    ideal = dict.fromkeys(("000", "010", "101", "111"), 0.25)
    yield KnownCircuit("Feed-forward", "dynamic", parity, ideal)


def _static(name: str, kind: str, circuit: QuantumCircuit) -> KnownCircuit:
    ideal = Statevector(circuit).probabilities_dict(decimals=12)
    measured = circuit.measure_all(inplace=False)
    return KnownCircuit(name, kind, measured, {str(key): float(p) for key, p in ideal.items()})
