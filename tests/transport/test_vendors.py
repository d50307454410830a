"""Each provider's results are read rightly, and its limits are kept before any shot is spent."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit.providers import JobError
from qiskit.quantum_info import Pauli, Statevector

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning

from ..helpers import counts_of, ghz, ghz_ideal
from ..testbed import vendors
from ..testbed.metrics import tvd

BACKENDS = {
    "IonQ": vendors.ionq,
    "IonQ's simulator": lambda: vendors.ionq("simulator"),
    "IQM": vendors.iqm,
    "AQT": vendors.aqt,
    "Braket": lambda: vendors.braket(sets=vendors.GARNET),
}


def own_sampler(name, backend):
    if name == "AQT":
        return pytest.importorskip("qiskit_aqt_provider.primitives").AQTSampler(backend=backend)
    if name == "Braket":
        return pytest.importorskip("qiskit_braket_provider").BraketSampler(backend)
    return BackendSamplerV2(backend=backend)


def on(backend, circuit):
    return transpile(circuit, backend, optimization_level=1, seed_transpiler=1)


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize(("width", "wrapped"), [(2, False), (3, False), (3, True)])
def test_a_ghz_state_comes_back_at_the_stated_cost(name, width, wrapped):
    backend, jobs = BACKENDS[name]()
    sampler = MitigatedSampler(own_sampler(name, backend) if wrapped else backend, seed=1)
    circuit = on(backend, ghz(width))
    cost = sampler.cost([circuit], shots=1024)
    job = sampler.run([circuit], shots=1024)
    pub = job.result()[0]
    assert counts_of(pub).keys() == counts_of(pub.raw).keys() == ghz_ideal(width).keys()
    assert tvd(counts_of(pub), ghz_ideal(width)) < 0.06
    assert len(jobs) == len(job.job_ids()) == cost.jobs


@pytest.mark.parametrize("name", BACKENDS)
@pytest.mark.parametrize("wrapped", [False, True])
def test_bits_and_registers_that_are_never_written_shift_no_other(name, wrapped):
    registers = ClassicalRegister(2, "unused"), ClassicalRegister(3, "a"), ClassicalRegister(1, "b")
    circuit, (backend, _) = QuantumCircuit(QuantumRegister(3), *registers), BACKENDS[name]()
    circuit.x([0, 2])
    circuit.measure([0, 1, 2], [4, 2, 5])
    sampler = MitigatedSampler(own_sampler(name, backend) if wrapped else backend, twirl=False)
    pub = sampler.run([on(backend, circuit)], shots=128).result()[0]
    assert counts_of(pub) == counts_of(pub.raw) == {"110000": 128}


@pytest.mark.parametrize("name", BACKENDS)
def test_the_estimator(name):
    backend, _ = BACKENDS[name]()
    estimator = MitigatedEstimator(backend, seed=1, twirl=False, k=2)
    circuit = on(backend, ghz(2, False))
    paulis = [Pauli(label).apply_layout(circuit.layout) for label in ("ZZ", "XX", "ZI")]
    pub = estimator.run([(circuit, paulis)]).result()[0]
    assert pub.data.evs == pytest.approx([1, 1, 0], abs=0.06)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data | {"memory": ["0x0"] * len(data["memory"])}, "counts disagree"),
        (lambda data: {}, "neither shots nor counts"),
        (lambda data: {"memory": ["0x1f"] * len(data["memory"])}, "the circuit has 3 bits"),
        (lambda data: {"memory": data["memory"][1:]}, "shots instead of"),
    ],
)
def test_a_result_that_contradicts_itself_is_refused_with_its_job_id(change, cause):
    backend = vendors.Rewritten(lambda data, _: change(data))
    job = MitigatedSampler(backend, twirl=False).run([on(backend, ghz())], shots=256)
    with pytest.raises(JobError, match=f"job-1 cannot be trusted.*{cause}"):
        job.result()
    assert job.job_ids() == ["job-1"]
    assert job.jobs()[0].provider_job.result().success


def test_counts_without_shots_are_shuffled():
    backend = vendors.Rewritten(lambda data, _: {"counts": data["counts"]})
    pub = MitigatedSampler(backend, twirl=False).run([on(backend, ghz())], shots=1024).result()[0]
    assert tvd(pub.raw.data.meas.slice_shots(range(200)).get_counts(), ghz_ideal()) < 0.12


@pytest.mark.parametrize(
    ("connect", "is_billed"),
    [
        pytest.param(vendors.ionq, True, id="ionq"),
        pytest.param(vendors.braket, True, id="braket without sets"),
        pytest.param(lambda: vendors.braket(sets=vendors.GARNET), False, id="braket with sets"),
        pytest.param(vendors.aqt, False, id="aqt"),
    ],
)
def test_only_providers_that_bill_each_circuit_get_few(connect, is_billed):
    backend = connect()[0]
    cost = MitigatedSampler(backend).cost([transpile(ghz(), backend)], shots=2000)
    assert (cost.circuits <= 16) == is_billed


def test_ionq_gets_a_circuit_with_a_reset_alone_and_others_together():
    (backend, jobs), circuit = vendors.ionq(), QuantumCircuit(1, 2)
    circuit.x(0)
    circuit.measure(0, 0)
    circuit.reset(0)
    circuit.h(0)
    circuit.measure(0, 1)
    sampler, pubs = MitigatedSampler(backend, twirl=False, k=2), [circuit, ghz()]
    cost = sampler.cost(pubs, shots=512)
    dynamic, _ = sampler.run(pubs, shots=512).result()
    assert tvd(counts_of(dynamic), {"01": 0.5, "11": 0.5}) < 0.08
    assert dynamic.report().verdict == "good"
    assert sum(job["type"] != "ionq.qasm3.v1" for job in jobs) == 2
    assert len(jobs) == cost.jobs


def test_the_seed_of_ionqs_simulator_does_not_copy_shots():
    (backend, _), circuit = vendors.ionq("simulator"), QuantumCircuit(4)
    backend.set_options(sampler_seed=1)
    circuit.h(range(4))
    pub = MitigatedSampler(backend, twirl=True).run([circuit.measure_all(False)]).result()[0]
    assert tvd(counts_of(pub), Statevector(circuit).probabilities_dict()) < 0.05


@pytest.mark.parametrize(
    ("shots_range", "sets", "shots"),
    [
        ((100, 5000), None, 4096),
        ((100, 5000), None, 100),
        ((10, 300), vendors.GARNET | {"maximumExecutables": 20}, 1024),
        ((1, 20_000), vendors.GARNET | {"maximumTotalShots": 700}, 1024),
        ((1, 20_000), vendors.GARNET | {"minimumTotalShots": 500}, 256),
    ],
)
def test_brakets_limits_on_tasks_and_program_sets(shots_range, sets, shots):
    backend, tasks = vendors.braket(shots_range, sets)
    sampler, circuit = MitigatedSampler(backend, seed=1), on(backend, ghz(2))
    cost = sampler.cost([circuit], shots=shots)
    pub = sampler.run([circuit], shots=shots).result()[0]
    assert (pub.report().verdict, pub.data.meas.num_shots) == ("good", shots)
    assert (cost.jobs, cost.circuits) == (len(tasks), sum(map(len, tasks)))


def test_too_few_shots_for_braket_are_refused():
    backend, tasks = vendors.braket((100, 5000))
    with pytest.raises(ValueError, match="takes at least 100"):
        MitigatedSampler(backend).run([on(backend, ghz())], shots=99)
    assert not tasks


@pytest.mark.parametrize("pragmas", [["verbatim"], ["braket_result_type_sample"]])
def test_braket_runs_all_circuits_verbatim_or_the_report_says_that_it_cannot(pragmas):
    backend, tasks = vendors.braket(sets=vendors.GARNET, pragmas=pragmas)
    job = MitigatedSampler(backend, twirl=False).run([on(backend, ghz())], shots=256)
    is_noted = any("Braket compiles" in note for note in job.result()[0].report().notes)
    starts = {circuit.instructions[0].operator.name for task in tasks for circuit in task}
    assert (starts == {"StartVerbatimBox"}) == ("verbatim" in pragmas) != is_noted


def ladder(steps):
    circuit = QuantumCircuit(2)
    for _ in range(steps):
        circuit.r(0.4, 0.1, 0)
        circuit.r(0.7, 0.2, 1)
        circuit.rxx(0.3, 0, 1)
    return circuit


@pytest.mark.parametrize(("steps", "left_out"), [(130, "check"), (340, "twirl")])
def test_what_is_too_long_for_aqt_is_left_out(steps, left_out):
    (backend, _), circuit = vendors.aqt(), ladder(steps)
    pub = MitigatedSampler(backend, k=2).run([circuit.measure_all(False)], shots=256).result()[0]
    assert pub.report().verdict == "good"
    assert any(f"the {left_out} was left out" in note for note in pub.report().notes)
    assert tvd(counts_of(pub), Statevector(circuit).probabilities_dict()) < 0.15


def test_aqt_mitigates_readout_alone_if_no_fold_fits_and_refuses_a_longer_circuit():
    backend, jobs = vendors.aqt()
    with pytest.raises(ValueError, match="2,101 operations"):
        MitigatedSampler(backend).run([ladder(700).measure_all(False)])
    assert not jobs
    with pytest.warns(MitigationWarning, match="only the readout.*2,000 operations"):
        MitigatedSampler(backend).run([ladder(650).measure_all(False)], shots=256).result()


def test_a_seeded_backend_gives_each_of_its_jobs_other_shots():
    backend = pytest.importorskip("qiskit_aqt_provider").AQTProvider().offline.ideal()
    circuit = QuantumCircuit(6)
    circuit.r(np.pi / 2, 0, range(6))
    sampler = MitigatedSampler(backend, {"simulator": {"seed_simulator": 1}}, twirl=False)
    shots = sampler.run([circuit.measure_all(False)], shots=102_000).result()[0].raw.data.meas
    assert len(np.unique(shots.array.reshape(51, -1), axis=0)) == 51


def test_each_job_of_ionqs_noisy_simulator_has_a_seed_of_its_own():
    backend, jobs = vendors.ionq("simulator")
    backend.set_options(noise_model="aria-1", sampler_seed=7)
    for _ in range(2):
        MitigatedSampler(backend, seed=1).run([on(backend, ghz(2))], shots=256).result()
    circuits, folds, circuits_again, _ = (job["noise"]["seed"] for job in jobs)
    assert circuits == circuits_again != folds
    assert backend.options.sampler_seed == 7


def test_what_is_too_long_for_ionq_on_braket_is_left_out_and_the_cost_says_so():
    backend, _ = vendors.braket((100, 5000), maker="ionq")
    circuit = QuantumCircuit(2)
    for _ in range(350):
        circuit.append(pytest.importorskip("qiskit_ionq").GPI2Gate(0.25), [0])
        circuit.rzz(0.5, 0, 1)
    sampler, pubs = MitigatedSampler(backend, k=1, twirl=False), [circuit.measure_all(False)]
    note = "the check was left out, as it would exceed the provider's 2,000 gates in a circuit"
    assert f"PUB 0: {note}" in str(sampler.cost(pubs, shots=400))
    report = sampler.run(pubs, shots=400).result()[0].report()
    assert (report.verdict, report.fold, note in report.notes) == ("good", "inverse_first", True)


def test_a_braket_task_stays_within_its_bytes_and_is_nearly_full(monkeypatch):
    backend, tasks = vendors.braket(sets=vendors.GARNET)
    monkeypatch.setattr("sgem_primitive._transport.vendors._BRAKET_TASK_BYTES", 60_000)
    rng, circuit = np.random.default_rng(1), QuantumCircuit(2)
    for _ in range(12):
        circuit.r(*rng.random(2), [0, 1])
        circuit.cz(0, 1)
    sampler, pubs = MitigatedSampler(backend, seed=1), [circuit.measure_all(False)]
    cost = sampler.cost(pubs, shots=512)
    sampler.run(pubs, shots=512).result()
    program_set = pytest.importorskip("braket.program_sets").ProgramSet
    sizes = [len(program_set(task).to_ir().json()) for task in tasks]
    assert 40_000 < max(sizes) <= 60_000
    assert cost.jobs == len(tasks) > 2
