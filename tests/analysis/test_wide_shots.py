"""Wide shots are better than raw ones, also in what no patch holds."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    calibration_circuits,
    mitigate_counts,
)

from ..helpers import Recorder, counts_of, ghz, native, noise_model
from ..testbed.cases import Case
from ..testbed.layout import peaked
from ..testbed.metrics import frequencies, tvd
from ..testbed.simulator import DeviceSampler

SHOTS = 4096


def read(bits, rate, rng):
    return BitArray.from_bool_array((bits == 1) ^ (rng.random(bits.shape) < rate), "little")


def mitigated(ideal, rate, rng):
    """Raw shots and the mitigated probabilities, as rows of bits and their weights."""
    width, counts = ideal.shape[1], read(ideal, rate, rng)
    states = [(str(bit) * width, read(np.full((1000, width), bit), rate, rng)) for bit in (0, 1)]
    found = mitigate_counts(counts, states).binary_probabilities()
    rows = np.array([[bit == "1" for bit in key[::-1]] for key in found])
    return counts.to_bool_array("little"), rows, np.array(list(found.values()))


def even_parity(rng):
    bits = rng.integers(2, size=(SHOTS, 24))
    bits[:, 0] = bits[:, 1:].sum(axis=1) % 2
    return bits, lambda rows: rows.sum(axis=1) % 2 == 0


def hidden_parity(rng):
    """Of eight scattered bits, which no pair of them betrays."""
    bits, own = rng.integers(2, size=(SHOTS, 24)), rng.permutation(24)[:8]
    bits[:, own[0]] = bits[:, own[1:]].sum(axis=1) % 2
    return bits, lambda rows: rows[:, own].sum(axis=1) % 2 == 0


def syndromes(rng):
    bits = rng.integers(2, size=(SHOTS, 31))
    bits[:, 1::2] = bits[:, :-1:2] ^ bits[:, 2::2]
    return bits, lambda rows: ~(rows[:, 1::2] ^ rows[:, :-1:2] ^ rows[:, 2::2]).any(axis=1)


@pytest.mark.parametrize("problem", [even_parity, hidden_parity, syndromes])
def test_far_fewer_shots_break_a_rule_and_they_stay_varied(problem):
    rng = np.random.default_rng(0)
    ideal, keeps = problem(rng)
    raw, rows, weights = mitigated(ideal, 0.012, rng)
    assert weights @ ~keeps(rows) < np.mean(~keeps(raw)) / 2
    assert 1 / (weights @ weights) > SHOTS / 2


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_the_shots_that_suggest_a_parity_are_no_evidence_for_it():
    circuit = QuantumCircuit(60)
    circuit.h(range(60))
    inner = Recorder(method="stabilizer")
    pub = (
        MitigatedSampler(inner, twirl=False)
        .run([circuit.measure_all(False)], shots=200)
        .result()[0]
    )
    assert pub.report().solver == "redraw"
    assert pub.report().rules == ()


def test_no_rule_is_invented():
    rng = np.random.default_rng(0)
    ideal = rng.random((SHOTS, 24)) < 0.3
    _, rows, weights = mitigated(ideal, 0.03, rng)
    ones = rows.sum(axis=1)
    assert weights @ (ones - 24 * 0.3) ** 2 == pytest.approx(24 * 0.3 * 0.7, rel=0.1)
    assert weights @ (-1.0) ** ones == pytest.approx(0, abs=0.05)


def share_of_wide_peaks(rate):
    rng = np.random.default_rng(0)
    _, rows, weights = mitigated(rng.integers(2, size=(SHOTS, 1)).repeat(50, axis=1), rate, rng)
    return weights @ (rows == rows[:, :1]).all(axis=1)


def test_wide_peaks_with_few_survivors_are_right():
    assert share_of_wide_peaks(0.05) > 0.9


@pytest.mark.parametrize("rate", [0.1, 0.15])
def test_wide_peaks_with_next_to_no_survivors_are_doubted(rate):
    with pytest.warns(MitigationWarning, match="which no whole shot confirms"):
        assert share_of_wide_peaks(rate) > 0.8


def test_gate_errors_that_the_halves_do_not_show_are_no_peaks():
    """An early error in a GHZ tree flips a whole branch, which is shorter in a fold."""
    logical, qubits, ideal = peaked("uniform", 50, 2, np.random.default_rng(0))
    sampler = DeviceSampler("uniform")
    circuit = native(logical.measure_all(False), sampler.backend, initial_layout=qubits)
    counts = counts_of(sampler.run([circuit], shots=8192).result()[0])
    states, folds = zip(
        *calibration_circuits(circuit, counts, backend=sampler.backend), strict=True
    )
    measured = map(counts_of, sampler.run(folds, shots=256).result())
    found = mitigate_counts(counts, list(zip(states, measured, strict=True)))
    assert sum(found[int(key, 2)] for key in ideal) > 0.94


def test_a_broad_part_beside_a_peak_is_kept():
    rng = np.random.default_rng(0)
    ideal = rng.integers(2, size=(SHOTS, 20)) * (np.arange(SHOTS) % 10 < 3)[:, None]
    raw, rows, weights = mitigated(ideal, 0.02, rng)
    assert np.mean(~raw.any(axis=1)) < 0.5
    assert weights @ ~rows.any(axis=1) == pytest.approx(0.7, abs=0.07)


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_deep_blocks_gain_and_the_estimate_is_near_their_error():
    case = Case("fez", "harsh", "chaotic_floquet", width=6, blocks=3, shots=SHOTS)
    pub = case.run()
    raw, found = (case.score_shots(each.data.c.to_bool_array("little")) for each in (pub.raw, pub))
    assert found["tvd"] < raw["tvd"] / 1.4
    assert found["many_body"] < raw["many_body"] / 2
    assert found["scattered"] < raw["scattered"] + 0.01
    ours, ideal = (
        frequencies(bits, range(10)) for bits in (pub.data.c.to_bool_array("little"), case.ideal)
    )
    of_ten_bits = np.abs(ours - ideal).sum() / 2
    assert of_ten_bits / 2 < pub.report().estimated_error < 2 * of_ten_bits


@pytest.mark.parametrize(("width", "error"), [(6, 0.25), (24, 0.06)])
def test_a_string_that_noise_has_erased_gets_a_warning_and_a_wide_error_bar(width, error):
    circuit = QuantumCircuit(width)
    for _ in range(6):
        circuit.cx(range(0, width, 2), range(1, width, 2))
    circuit.x(range(width))
    inner = Recorder(noise_model(error, 0.01), method="stabilizer")
    estimator = MitigatedEstimator(inner, twirl=False, seed=1)
    with pytest.warns(MitigationWarning, match="lost in noise"):
        pub = estimator.run([(circuit, "Z" * width)]).result()[0]
    assert pub.raw.data.evs < 0.1
    assert abs(pub.data.evs - 1) < 2.5 * pub.data.stds


def test_nothing_jumps_where_the_solver_changes():
    def error(width):
        circuit = QuantumCircuit(width).compose(ghz(4, False), range(4))
        circuit.h(range(4, width))
        inner = Recorder(noise_model(0.02, 0.03), method="stabilizer")
        job = MitigatedSampler(inner, twirl=False, seed=1).run(
            [circuit.measure_all(False)], shots=SHOTS
        )
        pub = job.result()[0]
        kept = pub.data.meas.slice_bits(range(4)).get_counts()
        return tvd(kept, {"0000": 0.5, "1111": 0.5})

    assert max(map(error, (9, 10, 11, 17))) < 0.05  # raw: 0.15


def test_the_estimate_for_independent_pairs_is_that_of_ten_bits():
    circuit = QuantumCircuit(12)
    circuit.ry(1, range(12))
    circuit.cz(range(0, 12, 2), range(1, 12, 2))
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.02)), twirl=False, seed=1)
    pub = sampler.run([circuit.measure_all(False)], shots=SHOTS).result()[0]
    found = frequencies(pub.data.meas.to_bool_array("little"), range(10))
    distance = np.abs(found - Statevector(circuit).probabilities(range(10))).sum() / 2
    assert distance / 2 < pub.report().estimated_error < 2 * distance
