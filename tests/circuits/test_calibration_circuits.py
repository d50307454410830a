"""Calibration circuits: without noise each returns its state, in the device's own gates."""

from collections import Counter

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import random_unitary
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime.utils.utils import is_isa_circuit, is_valid_rzz_pub

from sgem_primitive import MitigatedSampler, calibration_circuits

from ..helpers import Recorder, counts_of, fake, ghz, native, noise_model

pytestmark = pytest.mark.usefixtures("calibrating_anyway")

DEVICES = ["ManilaV2", "Kyiv", "Torino", "EssexV2", "CairoV2", "FractionalBackend"]
FOLDS = ["inverse_first", "forward_first"]
VIRTUAL = ("rz", "u1", "barrier", "measure")


def assert_returns_prepared(pairs, sampler=None):
    results = (sampler or AerSampler()).run([circuit for _, circuit in pairs], shots=8).result()
    assert [counts_of(result) for result in results] == [{state: 8} for state, _ in pairs]


def pulses(circuit):
    return Counter((item.name, item.qubits) for item in circuit.data if item.name not in VIRTUAL)


def random_on(backend, seed):
    """Routed, with an unmeasured ancilla and a permuted measurement."""
    logical = QuantumCircuit(4, 3).compose(random_circuit(4, 3, max_operands=2, seed=seed))
    logical.measure(np.random.default_rng(seed).permutation(4)[:3].tolist(), range(3))
    if "rzz" not in backend.target:
        mixed = [3, 5, 8, 9] if "cairo" in backend.name else None  # both cx and ecr
        return native(logical, backend, initial_layout=mixed)
    circuit = QuantumCircuit(backend.num_qubits, 2)
    pair = next(iter(backend.target["rzz"]))
    for angle in np.random.default_rng(seed).uniform(0, np.pi / 2, 3):
        circuit.rx(2 * angle, pair)
        circuit.rzz(angle, *pair)
    circuit.measure(pair, [1, 0])
    return circuit


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(("seed", "fold"), list(enumerate(FOLDS * 2)))
def test_on_a_device_each_is_native_and_returns_its_state(device, seed, fold):
    backend = fake(device)
    circuit = random_on(backend, seed)
    before = circuit.copy()
    pairs = calibration_circuits(
        circuit, backend=backend, states="random", k=4, fold=fold, seed=seed
    )
    assert len(pairs) == 8
    assert_returns_prepared(pairs)
    own = {qubit for item in circuit.data for qubit in item.qubits}
    for _, calibration in pairs:
        assert is_isa_circuit(calibration, backend.target) == ""
        assert is_valid_rzz_pub(SamplerPub.coerce(calibration)) == ""
        assert {qubit for item in calibration.data for qubit in item.qubits} <= own
    assert circuit == before


@pytest.mark.parametrize("device", DEVICES[:-1])
def test_the_two_folds_hold_each_pulse_twice(device):
    circuit = random_on(fake(device), 7)
    (_, first), (_, second) = calibration_circuits(circuit, backend=fake(device), states=["000"])
    assert pulses(first) + pulses(second) == pulses(circuit) + pulses(circuit)


@pytest.mark.parametrize("fold", FOLDS)
def test_the_cut_is_by_layers_and_the_order_is_as_asked(fold):
    circuit = QuantumCircuit(2)
    for qubit, angle in [(0, 0.1), (0, 0.2), (1, 0.3), (1, 0.4)]:
        circuit.rx(angle, qubit)
    circuit.measure_all()
    (_, first), _ = calibration_circuits(circuit, states=["00"], fold=fold)
    expected = [0.1, 0.3, -0.3, -0.1] if fold == "forward_first" else [-0.3, -0.1, 0.1, 0.3]
    assert [item.params[0] for item in first.data if item.name == "rx"] == expected


def test_an_optimiser_cannot_cancel_the_fold():
    circuit = native(ghz(5), fake(), initial_layout=range(5))
    pairs = calibration_circuits(circuit, backend=fake(), states=["01010"])
    optimised = [transpile(each, fake(), optimization_level=3) for _, each in pairs]
    assert sum(each.count_ops().get("cx", 0) for each in optimised) == 2 * 4


def odd_circuits():
    def start(name):
        circuits[name] = QuantumCircuit(QuantumRegister(3), ClassicalRegister(3, "c"))
        return circuits[name]

    circuits = {}
    start("no gates")
    circuit = start("leading resets")
    circuit.reset(range(3))
    circuit.compose(ghz(3, False), inplace=True)
    circuit = start("initialize")
    circuit.initialize([0.6, 0, 0, 0.8], [0, 1])
    circuit.cx(1, 2)
    circuit = start("barriers and delays")
    circuit.sx(0)
    circuit.barrier()
    circuit.delay(160, 1)
    circuit.cx(0, 1)
    circuit = start("unitary")
    circuit.append(UnitaryGate(random_unitary(4, seed=1)), [2, 0])
    circuit.t(0)
    circuit.s(1)
    circuit = start("custom")
    circuit.append(ghz(3, False).to_gate(), [1, 2, 0])
    circuit.append(ghz(2, False).to_instruction(), [0, 1])
    circuit = start("all standard gates")
    circuit.compose(random_circuit(3, 60, seed=5), inplace=True)
    for circuit in circuits.values():
        circuit.measure([2, 0, 1], [0, 1, 2])
    circuit = circuits["repeated"] = ghz(3)
    circuit.measure_all()
    circuit = circuits["unwritten and overwritten bits"] = QuantumCircuit(3, 3)
    circuit.h(range(3))
    circuit.measure([0, 1, 2], [0, 2, 0])
    return circuits


@pytest.mark.parametrize("name", list(odd_circuits()))
@pytest.mark.parametrize("fold", FOLDS)
def test_without_a_device_each_returns_its_state(name, fold):
    pairs = calibration_circuits(odd_circuits()[name], method="gem", fold=fold)
    assert_returns_prepared(pairs, StatevectorSampler())


@pytest.mark.parametrize("name", list(odd_circuits()))
@pytest.mark.parametrize("fold", [*FOLDS, "mirror"])
def test_the_samplers_own_templates_survive_every_time(name, fold):
    sampler = MitigatedSampler(StatevectorSampler(seed=1), fold=fold, k=3)
    pub = sampler.run([odd_circuits()[name]], shots=64).result()[0]
    assert (pub.report().verdict, pub.report().survival) == ("good", 1)
    assert counts_of(pub) == counts_of(pub.raw)


@pytest.mark.parametrize(
    "basis", [["rz", "sx", "cx"], ["u", "cx"], ["rx", "ry", "cz"], ["rz", "sx", "ecr"]]
)
def test_without_a_target_only_the_circuits_own_gates_run(basis):
    logical = random_circuit(3, 4, seed=2, measure=True)
    circuit, inner = (
        transpile(logical, basis_gates=basis, seed_transpiler=0),
        Recorder(noise_model(0, 0)),
    )
    assert MitigatedSampler(inner).run([circuit]).result()[0].report().survival == 1
    used = {name for pub in inner.jobs[1] for name in pub.circuit.count_ops()}
    assert used <= {*circuit.count_ops(), "barrier"}


def test_delays_are_copied():
    pairs = calibration_circuits(odd_circuits()["barriers and delays"], states=["000"])
    delays = [item.params for _, c in pairs for item in c.data if item.name == "delay"]
    assert delays == [[160], [160]]
