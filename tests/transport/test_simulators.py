"""Seeded simulators give each circuit its own shots, and changes of their noise are noticed."""

from itertools import combinations, product

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import InstructionProperties
from qiskit_aer import AerSimulator
from qiskit_aer.noise import depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Session
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from sgem_primitive import MitigatedEstimator, MitigatedSampler

from ..helpers import Recorder, fake, flips, ghz, native, noise_model

SEEDED = {
    "Runtime on Aer": AerSimulator,
    "Runtime on noisy Aer": lambda: AerSimulator(noise_model=noise_model()),
    "Runtime on a fake": fake,
    "Runtime on a generic backend": lambda: GenericBackendV2(2, seed=1),
    "a local Session": lambda: Session(AerSimulator()),
    "Aer's sampler": lambda: AerSampler(seed=3),
    "BackendSamplerV2": lambda: BackendSamplerV2(
        backend=AerSimulator(), options={"seed_simulator": 3}
    ),
    "a seeded backend": lambda: BackendSamplerV2(backend=AerSimulator(seed_simulator=3)),
    "statevector": lambda: StatevectorSampler(seed=3),
}


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
@pytest.mark.parametrize("mode", SEEDED)
def test_no_two_circuits_share_a_stream_and_a_seed_repeats_them_all(mode):
    coin = QuantumCircuit(1)
    coin.sx(0)
    pubs = [(coin.measure_all(inplace=False), None, shots) for shots in (400, 400, 400, 432)]

    def tosses():
        result = MitigatedSampler(SEEDED[mode](), seed=1, twirl=False).run(pubs).result()
        return np.array([pub.raw.data.meas.array[:400, 0] for pub in result])

    first = tosses()
    assert max(abs(np.corrcoef(*pair)[0, 1]) for pair in combinations(first, 2)) < 0.2
    assert (tosses() == first).all()


def nudged(circuit, rng):
    """The circuit as another machine might transpile it: each angle an ulp off, and −π for π."""
    other = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name == "rz" and not item.is_parameterized():
            angle = -np.pi if item.params[0] == np.pi else item.params[0]
            other.rz(np.nextafter(angle, rng.choice([-9, 9])), item.qubits)
        else:
            other.append(item)
    return other


@pytest.mark.parametrize("mode", ["Runtime on a fake", "Runtime on noisy Aer"])
@pytest.mark.parametrize("twirl", [None, False])
def test_the_last_bits_of_the_angles_change_no_shot_but_other_angles_do(mode, twirl):
    circuit = native(ghz(3, False), fake())
    for angle in (0.0, 0.3, 0.3, np.pi, Parameter("a")):
        circuit.rz(angle, 1)
        circuit.sx(1)
    circuit.measure_active()

    def run(circuit, angle):
        sampler = MitigatedSampler(SEEDED[mode](), seed=1, twirl=twirl)
        pub = sampler.run([(circuit, [[angle], [2.0]])], shots=512).result()[0]
        return pub.raw.data.meas, pub.expectation_value("IZZ")

    shots, mean = run(circuit, 0.5)
    nudged_shots, nudged_mean = run(nudged(circuit, np.random.default_rng(1)), np.nextafter(0.5, 0))
    assert nudged_shots == shots
    assert [*nudged_mean.value, *nudged_mean.std] == pytest.approx([*mean.value, *mean.std])
    assert run(circuit, 0.5001)[0][1] != shots[1]


def test_long_rows_that_aer_runs_shot_by_shot_do_not_overlap():
    circuit = QuantumCircuit(1, 12)
    for clbit in range(12):
        circuit.sx(0)
        circuit.measure(0, clbit)
    inner = AerSampler(seed=1, options={"backend_options": {"noise_model": noise_model(0, 0.001)}})
    sampler = MitigatedSampler(inner, twirl=False, check=False, k=2, overhead=1.05)
    first, second = (
        pub.raw.data.c.array for pub in sampler.run([circuit] * 2, shots=2400).result()
    )
    assert not any(np.array_equal(first[start : start + 8], second[:8]) for start in range(2392))


def test_a_seeded_estimators_error_bar_covers_its_scatter():
    circuit, terms = QuantumCircuit(3), list(map("".join, product("XY", repeat=3)))
    circuit.x(range(3))
    pubs = [(circuit, SparsePauliOp(terms), None, 0.1)]
    found = [
        MitigatedEstimator(AerSimulator(), seed=seed).run(pubs).result()[0].data
        for seed in range(10)
    ]
    assert np.sqrt(np.mean([(each.evs / each.stds) ** 2 for each in found])) < 1.6


def test_a_simulator_whose_run_was_replaced_is_calibrated():
    for sampler in (StatevectorSampler(), AerSampler(), BackendSamplerV2(backend=AerSimulator())):
        sampler.run = Recorder().run
        assert MitigatedSampler(sampler).cost([ghz()], shots=512).calibration_shots == 256


def is_reused(sampler, circuit):
    return sampler.run([circuit], shots=1024).result()[0].report().reused


@pytest.mark.parametrize(
    "mode",
    [
        lambda model: AerSimulator(noise_model=model),
        lambda model: AerSampler(options={"backend_options": {"noise_model": model}}),
        lambda model: AerSampler.from_backend(AerSimulator(noise_model=model)),
        lambda model: BackendSamplerV2(backend=AerSimulator(noise_model=model)),
    ],
    ids=["Runtime", "Aer's sampler", "from a backend", "BackendSamplerV2"],
)
def test_reuse_notices_a_noise_model_that_was_edited_in_place(mode):
    model, circuit = noise_model(0.01, 0.01), native(ghz(2))
    sampler = MitigatedSampler(mode(model), reuse=True)
    assert [is_reused(sampler, circuit) for _ in range(2)] == [False, True]
    model.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), "cx", warnings=False)
    assert not is_reused(sampler, circuit)
    model.add_all_qubit_readout_error(flips(0.03), warnings=False)
    assert [is_reused(sampler, circuit) for _ in range(2)] == [False, True]


def test_reuse_notices_a_target_that_was_edited_in_place():
    backend = FakeManilaV2()
    sampler, circuit = MitigatedSampler(backend, reuse=True), native(ghz(2), backend)
    assert [is_reused(sampler, circuit) for _ in range(2)] == [False, True]
    backend.target.update_instruction_properties("cx", (0, 1), InstructionProperties(3e-7, 0.05))
    assert not is_reused(sampler, circuit)
