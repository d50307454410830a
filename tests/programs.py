"""Seeded random circuits, with the oddities that people's have."""

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Parameter, ParameterVector
from qiskit.circuit.classical import expr
from qiskit.circuit.library import get_standard_gate_name_mapping

GATES = [gate for gate in get_standard_gate_name_mapping().values() if isinstance(gate, Gate)]
NAMES = ["theta", "sgem_twirl_0", "sgem_twirl_1", "sgem_state_0", "sgem_repeat"]


class Program:
    """Builds one circuit.

    Args:
        rng: It draws everything.
        allowed: The names of the gates to draw from, or None for all standard gates.
        flow: The kinds of dynamic step to draw from, each a method's name.
    """

    def __init__(self, rng, allowed=None, flow=()):
        self.rng, self.flow, width = rng, flow, int(rng.integers(1, 5))
        names = rng.permutation(["c", "meas", "sgem_paulis"])[: rng.integers(1, 4)]
        registers = [ClassicalRegister(int(rng.integers(1, 4)), str(name)) for name in names]
        self.circuit = QuantumCircuit(QuantumRegister(width, "q"), *registers)
        self.gates = [
            gate
            for gate in GATES
            if gate.num_qubits <= width and (allowed is None or gate.name in allowed)
        ]
        self.parameters = [*map(Parameter, NAMES), *ParameterVector("v", 2)] * int(rng.integers(2))
        for _ in range(rng.integers(12)):
            self.step()

    def measured(self, once=False):
        """The circuit with some final measurements. With ``once``, no qubit is read twice."""
        circuit, rng = self.circuit.copy(), self.rng
        count = int(rng.integers(1, circuit.num_clbits + 1))
        qubits = rng.integers(circuit.num_qubits, size=count)
        qubits = rng.permutation(circuit.num_qubits)[:count] if once else qubits
        circuit.measure(
            qubits.tolist(), rng.permutation(circuit.num_clbits)[: len(qubits)].tolist()
        )
        return circuit

    def values(self):
        shape = self.choice([(), (2,), (2, 1)]) if self.circuit.num_parameters else ()
        return self.rng.uniform(-4, 4, (*shape, self.circuit.num_parameters))

    def choice(self, items):
        return items[self.rng.integers(len(items))]

    def step(self):
        dynamic = self.flow and self.rng.random() < 0.3
        getattr(self, self.choice(self.flow) if dynamic else "gate")()

    def gate(self):
        if self.rng.random() < 0.08:
            self.circuit.barrier(self.qubit())
        gate = self.choice(self.gates)
        qubits = self.rng.permutation(self.circuit.num_qubits)[: gate.num_qubits].tolist()
        self.circuit.append(gate.base_class(*(self.angle() for _ in gate.params)), qubits)

    def angle(self):
        if self.parameters and self.rng.random() < 0.5:
            first, second = self.choice(self.parameters), self.choice(self.parameters)
            return self.choice([first, first, -first / 2, first + 2 * second + 0.3])
        return self.choice([*self.rng.uniform(-7, 7, 3), self.rng.integers(-2, 5) * np.pi / 2])

    def qubit(self):
        return int(self.rng.integers(self.circuit.num_qubits))

    def measure(self):
        self.circuit.measure(self.qubit(), clbit := self.choice(self.circuit.clbits))
        return clbit

    def reset(self):
        self.circuit.reset(self.qubit())

    def body(self):
        for _ in range(self.choice([0, 1, 1, 2])):
            self.step()

    def branch(self):
        clbit, register = self.measure(), self.choice(self.circuit.cregs)
        conditions = [(clbit, 1), (clbit, 0), (register, 1), expr.logic_not(clbit)]
        with self.circuit.if_test(self.choice(conditions)) as otherwise:
            self.body()
        if self.rng.random() < 0.4:
            with otherwise:
                self.body()

    def switch(self):
        self.measure()
        with self.circuit.switch(self.choice(self.circuit.cregs)) as case:
            for label in (1, case.DEFAULT):
                with case(label):
                    self.body()

    def loop(self):
        with self.circuit.for_loop(range(self.rng.integers(4))) as counter:
            self.body()
            if self.rng.random() < 0.3:
                self.circuit.rx(0.7 * counter, self.qubit())
            if self.rng.random() < 0.25:
                with self.circuit.if_test((self.measure(), 1)):
                    self.choice([self.circuit.break_loop, self.circuit.continue_loop])()

    def repeat_until_zero(self):
        qubit, clbit = self.qubit(), self.measure()
        with self.circuit.while_loop((clbit, 1)):
            self.circuit.h(qubit)
            self.circuit.measure(qubit, clbit)
