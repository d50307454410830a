"""What Qiskit and the vendors export is read as the circuit that they exported."""

import os
from itertools import product

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, qasm3
from qiskit.circuit.classical import expr, types
from qiskit.quantum_info import Operator
from scipy.linalg import block_diag

from ..programs import GATES, Program
from ..qasm import outcomes, simulated
from ..testbed.metrics import tvd

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive._cli.files.FileWarning")

SEEDS = range(int(os.environ.get("SGEM_TEST_CIRCUITS", "25")))
FLOW = ("measure", "reset", "branch", "switch", "repeat_until_zero", "modified_gate")


class WithModifiers(Program):
    def angle(self):
        return self.rng.uniform(-7, 7)

    def modified_gate(self):
        width = self.circuit.num_qubits
        gate = self.choice(
            [gate for gate in self.gates if 0 < gate.num_qubits <= max(1, width - 1)]
        )
        gate = gate.base_class(*(self.angle() for _ in gate.params))
        gate = self.choice([gate, gate.inverse(), gate.repeat(2)])
        if width > 1:
            gate = gate.control(1, ctrl_state=self.choice([0, 1]), annotated=False)
        self.circuit.append(gate, self.rng.permutation(width)[: gate.num_qubits].tolist())


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_circuit_gives_the_same_outcomes(read, seed):
    names = {gate.name for gate in GATES} - {"global_phase"}
    circuit = WithModifiers(np.random.default_rng(seed), names, FLOW).measured()
    ours, theirs = (simulated(each, 2000) for each in (read(qasm3.dumps(circuit)), circuit))
    assert tvd(ours, theirs) < 2.5 * np.sqrt(len(theirs) / 2000) / 2


def random_integer(rng, registers, depth):
    """An expression of Qiskit's, and its value as a function of the registers' values."""
    if not depth:
        place = rng.integers(len(registers))
        return expr.lift(registers[place]), lambda values: values[place]
    inner, value = random_integer(rng, registers, depth - 1)
    size, number = 2**inner.type.width, int(rng.integers(2**inner.type.width))
    width, places = int(rng.integers(1, 7)), int(rng.integers(3))
    choices = [
        (expr.cast(inner, types.Uint(width)), lambda v: value(v) % 2**width),
        (expr.shift_left(inner, places), lambda v: (value(v) << places) % size),
        (expr.shift_right(inner, places), lambda v: value(v) >> places),
        (expr.bit_not(inner), lambda v: size - 1 - value(v)),
        (expr.bit_and(inner, number), lambda v: value(v) & number),
        (expr.bit_xor(number, inner), lambda v: value(v) ^ number),
    ]
    return choices[rng.integers(len(choices))]


def random_condition(rng, registers):
    first, of_first = random_integer(rng, registers, rng.integers(4))
    second, of_second = random_integer(rng, registers, rng.integers(3))
    number, place = int(rng.integers(2**first.type.width)), int(rng.integers(first.type.width))
    choices = [
        (expr.equal(first, number), lambda v: of_first(v) == number),
        (expr.greater(first, number), lambda v: of_first(v) > number),
        (expr.less_equal(first, second), lambda v: of_first(v) <= of_second(v)),
        (expr.not_equal(first, second), lambda v: of_first(v) != of_second(v)),
        (expr.logic_and(first, second), lambda v: bool(of_first(v) and of_second(v))),
        (expr.index(first, place), lambda v: bool(of_first(v) >> place & 1)),
    ]
    return choices[rng.integers(len(choices))]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_conditions_hold_for_the_same_bits(read, seed):
    rng = np.random.default_rng(seed)
    registers = [ClassicalRegister(2, "first"), ClassicalRegister(3, "second")]
    circuit = QuantumCircuit(QuantumRegister(8), *registers, ClassicalRegister(3, "held"))
    circuit.h(range(5))
    circuit.measure(range(5), range(5))
    conditions = [random_condition(rng, registers) for _ in range(3)]
    for qubit, (condition, _) in enumerate(conditions, start=5):
        with circuit.if_test(condition):
            circuit.x(qubit)
        circuit.measure(qubit, qubit)
    wanted = {
        "".join(str(int(holds(values))) for _, holds in reversed(conditions))
        + f" {values[1]:03b} {values[0]:02b}"
        for values in product(range(4), range(8))
    }
    assert outcomes(read(qasm3.dumps(circuit)), 400) == wanted


MODIFIERS = {
    "inv": lambda matrix: matrix.conj().T,
    "pow(-2)": lambda matrix: np.linalg.matrix_power(matrix, -2),
    "ctrl": lambda matrix: block_diag(np.eye(len(matrix)), matrix),
    "negctrl": lambda matrix: block_diag(matrix, np.eye(len(matrix))),
}


def unitary(circuit):
    """Its matrix with the first qubit as the highest, which is how controls and vendors count."""
    return Operator(circuit.remove_final_measurements(inplace=False)).reverse_qargs()


@pytest.mark.parametrize(
    "gate", [gate for gate in GATES if 0 < gate.num_qubits < 3], ids=lambda gate: gate.name
)
def test_modifiers_act_on_a_gates_matrix(read, gate):
    angles = [0.3, 1.1, -0.8, 0.6][: len(gate.params)]
    called = f"{gate.name}({', '.join(map(str, angles))})" if angles else gate.name
    for chain in [("inv", "ctrl"), ("pow(-2)", "negctrl"), ("inv", "ctrl", "negctrl", "inv")]:
        matrix = Operator(gate.base_class(*angles)).reverse_qargs().data
        for modifier in reversed(chain):
            matrix = MODIFIERS[modifier](matrix)
        width = len(matrix).bit_length() - 1
        qubits = ", ".join(f"q[{qubit}]" for qubit in range(width))
        text = f"qubit[{width}] q; {' @ '.join(chain)} @ {called} {qubits}; bit c = measure q[0];"
        assert unitary(read(text)).equiv(matrix), chain


def test_every_gate_that_braket_exports_has_brakets_matrix(read):
    braket = pytest.importorskip("braket.circuits")
    kinds = {0: braket.Gate, 1: braket.AngledGate, 2: braket.DoubleAngledGate}
    kinds[3] = braket.angled_gate.TripleAngledGate
    tested = set()
    for name, kind in vars(braket.gates).items():
        is_gate = isinstance(kind, type) and kind.__module__ == braket.gates.__name__
        if not is_gate or name in ("GPhase", "PulseGate", "Unitary"):
            continue
        count = max(count for count, base in kinds.items() if issubclass(kind, base))
        gate = kind(*[0.3, 1.1, -0.8][:count])
        qubits = range(1, 1 + gate.qubit_count)
        # A control makes the gate's global phase count too.
        for controls in ([], [0]):
            circuit = braket.Circuit().i(0).add(braket.Instruction(gate, qubits, control=controls))
            ours = unitary(read(circuit.to_ir(braket.serialization.IRType.OPENQASM).source))
            idle = np.eye(2**gate.qubit_count) if controls else gate.to_matrix()
            assert ours.equiv(block_diag(idle, gate.to_matrix())), (name, controls)
        tested.add(name)
    assert {"MS", "GPi", "GPi2", "PRx", "XY", "PSwap", "ECR", "CPhaseShift01"} < tested


@pytest.mark.parametrize(
    ("name", "angles"),
    [("GPIGate", [0.1]), ("GPI2Gate", [0.1]), ("MSGate", [0.1, 0.3, 0.2]), ("ZZGate", [0.2])],
)
def test_every_gate_that_ionq_exports_has_ionqs_matrix(read, name, angles):
    gate = getattr(pytest.importorskip("qiskit_ionq"), name)(*angles)
    circuit = QuantumCircuit(gate.num_qubits)
    circuit.append(gate, circuit.qubits)
    circuit.measure_all()
    assert unitary(read(qasm3.dumps(circuit))).equiv(Operator(gate).reverse_qargs())
