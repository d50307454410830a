"""Repeating or twirling a circuit never changes what it computes, nor stops it from running."""

from math import cos, pi

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, qasm3, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import (
    BackendSamplerV2,
    BaseSamplerV2,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning
from sgem_primitive._cli.files import read_circuit
from sgem_primitive._execution import requests
from sgem_primitive._planning import tasks

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd
from ..testbed.simulator import finished_job

pytestmark = pytest.mark.usefixtures("calibrating_anyway")

LATE = {"runtime_parameter_bind_enable": True}


def run(mode, pub, shots=256, **settings):
    return MitigatedSampler(mode, seed=1, **settings).run([pub], shots=shots).result()[0]


@pytest.mark.parametrize("mode", [AerSimulator, lambda: AerSampler(seed=1)])
@pytest.mark.parametrize("angle", [1.5, Parameter("angle")])
def test_a_controlled_rotation_on_aer_bound_or_swept(mode, angle):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cry(angle, 0, 1)
    circuit.h(0)
    values = [1.5] * circuit.num_parameters
    pub = run(mode(), (circuit.measure_all(False), values), 4096)
    for result in (pub, pub.raw):
        assert counts_of(result)["00"] / 4096 == pytest.approx(cos(0.375) ** 4, abs=0.03)
    estimate = MitigatedEstimator(mode(), seed=1).run([(circuit, "IZ", values)]).result()[0]
    assert estimate.data.evs == pytest.approx(cos(0.75), abs=0.05)


@pytest.mark.parametrize("settings", [{}, {"twirl": False}, {"twirl": False, "states": "random"}])
def test_phase_estimation_on_aer(settings):
    circuit = QuantumCircuit(4, 3)
    circuit.x(3)
    circuit.h(range(3))
    for qubit in range(3):
        circuit.cp(2 * pi * 5 / 8 * 2 ** (2 - qubit), qubit, 3)
    for qubit in range(3):
        for lower in range(qubit):
            circuit.cp(-pi / 2 ** (qubit - lower), lower, qubit)
        circuit.h(qubit)
    circuit.measure(range(3), range(3))
    pub = run(AerSimulator(), circuit, 2048, **settings)
    assert (counts_of(pub), pub.report().reasons) == ({"101": 2048}, ())


class Subclass(StatevectorSampler):
    pass


@pytest.mark.parametrize(
    ("kind", "settings"),
    [(StatevectorSampler, {"twirl": True}), (Subclass, {}), (Subclass, {"states": "random"})],
)
def test_a_seeded_samplers_shots_are_not_copied(kind, settings):
    circuit = QuantumCircuit(6)
    circuit.h(range(6))
    pub = run(kind(seed=3), circuit.measure_all(False), 4096, **settings)
    assert tvd(counts_of(pub), {f"{key:06b}": 1 for key in range(64)}) < 0.08


def test_averaged_level_one_data_has_one_point_for_each_bit():
    class Averaging(BaseSamplerV2):
        def run(self, pubs, *, shots=None):
            points = [np.tile([1j, 2], (*pub.shape, 1)) for pub in pubs]
            bins = [DataBin(meas=each, shape=each.shape[:-1]) for each in points]
            return finished_job(PrimitiveResult([SamplerPubResult(data) for data in bins]))

    with pytest.warns(MitigationWarning, match="level-1"):
        assert run(Averaging(), ghz(2), 128).data.meas.tolist() == [1j, 2]


def conditional_flips(rounds):
    circuit = QuantumCircuit(2, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    with circuit.for_loop(range(rounds)), circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    return circuit


@pytest.mark.parametrize(
    "mode",
    [
        lambda: AerSampler(seed=1),
        lambda: AerSampler(seed=1, options={"backend_options": LATE}),
        lambda: AerSampler(seed=1, options={"run_options": LATE}),
        lambda: AerSimulator(**LATE),
    ],
)
def test_an_if_without_else_in_a_loop(mode):
    pub = run(mode(), conditional_flips(3))
    assert (counts_of(pub), pub.report().verdict) == ({"11": 256}, "good")


def test_a_file_with_an_if_in_a_loop(tmp_path):
    # An older Qiskit leaves out the type of the loop's variable.
    text = qasm3.dumps(conditional_flips(3)).replace("for _ in", "for int i in")
    (path := tmp_path / "loop.qasm").write_text(text)
    assert counts_of(run(AerSampler(), read_circuit(path))) == {"11": 256}


def test_a_loop_of_no_steps_keeps_the_other_parameters_in_their_columns():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(0)):
        circuit.rx(Parameter("a"), 0)
    circuit.rx(Parameter("b"), 0)
    pub = run(AerSampler(), (circuit.measure_all(False), [[0, pi], [pi, 0]]))
    assert [counts_of(pub, index) for index in (0, 1)] == [{"1": 256}, {"0": 256}]


@pytest.mark.parametrize("twirl", [True, False])
def test_a_sweep_of_no_points(twirl):
    circuit = QuantumCircuit(1)
    circuit.rx(Parameter("angle"), 0)
    pub = circuit.measure_all(False), np.empty((0, 1))
    assert run(StatevectorSampler(), pub, twirl=twirl).data.shape == (0,)


def test_a_branch_that_the_transpiler_emptied():
    circuit = QuantumCircuit(2, 2)
    circuit.h(0)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.rz(0, 1)
    circuit.x(1)
    circuit.measure(1, 1)
    assert run(fake(), transpile(circuit, fake(), seed_transpiler=1), 2048).report().reasons == ()


@pytest.mark.parametrize("jump", ["break_loop", "continue_loop"])
def test_a_loop_with_a_jump_has_its_final_readout_mitigated(jump):
    circuit = QuantumCircuit(2, 2)
    with circuit.for_loop(range(3)):
        circuit.h(0)
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            getattr(circuit, jump)()
    circuit.x(1)
    circuit.measure(1, 1)
    with pytest.warns(MitigationWarning, match="doubtful: only the readout"):
        pub = run(Recorder(noise_model(0, 0.1)), circuit, 2048)
    assert pub.data.c.slice_bits([1]).get_counts()["1"] / 2048 > 0.96


def test_a_parameter_named_like_one_of_the_twirls():
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.h(1)
    circuit.ryy(Parameter("sgem_twirl_0"), 0, 1)
    assert run(AerSampler(), (circuit.measure_all(False), [1.0])).report().verdict == "good"


def test_a_register_that_is_another_reversed():
    circuit = QuantumCircuit(2, 2)
    circuit.add_register(ClassicalRegister(name="a", bits=circuit.clbits[::-1]))
    circuit.x(0)
    circuit.z(1)
    circuit.measure([0, 1], [0, 1])
    pub = run(AerSampler(), circuit)
    assert (pub.data.c.get_counts(), pub.data.a.get_counts()) == ({"01": 256}, {"10": 256})


def test_an_estimators_option_on_a_samplers_options_is_honoured_or_refused():
    estimator = MitigatedEstimator(BackendSamplerV2(backend=AerSimulator()))
    estimator.options.default_precision = 0.1
    assert estimator.run([(QuantumCircuit(1), "Z")]).result()[0].metadata["shots"] == 100
    estimator.options.resilience_level = 2
    with pytest.raises(ValueError, match="resilience_level=2"):
        estimator.run([(QuantumCircuit(1), "Z")])


@pytest.mark.parametrize("states", ["top", "random"])
@pytest.mark.parametrize(
    ("module", "step"),
    [(tasks, "analyze_circuit"), (requests, "twirl"), (requests, "templates")],
)
def test_a_pub_that_cannot_be_rewritten_takes_no_other_with_it(module, step, states, monkeypatch):
    original = getattr(module, step)

    def failing(first, *others, **keywords):
        if getattr(first, "circuit", first).num_qubits == 2:
            raise RuntimeError("unforeseen")
        return original(first, *others, **keywords)

    monkeypatch.setattr(module, step, failing)
    sampler = MitigatedSampler(Recorder(), seed=1, states=states)
    with pytest.warns(MitigationWarning, match="PUB 0 is .*unforeseen"):
        odd, sound = sampler.run([native(ghz(2)), native(ghz(3))], shots=4096).result()
    assert tvd(counts_of(odd), ghz_ideal(2)) < 0.15
    assert tvd(counts_of(sound), ghz_ideal(3)) < 0.04
