"""A call costs little in each provider's own units, and wastes no time on a simulator."""

import time

import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed import algorithms
from ..testbed.backends import Device
from ..testbed.metrics import tvd
from ..testbed.simulator.ion_trap import IonTrap

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")

IDEAL = {
    "Runtime": AerSimulator,
    "Aer's sampler": AerSampler,
    "BackendSamplerV2": lambda: BackendSamplerV2(backend=AerSimulator()),
    "statevector": StatevectorSampler,
}


def two_qubit_gates(circuit):
    return sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"twirl": False},
        {"check": False},
        {"states": "random"},
        {"reuse": True},
        {"overhead": 3},
    ],
    ids=str,
)
def test_a_binding_takes_at_most_16_billed_circuits(settings):
    trap = IonTrap(3, seed=1)
    sampler, circuit = MitigatedSampler(trap, **settings), transpile(ghz(), trap)
    for shots in [*range(40, 300, 7), 1001, 4096, 10**5 + 3]:
        cost = sampler.cost([circuit], shots=shots)
        assert cost.circuits <= 16
        assert cost.shots <= max(settings.get("overhead", 1.5) * shots, min(3 * shots, shots + 128))


def test_few_circuits_still_mitigate_and_the_full_design_can_be_bought():
    logical, ideal = algorithms.build("w_state", 4, seed=1)
    trap = IonTrap(4, seed=1)
    circuit, sampler = transpile(logical, trap, seed_transpiler=0), MitigatedSampler(trap, seed=1)
    cost, pub = sampler.cost([circuit], shots=8192), sampler.run([circuit], shots=8192).result()[0]
    assert cost.circuits == trap.circuits <= 16
    assert tvd(counts_of(pub), ideal) < tvd(counts_of(pub.raw), ideal) / 1.5
    assert pub.report().randomizations > 1, "the circuit was not twirled"
    assert pub.report().estimated_error > 0
    assert any("each circuit is billed" in note for note in pub.report().notes)
    assert pub.remitigate(k=8).report().k == pub.report().k < 8
    assert MitigatedSampler(trap, twirl=True).cost([circuit], shots=8192).circuits > 96
    trap.name = "unknown"
    assert sampler.cost([circuit], shots=8192).circuits > 96


def test_a_backend_that_takes_one_circuit_a_job_gets_few_jobs():
    backend = Device(fake().target, noise_model(), circuits=1)
    sampler, pubs = MitigatedSampler(backend, seed=1), [native(ghz(), fake())]
    cost, pub = sampler.cost(pubs, shots=4000), sampler.run(pubs, shots=4000).result()[0]
    assert cost.jobs == len(backend.jobs) <= 16
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2
    assert any("each circuit is a job of its own" in note for note in pub.report().notes)


@pytest.mark.parametrize("settings", [{}, {"check": False}, {"method": "spam"}], ids=str)
def test_the_preview_has_the_gates_and_the_seconds_that_the_service_received(cloud, settings):
    swept = ghz(3, False)
    swept.rx(Parameter("a"), 0)
    swept.cx(0, 1)
    circuit, target = native(swept.measure_all(False), fake()), fake().target
    sampler = MitigatedSampler(cloud.backend, {"execution": {"rep_delay": 1e-5}}, **settings)
    pubs = [(circuit, [[0.3], [0.6]], 1024)]
    cost = sampler.cost(pubs)
    sampler.run(pubs).result()
    sent = [
        (job.program.shots * i.size(), i.circuit) for job in cloud.jobs for i in job.program.items
    ]
    assert cost.two_qubit_gates == sum(shots * two_qubit_gates(each) for shots, each in sent)
    between = 1e-5 + max(each.duration for each in target["reset"].values())
    seconds = sum(shots * (between + each.estimate_duration(target)) for shots, each in sent)
    assert cost.device_seconds - 2 * len(cloud.jobs) == pytest.approx(seconds, rel=0.01)
    plain = cost.plain
    assert (plain.shots, plain.circuits, plain.jobs, plain.two_qubit_gates) == (
        2048,
        2,
        1,
        3 * 2048,
    )
    assert plain.device_seconds == pytest.approx(
        2 + 2048 * (between + circuit.estimate_duration(target))
    )
    assert "two-qubit gates" in str(cost)


@pytest.mark.parametrize(
    "twirling",
    [
        {"enable_gates": True},
        {"enable_measure": True},
        {"enable_gates": True, "num_randomizations": 6},
        {"enable_gates": True, "shots_per_randomization": 50},
        {"enable_gates": True, "num_randomizations": 8, "shots_per_randomization": 40},
    ],
    ids=str,
)
def test_the_preview_bounds_what_runtimes_own_twirl_sends(cloud, twirling):
    cloud.fates = dict.fromkeys(range(1, 4), "fail")  # what the folds read does not matter
    options = {"twirling": twirling, "execution": {"rep_delay": 0.0, "init_qubits": False}}
    sampler, circuit = MitigatedSampler(cloud.backend, options, seed=1), native(ghz(4), fake())
    cost = sampler.cost([circuit], shots=320)
    sampler.run([circuit], shots=320).result()
    sent = [(job.program.shots, item) for job in cloud.jobs for item in job.program.items]
    seconds = sum(
        shots * item.size() * item.circuit.estimate_duration(fake().target) for shots, item in sent
    )
    assert (cost.shots, cost.jobs) == (cloud.shots, len(cloud.jobs))
    assert cost.circuits == sum(item.size() for _, item in sent)
    assert cost.circuits - cost.calibration_circuits == sent[0][1].size()
    assert seconds <= cost.device_seconds - 2 * cost.jobs <= 1.25 * seconds


def test_the_preview_falls_once_a_calibration_is_kept():
    sampler, pubs = MitigatedSampler(Recorder(), seed=1), [(native(ghz()), None, 2000)]
    first = sampler.cost(pubs)
    sampler.run(pubs).result()
    assert (first.shots, sampler.cost(pubs).shots) == pytest.approx((3000, 2400), rel=0.03)


def test_the_preview_of_an_estimator_and_of_a_device_without_durations():
    inner, pubs = Recorder(), [(native(ghz(3, False)), ["ZZI", "XXX"])]
    cost = MitigatedEstimator(inner).cost(pubs)
    MitigatedEstimator(inner).run(pubs).result()
    received = sum(pub.size * pub.shots * two_qubit_gates(pub.circuit) for pub in inner.jobs[0])
    assert (cost.two_qubit_gates, cost.device_seconds) == (received, None)
    assert "seconds" not in str(cost)


def test_the_preview_takes_branches_and_swept_delays():
    circuit = QuantumCircuit(2, 2)
    circuit.sx(0)
    circuit.delay(Parameter("wait"), 0, unit="us")
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.cx(0, 1)
    circuit.measure(1, 1)
    short, long = (
        MitigatedSampler(fake()).cost([(circuit, [wait], 1000)]).plain for wait in (0, 100)
    )
    assert short.two_qubit_gates == 1000
    assert long.device_seconds - short.device_seconds == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize("mode", IDEAL)
def test_a_noiseless_simulator_runs_the_circuit_alone(mode, tmp_path):
    sampler = MitigatedSampler(IDEAL[mode]())
    cost, job = sampler.cost([ghz()], shots=500), sampler.run([ghz()], shots=500)
    pub = job.result()[0]
    assert (cost.circuits, cost.shots, len(job.jobs())) == (1, 500, 1)
    assert (pub.report().verdict, counts_of(pub)) == ("good", counts_of(pub.raw))
    assert (pub.expectation_value("ZZI").value, pub.report().estimated_error < 0.05) == (1, True)
    save_result(pub, tmp_path / "run")
    again = load_result(tmp_path / "run")[0].remitigate(method="sgem", k=2)
    assert tvd(counts_of(again), counts_of(pub)) < 0.01
    assert MitigatedEstimator(IDEAL[mode]()).run([(ghz(2, False), "XX")]).result()[0].data.evs == 1


@pytest.mark.parametrize(
    "settings", [{"twirl": True}, {"check": True}, {"method": "sgem"}], ids=str
)
def test_forced_settings_run_even_without_noise(settings):
    pub = MitigatedSampler(AerSimulator(), **settings).run([ghz()], shots=512).result()[0]
    assert pub.report().calibration_shots >= 256


@pytest.mark.parametrize(
    "mode",
    [
        lambda model: AerSimulator(noise_model=model),
        lambda model: AerSampler(options={"backend_options": {"noise_model": model}}),
        lambda model: AerSampler(options={"run_options": {"noise_model": model}}),
        lambda model: BackendSamplerV2(
            backend=AerSimulator(), options={"run_options": {"noise_model": model}}
        ),
    ],
)
def test_noise_is_noticed_wherever_it_is_set(mode):
    noisy, ideal = (
        MitigatedSampler(mode(model)).cost([ghz()], shots=512)
        for model in (noise_model(), NoiseModel())
    )
    assert (noisy.shots, ideal.shots) == (768, 512)


def test_a_fake_backend_is_modelled_once_and_gets_few_circuits(monkeypatch):
    built, build = [], NoiseModel.from_backend
    monkeypatch.setattr(
        NoiseModel, "from_backend", lambda *a, **k: built.append(1) or build(*a, **k)
    )
    job = MitigatedSampler(fake(), seed=1).run([native(ghz(), fake())], shots=4096)
    pub = job.result()[0]
    assert (len(built), len(job.jobs()), job.backend()) == (1, 2, fake())
    assert pub.report().randomizations + pub.report().calibration_circuits <= 20
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


def test_a_long_wait_shows_its_progress(cloud, monkeypatch, capsys):
    monkeypatch.setattr("sgem_primitive._execution.run._PROGRESS_SECONDS", 0.01)
    cloud.fates[0], shown = "wait", ""
    job = MitigatedSampler(cloud.backend, progress=True).run([native(ghz(), fake())])
    for _ in range(500):
        time.sleep(0.01)
        if "still waiting for the circuits" in (shown := shown + capsys.readouterr().err):
            break
    job.cancel()
    assert "still waiting for the circuits" in shown
