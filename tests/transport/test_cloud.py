"""On Runtime's cloud: its rules are kept, and no fault loses a raw shot."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.providers import JobError
from qiskit_ibm_runtime import Batch, SamplerV2, Session
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobTimeoutError,
)

from sgem_primitive import MitigatedSampler, MitigationWarning
from sgem_primitive._transport.runtime import RuntimeAdapter

from ..helpers import counts_of, fake, ghz, ghz_ideal, native
from ..testbed.cloud import Cloud, StoredJob
from ..testbed.metrics import tvd

SHOTS = 2048


def circuit():
    return native(ghz(), fake())


def start(mode, **settings):
    return MitigatedSampler(mode, seed=1, **settings).run([circuit()], shots=SHOTS)


def assert_mitigated(pub, shots=SHOTS):
    assert pub.data.meas.num_shots == pub.raw.data.meas.num_shots == shots
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


def assert_mitigated_from_the_first_job(pub, cloud):
    assert (pub.report().verdict, pub.report().fold) == ("doubtful", None)
    assert "only the check and the readout of the first job" in pub.report().reasons[0]
    assert counts_of(pub.raw) == counts_of(cloud.result_of(0)[0])
    assert_mitigated(pub)


def test_the_stand_in_is_strict(cloud):
    with pytest.raises(IBMRuntimeError, match="instruction h"):
        SamplerV2(cloud.backend).run([ghz()])
    with pytest.raises(IBMRuntimeError, match="limit"):
        SamplerV2(cloud.backend).run([circuit()], shots=10**7 + 1)
    with Batch(cloud.backend):
        sampler = SamplerV2()
    with pytest.raises(IBMRuntimeError, match="closed"):
        sampler.run([circuit()])


def test_the_stand_in_can_accept_a_job_and_lose_the_reply(cloud):
    cloud.faults["program_run", 0] = "lose reply"
    with pytest.raises(IBMRuntimeError, match="Connection aborted"):
        SamplerV2(cloud.backend).run([circuit()], shots=10)
    assert cloud.shots == 10


def test_two_jobs_share_a_batch_that_we_close(cloud):
    sampler = MitigatedSampler(cloud.backend, {"environment": {"job_tags": ["mine"]}}, seed=1)
    job = sampler.run([circuit()], shots=SHOTS)
    assert_mitigated(job.result()[0])
    main, calibration = cloud.jobs
    assert cloud.closed == [main.session_id] == [calibration.session_id] == ["batch-0"]
    assert "mine" in set(job.tags) & set(calibration.tags)
    assert sampler.options.environment.job_tags == ["mine"]
    assert (job.job_ids(), job.usage(), job.status()) == (["job-0", "job-1"], 4, "DONE")
    assert job.result()[0].metadata["circuit_metadata"] == {}
    assert (main.downloads, calibration.downloads) == (1, 1)


@pytest.mark.parametrize("kind", [Batch, Session])
def test_the_users_batch_or_session_is_used_and_left_open(cloud, kind):
    mode = kind(cloud.backend)
    start(mode).result()
    assert [job.session_id for job in cloud.jobs] == [mode.session_id] * 2
    assert not cloud.closed


@pytest.mark.parametrize("closed_by", ["the user", "the cloud"])
def test_calibration_runs_outside_a_closed_batch(cloud, closed_by):
    cloud.fates[0], batch = "wait", Batch(cloud.backend)
    job = start(batch)
    batch.close() if closed_by == "the user" else cloud.close_session(batch.session_id)
    cloud.jobs[0].fate = "finish"
    pub = job.result()[0]
    assert_mitigated(pub)
    assert cloud.jobs[1].session_id is None
    assert "Batch had closed" in pub.report().notes[0]


def test_calibration_follows_with_nobody_waiting(cloud):
    cloud.fates = {0: "wait", 1: "wait"}
    job = start(cloud.backend)
    assert job.status() == "QUEUED"
    cloud.jobs[0].fate = "finish"
    calibration = cloud.wait_for_job(1)
    with pytest.raises(RuntimeJobTimeoutError):
        job.result(timeout=0.1)
    with pytest.raises(JobError, match="under way"):
        job.retry()
    assert (job.status(), job.done(), job.in_final_state()) == ("QUEUED", False, False)
    calibration.fate = "finish"
    assert_mitigated(job.result(timeout=60)[0])
    assert not job.cancel()


@pytest.mark.parametrize(
    ("fate", "cause"),
    [("fail", "fridge warmed up"), ("cancel", "was cancelled"), ("refuse", "used up its time")],
)
def test_lost_folds_leave_the_check_and_can_be_retried(cloud, fate, cause):
    cloud.fates = dict.fromkeys(range(1, 9 if fate == "refuse" else 2), fate)
    job = start(cloud.backend)
    with pytest.warns(MitigationWarning, match=cause):
        first = job.result()[0]
    assert_mitigated_from_the_first_job(first, cloud)
    cloud.fates.clear()
    again = job.retry().result()[0]
    assert again.report().verdict == "good"
    assert_mitigated(again)
    assert again.raw.data.meas == first.raw.data.meas
    assert len(cloud.jobs) == 2 + (fate != "refuse")


def test_a_lost_calibration_without_a_check_gives_raw_data(cloud):
    cloud.fates[1] = "fail"
    with pytest.warns(MitigationWarning, match="fridge warmed up"):
        pub = start(cloud.backend, check=False).result()[0]
    assert pub.report().verdict == "unmitigated"
    assert counts_of(pub) == counts_of(pub.raw) == counts_of(cloud.result_of(0)[0])


def test_a_failed_main_job_raises_and_buys_no_calibration(cloud):
    cloud.fates[0] = "fail"
    job = start(cloud.backend)
    job.wait_for_final_state(timeout=60)
    assert (job.status(), cloud.attempts, len(cloud.closed)) == ("ERROR", 1, 1)
    with pytest.raises(RuntimeJobFailureError, match="fridge"):
        job.result()
    assert_mitigated(job.retry().result()[0])


def test_cancelling_before_the_circuits_ran(cloud):
    cloud.fates[0] = "wait"
    job = start(cloud.backend)
    assert job.cancel()
    with pytest.raises(RuntimeInvalidStateError, match="cancelled"):
        job.result()
    assert (job.status(), cloud.jobs[0].fate, cloud.attempts) == ("CANCELLED", "cancel", 1)


def test_cancelling_the_calibration_keeps_the_raw_data(cloud):
    cloud.fates[1] = "wait"
    job = start(cloud.backend)
    cloud.wait_for_job(1)
    job.cancel()
    with pytest.warns(MitigationWarning, match="cancelled"):
        assert_mitigated_from_the_first_job(job.result()[0], cloud)
    assert job.cancelled()


def test_a_dropped_connection_buys_nothing_twice(cloud, no_pauses):
    cloud.faults = {("job_results", number): "lose reply" for number in range(4)}
    job = start(cloud.backend)
    with pytest.raises(RequestsApiError):
        job.result()
    assert_mitigated(job.retry().result()[0])
    assert cloud.attempts == 2


@pytest.mark.parametrize("fate", ["fail", "refuse"])
def test_one_lost_job_of_several_costs_no_other_its_shots(cloud, fate):
    cloud.fates = dict.fromkeys(range(1, 9 if fate == "refuse" else 2), fate)
    pubs = [(circuit(), None, SHOTS), (circuit(), None, 1000)]
    job = MitigatedSampler(cloud.backend, seed=1).run(pubs)
    with pytest.raises((RuntimeJobFailureError, IBMRuntimeError)):
        job.result()
    cloud.fates.clear()
    first, second = job.retry().result()
    assert counts_of(first.raw) == counts_of(cloud.result_of(0)[0])
    assert_mitigated(second, 1000)


def sweep():
    swept = QuantumCircuit(1)
    swept.rx(Parameter("a"), 0)
    return native(swept.measure_all(inplace=False), fake()), [[0], [np.pi], [0], [np.pi], [np.pi]]


@pytest.mark.parametrize("limit", [2500, 900])
def test_work_above_the_limit_is_split(cloud, monkeypatch, limit):
    cloud.max_executions = limit
    monkeypatch.setattr(RuntimeAdapter, "max_executions", limit)
    sampler, (swept, angles) = MitigatedSampler(cloud.backend, seed=1, k=2), sweep()
    pubs = [(swept, angles[: 5 if limit > 1000 else 2])]
    cost, pub = sampler.cost(pubs, shots=1000), sampler.run(pubs, shots=1000).result()[0]
    assert (cost.shots, cost.jobs) == (cloud.shots, len(cloud.jobs))
    assert pub.raw.data.meas.num_shots == 1000
    assert pub.data.meas.array.mean(axis=(1, 2)) == pytest.approx(
        [0, 1, 0, 1, 1][: pub.data.size], abs=0.06
    )


def test_the_real_limit_splits_a_preview():
    cost = MitigatedSampler(fake()).cost([sweep()], shots=4_000_000)
    assert (cost.shots, cost.jobs) == (pytest.approx(30_000_000, abs=100), 3 + 1)


@pytest.mark.parametrize("states", ["random", ["000", "111", "010"]])
@pytest.mark.parametrize("shots", [SHOTS, 1009])
def test_known_states_ride_in_the_one_job(cloud, states, shots):
    sampler = MitigatedSampler(cloud.backend, states=states, seed=1)
    cost = sampler.cost([circuit()], shots=shots)
    assert not cloud.attempts
    assert_mitigated(sampler.run([circuit()], shots=shots).result()[0], shots)
    assert cost.jobs == len(cloud.jobs) == 1
    assert cost.shots == cloud.shots <= 1.5 * shots


@pytest.mark.parametrize("states", ["top", "random"])
def test_twirling_covers_the_calibration(cloud, states):
    options = {"twirling": {"enable_gates": True, "enable_measure": True}}
    sampler = MitigatedSampler(cloud.backend, options, states=states, k=2, seed=1)
    cost, pub = (
        sampler.cost([circuit()], shots=500),
        sampler.run([circuit()], shots=500).result()[0],
    )
    assert_mitigated(pub, 512)
    assert cost.shots == cloud.shots <= 3 * 512
    items = [item for job in cloud.jobs for item in job.program.items]
    assert [hasattr(item, "samplex") for item in items] == [True] * 4
    assert pub.report().randomizations == 0
    assert "no other twirl" in pub.report().notes[0]


def test_dynamical_decoupling_covers_the_calibration(cloud):
    options = {"dynamical_decoupling": {"enable": True, "sequence_type": "XX"}}
    assert_mitigated(start(cloud.backend, options=options).result()[0])
    for job in cloud.jobs:
        assert any({"x", "delay"} <= set(item.circuit.count_ops()) for item in job.program.items)


def test_options_changed_after_run_do_not_reach_the_calibration(cloud):
    cloud.fates[0], sampler = "wait", MitigatedSampler(cloud.backend, seed=1)
    job = sampler.run([circuit()], shots=SHOTS)
    sampler.options.twirling.enable_gates = True
    cloud.jobs[0].fate = "finish"
    job.result()
    assert not any(hasattr(item, "samplex") for item in cloud.jobs[1].program.items)


def test_level_1_data_is_refused_when_strict(cloud):
    with pytest.raises(ValueError, match="level-1"):
        start(cloud.backend, options={"execution": {"meas_type": "kerneled"}}, strict=True)
    assert not cloud.attempts


@pytest.mark.parametrize(("fate", "new_jobs"), [("finish", 0), ("fail", 1), ("refuse", 1)])
@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_resuming_runs_only_what_is_missing(cloud, fate, new_jobs):
    cloud.fates = dict.fromkeys(range(1, 9 if fate == "refuse" else 2), fate)
    first = start(cloud.backend, method="sgem", k=2).result()[0]
    before = len(cloud.jobs)
    cloud.fates.clear()
    pub = MitigatedSampler(cloud.backend, seed=2).resume("job-0").result()[0]
    assert_mitigated(pub)
    assert (pub.report().method, pub.report().k) == ("sgem", 2)
    assert pub.raw.data.meas == first.raw.data.meas
    assert len(cloud.jobs) - before == new_jobs
    assert (pub.data.meas == first.data.meas) == (fate == "finish")


@pytest.mark.parametrize("settings", [{"states": "random"}, {"reuse": True}, {"k": "auto"}])
def test_resuming_a_finished_sweep_gives_the_same_result(cloud, settings):
    first = MitigatedSampler(cloud.backend, **settings).run([sweep()], shots=512).result()[0]
    attempts = cloud.attempts
    again = MitigatedSampler(cloud.backend).resume([f"job-{attempts - 1}"]).result()[0]
    assert (again.data.meas, cloud.attempts) == (first.data.meas, attempts)


def test_resuming_refuses_other_jobs_and_other_devices(cloud):
    start(cloud.backend).result()
    foreign = SamplerV2(cloud.backend).run([circuit()], shots=10)
    with pytest.raises(ValueError, match="no MitigatedSampler submitted"):
        MitigatedSampler(cloud.backend).resume([foreign.job_id()])
    with pytest.raises(ValueError, match="ran on ibm_manila"):
        MitigatedSampler(Cloud("LimaV2").backend).resume(["job-0"], service=cloud.service)


WAITING_PROCESS = """
import json, sys
from tests.testbed.cloud import Cloud
from tests.transport.test_cloud import start
cloud = Cloud()
cloud.fates[1] = "wait"
job = start(cloud.backend)
cloud.wait_for_job(1)
open(sys.argv[1], "w").write(json.dumps(cloud.export()[0]))
try:
    print("waiting", flush=True)
    job.result()
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_ends_a_waiting_process_and_another_resumes(cloud, tmp_path):
    command = [sys.executable, "-c", WAITING_PROCESS, tmp_path / "job"]
    with subprocess.Popen(
        command,
        cwd=Path(__file__).parents[2],
        stdout=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stdout.readline() == "waiting\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=30)[0] == "interrupted\n"
    assert process.returncode == 0
    cloud.jobs.append(StoredJob(**json.loads((tmp_path / "job").read_text())))
    assert_mitigated(MitigatedSampler(cloud.backend, seed=1).resume("job-0").result()[0])
    assert len(cloud.jobs) == 2
