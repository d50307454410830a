"""Calibrations kept across bindings and calls."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive import MitigatedSampler, MitigationWarning, ReusePolicy

from ..helpers import Recorder, counts_of, fake, flips, ghz, native, noise_model
from ..testbed.metrics import tvd


def ansatz(angle, qubits=(0, 1), clbits=(0, 1)):
    """Native, so that each angle gives a new object of the same structure."""
    circuit = QuantumCircuit(3, 2)
    circuit.sx(qubits[0])
    circuit.rz(angle, qubits[0])
    circuit.sx(qubits[0])
    circuit.cx(*qubits)
    circuit.measure(qubits, clbits)
    return circuit


def ideal(angle):
    return {"00": np.sin(angle / 2) ** 2, "11": np.cos(angle / 2) ** 2}


def run(sampler, *pubs, shots=4000):
    return sampler.run(pubs, shots=shots).result()


def test_later_calls_take_one_job_and_no_extra_shot():
    inner = Recorder(one_shot_count=True)
    sampler = MitigatedSampler(inner, reuse=True)
    for angle in (1.0, 1.2, 0.8):
        pub = run(sampler, ansatz(angle))[0]
        assert tvd(counts_of(pub), ideal(angle)) < 0.03
    assert len(inner.jobs) == 2 + 1 + 1
    later_calls = inner.jobs[2:]
    assert [sum(each.size * each.shots for each in job) for job in later_calls] == [4000, 4000]
    assert inner.shots <= (1.5 + 1 + 1) * 4000
    assert (pub.report().reused, pub.report().calibration_shots) == (True, 0)
    (entry,) = sampler.cache.entries()
    assert (entry.qubits, entry.uses) == ((0, 1), 3)
    assert sampler.cost([ansatz(1.0)], shots=4000).shots == 4000
    sampler.cache.clear()
    assert not run(sampler, ansatz(1.0))[0].report().reused


def test_the_bindings_and_pubs_of_one_call_share():
    inner, angles = Recorder(), np.linspace(1, 2, 5)
    result = run(
        MitigatedSampler(inner, reuse=True), (ansatz(Parameter("a")), angles[:, None]), ansatz(1.5)
    )
    assert inner.shots <= (6 + 1) * 4000
    assert sum(pub.report().calibration_shots for pub in result) == inner.shots - 6 * 4000
    assert tvd(counts_of(result[0], 4), ideal(2)) < 0.03


@pytest.mark.parametrize("cause", ["uses", "angle", "age", "shots"])
def test_a_refresh_rides_with_the_circuits(cause, monkeypatch):
    inner = Recorder(one_shot_count=True)
    policy = ReusePolicy(
        max_uses=1 if cause == "uses" else 9, max_angle_radians=0.5, max_age_seconds=600
    )
    sampler = MitigatedSampler(inner, reuse=policy)
    run(sampler, ansatz(1.0), shots=1000 if cause == "shots" else 4000)
    if cause == "age":
        later = time.time() + 601
        monkeypatch.setattr(time, "time", lambda: later)
    angle, spent = 2.0 if cause == "angle" else 1.0, inner.shots
    pub = run(sampler, ansatz(angle))[0]
    assert (len(inner.jobs), pub.report().reused) == (3, False)
    assert len(sampler.cache) == (2 if cause == "angle" else 1)
    assert 4000 < inner.shots - spent <= 6000
    assert tvd(counts_of(pub), ideal(angle)) < 0.03


@pytest.mark.parametrize(
    "other", [ansatz(1.0, qubits=(1, 2)), ansatz(1.0, clbits=(1, 0)), native(ghz(2))]
)
def test_another_layout_measurement_or_structure_is_not_served(other):
    sampler = MitigatedSampler(Recorder(), reuse=True)
    run(sampler, ansatz(1.0))
    assert not run(sampler, other)[0].report().reused


def test_stepping_out_and_back_finds_the_first_calibration():
    sampler = MitigatedSampler(Recorder(), reuse=ReusePolicy(max_angle_radians=0.4, min_uses=1))
    angles = [0, 1, 0.1, 2, 3, 4, 0, 1]  # a fifth calibration displaces the one made at 1
    reused = [run(sampler, ansatz(angle), shots=500)[0].report().reused for angle in angles]
    assert reused == [False, False, True, False, False, False, True, False]
    assert len(sampler.cache) == 4


def test_jumping_angles_buy_calibrations_only_as_fast_as_they_are_used():
    sampler = MitigatedSampler(Recorder(), reuse=ReusePolicy(max_angle_radians=0.1, min_uses=4))
    reused = [run(sampler, ansatz(n / 2), shots=500)[0].report().reused for n in range(10)]
    assert [call for call in range(10) if not reused[call]] == [0, 1, 4, 8]


def test_a_changed_noise_model_is_not_served():
    inner = Recorder()
    sampler = MitigatedSampler(inner, reuse=True)
    run(sampler, ansatz(1.0))
    inner.options["noise_model"].add_readout_error(flips(0.1), [0], warnings=False)
    assert not run(sampler, ansatz(1.0))[0].report().reused
    inner.options["noise_model"] = noise_model(0.1)
    assert not run(sampler, ansatz(1.0))[0].report().reused


def test_only_options_that_bear_on_noise_matter(cloud):
    sampler = MitigatedSampler(cloud.backend, reuse=True, k=2)
    run(sampler, ansatz(1.0), shots=256)
    sampler.options.environment.job_tags = ["later"]
    sampler.options.default_shots = 100
    assert run(sampler, ansatz(1.0), shots=256)[0].report().reused
    sampler.options.dynamical_decoupling.enable = True
    assert not run(sampler, ansatz(1.0), shots=256)[0].report().reused


def test_an_unusable_calibration_is_not_kept():
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.5)), reuse=True)
    with pytest.warns(MitigationWarning, match="lost in noise"):
        run(sampler, ansatz(1.0))
    assert len(sampler.cache) == 0


def test_the_cache_drops_the_least_recently_used():
    sampler = MitigatedSampler(Recorder(), reuse=ReusePolicy(max_entries=2))
    for qubits in [(0, 1), (1, 2), (0, 1), (0, 2)]:
        run(sampler, ansatz(1.0, qubits), shots=500)
    assert [entry.qubits for entry in sampler.cache.entries()] == [(0, 1), (0, 2)]


def test_concurrent_calls_and_pickling():
    inner = AerSampler(seed=1, options={"backend_options": {"noise_model": noise_model()}})
    sampler, angles = MitigatedSampler(inner, reuse=True), np.linspace(1, 1.5, 8)
    with ThreadPoolExecutor(4) as pool:
        pubs = list(pool.map(lambda angle: run(sampler, ansatz(angle))[0], angles))
    assert max(tvd(counts_of(pub), ideal(a)) for pub, a in zip(pubs, angles, strict=True)) < 0.04
    assert len(sampler.cache) == 1
    copy = pickle.loads(pickle.dumps(sampler))
    assert tvd(counts_of(run(copy, ansatz(1.0))[0]), ideal(1.0)) < 0.04


def test_mitigation_is_smooth_in_the_parameters():
    angles = np.linspace(1.2, 1.8, 7)
    sampler = MitigatedSampler(Recorder(noise_model(0.1, 0.05)), reuse=True)
    pub = run(sampler, (ansatz(Parameter("a")), angles[:, None]), shots=20_000)[0]
    values = pub.data.c.expectation_values("IZ")
    assert np.polyfit(-np.cos(angles), values, 1)[0] == pytest.approx(1, abs=0.08)
    assert values == pytest.approx(-np.cos(angles), abs=0.04)


def test_names_order_and_z_rotations_are_not_part_of_the_key():
    def variant(number):
        inner = QuantumCircuit(1)  # its name is new each time
        inner.sx(0)
        circuit = QuantumCircuit(2)
        for qubit in [0, 1][:: 1 if number else -1]:
            circuit.append(inner.to_gate(), [qubit])
        if number:
            circuit.rz(0.1, 0)
            circuit.measure_all()
        return circuit.measure_all(inplace=False)

    sampler = MitigatedSampler(StatevectorSampler(), reuse=True)
    assert [run(sampler, variant(n), shots=200)[0].report().reused for n in (0, 1, 2)] == [
        False,
        True,
        True,
    ]


def test_a_sweep_over_delays_gets_a_calibration_for_each():
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.delay(Parameter("wait"), 0, unit="us")
    inner = BackendSamplerV2(
        backend=AerSimulator.from_backend(fake()), options={"seed_simulator": 1}
    )
    sampler = MitigatedSampler(inner, reuse=True, seed=1)
    pub = run(sampler, (circuit.measure_all(False), [[0.0], [64.0], [64.0]]), shots=16_000)[0]
    assert pub.data.meas.array.mean(axis=(1, 2)) == pytest.approx([0.5] * 3, abs=0.04)
    assert [pub.report(index).reused for index in range(3)] == [False, False, True]
