"""Without noise, every randomisation has its circuit's output and its circuit's pulses."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import Statevector
from qiskit_ionq import GPI2Gate, GPIGate, MSGate, ZZGate

from sgem_primitive._circuits.gates import DeviceRules, GateSet
from sgem_primitive._circuits.twirling import twirl

from ..testbed.backends import target_of

GATES = {
    **get_standard_gate_name_mapping(),
    **{gate.name: gate for gate in (GPIGate(0), GPI2Gate(0), MSGate(0, 0), ZZGate(0))},
}
GATE_SETS = {
    "Falcon": "rz sx x cx",
    "Eagle": "rz sx x ecr",
    "Heron": "rz sx x cz",
    "Cairo": "rz sx x cx ecr",
    "fractional": "rz sx x rx rzz cz",
    "Essex": "u1 u2 u3 cx",
    "AQT": "rz r rxx",
    "IQM": "r cz",
    "Quantinuum": "rz r rzz",
    "IonQ": "gpi gpi2 ms zz",
    "no phase gate": "u rx ry y cx cz rxx",
    "simulator": "h s t tdg z y p sxdg id swap iswap ry cx ccx crz ch",
}


def random_native(names, seed, width=4, length=40):
    """Angles are in [0, π/2] or a half turn, and some are expressions of one parameter."""
    rng, circuit, swept = np.random.default_rng(seed), QuantumCircuit(width), Parameter("a")
    for name in rng.choice(names, length):
        gate = GATES[name]
        special = [np.pi / 2, np.pi if gate.num_qubits == 1 else 0.3, swept, swept / 2 + 0.1]
        angles = [[*special, *rng.uniform(0, 1.5, 4)][rng.integers(8)] for _ in gate.params]
        circuit.append(gate.base_class(*angles), rng.permutation(width)[: gate.num_qubits].tolist())
    return circuit.measure_all(inplace=False)


def output(circuit, values):
    return Statevector(circuit.assign_parameters(values).remove_final_measurements(False))


def pulses(circuit):
    return Counter((i.name, i.qubits) for i in circuit.data if i.name not in ("rz", "p", "u1"))


def randomised(circuit, names, values, seed, num_frames=8):
    gates = GateSet(
        circuit,
        names and target_of(circuit.num_qubits, *map(GATES.get, names)),
        DeviceRules(limits_rzz=seed > 1),
    )
    rows = np.arange(len(values)).repeat(num_frames)
    return twirl(circuit, values, rows, num_frames, gates, np.random.default_rng(seed))


@pytest.mark.parametrize("gate_set", GATE_SETS)
@pytest.mark.parametrize("seed", range(2))
def test_every_randomisation_has_the_circuits_output_and_pulses(gate_set, seed):
    names = GATE_SETS[gate_set].split()
    circuit = random_native(names, seed)
    values = np.array([[0.4], [1.1]])[:, : circuit.num_parameters]
    twirled, table = randomised(circuit, names if seed % 2 else None, values, seed)
    for row, row_values in enumerate(table):
        expected = output(circuit, values[row // 8]).probabilities()
        assert output(twirled, row_values).probabilities() == pytest.approx(expected, abs=1e-9)
    assert pulses(twirled) == pulses(circuit)
    assert len(np.unique(table[:8], axis=0)) >= 4
    assert twirled.count_ops().keys() <= {*names, "barrier", "measure"}


@pytest.mark.parametrize("gate_set", ["Falcon", "Eagle", "Heron"])
def test_sixteen_frames_cancel_first_order_coherent_errors_exactly(gate_set):
    names = GATE_SETS[gate_set].split()
    circuit = QuantumCircuit(2)
    for angle in (0.3, 0.7, 1.2, 0.5, 0.9):
        circuit.rz(angle, [0, 1])
        circuit.sx([0, 1])
        circuit.append(GATES[names[-1]], [0, 1])
    circuit.sx([0, 1, 0, 1])
    circuit.rz(0.4, 0)
    circuit.sx([0, 1])
    circuit.measure_all()

    def slope(circuit, table, size=1e-5):
        noisy = circuit.copy_empty_like()
        for item in circuit.data:
            noisy.append(item)
            if item.name == names[-1]:
                noisy.rzz(size, 0, 1)
                noisy.rzx(size, 0, 1)
                noisy.ry(size, 0)
        shifts = [
            output(noisy, r).probabilities() - output(circuit, r).probabilities() for r in table
        ]
        return np.abs(np.mean(shifts, axis=0)).sum() / size

    assert slope(circuit, [[]]) > 0.1
    assert slope(*randomised(circuit, names, np.empty((1, 0)), 1, num_frames=16)) < 1e-3
