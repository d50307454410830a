"""People's own pulses: decoupling, IBM's leakage checks, and its variants of a measurement."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RGate, RXGate, UGate, XGate
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import Statevector
from qiskit.transpiler import PassManager
from qiskit_ibm_runtime.circuit import MeasureReset, MidCircuitMeasure, MidCircuitReset
from qiskit_mitigation.postselection import PostSelector, passes

from sgem_primitive import MitigatedSampler
from sgem_primitive._circuits.gates import GateSet
from sgem_primitive._circuits.twirling import twirl

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd


class IbmRecorder(Recorder):
    """Runs IBM's own instructions as what they stand for, and keeps the PUBs as they came."""

    def run(self, pubs, *, shots=None):
        self.given = [*getattr(self, "given", []), *pubs]
        return super().run(
            [SamplerPub(spelled_out(pub.circuit), pub.parameter_values, pub.shots) for pub in pubs]
        )


def spelled_out(circuit):
    plain = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name.startswith("measure"):
            plain.measure(item.qubits, item.clbits)
        if "reset" in item.name:
            plain.reset(item.qubits)
        if item.name == "xslow":
            plain.x(item.qubits)
        elif not item.name.startswith(("measure", "reset")):
            plain.append(item)
    return plain


def randomisations(circuit):
    rng, rows = np.random.default_rng(1), np.zeros(16, dtype=int)
    twirled, values = twirl(circuit, np.empty((1, 0)), rows, 16, GateSet(circuit, None), rng)
    return [twirled.assign_parameters(row) for row in values]


def over_rotated(circuit):
    """The output if each half turn is 2% too long."""
    faulty = QuantumCircuit(circuit.num_qubits)
    for item in circuit.data:
        operation = RXGate(np.pi) if item.name == "x" else item.operation
        if operation.name in ("rx", "r", "u"):
            operation = operation.base_class(1.02 * operation.params[0], *operation.params[1:])
        if item.name not in ("delay", "measure", "barrier"):
            faulty.append(operation, item.qubits)
    return Statevector(faulty).probabilities()


TRAINS = {
    "XpXm": [(XGate(), 0), (XGate(), np.pi)],
    "XY4": [(XGate(), 0), (XGate(), np.pi / 2)] * 2,
    "rx of either sign": [(RXGate(np.pi), 0), (RXGate(-np.pi), 0)],
    "r": [(RGate(np.pi, 0), 0), (RGate(np.pi, np.pi), 0)],
    "u": [(UGate(np.pi, 0, 0), 0), (UGate(np.pi, np.pi, -np.pi), 0)],
}


@pytest.mark.parametrize("train", TRAINS)
def test_scheduled_decoupling_still_cancels_an_over_rotation(train):
    circuit = QuantumCircuit(1, 1)
    circuit.sx(0)
    circuit.rz(0.7, 0)
    for pulse, phase in TRAINS[train] * 6:
        circuit.delay(160, 0)
        circuit.rz(phase, 0)
        circuit.append(pulse, [0])
        circuit.rz(-phase, 0)
    circuit.sx(0)
    circuit.measure(0, 0)
    ideal, rows = np.cos(0.35) ** 2, randomisations(circuit)
    assert [over_rotated(each)[1] for each in rows] == pytest.approx([ideal] * 16, abs=0.012)
    assert (
        len({tuple(item.params[0] for item in row.data if item.name == "rz") for row in rows}) > 1
    )


def test_pulses_with_no_delay_among_them_are_still_twirled_one_by_one():
    circuit = QuantumCircuit(1, 1)
    circuit.rz(0, 0)
    circuit.x([0] * 20)
    circuit.measure(0, 0)
    twirled = np.mean([over_rotated(each)[1] for each in randomisations(circuit)])
    assert twirled < over_rotated(circuit)[1] / 5


def with_checks(circuit, pulse):
    kinds = (
        passes.AddPreCircuitNonMarkovianErrorChecks,
        passes.AddPostCircuitNonMarkovianErrorChecks,
    )
    return PassManager([kind(pulse) for kind in kinds]).run(circuit)


@pytest.mark.parametrize("pulse", ["xslow", "rx"])
def test_a_circuit_with_leakage_checks_is_mitigated_and_its_raw_shots_can_be_selected(pulse):
    inner, circuit = IbmRecorder(noise_model(0.03, 0.02)), with_checks(native(ghz()), pulse)
    pub = MitigatedSampler(inner, seed=1).run([circuit], shots=2048).result()[0]
    raw, ours = (tvd(each.data.meas.get_counts(), ghz_ideal()) for each in (pub.raw, pub))
    assert ours < raw / 2
    assert not any("not twirled" in note for note in pub.report().notes)
    selector = PostSelector.from_circuit(circuit, [(0, 1), (1, 2)])
    kept_raw, kept = (
        selector.compute_mask(
            {k: v.to_bool_array("little") for k, v in each.data.items()}, mode="both"
        )
        for each in (pub.raw, pub)
    )
    # A qubit passes if its first reading is right, and its two others are both right or both wrong.
    assert kept_raw.mean() == pytest.approx((0.98 * (0.98**2 + 0.02**2)) ** 3, abs=0.03)
    assert kept.mean() > 0.95
    for sent in inner.given:
        row = sent.parameter_values.bind(sent.circuit, (sent.size - 1,))
        turns = {round(abs(item.params[0]), 9) for item in row.data if item.name == "rx"}
        assert turns <= {round(np.pi / 20, 9)}


def test_the_slow_flip_needs_no_place_in_the_target():
    circuit = with_checks(native(ghz(), fake()), "xslow")
    assert MitigatedSampler(fake()).cost([circuit], shots=1024).calibration_shots > 0


@pytest.mark.parametrize(
    ("steps", "ideal"),
    [
        ([MidCircuitMeasure()], {"000": 1, "111": 1}),
        ([MidCircuitMeasure(), MidCircuitReset()], {"000": 1, "101": 1}),
        ([MeasureReset()], {"000": 1, "101": 1}),
    ],
    ids=["measure_2", "reset_2", "measure_reset"],
)
def test_ibms_variants_are_measurements_and_resets(steps, ideal):
    circuit = QuantumCircuit(2, 3)
    circuit.sx(0)
    circuit.cx(0, 1)
    for step in steps:
        circuit.append(step, [0], [0][: step.num_clbits])
    circuit.measure([0, 1], [1, 2])
    inner = IbmRecorder()
    pub = MitigatedSampler(inner, seed=1).run([circuit], shots=4096).result()[0]
    assert tvd(counts_of(pub), ideal) < tvd(counts_of(pub.raw), ideal) / 2
    assert not any("not twirled" in note for note in pub.report().notes)
    assert all(steps[0].name in sent.circuit.count_ops() for sent in inner.given)
