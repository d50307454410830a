"""Puts circuits on a sound line of a device's qubits."""

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import CouplingMap

from .simulator import device, good_line
from .simulator.devices import good_tree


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


def on_device(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """Transpile, with the first seed whose routing takes in at most one more qubit."""
    for seed in range(100):
        native = transpile(circuit, device(name), optimization_level=2, seed_transpiler=seed)
        used = {qubit for item in native.data if item.name != "barrier" for qubit in item.qubits}
        if len(used) <= circuit.num_qubits + 1:
            return native
    raise ValueError(f"No routing on {name} keeps to {circuit.num_qubits + 1} qubits.")


def peaked(
    device: str, width: int, peaks: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, list[int], dict[str, float]]:
    """A GHZ state; or, for more peaks, GHZ states side by side under a random pattern of flips."""
    edges = good_tree(device, width)
    qubits = [edges[0][0], *(child for _, child in edges)]
    blocks = peaks.bit_length() - 1
    roots = {block * width // blocks: block for block in range(blocks)}
    logical = QuantumCircuit(width)
    block_of = [0] * width
    logical.h(list(roots))
    for child, (parent, _) in enumerate(edges, start=1):
        block_of[child] = roots.get(child, block_of[qubits.index(parent)])
        if child not in roots:
            logical.cx(qubits.index(parent), child)
    flips = rng.integers(2, size=width) * (peaks > 2)
    for qubit in np.flatnonzero(flips):
        logical.x(int(qubit))
    ideal = {
        "".join(map(str, (peak >> np.array(block_of) & 1 ^ flips)[::-1])): 1 / peaks
        for peak in range(peaks)
    }
    return logical, qubits, ideal
