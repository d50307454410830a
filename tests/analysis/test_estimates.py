"""An error bar for any statistic of the shots."""

import pickle

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import Statevector

from sgem_primitive import MitigatedSampler, MitigationWarning, load_result, save_result

from ..helpers import Recorder, ghz, native, noise_model, with_broken
from ..testbed import algorithms
from ..testbed.simulator import DeviceSampler, Noise, device


def spread_and_zeros(bits):
    return [bits.bitcount().var(), np.mean(bits.bitcount() == 0)]


@pytest.fixture(scope="module")
def pub():
    inner = Recorder()
    return MitigatedSampler(inner, seed=1).run([native(ghz())], shots=2048).result()[0]


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")  # they are counted
def test_the_error_bar_is_the_scatter_between_runs_and_holds_the_truth():
    logical = algorithms.ising_trotter(3, np.random.default_rng(0))
    circuit = native(logical.measure_all(False), device("jakarta"))
    inner, chances = (
        DeviceSampler("jakarta", Noise(scale=2), seed=1),
        Statevector(logical).probabilities(),
    )
    ones = np.bitwise_count(np.arange(8))
    ideal = np.array([chances @ ones**2 - (chances @ ones) ** 2, chances[0]])
    # In one call they would share a calibration, and its noise would not show in their scatter.
    samplers = [MitigatedSampler(inner, seed=seed) for seed in range(80)]
    pubs = [each.run([circuit], shots=2048).result()[0] for each in samplers]
    assert sum(each.report().verdict != "good" for each in pubs) <= 1
    values = np.array([spread_and_zeros(each.data.meas) for each in pubs])
    raw = np.array([spread_and_zeros(each.raw.data.meas) for each in pubs])
    found = [pubs[index].estimate(spread_and_zeros) for index in range(6)]
    shot_std, std, raw_std = (
        np.sqrt(np.mean([getattr(each, name) ** 2 for each in found], axis=0))
        for name in ("shot_std", "std", "raw_std")
    )
    assert found[0].value == pytest.approx(values[0])
    assert found[0].raw_value == pytest.approx(raw[0])
    assert all(0.6 < ratio < 1.25 for ratio in values.std(axis=0, ddof=1) / shot_std)
    assert raw.std(axis=0, ddof=1) / raw_std == pytest.approx([1, 1], abs=0.25)
    assert np.mean(np.abs(values - ideal) < 1.96 * std) > 0.85
    assert (std < 2 * np.sqrt(np.mean((values - ideal) ** 2, axis=0))).all()


def test_it_repeats_also_after_saving_and_pickling(pub, tmp_path):
    save_result(pub, tmp_path / "run.sgem")
    copies = pub, pub, load_result(tmp_path / "run.sgem")[0], pickle.loads(pickle.dumps(pub))
    found = [each.estimate(lambda bits: np.mean(bits.bitcount() == 3)) for each in copies]
    assert found == [found[0]] * 4
    assert isinstance(found[0].std, float)
    assert found[0].std > found[0].shot_std > 0


def test_a_sweep_under_reuse_has_its_axes_first_and_spends_no_shot():
    circuit, inner, angles = QuantumCircuit(2), Recorder(), np.array([[0.5, 1.0], [1.5, 2.0]])
    circuit.ry(Parameter("angle"), 0)
    circuit.cx(0, 1)
    sampler = MitigatedSampler(inner, reuse=True, seed=1)
    pub = sampler.run([(native(circuit.measure_all(False)), angles[..., None])]).result()[0]
    spent, found = (
        inner.shots,
        pub.estimate(lambda bits: np.bincount(bits.bitcount().astype(int), minlength=3) / 1024),
    )
    assert (found.value.shape, found.std.shape, inner.shots) == ((2, 2, 3), (2, 2, 3), spent)
    assert (abs(found.value[..., 2] - np.sin(angles / 2) ** 2) < 3 * found.std[..., 2]).all()
    assert (found.std < 0.05).all()
    assert pub.estimate(lambda bits: bits.num_shots, loc=(1, 0)).value == 1024


def test_a_dynamic_circuit_gives_all_registers_as_join_data_does():
    first, second = ClassicalRegister(1, "first"), ClassicalRegister(2, "second")
    circuit = QuantumCircuit(QuantumRegister(2), first, second)
    circuit.x(0)
    circuit.measure(0, first)
    with circuit.if_test((first, 1)):
        circuit.x(1)
    circuit.measure(1, second[1])
    pub = MitigatedSampler(Recorder(), seed=1).run([circuit]).result()[0]
    found = pub.estimate(lambda bits: bits.get_counts().get("101", 0) / bits.num_shots)
    assert found.value == pub.join_data().get_counts()["101"] / 1024
    assert abs(found.value - 1) < 2 * found.std < abs(found.raw_value - 1) + 0.05


def test_noiseless_shots_get_their_binomial_error():
    pub = MitigatedSampler(StatevectorSampler(seed=1)).run([ghz()], shots=1000).result()[0]
    found = pub.estimate(lambda bits: np.mean(bits.bitcount() == 0))
    assert found.std == pytest.approx(np.sqrt(0.25 / 1000), rel=0.25)


def test_only_a_statistic_of_a_lost_bit_is_doubted_and_as_wide_as_its_range():
    with pytest.warns(MitigationWarning, match="bit 3 on qubit 3"):
        pub = MitigatedSampler(with_broken(3), seed=1).run([native(ghz(4))]).result()[0]
    sound = pub.estimate(lambda bits: bits.expectation_values("IIZZ"))
    with pytest.warns(MitigationWarning, match="bit 3 on qubit 3"):
        lost = pub.estimate(lambda bits: bits.slice_bits([3]).bitcount().mean())
    assert (sound.reasons, sound.std < 0.1) == ((), True)
    assert 2 * lost.std > max(lost.value, 1 - lost.value)


@pytest.mark.parametrize(
    ("statistic", "error", "cause"),
    [
        ("ZZI", TypeError, "function of a BitArray.*expectation_value"),
        (lambda bits: bits.get_counts()["nothing"], ValueError, "raised KeyError"),
        (lambda bits: list(bits.get_counts().values()), ValueError, r"shape \(\d,\) and then"),
        (lambda bits: bits.get_counts(), ValueError, "real number or an array"),
        (lambda bits: [[1], [1, 2]], ValueError, "real number or an array"),
        (lambda bits: None, ValueError, "not None"),
    ],
)
def test_a_bad_statistic_gets_a_clear_error(pub, statistic, error, cause):
    with pytest.raises(error, match=cause):
        pub.estimate(statistic)


def test_a_statistic_cannot_change_the_result(pub):
    def destructive(bits):
        bits.array[:] = 0
        return 0

    before = pub.data.meas.get_counts()
    pub.estimate(destructive)
    assert pub.data.meas.get_counts() == before


def test_the_papers_method_counts_its_bias_against_a_certain_answer():
    """Its solver can only move weight away from a lone peak, so that is too low in most runs."""
    circuit = QuantumCircuit(4)
    circuit.x(0)
    circuit.cx([0, 1, 2], [1, 2, 3])
    sampler = MitigatedSampler(Recorder(noise_model(0.01, 0.01)), method="sgem", twirl=False)
    result = sampler.run([circuit.measure_all(inplace=False)] * 24, shots=1024).result()
    found = [pub.estimate(lambda bits: np.mean(bits.bitcount() == 4)) for pub in result]
    errors, stds, shot_stds = np.transpose([(1 - f.value, f.std, f.shot_std) for f in found])
    assert errors.mean() > 0.005
    assert (errors < 3 * stds).all()
    assert np.mean(stds**2 - shot_stds**2) > np.mean(errors) ** 2 / 2
