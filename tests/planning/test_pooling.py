"""The bindings of one call share a calibration, and its budget."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, pauli_error

from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result
from sgem_primitive._analysis.calibration import Calibration
from sgem_primitive._analysis.model.pooling import fit_pool
from sgem_primitive._circuits.families import as_templates
from sgem_primitive._counts.outcomes import from_labels
from sgem_primitive._counts.parsing import parse_counts
from sgem_primitive._dataset import Record
from sgem_primitive._probes import MIRROR, READOUT
from sgem_primitive._transport.runtime import RuntimeAdapter

from ..helpers import Recorder, counts_of, fake, flips, ghz, native, noise_model
from ..testbed.metrics import tvd
from ..testbed.simulator import DeviceSampler, Noise, device
from ..testbed.simulator.ion_trap import IonTrap

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")


def cat(width=3):
    """cos(a/2) |0…0⟩ + sin(a/2) |1…1⟩."""
    circuit = QuantumCircuit(width)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(range(width - 1), range(1, width))
    return circuit.measure_all(inplace=False)


def cat_ideal(angle):
    return {"000": np.cos(angle / 2) ** 2, "111": np.sin(angle / 2) ** 2}


def as_pubs(form, circuit, angles):
    if form == "bindings":
        return [(circuit, np.reshape(angles, (-1, 1)))]
    if form == "PUBs of one circuit":
        return [(circuit, [angle]) for angle in angles]
    if form == "bound":
        return [circuit.assign_parameters([angle]) for angle in angles]
    return [native(cat().assign_parameters([angle])) for angle in angles]


def each_binding(result):
    return [(pub, loc) for pub in result for loc in np.ndindex(pub.data.shape)]


FORMS = ("bindings", "PUBs of one circuit", "bound", "transpiled once bound")


@pytest.mark.parametrize("form", FORMS)
def test_bindings_share_a_calibration_however_they_come(form):
    inner, angles = Recorder(one_shot_count=True), np.linspace(0, np.pi, 25)
    sampler, pubs = MitigatedSampler(inner, seed=1), as_pubs(form, native(cat()), angles)
    cost, result = sampler.cost(pubs, shots=256), sampler.run(pubs, shots=256).result()
    assert (cost.shots, cost.circuits, cost.jobs) == (inner.shots, inner.circuits, 2)
    assert 25 * 256 < inner.shots <= 1.2 * 25 * 256
    assert sum(pub.report().calibration_shots for pub in result) == inner.shots - 25 * 256
    raw, ours = (
        np.mean([tvd(counts_of(view(p), loc), cat_ideal(a)) for (p, loc), a in pairs])
        for view in (lambda pub: pub.raw, lambda pub: pub)
        for pairs in [zip(each_binding(result), angles, strict=True)]
    )
    assert ours < raw / 2
    assert "25 circuits of this call share a calibration" in str(result[0].report().notes)
    assert sampler.cost(pubs, shots=256).shots <= cost.shots


@pytest.mark.parametrize(
    "mode", [Recorder, fake, lambda: IonTrap(3, 0)], ids=["any", "fake", "ion"]
)
@pytest.mark.parametrize("states", ["top", "random"])
def test_the_budget_is_the_calls(mode, states):
    backend = mode()
    sampler = MitigatedSampler(backend, states=states)
    circuit, other = (native(c, backend if mode is not Recorder else None) for c in (cat(), ghz(2)))
    for bindings, shots in product((2, 7, 25, 300), (1, 2, 5, 33, 100, 256, 1009)):
        pubs = [(circuit, np.ones((bindings, 1)))]
        assert sampler.cost(pubs, shots=shots).shots <= (
            (1.5 if bindings < 25 else 1.2) * bindings * shots
        )
        assert sampler.cost([*pubs, other], shots=shots).shots <= 1.5 * (bindings + 1) * shots


def test_pubs_with_different_shots_share_within_the_budget():
    inner, shots = Recorder(one_shot_count=True), [37, 53, 53, 101, 211, 640]
    result = MitigatedSampler(inner).run([(native(cat()), [1.0], n) for n in shots]).result()
    assert inner.shots <= 1.5 * sum(shots)
    assert [pub.data.meas.num_shots for pub in result] == shots
    assert [pub.report().reused for pub in result] == [False] + [True] * 5


@pytest.mark.parametrize(
    ("settings", "each"),
    [
        ({"calibration_shots": 64, "k": 2}, 256 + 4 * 64),
        ({"method": "spam"}, 256 + 8 * 32),
        ({"method": "sgem", "k": 2}, 256 + 4 * 32),
        ({"overhead": 2}, 2 * 256),
    ],
    ids=str,
)
def test_shots_that_the_user_sets_are_for_each_binding(settings, each):
    cost = MitigatedSampler(Recorder(), **settings).cost([(native(cat()), [[1]] * 30)], shots=256)
    assert 0.98 * 30 * each <= cost.shots <= 30 * each


def test_a_call_too_small_for_any_calibration_comes_back_raw_and_says_so():
    inner = Recorder()
    result = MitigatedSampler(inner).run([native(ghz(2)), native(ghz(3))], shots=2).result()
    assert inner.shots == 4
    assert all("too few to calibrate" in pub.report().reasons[0] for pub in result)


@pytest.mark.parametrize("shots", [1, 4, 16, 40])
def test_few_shots_blame_no_sound_qubit(shots):
    sampler = MitigatedSampler(DeviceSampler("jakarta", Noise(scale=2)))
    circuit = native(cat(), device("jakarta"))
    for bindings in (2, 3, 6, 12, 40):
        report = sampler.run([(circuit, [[1.0]] * bindings)], shots=shots).result()[0].report()
        assert not any(
            "at random" in reason or "not the prep" in reason for reason in report.reasons
        )


def test_a_pool_of_few_shots_each_still_finds_a_random_qubit():
    model = noise_model()
    model.add_readout_error(flips(0.5), [2], warnings=False)
    pub = MitigatedSampler(Recorder(model)).run([(native(cat()), [[1]] * 80)], shots=16).result()[0]
    assert pub.report().lost_bits == (2,)


def test_circuits_with_other_gates_share_only_their_readout():
    deep = ghz(3, False)
    for _ in range(8):
        deep.barrier()
        deep.cx(0, 1)
    inner, pubs = Recorder(), [native(ghz()), native(deep.measure_all(False))]
    result = MitigatedSampler(inner, seed=1).run(pubs, shots=8192).result()
    assert sum("cx" not in pub.circuit.count_ops() for job in inner.jobs for pub in job) == 1
    assert [pub.expectation_value("IZZ").value for pub in result] == pytest.approx([1, 1], abs=0.05)


def test_a_binding_departs_from_the_pool_as_far_as_its_check_shows():
    """The gates dephase, which spoils a mean of X, and leaves one of Z as it is."""
    model, turn, circuit = NoiseModel(), Parameter("turn"), QuantumCircuit(2)
    model.add_all_qubit_quantum_error(pauli_error([("IZ", 0.02), ("II", 0.98)]), "cx")
    model.add_all_qubit_readout_error(flips(0.02))
    circuit.ry(turn, 0)
    for _ in range(6):
        circuit.barrier()
        circuit.cx(0, 1)
    circuit.ry(-turn, 0)
    pubs = [(native(circuit.measure_all(False)), np.linspace(0, np.pi / 2, 8)[:, None])]
    pub = MitigatedSampler(Recorder(model), seed=1).run(pubs, shots=16_384).result()[0]
    found = pub.expectation_value("IZ")
    assert np.ptp(found.raw_value) > 0.18
    assert found.value == pytest.approx(np.ones(8), abs=0.06)  # one strength would miss by 0.12
    assert (np.abs(found.value - 1) < 3 * found.std).all()


def test_the_error_that_bindings_share_does_not_average_away():
    inner = DeviceSampler("jakarta", Noise(scale=2))
    pubs = [(native(cat(), device("jakarta")), np.linspace(0.5, 2.5, 30)[:, None])]
    found = [
        MitigatedSampler(inner, seed=n).run(pubs, shots=128).result()[0].expectation_value("ZIZ")
        for n in range(12)
    ]
    error = np.sqrt(np.mean([(each.value.mean() - 1) ** 2 for each in found]))
    assert error > 1.5 * np.mean([each.value.std(ddof=1) for each in found]) / np.sqrt(30)
    assert 0.5 < error / np.mean([each.mean_std for each in found]) < 1.3


def test_an_estimators_error_bar_holds_for_groups_that_share_their_checks():
    labels = [p for p in map("".join, product("XY", repeat=4)) if p.count("Y") % 2 == 0]
    witness = SparsePauliOp(labels, [(-1) ** (p.count("Y") // 2) for p in labels]) / len(labels)
    circuit, inner = (
        native(ghz(4, False), device("jakarta")),
        DeviceSampler("jakarta", Noise(scale=2)),
    )
    placed = [(circuit, witness.apply_layout(circuit.layout), None, 1 / 16)]
    pubs = [MitigatedEstimator(inner, seed=n).run(placed).result()[0] for n in range(80)]
    scatter = np.std([pub.data.evs for pub in pubs], ddof=1)
    assert np.mean([pub.shot_stds for pub in pubs]) == pytest.approx(scatter, rel=0.4)


def test_a_saved_pool_keeps_what_is_shared(tmp_path):
    pubs = as_pubs("bindings", native(cat()), np.linspace(1, 2, 30))
    result = MitigatedSampler(Recorder(), seed=1).run(pubs, shots=256).result()
    save_result(result, tmp_path / "pool")
    pub, loaded = result[0], load_result(tmp_path / "pool")[0]
    assert loaded.remitigate().data.meas == pub.data.meas
    first, second = (each.expectation_value("ZZI") for each in (pub, loaded))
    assert (first.value == second.value).all()
    assert first.mean_std == second.mean_std
    assert loaded.estimate(lambda bits: bits.bitcount().mean(), 3).std > 0
    by_matrix = loaded.remitigate(method="sgem", k=2)
    assert tvd(counts_of(by_matrix, 0), cat_ideal(1)) < tvd(counts_of(pub.raw, 0), cat_ideal(1))


@pytest.mark.parametrize("form", ["bindings", "bound"])
def test_a_pool_is_retried_and_resumed_without_paying_twice(cloud, form):
    pubs = [*as_pubs(form, native(cat(), fake()), np.linspace(1, 2, 16)), native(ghz(), fake())]
    sampler, cloud.fates[1] = MitigatedSampler(cloud.backend, seed=1), "fail"
    cost, job = sampler.cost(pubs, shots=64), sampler.run(pubs, shots=64)
    assert "the folds failed" in job.result()[0].report().reasons[0]
    retried = job.retry().result()
    resumed = MitigatedSampler(cloud.backend).resume(job.job_id()).result()
    assert cloud.shots - cloud.jobs[1].executions == cost.shots
    for first, second in zip(retried, resumed, strict=True):
        assert first.data.meas == second.data.meas
        assert not any("failed" in reason for reason in first.report().reasons)


def test_a_retry_finds_the_folds_that_ran_after_one_of_several_first_jobs_failed(
    cloud, monkeypatch
):
    monkeypatch.setattr(RuntimeAdapter, "max_executions", 2048 + 256)
    pubs = [native(ghz(2), fake()), native(ghz(3), fake())]
    sampler, cloud.fates[1] = MitigatedSampler(cloud.backend, seed=1), "fail"
    cost, job = sampler.cost(pubs, shots=1024), sampler.run(pubs, shots=1024)
    assert any(pub.report().reasons for pub in job.result())
    assert [pub.report().verdict for pub in job.retry().result()] == ["good"] * 2
    assert cloud.shots - cloud.jobs[1].executions == cost.shots


def test_a_large_pool_keeps_the_sum_that_its_circuit_conserves():
    circuit = QuantumCircuit(3)
    circuit.x(0)
    for pair, angle in zip([(0, 1), (1, 2)], ParameterVector("hop", 2), strict=True):
        circuit.rxx(angle, *pair)
        circuit.ryy(angle, *pair)
    pubs = [(native(circuit.measure_all(False)), np.linspace([0.3, 0.5], [1, 1.2], 40))]
    pub = MitigatedSampler(Recorder(noise_model(0.01))).run(pubs, shots=64).result()[0]
    assert set(pub.data.meas.bitcount().ravel()) == {1}


def test_a_family_of_bound_circuits_is_the_same_as_its_template():
    rng, circuits = np.random.default_rng(0), []
    for number in range(40):
        circuits.append(circuit := QuantumCircuit(2))
        circuit.u(rng.normal(), 0.3, rng.normal(), 0)
        circuit.rzz(rng.normal(), 0, 1)
        circuit.crx(0.5 if number < 30 else number, 0, 1)
        circuit.ry(0.2, int(number % 17 == 0))
        circuit.metadata = {"number": 5} if number == 5 else {}
    templates = as_templates(circuits)
    assert templates.keys() == set(range(30)) - {0, 5, 17}
    for position, (template, values) in templates.items():
        assert template.num_parameters == 3
        assert Statevector(template.assign_parameters(values)) == Statevector(circuits[position])


def test_a_pool_whose_folds_saw_no_flip_is_fitted():
    def record(probe, counts):
        return Record(probe, parse_counts(counts, 1, "counts"), from_labels(["0"], 1)[0])

    fold, readout = record(MIRROR, {"0": 64}), record(READOUT, {"0": 127, "1": 1})
    counts = parse_counts({"0": 200, "1": 56}, 1, "counts")
    points = [(counts, counts, Calibration.of([fold, readout]))] * 2
    pool = fit_pool(Calibration.of([fold, fold, readout]), points, [0])
    for fit in (pool.of_another, *pool.of_points):
        assert abs(fit.log_strength) < 1
        assert fit.disagreement == 0
