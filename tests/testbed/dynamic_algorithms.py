"""Dynamic circuits, each with its exact output over all classical bits."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator, Statevector

Rng = np.random.Generator


def teleportation(rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(3, 3)
    circuit.ry(rng.uniform(0.4, 1.2), 0)
    circuit.h(1)
    circuit.cx([1, 0], [2, 1])
    circuit.h(0)
    circuit.measure([0, 1], [0, 1])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test((0, 1)):
        circuit.z(2)
    circuit.measure(2, 2)
    return circuit


def long_range_cnot(rng: Rng) -> QuantumCircuit:
    """From qubit 0 to qubit 3, through a Bell pair between them."""
    circuit = QuantumCircuit(4, 4)
    circuit.ry(rng.uniform(1.0, 2.0), 0)
    circuit.h(1)
    circuit.cx([1, 0, 2], [2, 1, 3])
    circuit.h(2)
    circuit.measure([1, 2], [1, 2])
    with circuit.if_test((1, 1)):
        circuit.x(3)
    with circuit.if_test((2, 1)):
        circuit.z(0)
    circuit.measure([0, 3], [0, 3])
    return circuit


def ghz_by_measurement(rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(5, 5)
    circuit.h([0, 2, 4])
    circuit.cx([0, 2, 2, 4], [1, 3, 1, 3])
    circuit.measure([1, 3], [1, 3])
    with circuit.if_test((1, 1)):
        circuit.x(2)
    with circuit.if_test(expr.bit_xor(circuit.clbits[1], circuit.clbits[3])):
        circuit.x(4)
    circuit.measure([0, 2, 4], [0, 2, 4])
    return circuit


def iterative_phase_estimation(rng: Rng) -> QuantumCircuit:
    circuit = QuantumCircuit(2, 3)
    phase = 2 * np.pi * rng.choice([3, 5, 7]) / 8
    circuit.x(1)
    for bit in range(3):
        circuit.h(0)
        circuit.cp(phase * 2 ** (2 - bit), 0, 1)
        for earlier in range(bit):
            with circuit.if_test((earlier, 1)):
                circuit.p(-np.pi / 2 ** (bit - earlier), 0)
        circuit.h(0)
        circuit.measure(0, bit)
        if bit < 2:
            circuit.reset(0)
    return circuit


def qubit_reuse(rng: Rng) -> QuantumCircuit:
    """A correlated chain of five bits on two qubits."""
    circuit = QuantumCircuit(2, 5)
    circuit.h(0)
    for bit in range(4):
        circuit.ry(rng.uniform(0, 0.5), 1 - bit % 2)
        circuit.cx(bit % 2, 1 - bit % 2)
        circuit.measure(bit % 2, bit)
        circuit.reset(bit % 2)
    circuit.measure(0, 4)
    return circuit


def repetition_code(rng: Rng) -> QuantumCircuit:
    """A flip that may have happened is found by its syndrome, and undone by a switch."""
    syndrome = ClassicalRegister(2, "syndrome")
    data = ClassicalRegister(3, "bits")
    circuit = QuantumCircuit(QuantumRegister(5), syndrome, data)
    circuit.x([0, 2, 4])
    circuit.rx(rng.uniform(0.8, 1.6), 2)
    circuit.cx([0, 2, 2, 4], [1, 3, 1, 3])
    circuit.measure([1, 3], syndrome)
    with circuit.switch(syndrome) as case:
        for value, qubit in ((1, 0), (3, 2), (2, 4)):
            with case(value):
                circuit.x(qubit)
    circuit.measure([0, 2, 4], data)
    return circuit


KINDS: dict[str, Callable[[Rng], QuantumCircuit]] = {
    build.__name__: build
    for build in (
        teleportation,
        long_range_cnot,
        ghz_by_measurement,
        iterative_phase_estimation,
        qubit_reuse,
        repetition_code,
    )
}


def exact_output(circuit: QuantumCircuit) -> dict[str, float]:
    """Follow every branch with a state vector. Conditions are those that the kinds above use."""
    branches = [(dict.fromkeys(circuit.clbits, 0), Statevector.from_int(0, 2**circuit.num_qubits))]
    for item in circuit.data:
        on = [circuit.find_bit(qubit).index for qubit in item.qubits]
        branches = [after for bits, state in branches for after in _step(item, on, bits, state)]
    output: dict[str, float] = defaultdict(float)
    for bits, state in branches:
        key = "".join(str(bits[bit]) for register in circuit.cregs for bit in register)[::-1]
        output[key] += np.vdot(state.data, state.data).real
    return dict(output)


def _step(item, on: list[int], bits: dict, state: Statevector):
    operation = item.operation
    if item.name in ("measure", "reset"):
        for value in (0, 1):
            projector = np.outer(np.eye(2)[value * (item.name == "measure")], np.eye(2)[value])
            if np.linalg.norm((after := state.evolve(Operator(projector), on)).data) > 1e-9:
                yield bits | dict.fromkeys(item.clbits, value), after
    elif item.name == "switch_case":
        block = operation.cases().get(sum(bits[b] << n for n, b in enumerate(operation.target)))
        yield bits, state.evolve(block, on) if block else state
    elif item.name == "if_else":
        condition = operation.condition
        if isinstance(condition, tuple):
            holds = bits[condition[0]] == condition[1]
        else:
            holds = bits[condition.left.var] ^ bits[condition.right.var]
        yield bits, state.evolve(operation.blocks[0], on) if holds else state
    else:
        yield bits, state.evolve(operation, on)
