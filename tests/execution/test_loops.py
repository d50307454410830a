"""The calls of a loop share one growing calibration, and notice when the device changes."""

import re
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    load_result,
    save_result,
)

from ..helpers import Recorder, counts_of, fake, flips, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd
from ..testbed.simulator import DeviceSampler, Noise, device
from ..testbed.simulator.ion_trap import IonTrap

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
SHOTS = 1024


def ladder(measured=True):
    """cos(a/2) |000⟩ + sin(a/2) |111⟩, through enough gates to matter."""
    circuit = QuantumCircuit(3)
    circuit.ry(Parameter("a"), 0)
    for _ in range(3):
        circuit.cx(0, 1)
        circuit.barrier()
    circuit.cx(1, 2)
    return circuit.measure_all(inplace=False) if measured else circuit


def on_jakarta(scale=3, seed=1):
    return DeviceSampler("jakarta", Noise(scale=scale), seed), native(ladder(), device("jakarta"))


def step(sampler, circuit, angle=1.0, shots=SHOTS):
    return sampler.run([circuit.assign_parameters([angle])], shots=shots).result()[0]


def test_a_recurring_call_takes_one_job_and_a_fifth_more_shots():
    inner, circuit = on_jakarta()
    sampler, spent = MitigatedSampler(inner, seed=1), [(0, 0)]
    for angle in (1.0, 1.1, 1.2):
        cost = sampler.cost([(circuit, [angle])], shots=SHOTS)
        report = step(sampler, circuit, angle).report()
        spent.append((inner.shots, inner.jobs))
        assert (cost.shots, cost.jobs) == tuple(np.diff(spent, axis=0)[-1])
    shots, jobs = np.diff(spent, axis=0).T
    assert (shots[0], list(jobs)) == (1.5 * SHOTS, [2, 1, 1])
    assert (shots[1:] <= 1.2 * SHOTS).all()
    assert f"{sum(shots[:2] - SHOTS):,} shots from 2 earlier calls" in " ".join(report.notes)
    assert sampler.cost([(circuit, [1.0])], shots=100 * SHOTS).shots > 1.48 * 100 * SHOTS


@pytest.mark.parametrize("shots", [16, 100, 300, 1024])
def test_a_recurring_call_under_runtimes_twirl_keeps_its_check_at_no_more_shots(cloud, shots):
    sampler = MitigatedSampler(cloud.backend, {"twirling": {"enable_gates": True}}, seed=1)
    circuit = native(ladder(), fake())
    first, second = (step(sampler, circuit, shots=shots).report() for _ in range(2))
    assert second.calibration_shots <= first.calibration_shots
    assert second.fold == first.fold


def test_reuse_false_keeps_nothing():
    inner, circuit = on_jakarta()
    sampler = MitigatedSampler(inner, reuse=False, seed=1)
    for _ in range(2):
        step(sampler, circuit)
    assert (inner.shots, inner.jobs, len(sampler.cache)) == (3 * SHOTS, 4, 0)


def test_the_steps_scatter_less_than_with_a_calibration_each_and_are_no_more_biased():
    def errors(reuse):
        inner, circuit = on_jakarta(scale=4)
        sampler = MitigatedSampler(inner, reuse=reuse, seed=1)
        values = [step(sampler, circuit).expectation_value("ZIZ").value for _ in range(50)]
        return np.array(values[10:]) - 1

    shared, apart = errors(None), errors(False)
    assert np.diff(shared).std() < 0.8 * np.diff(apart).std()
    assert abs(shared.mean()) < 0.06  # raw: 0.4


def test_an_unannounced_change_of_the_device_is_noticed():
    inner, circuit = on_jakarta(scale=1)
    sampler = MitigatedSampler(inner, seed=1)
    before = [step(sampler, circuit, shots=4096) for _ in range(8)]
    inner.noise = Noise(scale=3)
    after = [step(sampler, circuit, shots=4096) for _ in range(4)]
    dropped = ["were dropped" in " ".join(pub.report().notes) for pub in before + after]
    assert (any(dropped[:8]), any(dropped[8:10])) == (False, True)
    for found in (pub.expectation_value("ZIZ") for pub in after[1:]):
        assert abs(found.value - 1) < min(3 * found.std, (1 - found.raw_value) / 2)


def test_what_is_kept_stays_bounded():
    inner, circuit = on_jakarta()
    sampler = MitigatedSampler(inner, seed=1)
    notes = [step(sampler, circuit, shots=256).report().notes for _ in range(25)]
    assert ("from 20 earlier calls" in " ".join(notes[-1]), len(sampler.cache)) == (True, 1)


@pytest.mark.parametrize("reuse", [None, True])
def test_steps_that_are_bound_and_then_transpiled_share(reuse):
    ansatz = real_amplitudes(3, reps=1).measure_all(inplace=False)
    inner = Recorder()
    sampler = MitigatedSampler(inner, reuse=reuse, seed=1)
    circuits = [native(ansatz.assign_parameters(0.3 * row)) for row in np.eye(6)[:4]]
    assert len({repr([item.name for item in circuit.data]) for circuit in circuits}) > 1
    for circuit in circuits:
        sampler.run([circuit], shots=SHOTS).result()
    assert len(inner.jobs) == 2 + 3


def test_an_estimators_calls_share_too():
    inner = DeviceSampler("jakarta", Noise(scale=3), 1)
    circuit, estimator = native(ladder(False), device("jakarta")), MitigatedEstimator(inner, seed=1)
    observables = [native_observable(label, circuit) for label in ("ZIZ", "XXX")]
    for angle in np.linspace(1.2, np.pi / 2, 6):
        spent = inner.shots
        pub = estimator.run([(circuit, observables, [angle])], precision=1 / 64).result()[0]
    assert inner.shots - spent <= 1.2 * 2 * 64**2
    assert pub.data.evs == pytest.approx([1, 1], abs=0.12)  # raw: 0.7 and 0.6


def native_observable(label, circuit):
    return SparsePauliOp(label).apply_layout(circuit.layout)


def test_where_circuits_are_billed_a_recurring_call_has_no_more_of_them():
    trap = IonTrap(3, 0)
    sampler, circuit = MitigatedSampler(trap, seed=1), native(ladder(), trap)
    step(sampler, circuit)
    first = trap.circuits
    step(sampler, circuit)
    assert trap.circuits - first <= first


def test_reuse_adds_to_a_calibration_that_is_too_weak_to_show_the_signal():
    inner, circuit = on_jakarta(scale=7)
    sampler = MitigatedSampler(inner, reuse=True, seed=1)
    reused = [step(sampler, circuit, shots=256).report().reused for _ in range(22)]
    assert (reused[:2], reused[-1]) == ([False, False], True)


def test_a_later_call_finds_only_the_results_that_were_fetched():
    """Else a seeded program would depend on when its background threads finish."""
    inner, circuit = on_jakarta()
    sampler = MitigatedSampler(inner, seed=1)
    job = sampler.run([(circuit, [1.0])], shots=SHOTS)
    deadline = time.monotonic() + 60
    while not job.in_final_state():  # wait_for_final_state would fetch it
        assert time.monotonic() < deadline
        time.sleep(0.01)
    assert len(sampler.cache) == 0
    job.result()
    assert len(sampler.cache) == 1


def test_a_loop_runs_under_threads_and_its_steps_are_saved_whole(tmp_path):
    sampler, circuit = MitigatedSampler(Recorder(), seed=1), native(ghz())
    with ThreadPoolExecutor(4) as threads:
        pubs = list(threads.map(lambda _: sampler.run([circuit]).result()[0], range(8)))
    pubs.append(last := sampler.run([circuit]).result()[0])
    save_result(last, tmp_path / "step.sgem")
    loaded = load_result(tmp_path / "step.sgem")[0]
    assert max(tvd(counts_of(pub), ghz_ideal()) for pub in pubs) < 0.1
    assert loaded.remitigate().data.meas == last.data.meas
    assert loaded.expectation_value("ZZI") == last.expectation_value("ZZI")


def test_a_step_is_retried_with_the_kept_calibration_and_resumed_without(cloud):
    sampler, circuit = MitigatedSampler(cloud.backend, seed=1), native(ghz(), fake())
    sampler.run([circuit], shots=2048).result()
    cloud.fates[2] = "fail"
    job = sampler.run([circuit], shots=2048)
    job.wait_for_final_state(timeout=60)
    retried, spent = job.retry().result()[0], cloud.shots
    resumed = MitigatedSampler(cloud.backend).resume(job.job_id()).result()[0]
    assert (cloud.shots, len(cloud.jobs)) == (spent, 4)
    assert "1 earlier call" in " ".join(retried.report().notes)
    for pub in (retried, resumed):
        assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal())


def test_seeded_steps_at_other_angles_have_their_own_shot_noise_and_repeat():
    def errors():
        estimator = MitigatedEstimator(AerSimulator(noise_model=noise_model()), seed=1)
        circuit, angles = native(ladder(False)), 1 + 1e-3 * np.arange(8)
        pubs = [
            estimator.run([(circuit, "IIZ", [a])], precision=1 / 32).result()[0] for a in angles
        ]
        return np.array([pub.raw.data.evs for pub in pubs]), pubs[0].raw.data.stds

    (first, std), (second, _) = errors(), errors()
    assert first.std(ddof=1) > 0.4 * std
    assert (first == second).all()


def test_each_finding_warns_once_in_many_pubs_and_calls():
    def with_broken(qubit):
        circuit = QuantumCircuit(4, 2)
        circuit.x([0, qubit])
        circuit.measure([0, qubit], [0, 1])
        return circuit

    model = noise_model()
    for qubit in (2, 3):
        model.add_readout_error(flips(0.5), [qubit], warnings=False)
    sampler = MitigatedSampler(Recorder(model), twirl=False, seed=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MitigationWarning)
        results = [sampler.run([with_broken(qubit)] * 5).result() for qubit in (2, 2, 2, 3)]
    messages = [str(each.message) for each in caught if "at random" in str(each.message)]
    assert [re.search(r"qubit \d", message)[0] for message in messages] == ["qubit 2", "qubit 3"]
    assert "The same goes for 4 more PUBs" in messages[0]
    assert {pub.report().verdict for result in results for pub in result} == {"doubtful"}
