"""What has been released keeps working: names, signatures, defaults, flags, keys and manifests."""

import dataclasses
import gzip
import inspect
import json
import pickle
from importlib import import_module
from importlib.metadata import version
from operator import attrgetter
from pathlib import Path

import pytest
from qiskit import qasm2, qpy

import sgem_primitive
import sgem_primitive.plots
from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result
from sgem_primitive._cli.main import main

from ..helpers import Recorder, counts_of, ghz, ghz_ideal, native
from ..testbed.cloud import StoredJob
from ..testbed.metrics import tvd

SIGNATURES = {
    "MitigatedSampler": "mode=None, options=None, method='pooled', k=8, states='top', "
    "calibration_shots=None, reuse=None, pass_manager=None, seed=None, *, fold=None, "
    "delta_r_threshold=0.01, k_max=32, strict=False, shot_budget=None, progress=False, "
    "twirl=None, check=None, overhead=None",
    "MitigatedSampler.run": "self, pubs, *, shots=None, dry_run=False",
    "MitigatedSampler.cost": "self, pubs, *, shots=None",
    "MitigatedSampler.resume": "self, job_ids, *, service=None",
    "MitigatedEstimator": "mode=None, options=None, *, default_precision=1/64, **settings",
    "MitigatedEstimator.run": "self, pubs, *, precision=None, dry_run=False",
    "MitigatedEstimator.cost": "self, pubs, *, precision=None",
    "MitigatedEstimator.resume": "self, job_ids, *, service=None",
    **{f"MitigatedJob.{name}": "self" for name in ("retry", "jobs", "job_ids", "usage", "errored")},
    "MitigatedJob.result": "self, timeout=None",
    "MitigatedJob.wait_for_final_state": "self, timeout=None",
    "MitigatedPubResult.report": "self, loc=None",
    "MitigatedPubResult.estimate": "self, statistic, loc=None",
    "MitigatedPubResult.quasi_dist": "self, loc=None, *, signed=False",
    "MitigatedPubResult.marginal": "self, bits, loc=None",
    "MitigatedPubResult.expectation_value": "self, observable, loc=None",
    "MitigatedPubResult.remitigate": "self, *, method=None, k=None, delta_r_threshold=None",
    "Report": "*, verdict, reasons=(), notes=(), method, fold=None, k=0, states=(), shots, "
    "calibration_circuits=0, calibration_shots=0, reused=False, delta_r=0.0, survival=None, "
    "amplification=None, residual=None, job_ids=(), estimated_error=None, randomizations=0, "
    "solver=None, job_times=()",
    "ReusePolicy": "*, max_age_seconds=1800.0, max_uses=100, max_angle_radians=0.5, min_uses=20, "
    "max_entries=64",
    "calibration_circuits": "circuit, counts=None, *, backend=None, method='pooled', k=8, "
    "states='top', fold=None, seed=None",
    "mitigate_counts": "counts, calibration, method='pooled', *, signed=False, num_bits=None, "
    "check=None, readout=None",
    "check_circuit": "circuit, *, backend=None",
    "save_result": "result, path",
    "load_result": "path, *, max_bytes=2 * 10**9",
    "delta_v": "measured, ideal",
    "delta_x": "mitigated, ideal",
    "delta_q": "measured, mitigated, ideal",
    "delta_r": "measured, mitigated",
    "plots.plot_histogram": "pub, ideal=None, *, loc=None, max_strings=16, ax=None",
    "plots.plot_bits": "pub, ideal=None, *, loc=None, ax=None",
    "plots.plot_assignment_matrix": "pub, *, loc=None, ax=None",
    "plots.plot_k_scan": "pub, ideal=None, *, loc=None, ax=None",
}
FIXTURES_QPY_VERSION = 18
DATA = Path(__file__).parents[1] / "data"
MANIFESTS = {
    f"{path.name}: {name}": run
    for path in sorted(DATA.glob("manifest-*.json.gz"))
    for name, run in json.loads(gzip.decompress(path.read_bytes())).items()
}


def parameters(function):
    return {
        name: (None if each.kind is each.KEYWORD_ONLY else place, each.default)
        for place, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_only_gains_optional_keywords(name):
    released = parameters(eval(f"lambda {SIGNATURES[name]}: None"))
    current = parameters(attrgetter(name)(sgem_primitive))
    assert {key: current.get(key) for key in released} == released
    assert all(current[key][1] is not inspect.Parameter.empty for key in current.keys() - released)
    assert name.split(".")[0] in [*sgem_primitive.__all__, "plots"]


def test_members():
    circuit = native(ghz())
    sampler, estimator = MitigatedSampler(Recorder(), reuse=True), MitigatedEstimator(Recorder())
    job = sampler.run([circuit])
    pub, estimate = job.result()[0], estimator.run([(native(ghz(2, False)), "ZZ")]).result()[0]
    members = [
        (sampler, "options default_shots cache.clear"),
        (sampler.cache.entries()[0], "qubits age_seconds uses survival"),
        (sampler.cost([circuit]), "circuits shots jobs calibration_circuits calibration_shots"),
        (estimator, "options cache default_precision"),
        (estimate, "data.evs data.stds raw.data.evs raw.data.stds reasons shot_stds"),
        (job, "retry jobs job_ids job_id usage errored status done running cancel cancelled"),
        (pub, "data metadata raw"),
        (pub.expectation_value("ZZI"), "value std shot_std raw_value raw_std reasons"),
    ]
    for owner, names in members:
        assert all(attrgetter(name)(owner) is not None for name in names.split())
    assert issubclass(sgem_primitive.MitigationWarning, UserWarning)


def test_what_public_calls_return_is_exported():
    sampler = MitigatedSampler(Recorder(), reuse=True)
    job = sampler.run([native(ghz())])
    pub = job.result()[0]
    estimate = MitigatedEstimator(Recorder()).run([(native(ghz(2, False)), "ZZ")]).result()[0]
    returned = [job, pub, pub.report(), pub.expectation_value("ZZI"), estimate]
    returned += [sampler.cost([native(ghz())]), sampler.cache, *sampler.cache.entries()]
    for each in returned:
        assert getattr(sgem_primitive, type(each).__name__) is type(each)


def test_the_version_is_the_installed_one(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert (
        capsys.readouterr().out.strip() == sgem_primitive.__version__ == version("sgem-primitive")
    )


def test_members_from_runtimes_first_job(cloud):
    job = MitigatedSampler(cloud.backend).run([native(ghz(), cloud.backend)], shots=2048)
    job.result()
    first = job.jobs()[0]
    for name in ("backend", "creation_date", "error_message", "session_id", "tags"):
        assert getattr(job, name) == getattr(first, name)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"method": "pooled", "shots": 4096}),
        (
            "--method sgem -k 3 --k 2 --shots 512 --seed 1 --save r.sgem --plot r.png",
            {"method": "sgem", "k": 2, "shots": 512},
        ),
    ],
)
def test_the_commands_flags_and_json_keys(flags, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("ghz.qasm").write_text(qasm2.dumps(ghz()))
    assert main(f"run ghz.qasm --backend fake_manila --json {flags}".split()) == 0
    shown = json.loads(capsys.readouterr().out)
    assert shown.keys() >= {"backend", "simulated", "raw", "mitigated", "report"}
    assert shown["report"].keys() == {f.name for f in dataclasses.fields(sgem_primitive.Report)}
    assert shown["report"].items() >= expected.items()


@pytest.mark.parametrize("name", MANIFESTS)
@pytest.mark.parametrize("calibrated", [True, False], ids=["all jobs", "the first job alone"])
@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_run_of_an_earlier_release_is_resumed(cloud, name, calibrated):
    run = MANIFESTS[name]
    stored = [StoredJob(**job) for job in run["jobs"]]
    cloud.jobs += stored if calibrated else stored[:1]
    for number, job in enumerate(cloud.jobs):
        job.id = f"job-{number}"
    if qpy.QPY_VERSION < FIXTURES_QPY_VERSION:
        with pytest.raises(ValueError, match="A newer Qiskit submitted these jobs"):
            MitigatedSampler(cloud.backend).resume("job-0")
        return
    result = MitigatedSampler(cloud.backend).resume("job-0").result()
    assert [counts_of(pub.raw) for pub in result] == run["raw"]
    assert [pub.report().verdict for pub in result] == run["verdicts"]
    if not name.endswith("estimator"):
        assert tvd(counts_of(result[0]), ghz_ideal()) < tvd(run["raw"][0], ghz_ideal()) / 2
    lost_with_its_process = name.endswith("kept")
    assert len(cloud.jobs) == len(stored) + lost_with_its_process
    if not lost_with_its_process:
        assert cloud.shots == sum(job.executions for job in stored)
        assert [pub.report().calibration_shots for pub in result] == run["calibration_shots"]


@pytest.mark.parametrize(("number", "bound"), [(4, 0.15), (6, 0.15), (7, 0.35)])
def test_an_estimators_run_of_an_earlier_release_is_resumed(cloud, number, bound):
    """The last run had fewer shots, with an error bar of 0.17."""
    if qpy.QPY_VERSION < FIXTURES_QPY_VERSION:
        pytest.skip("This Qiskit cannot read the fixture's circuits.")
    run = MANIFESTS[f"manifest-{number}.json.gz: estimator"]
    cloud.jobs += [StoredJob(**job) for job in run["jobs"]]
    pub = MitigatedEstimator(cloud.backend).resume("job-0").result()[0]
    assert pub.data.evs == pytest.approx([2, 1], abs=bound)  # ZZI + XXX, and ZZI


def test_a_job_and_a_result_pickled_by_an_earlier_release_open_whole():
    job, estimated = pickle.loads((DATA / "results-2.pickle").read_bytes())
    (pub,) = job.result()
    assert counts_of(pub) == {"000": 533, "111": 490, "011": 1}
    assert (pub.metadata["shots"], estimated[0].data.evs) == (1024, 1)
    assert pub.expectation_value("ZZI").value == pytest.approx(1, abs=0.06)
    assert tvd(counts_of(pub.remitigate()), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


def test_a_job_and_a_result_pickled_with_a_fit_for_each_patch_open_whole():
    job, estimated = pickle.loads((DATA / "results-4.pickle").read_bytes())
    (pub,) = job.result()
    assert (sum(counts_of(pub).values()), pub.report().raw_error) == (1024, None)
    assert estimated[0].data.evs == pytest.approx(1, abs=0.05)
    assert pub.expectation_value("ZZI").value == pytest.approx(1, abs=0.06)
    assert pub.estimate(lambda bits: (bits.bitcount() % 3 == 0).mean()).std < 0.06
    assert tvd(counts_of(pub.remitigate()), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


def test_a_job_and_a_result_pickled_with_one_fit_open_whole():
    job, estimated = pickle.loads((DATA / "results-5.pickle").read_bytes())
    (pub,) = job.result()
    assert counts_of(pub) == {"000": 507, "111": 489, "110": 12, "001": 16}
    assert tvd(counts_of(pub.remitigate()), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2
    assert (job.status().name, len(job.job_ids()), job.usage()) == ("DONE", 2, 0)
    assert pub.expectation_value("ZZI").value == pytest.approx(1, abs=0.06)
    assert estimated[0].data.evs == pytest.approx(0.9785, abs=1e-4)


def test_a_job_and_a_result_pickled_with_a_pool_open_whole():
    job, estimated = pickle.loads((DATA / "results-6.pickle").read_bytes())
    sweep, bell = job.result()
    assert counts_of(sweep, 1) == {"000": 500, "111": 509, "110": 10, "001": 5}
    assert counts_of(bell) == {"11": 490, "00": 503, "01": 27, "10": 4}
    assert sweep.metadata["sample"] == ("second", "cooldown")
    assert sweep.report(1).estimated_error == pytest.approx(0.02214, abs=1e-5)
    assert sweep.expectation_value("ZZI").value == pytest.approx([1] * 3, abs=0.1)
    assert tvd(counts_of(sweep.remitigate(), 1), ghz_ideal()) < 0.05
    assert estimated[0].data.evs == pytest.approx([1.03959, 1.08194], abs=1e-5)


@pytest.mark.filterwarnings("ignore:The file cannot hold the metadata 'sample'")
@pytest.mark.parametrize("number", [2, 4, 5, 6])
def test_an_old_pickle_can_be_saved_and_pickled_anew(number, tmp_path):
    job, estimated = pickle.loads((DATA / f"results-{number}.pickle").read_bytes())
    before = [job.result()[0], estimated[0]]
    save_result(before, tmp_path / "old.sgem")
    for pub, estimate in load_result(tmp_path / "old.sgem"), pickle.loads(pickle.dumps(before)):
        assert (pub.data.meas, pub.report()) == (before[0].data.meas, before[0].report())
        assert pub.remitigate().data.meas == before[0].remitigate().data.meas
        assert (estimate.data.evs == estimated[0].data.evs).all()


PICKLED_NAMES = {
    "_analysis.observables": "ExpectationValue",
    "_analysis.report": "Report",
    "_counts.measurement_map": "MeasurementMap",
    "_counts.outcomes": "Outcomes",
    "_counts.sums": "ConservedSum",
    "_estimator.results": "MitigatedEstimatorResult",
    "_execution.cache": "CacheEntry CalibrationCache",
    "_execution.job": "MitigatedJob WarningLog",
    "_execution.pipeline": "Pipeline",
    "_execution.reuse": "CacheEntry CalibrationCache",
    "_execution.troubles": "Troubles",
    "_planning.cost": "Cost",
    "_settings": "ReusePolicy Settings",
    "_transport.backend_adapter": "BackendRunner",
    "_transport.faults": "UnusableResult explained",
    "_transport.ledger": "Cancelled ResultGone",
    "_transport.other_backends": "BackendRunner",
    "_numerics.calibration": "Calibration CalibrationRecord Check CheckFit PatchFit StrengthFit",
    "_results.binding": "MitigatedBinding SolverOptions",
    "_results.container": "MitigatedResult",
    "_results.estimates": "MitigatedEstimatorResult TermGroup",
    "_results.observables": "ExpectationValue",
    "_results.pub_data": "BindingCalibration PubData",
    "_results.pub_result": "MitigatedPubResult",
    "_results.report": "Report",
    "_results.saved_format": "unpickled",
    "_results.solved_pub": "SolvedPub",
}


@pytest.mark.parametrize("module", PICKLED_NAMES)
def test_the_names_that_pickled_results_hold_can_still_be_imported(module):
    for name in PICKLED_NAMES[module].split():
        assert callable(getattr(import_module(f"sgem_primitive.{module}"), name))


@pytest.mark.parametrize("number", [1, 6, 7])
def test_primitives_pickled_by_an_earlier_release_still_run(number):
    """Machine-learning models are saved with their sampler inside."""
    sampler, estimator = pickle.loads((DATA / f"primitives-{number}.pickle").read_bytes())
    pub = sampler.run([ghz(3).measure_all(inplace=False)]).result()[0]
    assert (pub.data.meas.num_shots, pub.report().k, len(sampler.cache)) == (77, 2, 1)
    estimate = estimator.run([(ghz(2, False), "ZZ")]).result()[0]
    assert (estimate.data.evs, estimate.metadata["shots"]) == (1, 100)
