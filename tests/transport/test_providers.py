"""Devices that are not IBM's: they get called, in their own pulses and within their limits."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator
from qiskit.transpiler.passes import RemoveBarriers
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime import Batch

from sgem_primitive import MitigatedEstimator, MitigatedSampler

from ..circuits.test_twirling import GATE_SETS, GATES, output, pulses, random_native
from ..helpers import counts_of, ghz, ghz_ideal, noise_model
from ..testbed.backends import Device, as_matrices, target_of
from ..testbed.metrics import tvd

PROVIDERS = ["AQT", "IQM", "Quantinuum", "IonQ"]


def device_of(names, width=3, **options):
    names, noise = names.split(), noise_model(0, 0.02)
    noise.add_all_qubit_quantum_error(depolarizing_error(0.02, 2), ["rxx", "cz", "rzz", "ms", "zz"])
    options = {"noise": noise, "compile": as_matrices} | options
    return Device(target_of(width, *map(GATES.get, names)), **options)


def circuit_for(provider):
    circuit = random_native(GATE_SETS[provider].split(), seed=2, width=3, length=14)
    return circuit.assign_parameters([0.7] * circuit.num_parameters)


@pytest.mark.parametrize("provider", PROVIDERS)
def test_the_backend_is_called_with_its_own_gates_and_mitigated(provider):
    device, circuit = device_of(GATE_SETS[provider]), circuit_for(provider)
    sampler = MitigatedSampler(device, seed=1)
    pub = sampler.run([circuit], shots=16_384).result()[0]
    ideal = output(circuit, []).probabilities_dict()
    assert (sampler.backend(), sampler.default_shots) == (device, 4096)
    assert pub.report().randomizations > 1, "the circuit was not twirled"
    assert tvd(counts_of(pub), ideal) < tvd(counts_of(pub.raw), ideal) / 1.5
    sent = [item for each in device.circuits for item in each.data]
    assert {item.name for item in sent} <= {*GATE_SETS[provider].split(), "barrier", "measure"}
    for item in (item for item in sent if provider == "AQT" and item.name in ("r", "rxx")):
        assert 0 <= item.params[0] <= np.pi / len(item.qubits) + 1e-12
        assert 0 <= item.params[-1] <= 2 * np.pi


@pytest.mark.parametrize("provider", PROVIDERS)
def test_the_folds_hold_each_pulse_twice_and_no_other(provider):
    device, circuit = device_of(GATE_SETS[provider], noise=None), circuit_for(provider)
    sampler = MitigatedSampler(
        device, states=["000"], fold="inverse_first", twirl=False, check=False
    )
    assert sampler.run([circuit], shots=64).result()[0].report().survival > 0.95
    payload, first, second = (
        {key: count for key, count in pulses(each).items() if key[0] not in ("barrier", "measure")}
        for each in device.circuits
    )
    assert {key: first.get(key, 0) + second.get(key, 0) for key in first | second} == {
        key: 2 * count for key, count in payload.items()
    }


@pytest.mark.parametrize("provider", PROVIDERS)
def test_a_change_of_basis_takes_one_pulse(provider):
    device, circuit = device_of(GATE_SETS[provider], noise=None), circuit_for(provider)
    circuit.remove_final_measurements()
    pub = MitigatedEstimator(device, seed=1).run([(circuit, ["YYX", "IIX", "IYI"])]).result()[0]
    exact = StatevectorEstimator().run([(circuit, ["YYX", "IIX", "IYI"])]).result()[0]
    assert pub.data.evs == pytest.approx(exact.data.evs, abs=0.06)
    added = pulses(device.circuits[0]) - pulses(circuit)
    assert sum(n for (name, _), n in added.items() if name not in ("barrier", "measure")) == 3


@pytest.mark.parametrize("twirl", [None, False])
def test_limits_on_shots_and_circuits(twirl):
    device = device_of("rz r rxx", shots=200, circuits=50)
    circuit, sampler = transpile(ghz(), device), MitigatedSampler(device, twirl=twirl, seed=1)
    cost = sampler.cost([circuit], shots=10_000)
    pub = sampler.run([circuit], shots=10_000).result()[0]
    assert pub.raw.data.meas.num_shots == 10_000
    assert tvd(counts_of(pub), ghz_ideal()) < 0.03
    assert cost.circuits == len(device.circuits)


@pytest.mark.parametrize("names", ["h x rx rz cx", "rz sx x cx"])
@pytest.mark.parametrize("settings", [{}, {"twirl": False, "check": False}], ids=str)
def test_an_optimiser_that_drops_barriers_cannot_cancel_the_folds(names, settings):
    def optimise(circuit):
        return transpile(RemoveBarriers()(circuit), basis_gates=["u", "cx"], optimization_level=3)

    device = device_of(names, 4, noise=noise_model(0.05, 0), compile=optimise)
    sampler = MitigatedSampler(BackendSamplerV2(backend=device), seed=1, **settings)
    pub = sampler.run([transpile(ghz(4), device)], shots=8000).result()[0]
    assert tvd(counts_of(pub), ghz_ideal(4)) < tvd(counts_of(pub.raw), ghz_ideal(4)) / 2


def test_a_circuit_with_no_gate_is_never_sent():
    device, circuit = device_of("r cz", 1, noise=None), QuantumCircuit(1)
    circuit.r(0.001, 0, 0)
    MitigatedSampler(device, twirl=False).run([circuit.measure_all(False)], shots=200).result()
    assert len(device.jobs) > 1  # the device refuses a circuit with no gate


def test_a_batch_reaches_the_backend_and_ibms_options_are_refused():
    device = device_of("r cz")
    MitigatedSampler(Batch(device), {"default_shots": 64}).run([transpile(ghz(), device)]).result()
    assert device.jobs
    with pytest.raises(ValueError, match=r"no option twirling\.enable_gates"):
        MitigatedSampler(device, {"twirling": {"enable_gates": True}})
    with pytest.raises(ValueError, match="dry_run"):
        MitigatedSampler(device).run([transpile(ghz(), device)], dry_run=True)


def assert_runs(mode, circuit, shots=1024):
    pub = MitigatedSampler(mode, seed=1).run([circuit], shots=shots).result()[0]
    assert (pub.report().verdict, pub.join_data().num_shots) == ("good", shots)
    assert tvd(counts_of(pub), ghz_ideal()) < 0.06


@pytest.mark.parametrize("wrapped", [False, True])
def test_aqts_own_offline_simulator(wrapped):
    backend = pytest.importorskip("qiskit_aqt_provider").AQTProvider().offline.noisy()
    sampler = pytest.importorskip("qiskit_aqt_provider.primitives").AQTSampler(backend=backend)
    assert_runs(*((sampler, ghz()) if wrapped else (backend, transpile(ghz(), backend))), 70_000)


@pytest.mark.parametrize("wrapped", [False, True])
def test_brakets_own_local_backend(wrapped):
    braket = pytest.importorskip("qiskit_braket_provider")
    backend = braket.BraketLocalBackend()
    assert_runs(braket.BraketSampler(backend) if wrapped else backend, transpile(ghz(), backend))
