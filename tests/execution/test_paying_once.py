"""Under any faults, a call pays no more than its cost, and every shot that it paid for arrives."""

import pickle
from contextlib import suppress

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2
from qiskit_ibm_runtime import Batch
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

from sgem_primitive import MitigatedSampler, MitigationWarning

from ..helpers import fake, ghz, native, noise_model
from ..testbed.backends import RemoteDevice
from ..testbed.cloud import Cloud

pytestmark = pytest.mark.usefixtures("no_pauses")

SHOTS = 512
MOST_RETRIES = 30


def pubs():
    return [native(ghz(2), fake())]


def faulty_cloud(rng):
    cloud = Cloud()
    kinds = ["lose request", "lose reply", 429, 503]
    for request in ("program_run", "jobs_get", "job_get", "job_results", "job_cancel"):
        cloud.faults |= {
            (request, n): kinds[rng.integers(4)] for n in range(8) if rng.random() < 0.5
        }
    cloud.fates = {
        n: rng.choice(["fail", "expire", "expire as cancelled"]) for n in rng.integers(6, size=2)
    }
    return cloud, cloud.backend


def faulty_backend(rng):
    """A job whose submission loses its reply cannot be found, so that fault has its own test."""
    device = RemoteDevice(fake().target if rng.random() < 0.5 else None, noise_model())
    for request in ("submit", "status", "download", "cancel"):
        device.faults |= {(request, n): "lose request" for n in range(8) if rng.random() < 0.5}
    device.fates = {rng.integers(4): "fail"}
    return device, device


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("connect", [faulty_cloud, faulty_backend])
def test_faults_at_every_step_cost_no_shot_and_lose_none(connect, seed):
    rng = np.random.default_rng(seed)
    service, backend = connect(rng)
    sampler = MitigatedSampler(backend, seed=1, twirl=False, k=2, shot_budget=3 * SHOTS // 2)
    cost, job, report = sampler.cost(pubs(), shots=SHOTS), None, None
    for attempt in range(MOST_RETRIES):
        try:
            job = job.retry() if job else sampler.run(pubs(), shots=SHOTS)
            if attempt < 2 and rng.random() < 0.5:
                job.cancel()
            report = job.result(timeout=60)[0].report()
        except Exception:  # whichever the provider raised
            report = None
        assert service.shots_run <= cost.shots
        if report and report.verdict == "good":
            break
    assert report.verdict == "good"
    assert report.shots + report.calibration_shots == service.shots_run == cost.shots


@pytest.mark.parametrize("first", [0, 1], ids=["the circuits", "the folds"])
@pytest.mark.parametrize("target", [None, fake().target], ids=["any gates", "known gates"])
def test_a_job_out_of_reach_is_kept_and_the_error_says_so(target, first):
    device = RemoteDevice(target, noise_model())
    device.faults = {("download", first + n): "lose request" for n in range(3)}
    job = MitigatedSampler(device, seed=1).run(pubs(), shots=SHOTS)
    with pytest.raises(ConnectionError, match=f"job-{first} has not failed.*retry"):
        job.result()
    with pytest.raises(ConnectionError, match="has not failed"):
        pickle.loads(pickle.dumps(job)).result()
    assert job.retry().result()[0].report().verdict == "good"
    assert len(device.jobs) == 2


def test_resume_fetches_folds_that_were_out_of_reach(cloud):
    cloud.faults = {("job_results", n): 503 for n in (1, 2, 3)}
    with pytest.raises(RequestsApiError, match="job-1 has not failed"):
        MitigatedSampler(cloud.backend, seed=1).run(pubs(), shots=SHOTS).result()
    assert MitigatedSampler(cloud.backend).resume("job-0").result()[0].report().verdict == "good"
    assert len(cloud.jobs) == 2


def test_resume_keeps_a_jobs_successor_though_its_status_is_out_of_reach(cloud):
    cloud.fates[1] = "expire"
    MitigatedSampler(cloud.backend, seed=1).run(pubs(), shots=SHOTS).result()
    verdicts = []
    for skipped in range(6):
        cloud.faults = {("job_get", cloud.requests["job_get"] + 1 + skipped): 503}
        with suppress(RequestsApiError):  # the fault may hit the search for the jobs
            verdicts.append(
                MitigatedSampler(cloud.backend).resume("job-0").result()[0].report().verdict
            )
    assert (set(verdicts), len(cloud.jobs)) == ({"good"}, 3)


@pytest.mark.parametrize("wrap", [lambda device: device, lambda d: BackendSamplerV2(backend=d)])
def test_a_submission_with_no_reply_is_not_repeated_where_it_cannot_be_looked_up(wrap):
    device = RemoteDevice(None, noise_model())
    device.faults["submit", 0] = "lose reply"
    with pytest.raises(ConnectionError, match=r"may exist.*pay twice"):
        MitigatedSampler(wrap(device), seed=1).run(pubs(), shots=SHOTS)
    assert len(device.jobs) == 1


def test_a_job_that_our_expired_batch_cancelled_runs_again(cloud):
    cloud.fates[1] = "expire as cancelled"
    pub = MitigatedSampler(cloud.backend, seed=1).run(pubs(), shots=SHOTS).result()[0]
    assert pub.report().verdict == "good"
    assert [job.session_id for job in cloud.jobs] == ["batch-0", "batch-0", None]


def test_a_job_that_the_user_cancelled_does_not(cloud):
    cloud.fates = {1: "cancel", 2: "expire as cancelled"}
    with pytest.warns(MitigationWarning, match="cancelled"):
        MitigatedSampler(cloud.backend, seed=1).run(pubs(), shots=SHOTS).result()
    with pytest.raises(RuntimeInvalidStateError, match="cancelled"):
        MitigatedSampler(Batch(cloud.backend), seed=1).run(pubs(), shots=SHOTS).result()
    assert len(cloud.jobs) == 3


def test_a_job_that_ran_out_of_time_is_not_sent_again(cloud):
    cloud.fates[0] = "run too long"
    with pytest.raises(Exception, match="too long"):
        MitigatedSampler(cloud.backend, seed=1).run(pubs(), shots=SHOTS).result()
    assert cloud.attempts == 1
