"""Circuits with mid-circuit measurements, resets, conditions and loops."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit.circuit.library import XGate, efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import PauliList
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ASAPScheduleAnalysis, PadDynamicalDecoupling
from qiskit_addon_cutting import (
    generate_cutting_experiments,
    partition_problem,
    reconstruct_expectation_values,
)
from qiskit_aer.noise import NoiseModel

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    load_result,
    save_result,
)

from ..helpers import Recorder, counts_of, fake, ghz, native, noise_model
from ..testbed.dynamic_algorithms import KINDS, exact_output
from ..testbed.layout import on_device
from ..testbed.metrics import tvd
from ..testbed.simulator import DeviceSampler, HarshSampler


def build(kind):
    circuit = KINDS[kind](np.random.default_rng(3))
    return circuit, exact_output(circuit)


@pytest.mark.parametrize("kind", KINDS)
def test_the_benchmarks_simulator_agrees_with_aer_and_with_the_exact_output(kind):
    logical, ideal = build(kind)
    noiseless = Recorder(NoiseModel()).run([logical], shots=3000).result()[0]
    assert tvd(counts_of(noiseless), ideal) < 0.05
    circuit, model = on_device(logical, "jakarta"), NoiseModel.from_backend(fake("JakartaV2"))
    aer, ours = (
        counts_of(sampler.run([circuit], shots=shots).result()[0])
        for sampler, shots in ((Recorder(model), 4000), (DeviceSampler("jakarta"), 10**5))
    )
    assert tvd(aer, ours) < 0.04


@pytest.mark.parametrize("kind", KINDS)
def test_each_is_mitigated_on_the_harsh_device(kind):
    logical, ideal = build(kind)
    sampler = MitigatedSampler(HarshSampler("fez"), strict=True, seed=1)
    pub = sampler.run([on_device(logical, "fez")], shots=8192).result()[0]
    assert pub.report().randomizations > 1, "the circuit was not twirled"
    gain = 1.25 if kind == "qubit_reuse" else 1.6  # much of its error is unseen dephasing
    assert tvd(counts_of(pub), ideal) < max(0.025, tvd(counts_of(pub.raw), ideal) / gain)


def random_dynamic(seed):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(3, 3)
    for _ in range(14):
        (a, b, _), bit = rng.permutation(3).tolist(), int(rng.integers(3))
        match int(rng.integers(8)):
            case 0 | 1:
                circuit.ry(rng.uniform(0, np.pi), a)
            case 2:
                circuit.cx(a, b)
            case 3 | 4:
                circuit.measure(a, bit)
            case 5:
                circuit.reset(a)
            case _:
                with circuit.if_test((bit, int(rng.integers(2)))):
                    getattr(circuit, rng.choice(["x", "z", "h", "t"]))(a)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize("seed", range(16))
def test_without_noise_the_twirl_keeps_the_output_and_every_calibration_survives(seed):
    circuit, fold = random_dynamic(seed), ["mirror", "inverse_first"][seed % 2]
    sampler = MitigatedSampler(Recorder(NoiseModel()), fold=fold, states="random", seed=seed)
    pub = sampler.run([circuit], shots=2048).result()[0]
    assert (pub.report().verdict, pub.report().survival) == ("good", 1)
    assert tvd(counts_of(pub), exact_output(circuit)) < 0.05


def test_else_nested_and_expression_conditions_are_followed():
    bits = ClassicalRegister(2, "bits")
    circuit = QuantumCircuit(QuantumRegister(4), bits, ClassicalRegister(2, "out"))
    circuit.h([0, 1])
    circuit.measure([0, 1], bits)
    with circuit.if_test(expr.less(bits, 2)) as otherwise, circuit.if_test((bits[0], 1)):
        circuit.x(2)
    with otherwise:
        circuit.x(3)
    with circuit.if_test(expr.logic_and(expr.logic_not(bits[0]), bits[1])):
        circuit.x(2)
    circuit.measure([2, 3], [2, 3])
    pub = MitigatedSampler(Recorder(), seed=1).run([circuit], shots=8000).result()[0]
    ideal = dict.fromkeys(["0000", "0101", "1110", "1011"], 1)
    assert tvd(counts_of(pub), ideal) < 0.025 < tvd(counts_of(pub.raw), ideal) / 2


def test_a_loop_of_fixed_length_in_a_sweep(cloud, tmp_path):
    circuit, angle = QuantumCircuit(2, 2), Parameter("a")
    with circuit.for_loop(range(3)):
        circuit.rz(angle, 0)
        circuit.x(0)
        circuit.cx(0, 1)
        circuit.measure(1, 1)
        circuit.reset(1)
    circuit.measure(0, 0)
    job = MitigatedSampler(cloud.backend, seed=1).run([(circuit, [[0], [1]])], shots=2048)
    pub = job.result()[0]
    assert tvd(counts_of(pub), {"11": 1}) < tvd(counts_of(pub.raw), {"11": 1}) / 3
    assert MitigatedSampler(cloud.backend).resume("job-0").result()[0].data.c == pub.data.c
    save_result(pub, tmp_path / "run.sgem")
    assert load_result(tmp_path / "run.sgem")[0].remitigate().data.c == pub.data.c


def test_a_while_loop_has_its_last_readout_mitigated_and_its_own_bits_kept():
    circuit = QuantumCircuit(
        QuantumRegister(2), ClassicalRegister(1, "flag"), ClassicalRegister(1, "out")
    )
    circuit.x(1)
    circuit.measure(0, 0)
    with circuit.while_loop((0, 0)):
        circuit.h(0)
        circuit.measure(0, 0)
    circuit.measure(1, 1)
    with pytest.warns(MitigationWarning, match="only the readout.*while_loop"):
        pub = (
            MitigatedSampler(Recorder(noise_model(0, 0.1)), seed=1)
            .run([circuit], shots=8000)
            .result()[0]
        )
    assert pub.data.flag.get_counts() == pub.raw.data.flag.get_counts()
    assert pub.data.out.get_counts()["1"] > 0.98 * 8000


def test_what_follows_the_last_measurement_is_no_obstacle():
    target, circuit = fake().target, QuantumCircuit(4, 4).compose(ghz(4, False))
    circuit.measure(range(4), range(4))
    circuit.reset(0)
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
    passes = PassManager([ASAPScheduleAnalysis(target=target), padding])
    circuit = passes.run(native(circuit, fake(), initial_layout=range(4)))
    assert MitigatedSampler(fake(), seed=1).run([circuit]).result()[0].report().verdict == "good"


def test_a_budget_that_held_the_raw_circuit_still_does():
    pubs, inner = [native(ghz()), build("teleportation")[0]], Recorder()
    sampler = MitigatedSampler(inner, shot_budget=2600, reuse=False)
    with pytest.warns(MitigationWarning, match="PUB 1 is unmitigated.*shot_budget=2,600"):
        static, dynamic = sampler.run(pubs).result()
    assert (static.report().verdict, dynamic.data.c.num_shots) == ("good", 1024)
    assert sampler.cost(pubs).shots == inner.shots == 2560


def test_reuse_and_the_estimator():
    def teleported(angle):
        circuit = build("teleportation")[0]
        circuit.data.pop()
        circuit.ry(angle, 2)
        circuit.measure(2, 2)  # the estimator strips this one, and none that a condition reads
        return circuit, "ZII"

    start = build("teleportation")[0].data[0].params[0]
    inner = Recorder(noise_model(0.05, 0.05))
    estimator = MitigatedEstimator(inner, reuse=True, seed=1)
    for angle in (-0.5, -0.6):
        pub = estimator.run([teleported(angle)], precision=0.01).result()[0]
        assert (
            abs(pub.data.evs - np.cos(start + angle))
            < abs(pub.raw.data.evs - np.cos(start + angle)) / 2
        )
    assert len(inner.jobs) == 2


def test_circuit_cutting():
    ansatz = efficient_su2(4, entanglement="linear", reps=1)
    circuit = ansatz.assign_parameters(
        np.random.default_rng(1).normal(0, 0.3, ansatz.num_parameters)
    )
    paulis = PauliList(["ZZII", "IZZI", "ZIIZ"])
    exact = StatevectorEstimator().run([(circuit, paulis.to_labels())]).result()[0].data.evs
    problem = partition_problem(circuit, "AABB", paulis)
    experiments, weights = generate_cutting_experiments(
        problem.subcircuits, problem.subobservables, np.inf
    )

    def error(sampler):
        results = {
            part: sampler.run(native(each), shots=2048).result()
            for part, each in experiments.items()
        }
        return np.abs(
            reconstruct_expectation_values(results, weights, problem.subobservables) - exact
        ).mean()

    model = noise_model(0.04, 0.04)
    assert (
        error(MitigatedSampler(Recorder(model), strict=True, seed=1)) < error(Recorder(model)) / 2
    )
