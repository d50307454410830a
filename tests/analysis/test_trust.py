"""The report, and what happens when a calibration is unusable."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler

from sgem_primitive import MitigatedSampler, MitigationWarning, delta_r, mitigate_counts

from ..helpers import (
    Recorder,
    counts_of,
    fake,
    ghz,
    ghz_ideal,
    native,
    noise_model,
    with_broken,
)
from ..testbed.metrics import tvd


def test_the_report_gives_the_figures_of_a_known_noise(capsys, caplog):
    caplog.set_level("INFO", "sgem_primitive")
    inner = Recorder(noise_model(0, 0.1))
    sampler = MitigatedSampler(inner, k=2, progress=True)
    pub = sampler.run([native(ghz(2))], shots=20_000).result()[0]
    report = pub.report()
    assert (report.verdict, report.k, set(report.states)) == ("good", 2, {"00", "11"})
    assert (report.shots, report.calibration_shots) == (20_000, inner.shots - 20_000)
    assert 9900 < report.calibration_shots <= 10_000  # the control's rows round it down
    assert report.randomizations + report.calibration_circuits == inner.circuits
    assert report.survival == pytest.approx(0.81, abs=0.02)
    assert 1 < report.amplification < 1 / 0.8**2
    assert report.residual < 0.01
    assert report.delta_r == pytest.approx(delta_r(counts_of(pub.raw), pub.quasi_dist()))
    assert str(report).startswith("verdict        good\n")
    assert "verdict='good'" in repr(pub)
    assert "submitted calibration job" in capsys.readouterr().err
    assert "submitted calibration job" in caplog.text


def test_a_broken_idle_qubit_spoils_no_other():
    circuit = QuantumCircuit(4).compose(native(ghz(3, False)), range(3)).measure_all(inplace=False)
    with pytest.warns(MitigationWarning, match="idle and reading at random.*qubit 3"):
        pub = MitigatedSampler(with_broken(3)).run([circuit], shots=40_000).result()[0]
    assert tvd(counts_of(pub), {"0000": 0.5, "0111": 0.5}) < 0.03


def test_a_broken_active_qubit_is_named_and_the_others_are_mitigated():
    with pytest.warns(MitigationWarning, match="qubit 3 .* reads at random"):
        pub = MitigatedSampler(with_broken(3)).run([native(ghz(4))], shots=8000).result()[0]
    assert pub.report().verdict == "doubtful"
    assert tvd(pub.data.meas.slice_bits([0, 1, 2]).get_counts(), ghz_ideal()) < 0.04


@pytest.mark.parametrize("method", ["pooled", "sgem"])
def test_a_calibration_of_pure_noise_leaves_the_raw_shots(method):
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.5)), method=method)
    with pytest.warns(MitigationWarning, match="lost in noise"):
        pubs = [sampler.run([native(ghz())]).result()[0] for _ in range(3)]
    raw = [pub for pub in pubs if pub.report().verdict == "unmitigated"]
    assert len(raw) >= 2, "a bit stands out by chance in about one run of a hundred"
    assert all(pub.report().verdict != "good" for pub in pubs)
    assert all(pub.data.meas == pub.raw.data.meas for pub in raw)


@pytest.mark.parametrize("method", ["pooled", "sgem"])
def test_a_calibration_that_peaks_elsewhere_is_not_applied(method):
    counts = {"00": 700, "11": 300}
    calibration = [("00", {"11": 800, "00": 200}), ("11", {"00": 800, "11": 200})]
    with pytest.warns(MitigationWarning, match="commonest outcome is not the prepared state"):
        found = mitigate_counts(counts, calibration, method)
    assert found == pytest.approx({0: 0.7, 3: 0.3})


def test_the_sound_records_of_a_calibration_are_used():
    sound = [("00", {"00": 900, "01": 100}), ("11", {"11": 900, "10": 100})] * 3
    with pytest.warns(MitigationWarning, match="in 1 of 7 calibration circuits"):
        found = mitigate_counts({"00": 900, "01": 100}, [*sound, ("01", {"11": 900, "01": 100})])
    assert found[0] > 0.99


def test_a_calibration_that_cannot_explain_the_counts_is_doubted():
    calibration = [("00", {"00": 4000, "01": 2000, "10": 2000, "11": 2000})]
    with pytest.warns(MitigationWarning, match="does not explain the counts"):
        mitigate_counts({"00": 10_000}, calibration)


def test_a_strong_correction_needs_enough_shots():
    def mitigate(shots):
        low, high = 0.42 * shots, 0.58 * shots
        calibration = [("0", {"0": high, "1": low}), ("1", {"0": low, "1": high})]
        return mitigate_counts({"0": high, "1": low}, calibration)

    assert mitigate(100_000)[0] > 0.99
    with pytest.warns(MitigationWarning, match="amplifies shot noise"):
        mitigate(1000)


def test_a_fault_in_the_solver_costs_no_shot(monkeypatch):
    monkeypatch.setattr(
        "sgem_primitive._analysis.shots.dense.solve", lambda *_: np.linalg.inv([[0]])
    )
    with pytest.warns(MitigationWarning, match="Singular matrix"):
        pub = MitigatedSampler(Recorder()).run([native(ghz())]).result()[0]
    assert pub.data.meas == pub.raw.data.meas


def test_level_1_data_comes_back_as_it_is():
    class Kerneled(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            job = super().run(pubs, shots=shots)
            data = job.result()[0].data
            job.result()[0]._data = type(data)(meas=data.meas.to_bool_array() * 1j)
            return job

    job = MitigatedSampler(Kerneled()).run([ghz()], shots=10)
    with pytest.warns(MitigationWarning, match="level-1"):
        pub = job.result()[0]
    assert (pub.data.meas.shape, pub.data.meas.dtype, len(job.jobs())) == ((10, 3), complex, 1)
    inner = BackendSamplerV2(backend=fake(), options={"run_options": {"meas_level": 1}})
    with pytest.raises(ValueError, match="level-1"):
        MitigatedSampler(inner, strict=True).run([native(ghz(), fake())])
