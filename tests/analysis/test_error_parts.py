"""An error bar says what it is made of, and each part answers to its own cause."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import pauli_error

from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result
from sgem_primitive._analysis.means import BindingMeans
from sgem_primitive._planning.policy import Policy
from sgem_primitive._probes import CONTROL
from sgem_primitive._results.pub_result import contents_of

from ..helpers import Recorder, fake, ghz, native, noise_model, with_broken
from ..results.test_storage import VERSION_1
from ..testbed.cases import Case
from ..testbed.layout import as_native, on_line
from ..testbed.simulator import Harshness, HarshSampler
from ..testbed.simulator.ion_trap import IonTrap
from ..testbed.workloads import ising

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
NAMES = ["shots", "model", "heavy_error", "filter", "lost", "assumed"]


def assert_parts_add_up(parts, std, shot_std):
    assert list(parts) == NAMES
    assert np.sqrt(sum(np.square(part) for part in parts.values())) == pytest.approx(std)
    assert np.array_equal(parts["shots"], shot_std)


def turned_pair():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("turn"), 0)
    circuit.cx(0, 1)
    return circuit


def shots_by_probe(pub):
    shots = {}
    for record in contents_of(pub).pub.bindings[0].pool.dataset.records:
        shots[record.probe.name] = shots.get(record.probe.name, 0) + record.counts.total
    return shots


def test_the_parts_add_up_in_a_sweep_and_for_a_statistic():
    pubs = [(native(turned_pair().measure_all(False)), [[0.5], [1], [2]])]
    pub = MitigatedSampler(Recorder(), seed=1).run(pubs).result()[0]
    estimate = pub.estimate(lambda bits: [bits.bitcount().mean(), bits.bitcount().std()], loc=1)
    for found in pub.expectation_value("ZI"), pub.expectation_value("ZZ", 0), estimate:
        assert_parts_add_up(found.error_parts, found.std, found.shot_std)
        assert np.all(found.error_parts["assumed"] > 0)


def test_an_estimators_parts_add_up_and_are_saved(tmp_path):
    pubs = [(native(turned_pair()), [["ZI"], ["XX"]], [[0.5], [1]])]
    result = MitigatedEstimator(Recorder(), seed=1).run(pubs).result()
    save_result(result, tmp_path / "file")
    for (pub,) in result, load_result(tmp_path / "file"), pickle.loads(pickle.dumps(result)):
        assert_parts_add_up(pub.error_parts, result[0].data.stds, pub.shot_stds)
    old = load_result(VERSION_1.with_name("version-4.sgem"))[1]
    assert np.hypot(old.error_parts["shots"], old.error_parts["unknown"]) == pytest.approx(
        old.data.stds
    )


def test_the_assumed_part_is_its_share_of_what_the_gates_took():
    """Four depolarising gates of 5% leave 0.95⁴ of a ZZ of 1."""
    circuit = ghz(2, measured=False)
    for _ in range(3):
        circuit.barrier()
        circuit.cz(0, 1)
    sampler = MitigatedSampler(Recorder(noise_model(0.05, 0.02)), twirl=True, seed=1)
    pub = sampler.run([native(circuit.measure_all(False))], shots=2**16).result()[0]
    parts = pub.expectation_value("ZZ").error_parts
    assert parts["assumed"] == pytest.approx(0.15 * (1 - 0.95**4), rel=0.15)
    assert max(parts["heavy_error"], parts["filter"], parts["lost"]) < parts["assumed"] / 2


def test_a_bit_that_reads_at_random_is_in_the_lost_part():
    pub = MitigatedSampler(with_broken(1), seed=1).run([native(ghz(4))]).result()[0]
    broken, sound = (pub.expectation_value(label).error_parts for label in ("IIZZ", "ZZII"))
    assert (broken["lost"] > 0.5, sound["lost"]) == (True, 0)


def test_the_control_takes_a_third_of_the_mirrors_shots(cloud):
    pub = MitigatedSampler(cloud.backend).run([native(ghz(), fake())], shots=8192).result()[0]
    resumed = MitigatedSampler(cloud.backend).resume("job-0").result()[0]
    expected = {"circuit": 8192, "check": 2048, "readout": 1024, "mirror": 683, "control": 341}
    assert shots_by_probe(pub) == shots_by_probe(resumed) == pytest.approx(expected, rel=0.02)
    assert cloud.shots <= 1.5 * 8192


def test_no_control_runs_where_circuits_are_billed():
    trap = IonTrap(3, seed=1)
    pub = MitigatedSampler(trap).run([native(ghz(), trap)], shots=8192).result()[0]
    assert CONTROL.name not in shots_by_probe(pub)


def echo_with_a_wait(flip):
    """Bit 0 is ideally 0 at every angle. The wait dephases it."""
    circuit, turn = QuantumCircuit(2), Parameter("turn")
    circuit.ry(turn, 0)
    circuit.cx(0, 1)
    circuit.barrier()
    circuit.delay(4000, 0)
    circuit.barrier()
    circuit.cx(0, 1)
    circuit.ry(-turn, 0)
    model = noise_model(0.005, 0.015)
    model.add_quantum_error(pauli_error([("Z", flip), ("I", 1 - flip)]), "delay", [0])
    return native(circuit.measure_all(False)), Recorder(model, method="density_matrix")


def test_the_control_serves_the_points_of_a_sweep_that_have_no_check():
    circuit, inner = echo_with_a_wait(0.45)
    pubs = [(circuit, np.linspace(0.7, 1.1, 40)[:, None])]
    pub = MitigatedSampler(inner, seed=1).run(pubs, shots=4096).result()[0]
    found = pub.expectation_value("IZ")
    assert (1 - found.value > 0.15).all()
    assert (1 - found.value < 3 * found.std).all()
    assert (found.error_parts["heavy_error"] > 0.1).all()


def test_one_heavy_error_is_flagged_with_no_control_too():
    circuit, inner = echo_with_a_wait(0.45)
    solved = contents_of(
        MitigatedSampler(inner, seed=1).run([(circuit, [1.1])], shots=2**15).result()[0]
    )
    (binding,) = solved.pub.bindings
    records = tuple(record for record in binding.pool.dataset.records if record.probe != CONTROL)
    assert len(records) < len(binding.pool.dataset.records)
    pool = replace(binding.pool, dataset=replace(binding.pool.dataset, records=records))
    without = replace(solved.pub, bindings=(replace(binding, pool=pool),))
    found = BindingMeans(without, 0).expectation([((0,), 1.0)])
    assert 0.2 < 1 - found.value < 3 * found.std
    assert "contradict each other" in str(found.findings[-1])


def test_more_shots_do_not_widen_the_bars_of_ordinary_dynamics():
    """The mirror sees much more decay here than the signal has, which is no fault."""
    stds = []
    for shots in 2**13, 2**17:
        case = Case("pittsburgh", "harsh", "kicked_ising", 6, shots=shots)
        pub = case.run()
        found = [pub.expectation_value("Z".rjust(6 - bit, "I").ljust(6, "I")) for bit in range(6)]
        stds.append(np.array([each.std for each in found]))
        assert np.all(
            np.abs([each.value for each in found] - case.exact_means()[:6]) < 3 * stds[-1]
        )
    assert np.linalg.norm(stds[1]) < np.linalg.norm(stds[0])


def test_small_sums_of_large_paths_are_within_their_bars():
    circuit = ising(5, 16, 1.0, -np.pi / 2, 0.6)
    inner = Recorder(noise_model(0.004, 0.01), method="density_matrix")
    sampler = MitigatedSampler(inner, twirl=False, seed=1)
    pub = sampler.run([native(circuit.measure_all(False))], shots=2**17).result()[0]
    for label in "IIIIZ", "IIIZI", "IIZII", "IIIZZ", "IIZZI", "IZZII":
        found = pub.expectation_value(label)
        ideal = Statevector(circuit).expectation_value(SparsePauliOp(label)).real
        assert abs(found.value - ideal) < 3 * found.std < 0.2


def test_the_filters_bias_adds_up_in_a_sum_of_weak_terms():
    """Only the readout errs. A projector on a rare outcome has 255 small terms of one sign."""
    width, peak = 8, 0.03
    circuit = QuantumCircuit(width + 1)
    circuit.ry(2 * np.arccos(peak**0.5), width)
    circuit.ch(width, range(width))
    labels = ["I" + f"{n:08b}".replace("0", "I").replace("1", "Z") for n in range(2**width)]
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.05)), twirl=False, seed=1)
    pub = sampler.run([native(circuit.measure_all(False))], shots=2048).result()[0]
    found = pub.expectation_value(SparsePauliOp(labels) / 2**width)
    assert abs(found.value - peak - (1 - peak) / 2**width) < 2 * found.std
    assert found.error_parts["filter"] > found.shot_std / 2


def test_single_shots_keep_their_shot_noise():
    angles = np.linspace(1.0, 1.4, 100)
    pubs = [(native(turned_pair().measure_all(False)), angles[:, None])]
    pub = MitigatedSampler(Recorder(), seed=1).run(pubs, shots=1).result()[0]
    found = pub.expectation_value("IZ")
    of_coins = np.sqrt(np.mean(np.sin(angles) ** 2) / len(angles))
    assert of_coins < found.mean_std < 2 * of_coins
    assert np.all(found.raw_std >= np.sin(angles))
    assert "too few to draw" in pub.estimate(lambda bits: bits.bitcount().mean(), 0).reasons[-1]


def test_shot_std_holds_the_scatter_of_a_check_of_few_randomisations(monkeypatch):
    monkeypatch.setattr(Policy, "most_frames", 64)
    inner = HarshSampler("pittsburgh", Harshness(1, gate_scale=6, coherent_share=0.9), seed=1)
    circuit = on_line([as_native(ising(3, 3, 0.5, 0.8), 1)], "pittsburgh")
    pubs = [
        MitigatedSampler(inner, seed=n).run([circuit], shots=2**15).result()[0] for n in range(12)
    ]
    found = [[pub.expectation_value(label) for pub in pubs] for label in ("IIZ", "IZI", "IZZ")]
    scatter = np.mean([np.var([each.value for each in runs], ddof=1) for runs in found])
    stated = np.mean([each.shot_std**2 for runs in found for each in runs])
    assert 0.6 < np.sqrt(scatter / stated) < 1.4
