"""A lost signal is said to be lost: before the run where the device reports it, and after."""

import re
import warnings

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import PTM, SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning, mitigate_counts
from sgem_primitive._analysis.observables import z_label
from sgem_primitive._cli.main import main

from ..helpers import Recorder, fake, flips, ghz, native, noise_model, with_broken
from ..testbed.cases import ChainCase
from ..testbed.simulator import DeviceSampler, FermionSampler, Harshness, device, good_line
from ..testbed.simulator.gates import Error


def with_dead_coupler(case, bond):
    dead = set(good_line(case.device, case.width)[bond : bond + 2])
    error = Error(PTM(depolarizing_error(1, 2)).data.real)

    class Broken(FermionSampler):
        def gate_error(self, gate, qubits):
            return error if set(qubits) == dead else super().gate_error(gate, qubits)

    sampler = MitigatedSampler(Broken(case.device, Harshness(), seed=1), seed=1)
    with pytest.warns(MitigationWarning, match="signal is lost"):
        return sampler.run([case.native], shots=case.shots).result()[0]


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
@pytest.mark.parametrize("kind", ["flipping", "dimerised"])
def test_a_dead_coupler_spoils_only_its_neighbourhood_and_is_named(kind):
    case = ChainCase("pittsburgh", kind, 24, shots=4096)
    pub, line = with_dead_coupler(case, bond=7), good_line("pittsburgh", 24)
    report = pub.report()
    assert report.verdict == "doubtful"
    assert {7, 8} <= set(report.lost_bits) <= set(range(5, 11))
    assert f"bit 7 on qubit {line[7]}, bit 8 on qubit {line[8]}" in report.reasons[0]
    for term, ideal in zip(case.terms, case.exact_means(), strict=True):
        found = pub.expectation_value(z_label(term, 24))
        assert abs(found.value - ideal) < max(0.15, 3.5 * found.std)
        if term in ([7], [8]):
            assert f"bit {term[0]} on qubit {line[term[0]]}" in found.reasons[0]
            assert 2 * found.std > 1 + abs(found.value)
        elif min(term) > 14:
            assert (found.reasons, found.std < 0.1) == ((), True)


@pytest.mark.parametrize("error", [0.15, 0.5])
def test_a_mean_beside_a_bad_coupler_is_right_within_its_error(error):
    circuit, model = QuantumCircuit(6), NoiseModel()
    for _ in range(10):
        circuit.rx(0.35, range(6))
        for qubit in (0, 2, 4, 1, 3):
            circuit.sdg([qubit, qubit + 1])
            circuit.cz(qubit, qubit + 1)
    model.add_quantum_error(depolarizing_error(error, 2), "cz", [3, 4])
    model.add_all_qubit_readout_error(flips(0.01))
    middle = SparsePauliOp.from_sparse_list([("Z", [3], 1)], 6)
    estimator = MitigatedEstimator(Recorder(model, method="density_matrix"), twirl=False, seed=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)
        runs = [estimator.run([(circuit, middle)]).result()[0].data for _ in range(4)]
    ideal = Statevector(circuit).expectation_value(middle).real
    assert sum(abs(found.evs - ideal) < 2.5 * found.stds for found in runs) >= 3


@pytest.mark.parametrize("measured", [1, 2, 3])
def test_pure_noise_is_not_good_on_however_few_bits(measured):
    circuit = QuantumCircuit(4, measured)
    circuit.x(range(4))
    for _ in range(40):
        circuit.cx([0, 2, 1], [1, 3, 2])
    circuit.measure(range(measured), range(measured))
    inner = Recorder(noise_model(0.1, 0.01), method="density_matrix")
    with pytest.warns(MitigationWarning, match="signal is lost"):
        report = MitigatedSampler(inner, twirl=False, seed=1).run([circuit]).result()[0].report()
    assert (report.verdict, report.lost_bits) == ("doubtful", tuple(range(measured)))


@pytest.mark.parametrize(
    "inner", [with_broken(3), Recorder(noise_model(0, 0.5))], ids=["one", "all"]
)
def test_a_bit_that_reads_at_random_gets_an_error_as_wide_as_its_range(inner):
    with pytest.warns(MitigationWarning, match="at random"):
        pub = MitigatedSampler(inner, seed=1).run([native(ghz(4))]).result()[0]
    with pytest.warns(MitigationWarning, match="at random"):
        found = pub.expectation_value("ZZII")
    assert 3 in pub.report().lost_bits
    assert abs(found.value - 1) < 2 * found.std


def test_a_sound_wide_chain_is_good_and_its_report_is_short():
    case = ChainCase("pittsburgh", "flipping", 40)
    pub = case.run()
    report = pub.report()
    raw, found = (case.score_shots(each.data.c.to_bool_array("little")) for each in (pub.raw, pub))
    assert report.verdict == "good"
    assert found["tvd"] < report.estimated_error < report.raw_error
    assert report.raw_error == pytest.approx(raw["tvd"], rel=0.3)
    assert 0.6 < report.signal < 0.95
    assert len(str(report).splitlines()) <= 16
    assert "survival" not in str(report)


def test_more_shots_are_advised_only_where_they_limit_the_result():
    circuit = QuantumCircuit(3)
    for _ in range(12):
        circuit.ry(0.5, range(3))
        circuit.cx([0, 1], [1, 2])
    circuit = native(circuit.measure_all(False), device("jakarta"))
    few, many = (
        MitigatedSampler(DeviceSampler("jakarta"), seed=1).run([circuit], shots=shots).result()[0]
        for shots in (2048, 2**20)
    )
    assert (few.report().limited_by, many.report().limited_by) == ("shots", "bias")
    assert "more shots would help little" in str(many.report())


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_result_that_may_be_no_better_than_raw_is_doubtful():
    """A nearly flat output has little to gain, and its few shots add noise."""
    circuit = QuantumCircuit(4)
    circuit.ry(1.0, range(4))
    measured = native(circuit.measure_all(False))
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.12)), reuse=False, seed=1)
    reports = [sampler.run([measured], shots=200).result()[0].report() for _ in range(12)]
    doubted = [each for each in reports if "no better than the raw one" in str(each.reasons)]
    assert doubted
    for report in doubted:
        assert (report.verdict, report.estimated_error > report.raw_error) == ("doubtful", True)


def on_dead_coupler():
    edge = next(edge for edge, known in fake("Marrakesh").target["cz"].items() if known.error == 1)
    return transpile(ghz(2), fake("Marrakesh"), initial_layout=list(edge)), sorted(edge)


def test_a_dead_coupler_is_named_before_any_shot_and_once_in_a_loop():
    (circuit, edge), inner = on_dead_coupler(), DeviceSampler("marrakesh")
    sampler = MitigatedSampler(inner, seed=1)
    with pytest.warns(MitigationWarning, match=f"coupler {edge[0]}–{edge[1]}.*initial_layout"):
        sampler.cost([circuit])
    with pytest.raises(MitigationWarning, match="reports as dead"):  # warnings are errors here
        sampler.run([circuit])
    assert inner.shots == 0
    with pytest.warns(MitigationWarning, match="reports as dead") as caught:
        jobs = [sampler.run([circuit, circuit], shots=256) for _ in range(3)]
    assert len(caught) == 1
    for job in jobs:
        job.wait_for_final_state(timeout=60)
    assert inner.shots > 6 * 256


def test_a_dead_readout_warns_only_if_a_gate_acts_on_its_qubit():
    circuit = QuantumCircuit(127, 2)
    circuit.x(0)
    circuit.measure([0, 109], [0, 1])
    MitigatedSampler(fake("Kyiv")).cost([circuit])
    circuit.data.insert(0, circuit.data[0].replace(qubits=[circuit.qubits[109]]))
    with pytest.warns(MitigationWarning, match="dead: qubit 109"):
        MitigatedSampler(fake("Kyiv")).cost([circuit])


def test_a_circuit_that_is_too_deep_warns_and_a_wide_one_of_as_many_gates_does_not():
    deep = QuantumCircuit(2)
    for _ in range(400):
        deep.cx(0, 1)
    with pytest.warns(MitigationWarning, match=r"keeps \d% of its signal.*fewer two-qubit gates"):
        MitigatedEstimator(fake()).cost([(deep, "ZZ")])
    wide = ChainCase("pittsburgh", "kicked", 100)
    assert MitigatedSampler(wide.sampler()).cost([wide.native]).two_qubit_gates > 400 * 4096


def test_the_command_warns_before_it_runs(tmp_path, capsys):
    gates = "cx $0, $1; barrier $0, $1;" * 300
    path = tmp_path / "deep.qasm"
    path.write_text(f'OPENQASM 3; include "stdgates.inc"; bit c; {gates} c = measure $1;')
    main(["run", str(path), "--backend", "fake_manila", "--shots", "64", "--no-twirl"])
    assert "sgem: warning: PUB 0 is so deep" in capsys.readouterr().err


@pytest.mark.parametrize(("wrong", "finding"), [(58, "at random"), (90, "not the prepared state")])
def test_a_bit_is_called_inverted_only_beyond_its_shot_noise(wrong, finding):
    calibration = [("0", {"0": 100 - wrong, "1": wrong}), ("1", {"1": 100 - wrong, "0": wrong})]
    with pytest.warns(MitigationWarning, match=finding):
        mitigate_counts({"0": 50, "1": 50}, calibration)


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_two_dead_bits_of_many_are_named():
    """Every bit is ideally 0. One coupler leaves its two bits a trace of their signal."""
    width, circuit, model = 16, QuantumCircuit(16), NoiseModel()
    for _ in range(10):
        circuit.barrier()
        circuit.cz(range(0, width, 2), range(1, width, 2))
    for qubit in range(0, width, 2):
        error = depolarizing_error(0.24 if qubit == 6 else 0.006, 2)
        model.add_quantum_error(error, "cz", [qubit, qubit + 1])
    sampler = MitigatedSampler(Recorder(model, method="stabilizer"), twirl=False, seed=1)
    report = sampler.run([circuit.measure_all(False)], shots=4096).result()[0].report()
    assert set(re.findall(r"bit (\d+)", str(report.reasons))) == {"6", "7"}
