"""Whatever request fails, and however: no shot is lost, and no job is paid for twice."""

import pickle
from collections import Counter
from datetime import datetime

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, SamplerV2, Session, server_side
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError, RuntimeJobFailureError

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning
from sgem_primitive._transport.runtime import RuntimeAdapter

from ..helpers import counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.cloud import Cloud
from ..testbed.metrics import tvd
from .test_cloud import SHOTS, assert_mitigated, circuit, start

REQUESTS = {
    "cloud_usage": 2,
    "create_session": 1,
    "close_session": 1,
    "program_run": 2,
    "job_get": 2,
    "job_results": 2,
}
FAULTS = ["lose request", "lose reply", 429, 503]

pytestmark = pytest.mark.usefixtures("no_pauses")


def tagged(count, **environment):
    return {"environment": {"job_tags": list("abcdefgh"[:count]), **environment}}


def assert_paid_once(cloud, job):
    pub = job.result()[0]
    assert_mitigated(pub)
    assert job.job_ids() == [each.id for each in cloud.jobs] == ["job-0", "job-1"]
    cloud.faults.clear()
    assert counts_of(pub.raw) == counts_of(cloud.result_of(0)[0])


def test_the_faults_below_cover_every_request_of_a_call(cloud):
    start(cloud.backend).result()
    assert cloud.requests == Counter(REQUESTS)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(
    "request_", [(kind, n) for kind, count in REQUESTS.items() for n in range(count)], ids=str
)
def test_each_fault_at_each_request(cloud, request_, fault):
    cloud.faults[request_] = fault
    assert_paid_once(cloud, start(cloud.backend))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_bursts_of_faults_and_retries(cloud, seed):
    rng = np.random.default_rng(seed)
    for kind in ("program_run", "jobs_get", "job_get", "job_results"):
        cloud.faults |= {(kind, n): FAULTS[rng.integers(4)] for n in range(6) if rng.random() < 0.6}
    job = start(cloud.backend, options=tagged(seed + 2))
    for _ in range(12):
        job.wait_for_final_state(timeout=60)
        job = job.retry()
    assert_paid_once(cloud, job)


def test_a_rate_limit_is_waited_out(cloud):
    cloud.faults = {("program_run", number): 429 for number in range(1, 6)}
    assert_paid_once(cloud, start(cloud.backend))


@pytest.mark.parametrize("expiring", [0, 1])
def test_a_job_that_our_batch_did_not_outlive_runs_again_outside(cloud, expiring):
    cloud.fates[expiring] = "expire"
    pub = start(cloud.backend).result()[0]
    assert_mitigated(pub)
    assert [job.session_id for job in cloud.jobs] == [
        "batch-0",
        *["batch-0", None][1 - expiring :],
        None,
    ][:3]
    assert "Batch had closed" in pub.report().notes[0]


def test_refused_credentials_are_raised_at_once(cloud):
    cloud.faults["program_run", 0] = 401
    with pytest.raises(IBMNotAuthorizedError):
        start(cloud.backend)
    assert (cloud.attempts, cloud.requests["jobs_get"]) == (1, 0)


def test_after_refused_credentials_nothing_is_submitted_until_a_retry(cloud, monkeypatch):
    monkeypatch.setattr(RuntimeAdapter, "max_executions", SHOTS // 2)
    cloud.faults["program_run", 1] = 401
    job = start(cloud.backend)
    with pytest.raises(IBMNotAuthorizedError):
        job.result()
    assert (cloud.attempts, cloud.requests["jobs_get"]) == (2, 0)
    assert_mitigated(job.retry().result()[0])
    assert cloud.attempts == len(cloud.jobs) + 1


class Counting(SamplerV2):
    runs = 0

    def run(self, pubs, *, shots=None):
        self.runs += 1
        return super().run(pubs, shots=shots)


class Wrapping(BaseSamplerV2):
    runs = 0

    def __init__(self, backend):
        self.inner = SamplerV2(backend)

    def run(self, pubs, *, shots=None):
        self.runs += 1
        return self.inner.run(pubs, shots=shots)


def test_a_subclass_runs_every_job_also_once_its_batch_has_closed(cloud):
    cloud.fates[0], batch = "wait", Batch(cloud.backend)
    own = Counting(batch)
    job = start(own)
    batch.close()
    cloud.jobs[0].fate = "finish"
    assert_mitigated(job.result()[0])
    assert [each.session_id for each in cloud.jobs] == [batch.session_id, None]
    assert (own.runs, own.mode) == (2, batch)
    assert "Batch had closed" in job.result()[0].report().notes[0]


@pytest.mark.parametrize("kind", [Counting, Wrapping])
@pytest.mark.parametrize("waits_inside", [True, False])
def test_the_users_own_sampler_stays_in_a_with_block_or_the_report_says_so(
    cloud, kind, waits_inside
):
    own = kind(cloud.backend)
    cloud.fates[0] = "finish" if waits_inside else "wait"
    with Session(cloud.backend) as session:
        job = start(own)
        if waits_inside:
            job.result()
    cloud.jobs[0].fate = "finish"
    pub = job.result()[0]
    assert_mitigated(pub)
    second = session.session_id if waits_inside else None
    assert [each.session_id for each in cloud.jobs] == [session.session_id, second]
    assert any("had closed" in note for note in pub.report().notes) != waits_inside


def test_an_open_session_is_joined(cloud):
    sampler = MitigatedSampler(cloud.backend)
    with Session(cloud.backend) as session:
        sampler.run([circuit()], shots=SHOTS).result()
    assert [job.session_id for job in cloud.jobs] == [session.session_id] * 2


@pytest.mark.parametrize("count", [4, 5])
def test_the_users_tags_come_first_and_resuming_still_works(cloud, count):
    cloud.max_tags = 5
    first = start(cloud.backend, options=tagged(count)).result()[0]
    assert first.metadata["circuit_metadata"] == {}
    again = MitigatedSampler(cloud.backend).resume("job-0").result()[0]
    assert (again.data.meas, len(cloud.jobs)) == (first.data.meas, 2)


@pytest.mark.parametrize(
    ("limit", "size", "turns"),
    [("max_upload_bytes", 60_000, 9), ("max_qubit_instructions", 8000, 1)],
)
def test_a_large_sweep_is_divided(cloud, monkeypatch, limit, size, turns):
    cloud.max_bytes, cloud.max_instructions = 60_000, max(size, 8000)
    monkeypatch.setattr(RuntimeAdapter, limit, size)
    swept, angle = QuantumCircuit(1), Parameter("a")
    for _ in range(turns):
        swept.rx(angle, 0)
        swept.barrier()
    pubs, sampler = (
        [(native(swept.measure_all(False), fake()), [[0], [np.pi]] * 6)],
        MitigatedSampler(cloud.backend, seed=1),
    )
    cost, pub = sampler.cost(pubs, shots=1024), sampler.run(pubs, shots=1024).result()[0]
    assert (cost.shots, cost.jobs) == (cloud.shots, len(cloud.jobs))
    assert cost.jobs > 2
    assert pub.data.meas.array.mean(axis=(1, 2)) == pytest.approx([0, 1] * 6, abs=0.07)


@pytest.mark.parametrize("twirling", [{"enable_gates": True}, {"enable_measure": True}], ids=str)
def test_the_upload_limit_holds_under_runtimes_own_twirling(cloud, monkeypatch, twirling):
    cloud.max_bytes = 120_000
    monkeypatch.setattr(RuntimeAdapter, "max_upload_bytes", cloud.max_bytes)
    pubs = [native(ghz(width), fake()) for width in (2, 3, 4, 5)] * (
        1 + 3 * ("enable_measure" in twirling)
    )
    sampler = MitigatedSampler(cloud.backend, seed=1, options={"twirling": twirling})
    cost, result = sampler.cost(pubs, shots=512), sampler.run(pubs, shots=512).result()
    assert sum(len(job.body) for job in cloud.jobs) > cloud.max_bytes
    assert cost.jobs == len(cloud.jobs)
    assert all(pub.report().verdict != "unmitigated" for pub in result)


@pytest.mark.parametrize("angles", [1, 1000])
def test_the_estimate_of_an_upload_is_above_it_and_allows_for_compression(
    cloud, monkeypatch, angles
):
    rng, deep = np.random.default_rng(1), QuantumCircuit(4)
    for angle in rng.choice(rng.random(angles), 40):
        deep.rx(angle, range(4))
        deep.cx([0, 2, 1], [1, 3, 2])
    pubs, sampler = (
        [native(deep.measure_all(False), fake())],
        MitigatedSampler(cloud.backend, seed=1),
    )
    cloud.fates[0], usual = "wait", sampler.cost(pubs, shots=8192)
    sampler.run(pubs, shots=8192).cancel()
    upload = len(cloud.jobs[0].body)
    monkeypatch.setattr(RuntimeAdapter, "max_upload_bytes", 8 * upload)
    assert sampler.cost(pubs, shots=8192) == usual
    monkeypatch.setattr(RuntimeAdapter, "max_upload_bytes", upload)
    assert sampler.cost(pubs, shots=8192) != usual


def test_resuming_after_a_failed_first_job_with_numpy_metadata(cloud):
    cloud.fates[0], tagged_circuit = "fail", circuit()
    tagged_circuit.metadata = {"step": np.int64(4), "angles": np.ones(2)}
    with pytest.raises(RuntimeJobFailureError):
        MitigatedSampler(cloud.backend, seed=1).run([tagged_circuit], shots=SHOTS).result()
    pub = MitigatedSampler(cloud.backend).resume("job-0").result()[0]
    assert_mitigated(pub)
    assert (pub.metadata["circuit_metadata"]["step"], len(cloud.jobs)) == (4, 3)


def test_a_private_result_is_read_once_and_says_why_it_cannot_be_resumed(cloud):
    job = start(cloud.backend, options=tagged(0, private=True))
    assert_mitigated(job.result()[0])
    assert_mitigated(job.retry().result()[0])
    with pytest.raises(ValueError, match=r"cannot be resumed.*private"):
        MitigatedSampler(cloud.backend).resume("job-0")


def test_conditions_are_divided_among_jobs(cloud, monkeypatch):
    cloud.max_broadcasts = 100
    monkeypatch.setattr(RuntimeAdapter, "max_broadcasts", 100)
    dynamic = QuantumCircuit(2, 4)
    dynamic.x(0)
    for bit in range(3):
        dynamic.measure(0, bit)
        with dynamic.if_test((bit, 1)):
            dynamic.x(1)
    dynamic.measure(1, 3)
    sampler, pubs = MitigatedSampler(cloud.backend, seed=1), [native(dynamic, cloud.backend)]
    cost = sampler.cost(pubs, shots=2048)
    pub = sampler.run(pubs, shots=2048).result()[0]
    assert tvd(counts_of(pub), {"1111": 1}) < tvd(counts_of(pub.raw), {"1111": 1}) / 2
    assert cost.jobs == len(cloud.jobs) > 2
    assert sampler.cost(pubs, shots=2048).jobs <= cost.jobs, "a second call is no dearer"


def test_usage_in_resource_units_survives_a_pickle(cloud):
    job = MitigatedSampler(cloud.backend).run([circuit()], shots=SHOTS)
    job.result()
    for each in (job, pickle.loads(pickle.dumps(job))):
        assert (each.usage(), each.usage(resource_units=True)) == (4, 0.5)


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_lost_reply_in_a_dry_run_is_looked_up(cloud):
    cloud.faults["program_run", 0] = "lose reply"
    MitigatedSampler(cloud.backend).run([circuit()], shots=256, dry_run=True).result()
    assert len(cloud.jobs) == 2


def test_a_dry_run_validates_every_job_and_keeps_nothing(cloud):
    sampler = MitigatedSampler(cloud.backend, reuse=True)
    with pytest.warns(MitigationWarning, match="dry run"):
        pub = sampler.run([circuit()], shots=256, dry_run=True).result()[0]
    assert [job.backend for job in cloud.jobs] == ["mock_manila"] * 2
    assert (pub.report().verdict, len(sampler.cache), cloud.sessions) == ("unmitigated", 0, {})


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_noise_in_the_server_side_samplers_options_is_mitigated_also_once_it_changes():
    options = {"simulator": {"noise_model": noise_model(0.01, 0.01), "seed_simulator": 5}}
    inner = server_side.SamplerV2(AerSimulator(), options=options)
    sampler = MitigatedSampler(inner, reuse=True, seed=1)
    for model in (noise_model(0.01, 0.01), noise_model(0.1, 0.05)):
        inner.options.simulator.noise_model = model
        pub = sampler.run([native(ghz())], shots=4000).result()[0]
        assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_server_side_sampler_is_known_as_runtimes(cloud):
    sampler = MitigatedSampler(
        server_side.SamplerV2(fake(), {"default_shots": SHOTS}), reuse=False, seed=1
    )
    job = sampler.run([circuit()])
    assert_mitigated(job.result()[0])
    assert job.status() == "DONE"
    assert sampler.cost([circuit()], shots=2 * 10**7).jobs == 3 + 1


def test_runtimes_twirling_takes_rzz():
    cloud, fractional = Cloud("FractionalBackend"), QuantumCircuit(2)
    fractional.rx(np.pi, 0)
    fractional.rzz(0.3, 0, 1)
    fractional.measure_all()
    sampler = MitigatedSampler(cloud.backend, {"twirling": {"enable_gates": True}}, seed=1)
    assert tvd(counts_of(sampler.run([fractional]).result()[0]), {"01": 1}) < 0.03
    sampler.options.twirling.group = "pauli"
    with pytest.raises(ValueError, match="local_pauli"):
        sampler.run([fractional])


def test_the_report_says_when_each_job_ran(cloud):
    times = start(cloud.backend).result()[0].report().job_times
    assert [(job, datetime.fromisoformat(began).minute) for job, began, _ in times] == [
        ("job-0", 0),
        ("job-1", 1),
    ]


def test_a_finished_job_pickles(cloud):
    copy = pickle.loads(pickle.dumps(start(cloud.backend)))
    assert tvd(counts_of(copy.result()[0]), ghz_ideal()) < 0.05
    assert (copy.status(), copy.job_ids(), copy.usage(), copy.done()) == (
        "DONE",
        ["job-0", "job-1"],
        4,
        True,
    )


def test_the_estimators_options_reach_the_service(cloud):
    estimator = MitigatedEstimator(cloud.backend, {"default_shots": 512, **tagged(1)}, seed=1)
    estimator.options.dynamical_decoupling.enable = True
    pub = estimator.run([(native(ghz(5, False), fake()), "IIIZZ")]).result()[0]
    assert (pub.metadata["shots"], cloud.jobs[0].tags[0]) == (512, "a")
    assert "delay" in cloud.jobs[0].program.items[0].circuit.count_ops()
    assert (estimator.backend(), estimator.mode) == (SamplerV2(cloud.backend).backend(), None)
