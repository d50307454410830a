"""An estimator's groups share their shots and their calibrations."""

from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result
from sgem_primitive._estimator.grouping import group_weights
from sgem_primitive._planning.layouts import apportion
from sgem_primitive._results.estimator_result import measured_of

from ..helpers import Recorder, fake, ghz, native, noise_model
from ..testbed.simulator import DeviceSampler, Noise, device

BASES = ["".join(letters) for letters in product("XYZ", repeat=3)][:12]
HEAVY = SparsePauliOp(["ZZI", "IZZ", *BASES], [1, 1, *[0.05] * 12])


def state():
    circuit = ghz(3, False)
    circuit.ry(0.5, range(3))
    return circuit


def circuit_shots(inner):
    return [pub.size * pub.shots for pub in inner.jobs[0] if "sgem_c" not in pub.circuit.name]


def test_the_heavy_group_gets_the_shots_in_one_job_of_few_circuits():
    def run(seed=1, **options):
        inner = Recorder(seed=seed, one_shot_count=True)
        estimator, pubs = (
            MitigatedEstimator(inner, seed=seed, **options),
            [(native(state()), HEAVY)],
        )
        cost, pub = estimator.cost(pubs), estimator.run(pubs).result()[0]
        assert (cost.shots, cost.circuits, cost.jobs) == (inner.shots, inner.circuits, 1)
        assert inner.shots <= 1.5 * 13 * 1024
        assert abs(pub.data.evs - Statevector(state()).expectation_value(HEAVY)) < 3 * pub.data.stds
        return inner, pub

    shared = [run(seed, default_precision=1 / 32) for seed in range(1, 50, 10)]
    equal = [run(seed, options={"default_shots": 1024}) for seed in range(1, 50, 10)]
    inner, even = shared[0][0], equal[0][0]
    assert max(circuit_shots(inner)) > 0.6 * sum(circuit_shots(inner))
    assert len(set(circuit_shots(even))) == 1
    assert circuit_shots(even)[0] >= 1024
    assert sum(pub.shot_stds for _, pub in shared) < sum(pub.shot_stds for _, pub in equal) / 1.3
    assert inner.circuits <= 32 * 13


@pytest.mark.parametrize(
    "settings",
    [{"states": "top"}, {"twirl": False}, {"check": False}, {"overhead": 3}, {"reuse": True}],
    ids=str,
)
def test_sharing_keeps_to_the_settings_and_the_preview(settings):
    circuit, angles = QuantumCircuit(3).compose(state()), [[0.2], [0.4]]
    circuit.rx(Parameter("a"), 0)
    inner, pubs = Recorder(one_shot_count=True), [(native(circuit), HEAVY[:8], angles, 1 / 32)]
    estimator = MitigatedEstimator(inner, seed=1, **settings)
    cost, pub = estimator.cost(pubs), estimator.run(pubs).result()[0]
    assert (cost.shots, cost.circuits, cost.jobs) == (inner.shots, inner.circuits, len(inner.jobs))
    assert cost.jobs == 1 + ("states" in settings)
    assert cost.shots <= settings.get("overhead", 1.5) * cost.plain.shots
    exact = [Statevector(circuit.assign_parameters(a)).expectation_value(HEAVY[:8]) for a in angles]
    assert pub.data.evs == pytest.approx(np.real(exact), abs=0.15)
    assert not settings.get("reuse") or estimator.cost(pubs).calibration_circuits == 0


def test_the_error_of_a_shared_calibration_adds_up_over_its_groups():
    """Each of these stabilisers needs its own basis, and all suffer the same readout."""
    labels = [p for p in map("".join, product("XY", repeat=5)) if p.count("Y") % 2 == 0]
    witness = SparsePauliOp(labels, [(-1) ** (p.count("Y") // 2) for p in labels]) / len(labels)
    circuit = native(ghz(5, False), device("jakarta"))
    inner = DeviceSampler("jakarta", Noise(gates=False, scale=2), seed=1)
    estimator = MitigatedEstimator(
        inner, check=False, twirl=False, overhead=1.1, reuse=False, seed=1
    )
    placed = witness.apply_layout(circuit.layout)
    pubs = [estimator.run([(circuit, placed)]).result()[0] for _ in range(20)]
    scatter = np.std([pub.data.evs for pub in pubs])
    assert scatter > 3 * np.mean([pub.raw.data.stds for pub in pubs])
    assert np.mean([pub.shot_stds for pub in pubs]) == pytest.approx(scatter, rel=0.35)


def test_a_small_observable_beside_a_large_one_keeps_its_shots():
    inner = Recorder(noise_model(0.01, 0.01))
    observables = [SparsePauliOp("ZZI", 1000), SparsePauliOp("XXX", 0.001)]
    MitigatedEstimator(inner).run([(native(state()), observables)]).result()
    assert circuit_shots(inner) == [4096, 4096]


def test_each_observable_of_an_array_gets_the_precision():
    circuit = QuantumCircuit(4)
    circuit.ry(0.6, range(4))
    z_strings = ["".join(letters) for letters in product("IZ", repeat=4)][1:]
    estimator = MitigatedEstimator(Recorder(noise_model(0, 0.001)), seed=1)
    pubs = [(native(circuit), [*z_strings, "XXXX"])]
    runs = [estimator.run(pubs, precision=0.02).result()[0] for _ in range(5)]
    assert np.mean([pub.shot_stds for pub in runs], axis=0).max() < 0.023


@pytest.mark.parametrize("seed", range(5))
def test_no_observable_does_worse_than_with_equal_shots(seed):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(size=(7, 12)) ** 3 * (rng.random((7, 12)) < 0.3)
    coefficients[np.arange(12) % 7, np.arange(12)] = 1
    cells = [(0, dict(zip(BASES, row, strict=True))) for row in coefficients]
    claims = group_weights([[label] for label in BASES], cells)
    squares = coefficients**2
    assert (squares @ (claims.mean() / claims) <= 1.01 * squares.sum(axis=1)).all()


@pytest.mark.parametrize("seed", range(5))
def test_apportioning_gives_out_the_total_by_weight(seed):
    rng = np.random.default_rng(seed)
    weights = rng.exponential(size=9) ** 3 * (rng.random(9) < 0.8)
    parts = np.array(apportion(200, weights, 4))
    assert (parts.sum(), parts.min() >= 4) == (200, True)
    large = parts > 5
    assert parts[large] == pytest.approx(
        weights[large] / weights[large].sum() * parts[large].sum(), abs=1.5
    )


def assert_same(first, second):
    for each in ("evs", "stds"):
        assert np.array_equal(first.data[each], second.data[each])
        assert np.array_equal(first.raw.data[each], second.raw.data[each])
    assert np.array_equal(first.shot_stds, second.shot_stds)
    assert (first.metadata, first.reasons) == (second.metadata, second.reasons)


@pytest.mark.parametrize("observables", [HEAVY[:4], [HEAVY[:4], "III"], "III"], ids=range(3))
def test_results_are_saved_and_loaded(observables, tmp_path):
    result = MitigatedEstimator(Recorder()).run([(native(state()), observables)]).result()
    save_result(result, tmp_path / "first")
    save_result(load_result(tmp_path / "first"), tmp_path / "second")
    assert_same(load_result(tmp_path / "second")[0], result[0])
    kept, measured = (measured_of(each[0]) for each in (load_result(tmp_path / "second"), result))
    assert [each.measured.sgem_paulis for each in kept.circuits] == [
        each.measured.sgem_paulis for each in measured.circuits
    ]


@pytest.mark.parametrize("states", ["random", "top"])
def test_a_run_is_resumed_with_its_values(cloud, states):
    circuit = native(state(), fake())
    pubs = [(circuit, [HEAVY[:8].apply_layout(circuit.layout), "IIIII"], None, 1 / 32)]
    job = MitigatedEstimator(cloud.backend, states=states, seed=1).run(pubs)
    first, jobs = job.result()[0], len(cloud.jobs)
    assert_same(MitigatedEstimator(cloud.backend).resume(job.job_id()).result()[0], first)
    assert len(cloud.jobs) == jobs


def test_a_samplers_run_is_not_resumed_as_an_estimators(cloud):
    job = MitigatedSampler(cloud.backend).run([native(ghz(), fake())])
    job.result()
    with pytest.raises(ValueError, match="no observables"):
        MitigatedEstimator(cloud.backend).resume(job.job_id())
