"""Error bars claim no more than the shots show, and all of them draw on one model."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit_aer.noise import pauli_error

from sgem_primitive import MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label

from ..helpers import Recorder, dephased_echo, flips, ghz, native, noise_model
from ..testbed.cases import Case

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")


def run(circuit, model, shots=4096, twirl=None, **options):
    sampler = MitigatedSampler(Recorder(model, **options), twirl=twirl, seed=1)
    return sampler.run([circuit], shots=shots).result()[0]


def measured(circuit):
    return native(circuit.measure_all(inplace=False))


def with_one_heavy_error(angle, flip, bystanders=0, shots=16_384):
    """It ideally gives 0 on bit 0. One wait dephases it so far that more waits add little."""
    circuit = QuantumCircuit(3 + bystanders)
    circuit.ry(angle, 0)
    circuit.cx([0, 1], [1, 2])
    circuit.barrier()
    circuit.delay(4000, 0)
    circuit.barrier()
    circuit.cx([1, 0], [2, 1])
    circuit.ry(-angle, 0)
    for qubit in [*range(3, 2 + bystanders)] * 8:
        circuit.cx(qubit, qubit + 1)
        circuit.barrier(qubit, qubit + 1)
    model = noise_model(0.005, 0.015)
    model.add_quantum_error(pauli_error([("Z", flip), ("I", 1 - flip)]), "delay", [0])
    return run(measured(circuit), model, shots, method="density_matrix")


@pytest.mark.parametrize(
    ("angle", "flip", "bystanders"), [(0.7, 0.45, 0), (1, 0.4, 0), (1, 0.45, 3)]
)
def test_one_heavy_error_is_admitted_on_its_own_strings_alone(angle, flip, bystanders):
    pub, width = with_one_heavy_error(angle, flip, bystanders), 3 + bystanders
    spoilt, sound = (pub.expectation_value(z_label([bit], width)) for bit in (0, width - 1))
    estimate = pub.estimate(lambda bits: bits.expectation_values(z_label([0], width)))
    assert 0.2 < 1 - spoilt.value < 3 * spoilt.std
    assert 0.2 < 1 - estimate.value < 3 * estimate.std
    assert 1 - pub.quasi_dist().get(0, 0) < 4 * pub.report().estimated_error
    assert (sound.reasons, sound.std < spoilt.std / 2) == ((), True)


def test_a_stark_contradiction_is_named():
    pub = with_one_heavy_error(1, 0.5)
    for reasons in (pub.report().reasons, pub.expectation_value("IIZ").reasons):
        assert "contradict each other on bit 0 on qubit 0" in reasons[0]
    assert pub.report().verdict == "doubtful"


def test_a_bit_whose_mirror_is_faint_is_not_lost_while_its_pairs_show_a_signal():
    case = Case("pittsburgh", "severe", "heisenberg", width=8)
    pub = case.run()
    found = [pub.expectation_value(z_label(term, 8)) for term in case.terms]
    errors = [each.value for each in found] - case.exact_means()
    stds = np.array([each.std for each in found])
    assert len(pub.report().lost_bits) <= 1
    assert np.mean(np.abs(errors) < 3 * stds) > 0.9
    assert np.median(stds) < 0.25


def with_a_dead_readout(qubit):
    model = noise_model(0.01, 0.015)
    model.add_readout_error(flips(0.5), [qubit], warnings=False)
    return model


@pytest.mark.parametrize("width", [3, 12])
def test_estimate_allows_for_a_lost_bit_that_is_correlated_with_others(width):
    pub = run(native(ghz(width)), with_a_dead_readout(2), twirl=False, method="stabilizer")

    def statistics(bits):
        return [
            bits.expectation_values(z_label([0, 2], width)),
            np.mean(bits.bitcount() % width == 0),
        ]

    found = pub.estimate(statistics)
    assert (1 - found.value > 0.4).all()
    assert (1 - found.value < 2.5 * found.std).all()
    assert "at random" in found.reasons[0]


def test_estimate_doubts_a_long_parity_that_noise_has_erased():
    circuit = QuantumCircuit(12)
    for _ in range(6):
        circuit.cx(range(0, 12, 2), range(1, 12, 2))
    pub = run(circuit.measure_all(False), noise_model(0.14, 0.01), twirl=False, method="stabilizer")
    found = pub.estimate(lambda bits: np.mean(bits.bitcount() % 2 == 0))
    assert (found.raw_value < 0.6, found.std > 0.25) == (True, True)
    assert any("many Zs" in reason for reason in found.reasons)


def test_estimate_and_expectation_value_agree_on_the_error_of_a_point_of_a_sweep():
    circuit, model = dephased_echo(0.04)
    pub = run((measured(circuit), np.linspace(0, np.pi / 2, 30)[:, None]), model, 512)
    for loc in (10, 20, 29):
        by_model = pub.expectation_value("IZ", loc)
        by_shots = pub.estimate(lambda bits: bits.expectation_values("IZ"), loc)
        assert 0.3 < by_shots.std / by_model.std < 1.4  # shots cannot scatter past a mean of 1


def test_estimate_says_why_a_selected_mean_has_no_sound_error_bar():
    """Only errors pass the selection, so some resampled runs keep no shot."""
    circuit = QuantumCircuit(2)
    circuit.x(0)
    circuit.h(1)
    pub = run(measured(circuit), noise_model(0, 0.02), shots=200)

    def selected_mean(bits):
        flag, answer = bits.to_bool_array(order="little").T
        return answer[~flag].mean() if not flag.all() else np.nan

    with pytest.warns(MitigationWarning, match="not finite on"):
        assert "keeps no shot" in pub.estimate(selected_mean).reasons[0]


def test_a_statistic_that_fails_on_made_up_shots_still_gets_its_error_bar():
    pub = run(native(ghz(2)), noise_model())
    raw_counts, calls = pub.raw.data.meas.get_counts(), []

    def share_of_zeros(bits):
        calls.append(counts := bits.get_counts())
        if counts.get("01", 0) > 4 * raw_counts["01"]:
            raise ZeroDivisionError
        return counts["00"] / bits.num_shots

    found = pub.estimate(share_of_zeros)
    assert max(counts.get("01", 0) for counts in calls) > 4 * raw_counts["01"]
    assert abs(found.value - 0.5) < 3 * found.std < 0.1


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("settings", [{}, {"check": False}, {"method": "spam"}], ids=str)
@pytest.mark.parametrize(("gate", "readout"), [(0, 0), (0, 0.45), (0.3, 0), (1, 0.02)])
def test_no_error_bar_is_nan_at_the_extremes(settings, gate, readout):
    sampler = MitigatedSampler(
        Recorder(noise_model(gate, readout)), twirl=False, seed=1, **settings
    )
    for shots in (200, 1) if not settings else (200,):
        pub = sampler.run([native(ghz(2))], shots=shots).result()[0]
        by_shots = pub.estimate(lambda bits: bits.bitcount().var())
        for found in (pub.expectation_value({"ZZ": 1, "IZ": 0.5}), by_shots):
            assert np.isfinite([found.value, found.std, found.shot_std, found.raw_std]).all()
        assert 0 <= (pub.report().estimated_error or 0) <= 1
