"""MitigatedSampler behaves as any SamplerV2 does, and gives better answers."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, BitArray, StatevectorSampler
from qiskit.providers import JobStatus
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2, Session

from sgem_primitive import MitigatedSampler

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd

MODES = {
    "backend": fake,
    "runtime": lambda: SamplerV2(fake()),
    "session": lambda: Session(fake()),
    "batch": lambda: Batch(fake()),
    "aer": lambda: AerSampler.from_backend(fake(), seed=1),
    "aer backend": lambda: AerSimulator.from_backend(fake()),
    "backend sampler": lambda: BackendSamplerV2(backend=fake(), options={"seed_simulator": 1}),
}


def rotation():
    circuit = QuantumCircuit(2)
    circuit.ry(Parameter("a"), 0)
    circuit.cx(0, 1)
    return native(circuit.measure_all(inplace=False))


@pytest.mark.parametrize("mode", MODES)
def test_every_kind_of_mode_is_mitigated(mode):
    sampler = MitigatedSampler(MODES[mode](), seed=1)
    job = sampler.run([native(ghz(), fake())], shots=4000)
    pub = job.result()[0]
    assert isinstance(sampler, BaseSamplerV2)
    assert type(pub.data.meas) is BitArray
    assert pub.data.meas.num_shots == pub.metadata["shots"] == 4000
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 3
    assert len(job.job_ids()) == 2
    assert job.status() == job.jobs()[0].status() in ("DONE", JobStatus.DONE)


def test_no_mode_joins_the_open_batch():
    with Batch(fake()) as batch:
        assert MitigatedSampler().mode is batch


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"fold": "forward_first"},
        {"fold": "inverse_first"},
        {"method": "sgem", "k": 2},
        {"method": "sgem", "states": ["0000", "1111"]},
        {"method": "sgem", "k": 2, "check": True},
        {"method": "gem"},
        {"method": "spam", "check": True},
        {"states": "random"},
        {"twirl": False},
        {"check": False},
    ],
    ids=str,
)
def test_gate_errors_are_mitigated_within_one_and_a_half_times_the_shots(settings):
    inner = Recorder(noise_model(gate=0.06, readout=0.01))
    pub = MitigatedSampler(inner, seed=0, **settings).run([native(ghz(4))], shots=8000).result()[0]
    assert tvd(counts_of(pub), ghz_ideal(4)) < tvd(counts_of(pub.raw), ghz_ideal(4)) / 3
    report = pub.report()
    assert report.shots + report.calibration_shots == inner.shots <= 12_000


def test_spam_mitigates_readout_and_leaves_gate_errors():
    def error(model):
        sampler = MitigatedSampler(Recorder(model), method="spam")
        return tvd(counts_of(sampler.run([native(ghz())], shots=60_000).result()[0]), ghz_ideal())

    assert error(noise_model(gate=0, readout=0.05)) < 0.02
    assert error(noise_model(gate=0.1, readout=0.05)) > 0.08


@pytest.mark.parametrize(("threshold", "k_max", "jobs", "k"), [(0.01, 32, 2, 3), (1e-12, 2, 2, 2)])
def test_auto_k_stops_when_delta_r_settles(threshold, k_max, jobs, k):
    inner = Recorder()
    sampler = MitigatedSampler(
        inner, method="sgem", k="auto", delta_r_threshold=threshold, k_max=k_max
    )
    pub = sampler.run([native(ghz(4))], shots=32_000).result()[0]
    assert (len(inner.jobs), pub.report().k) == (jobs, k)


def test_auto_k_calibrates_in_blocks():
    circuit, inner = QuantumCircuit(4), Recorder()
    circuit.ry(1.2, range(4))
    sampler = MitigatedSampler(inner, method="sgem", k="auto", delta_r_threshold=1e-9, twirl=False)
    pub = sampler.run([native(circuit.measure_all(inplace=False))], shots=8000).result()[0]
    assert [sum(each.size for each in job) for job in inner.jobs] == [1, 16, 16]
    assert pub.report().k == 16


@pytest.mark.parametrize("shape", [(), (1,), (3,), (2, 1, 2)])
def test_sweeps_of_any_shape(shape):
    angles, inner = np.linspace(0.4, 2.6, int(np.prod(shape))).reshape(shape), Recorder()
    pub = MitigatedSampler(inner).run([(rotation(), angles[..., None])], shots=8000).result()[0]
    assert pub.data.shape == pub.data.meas.shape == shape
    assert len(inner.jobs) == 2
    for loc in np.ndindex(shape):
        ideal = {"00": np.cos(angles[loc] / 2) ** 2, "11": np.sin(angles[loc] / 2) ** 2}
        assert tvd(pub.data.meas.get_counts(loc), ideal) < 0.03
        assert tvd(pub.quasi_dist(loc).binary_probabilities(), ideal) < 0.03
    assert pub.report().shots == 8000 * angles.size
    with pytest.raises(IndexError, match="outside"):
        pub.report(9)


def test_many_pubs_from_an_iterator_take_two_jobs():
    inner = Recorder(one_shot_count=True)
    result = MitigatedSampler(inner).run(native(ghz(n)) for n in (1, 2, 3, 4)).result()
    assert [pub.data.meas.num_bits for pub in result] == [1, 2, 3, 4]
    assert len(inner.jobs) == 2


@pytest.mark.parametrize("states", ["top", "random"])
def test_differing_shots_over_a_sampler_that_refuses_them(states):
    pubs = [(native(ghz()), None, shots) for shots in (501, 2000, 501)] + [native(ghz())]
    inner = Recorder(one_shot_count=True)
    result = MitigatedSampler(inner, states=states).run(pubs, shots=777).result()
    assert [pub.data.meas.num_shots for pub in result] == [501, 2000, 501, 777]
    assert [pub.raw.data.meas.num_shots for pub in result] == [501, 2000, 501, 777]
    assert inner.shots <= 3 * (501 + 2000 + 501 + 777)


def test_no_pubs():
    assert len(MitigatedSampler(Recorder()).run([]).result()) == 0


@pytest.mark.parametrize("shots", [1, 2, 7])
@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_handful_of_shots(shots):
    inner = Recorder()
    pub = MitigatedSampler(inner).run([native(ghz())], shots=shots).result()[0]
    assert pub.data.meas.num_shots == shots
    assert inner.shots <= 3 * shots


def test_registers_keep_names_order_and_correlations():
    registers = [
        ClassicalRegister(size, name) for size, name in [(2, "z"), (1, "a"), (2, "unused")]
    ]
    circuit = QuantumCircuit(QuantumRegister(3), *registers).compose(ghz(3, False))
    circuit.x(2)
    circuit.measure([0, 1, 2], [0, 1, 2])
    pub = MitigatedSampler(Recorder()).run([native(circuit)], shots=8000).result()[0]
    assert [(name, bits.num_bits) for name, bits in pub.data.items()] == [
        ("z", 2),
        ("a", 1),
        ("unused", 2),
    ]
    assert tvd(counts_of(pub), {"00100": 0.5, "00011": 0.5}) < 0.03
    assert tvd(pub.quasi_dist().binary_probabilities(), counts_of(pub)) < 0.001


def test_empty_and_aliased_registers():
    circuit = ghz()
    circuit.add_register(ClassicalRegister(0, "empty"))
    circuit.add_register(ClassicalRegister(name="alias", bits=circuit.clbits[:2]))

    class Flipping(StatevectorSampler):  # Aer cannot alias, and this one has no noise of its own
        def run(self, pubs, *, shots=None):
            noisy = [(pub.circuit.copy(), pub.parameter_values) for pub in pubs]
            for each, _ in noisy:
                first = next(i for i, item in enumerate(each.data) if item.name == "measure")
                each.rx(0.6, 0)
                each.data.insert(first, each.data.pop())
            return super().run(noisy, shots=shots)

    pub = (
        MitigatedSampler(Flipping(seed=np.random.default_rng(1)))
        .run([circuit], shots=3000)
        .result()[0]
    )
    assert (pub.data.empty.num_bits, pub.data.empty.num_shots) == (0, 3000)
    assert pub.data.alias == pub.data.meas.slice_bits([0, 1])
    assert (
        tvd(pub.data.meas.get_counts(), ghz_ideal())
        < 0.04
        < tvd(pub.raw.data.meas.get_counts(), ghz_ideal())
    )


def test_a_qubit_read_twice_agrees_with_itself():
    circuit = native(ghz().measure_all(inplace=False))
    pub = MitigatedSampler(Recorder()).run([circuit], shots=8000).result()[0]
    assert tvd(counts_of(pub), ghz_ideal(6)) < 0.03


def test_more_than_64_bits():
    inner = Recorder(noise_model(0.004, 0.005), method="stabilizer")
    pub = MitigatedSampler(inner, k=2, twirl=False).run([ghz(70)], shots=2000).result()[0]
    assert tvd(counts_of(pub), ghz_ideal(70)) < 0.12 < 0.35 < tvd(counts_of(pub.raw), ghz_ideal(70))


def test_shots_are_rounded_from_the_distribution_and_shuffled():
    pub = MitigatedSampler(Recorder()).run([(rotation(), [1.3])], shots=4000).result()[0]
    counts = pub.data.meas.get_int_counts()
    assert all(abs(counts.get(key, 0) - 4000 * p) < 1 for key, p in pub.quasi_dist().items())
    first_half = pub.data.meas.slice_shots(range(2000)).get_counts()
    assert tvd(first_half, counts_of(pub)) < 0.04


def test_without_a_twirl_raw_is_what_the_wrapped_sampler_returned():
    circuit = native(ghz())
    circuit.metadata = {"mine": 1}
    job = MitigatedSampler(Recorder(), twirl=False, check=False).run([circuit])
    pub, plain = job.result()[0], Recorder().run([circuit]).result()[0]
    assert pub.raw is job.jobs()[0].result()[0]
    assert pub.raw.data.meas == plain.data.meas
    assert pub.metadata == pub.raw.metadata
    assert pub.metadata["circuit_metadata"] == {"mine": 1}


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_the_same_seed_gives_the_same_shots():
    def shots(seed):
        sampler = MitigatedSampler(fake(), seed=seed, states="random", k=2)
        return sampler.run([native(ghz(), fake())], shots=300).result()[0].data.meas

    assert shots(5) == shots(5) != shots(6)


def test_options_are_the_wrapped_samplers():
    inner = SamplerV2(fake())
    sampler = MitigatedSampler(inner, options={"default_shots": 200})
    assert sampler.options is inner.options
    assert sampler.default_shots == 200
    sampler.options.default_shots = 3000
    assert sampler.run([native(ghz(), fake())]).result()[0].data.meas.num_shots == 3000
    assert sampler.backend() is fake()
    assert MitigatedSampler(StatevectorSampler(default_shots=77)).default_shots == 77


def test_a_pass_manager_transpiles_first():
    circuit = ghz()
    manager = generate_preset_pass_manager(1, fake(), seed_transpiler=1)
    pub = MitigatedSampler(fake(), pass_manager=manager, seed=1).run([circuit]).result()[0]
    assert tvd(counts_of(pub), ghz_ideal()) < 0.04
    assert circuit == ghz()
