"""Puts circuits on a sound line of a device's qubits."""

from collections.abc import Sequence

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

from .simulator import device, good_line


def as_native(chain: QuantumCircuit, optimization_level: int) -> QuantumCircuit:
    """Translate a circuit whose gates join neighbours only, and keep its qubits in place."""
    return transpile(
        chain.decompose("swap"),  # or the transpiler would route anew
        basis_gates=["rz", "sx", "x", "cz"],
        coupling_map=CouplingMap.from_line(chain.num_qubits),
        initial_layout=range(chain.num_qubits),
        routing_method="none",
        optimization_level=optimization_level,
        seed_transpiler=0,
    )


def on_line(blocks: Sequence[QuantumCircuit], name: str) -> QuantumCircuit:
    """Lay native circuits side by side on this device, and measure them into one register."""
    width = sum(block.num_qubits for block in blocks)
    line = good_line(name, width)
    start = 0
    circuit = QuantumCircuit(device(name).num_qubits, width)
    for block in blocks:
        circuit.compose(block, line[start : start + block.num_qubits], inplace=True)
        start += block.num_qubits
    circuit.barrier(line)
    circuit.measure(line, range(width))
    return circuit
