"""By default the result is right under coherent, idle and crosstalk errors, and says how right."""

from collections import Counter

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import XGate
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import ALAPScheduleAnalysis, PadDynamicalDecoupling

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    calibration_circuits,
    check_circuit,
    load_result,
    mitigate_counts,
    save_result,
)

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed import algorithms
from ..testbed.cloud import Cloud
from ..testbed.layout import on_device
from ..testbed.metrics import tvd
from ..testbed.simulator import Harshness, HarshSampler, device, good_line

CASES = [(kind, name) for kind in ("qaoa", "ising_trotter", "w_state") for name in ("fez", "kyiv")]


def harsh_case(kind, name):
    circuit, ideal = algorithms.build(kind, 4, seed=7)
    return HarshSampler(name, Harshness(seed=7), seed=7), on_device(circuit, name), ideal


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_the_twirl_and_the_check_each_lower_the_error():
    def mean_error(**settings):
        errors = []
        for inner, circuit, ideal in (harsh_case(*case) for case in CASES[1::2]):
            job = MitigatedSampler(inner, seed=1, **settings).run([circuit], shots=2**15)
            errors.append(tvd(counts_of(job.result()[0]), ideal))
        return np.mean(errors)

    twirled = mean_error(check=False)
    assert mean_error() < 0.95 * twirled
    assert twirled < 0.6 * mean_error(check=False, twirl=False)


@pytest.mark.parametrize(("kind", "name"), CASES)
def test_the_estimated_error_is_near_the_true_one(kind, name):
    inner, circuit, ideal = harsh_case(kind, name)
    pub = MitigatedSampler(inner, seed=1).run([circuit], shots=8192).result()[0]
    error, estimate = tvd(counts_of(pub), ideal), pub.report().estimated_error
    assert error < 2 * estimate + 0.005
    assert estimate < tvd(counts_of(pub.raw), ideal) / 1.2


def test_error_bars_cover_the_bias_that_shot_noise_leaves_out():
    covered, covered_by_shots = [], []
    terms = [("Z", [q], 1) for q in range(4)] + [("ZZ", [q, q + 1], 1) for q in range(3)]
    paulis = [SparsePauliOp.from_sparse_list([term], 4) for term in terms]
    for kind, name in CASES:
        logical = algorithms.build(kind, 4, seed=7)[0].remove_final_measurements(False)
        circuit = on_device(logical, name)
        pubs = [(circuit, [pauli.apply_layout(circuit.layout) for pauli in paulis])]
        estimator = MitigatedEstimator(HarshSampler(name, Harshness(seed=7)), seed=1)
        pub = estimator.run(pubs, precision=0.003).result()[0]
        errors = abs(pub.data.evs - [Statevector(logical).expectation_value(p) for p in paulis])
        covered += list(errors < 1.96 * pub.data.stds)
        covered_by_shots += list(errors < 1.96 * pub.shot_stds)
    assert np.mean(covered) > 0.85 > np.mean(covered_by_shots)


def test_folds_idle_no_longer_than_the_circuit():
    """Relaxation alone, on a ladder whose last qubits start late."""
    only_idling = Harshness(gate_scale=0, detuning_hz=0, zz_hz=(0, 0), readout_scales=(0, 0))
    circuit = native(ghz(7, False), device("jakarta"))
    parity = SparsePauliOp("IZZZZZZ").apply_layout(circuit.layout)
    estimator = MitigatedEstimator(
        HarshSampler("jakarta", only_idling), twirl=False, check=False, seed=1
    )
    pub = estimator.run([(circuit, parity)], precision=0.002).result()[0]
    assert abs(pub.data.evs - 1) < abs(pub.raw.data.evs - 1) / 4


def test_a_check_that_contradicts_the_calibration_is_doubted():
    calibration = [("00", {"00": 9000, "01": 1000}), ("11", {"11": 9000, "10": 1000})]
    counts = {"00": 9000, "01": 1000}
    with pytest.warns(MitigationWarning, match="check circuit contradicts"):
        mitigate_counts(counts, calibration, check={"11": 7000, "10": 3000})


@pytest.mark.filterwarnings("ignore:.*the device drifted between the jobs")
@pytest.mark.parametrize("method", ["pooled", "spam"])
def test_counts_from_elsewhere_take_a_check(method):
    logical, ideal = algorithms.build("ising_trotter", 3, seed=1, repeats=2)
    circuit, inner = native(logical), Recorder(noise_model(0.02, 0.02))
    drifted = Recorder(noise_model(0.008, 0.02), seed=10)  # so that the folds alone fall short

    def run(each, sampler=drifted):
        return counts_of(sampler.run([each], shots=30_000).result()[0])

    counts, check = run(circuit, inner), run(check_circuit(circuit), inner)
    calibration, readout = (
        [(state, run(each)) for state, each in calibration_circuits(circuit, counts, method=name)]
        for name in (method, "spam")
    )
    unchecked, checked = (
        tvd(mitigate_counts(counts, calibration, method, **given).binary_probabilities(), ideal)
        for given in ({}, {"check": check, "readout": readout})
    )
    assert checked < unchecked / 1.3


def test_the_check_survives_saving_and_mitigating_again(tmp_path):
    inner, circuit, _ = harsh_case("qaoa", "fez")
    result = MitigatedSampler(inner, reuse=True, seed=1).run([circuit] * 2, shots=4000).result()
    save_result(result, tmp_path / "run.sgem")
    for before, after in zip(result, load_result(tmp_path / "run.sgem"), strict=True):
        assert after.remitigate().report() == before.report()
        assert after.expectation_value("ZZII") == before.expectation_value("ZZII")
        assert after.report().estimated_error > 0


def test_the_stored_bits_are_shots_of_the_circuit_with_its_own_pulses(cloud):
    logical, ideal = algorithms.build("w_state", 3, seed=1)
    circuit = native(logical, fake())
    pub = MitigatedSampler(cloud.backend, seed=1).run([circuit], shots=4096).result()[0]
    stored, item = cloud.result_of(0)[0].data.meas, cloud.jobs[0].program.items[0]
    assert (stored.shape, stored.get_counts()) == ((128,), counts_of(pub.raw))
    assert max(tvd(stored.get_counts(row), ideal) for row in range(128)) < 0.5
    assert Counter(item.circuit.count_ops()) - Counter(circuit.count_ops()) == {
        "rz": item.circuit.count_ops()["rz"] - circuit.count_ops()["rz"]
    }


def test_rzz_keeps_to_the_devices_angles():
    cloud, circuit = Cloud("FractionalBackend"), QuantumCircuit(2)
    circuit.rx(np.pi / 2, [0, 1])
    circuit.rzz(np.pi / 2, 0, 1)
    circuit.rx(np.pi / 2, 0)
    ideal = Statevector(circuit).probabilities_dict()
    circuit.measure_all()
    pub = MitigatedSampler(cloud.backend, seed=1).run([circuit], shots=4096).result()[0]
    assert tvd(counts_of(pub), ideal) < 0.04
    assert "rzz is twirled only by" in pub.report().notes[0]
    sent = [i for job in cloud.jobs for item in job.program.items for i in item.circuit.data]
    assert {i.params[0] for i in sent if i.name == "rzz"} == {np.pi / 2}


def test_delays_and_decoupling_are_kept():
    target, inner = device("kyiv").target, HarshSampler("kyiv")
    padding = PadDynamicalDecoupling(target=target, dd_sequence=[XGate(), XGate()])
    circuit = native(ghz(4), device("kyiv"), initial_layout=good_line("kyiv", 4))
    circuit = PassManager([ALAPScheduleAnalysis(target=target), padding]).run(circuit)
    pub = MitigatedSampler(inner, seed=1).run([circuit], shots=8192).result()[0]
    assert pub.report().randomizations > 1, "the circuit was not twirled"
    assert tvd(counts_of(pub), ghz_ideal(4)) < tvd(counts_of(pub.raw), ghz_ideal(4)) / 3


def test_the_notes_say_where_the_twirl_does_not_reach():
    toffoli = QuantumCircuit(3)
    toffoli.h([0, 1])
    toffoli.ccx(0, 1, 2)
    toffoli.measure_all()

    def notes(inner):
        return " ".join(MitigatedSampler(inner).run([toffoli]).result()[0].report().notes)

    assert "no Pauli frame passes ccx" in notes(Recorder())
    assert "twirling cannot help" in notes(StatevectorSampler(seed=1))
    assert "twirling could not help" in notes(Recorder(noise_model(0, 0)))
