"""The benchmarks' simulator against Aer, and their baseline against mthree's own route."""

import numpy as np
import pytest
from mthree import M3Mitigation
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.quantum_info import PTM, Pauli, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2 as AerSampler

from benchmarks import runner
from benchmarks.baseline import M3, RuntimeTwirled, measured_qubits, twirled_counts
from benchmarks.studies import paper

from ..helpers import Recorder, counts_of
from ..testbed import algorithms
from ..testbed.cases import Case, ChainCase
from ..testbed.chains import CHAINS
from ..testbed.layout import as_native, on_line
from ..testbed.metrics import tvd
from ..testbed.simulator import (
    DeepSampler,
    DeviceSampler,
    FermionSampler,
    Harshness,
    HarshSampler,
    Noise,
    device,
)
from ..testbed.simulator.fermions import FermionChain
from ..testbed.simulator.gates import Error
from ..testbed.simulator.harsh import NO_EXTRAS
from ..testbed.workloads import ising


def sample(sampler, kind, shots):
    circuit = transpile(algorithms.build(kind, 4, 1)[0], device("jakarta"), seed_transpiler=1)
    return counts_of(sampler.run([circuit], shots=shots).result()[0])


@pytest.mark.parametrize(
    ("kind", "exact_qubits", "shots", "tolerance"),
    [
        ("adder", 12, 100_000, 0.01),
        ("bernstein_vazirani", 0, 100_000, 0.01),
        ("w_state", 0, 100_000, 0.01),
    ],
    ids=["density matrix", "Pauli frames", "matrix product"],
)
def test_each_engine_agrees_with_aer(kind, exact_qubits, shots, tolerance):
    expected = sample(AerSampler.from_backend(device("jakarta"), seed=1), kind, 100_000)
    assert (
        tvd(sample(DeviceSampler("jakarta", exact_qubits=exact_qubits), kind, shots), expected)
        < tolerance
    )
    assert (
        tvd(sample(DeviceSampler("jakarta", Noise(gates=False)), kind, shots), expected)
        > 2 * tolerance
    )


def test_trajectories_agree_with_the_density_matrix_under_the_twirl():
    circuit = Case("fez", "harsh", "ferromagnet", width=4).native
    exact, sampled, quiet = (
        twirled_counts(sampler, device("fez"), [circuit], 64_000)[0]
        for sampler in (
            HarshSampler("fez", Harshness(seed=1)),
            DeepSampler("fez", Harshness(seed=1), seed=1),
            HarshSampler("fez", Harshness(seed=1, gate_scale=0)),
        )
    )
    assert tvd(sampled, exact) < 0.012 < tvd(quiet, exact) / 3


@pytest.mark.parametrize("kind", CHAINS)
def test_free_fermions_have_the_state_vectors_means(kind):
    chain = ChainCase("kingston", kind, width=7).chain
    strings = [[0], [6], [2, 3], [0, 5], [1, 2, 4], list(range(7))]
    expected = [Statevector(chain).expectation_value(Pauli("Z" * len(s)), s) for s in strings]
    assert FermionChain.of_circuit(chain).means(strings) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["quench", "paired"])
def test_twirled_free_fermions_agree_with_aer(kind):
    class Depolarised(FermionSampler):
        def gate_error(self, gate, qubits):
            return Error(PTM(error).data.real) if gate == "cz" else None

        def readout_rates(self):
            return 0 * super().readout_rates()

    case, error, model = ChainCase("kingston", kind, 5), depolarizing_error(0.02, 2), NoiseModel()
    model.add_all_qubit_quantum_error(error, "cz")
    noisy, noiseless = (
        counts_of(Recorder(each).run([case.chain.measure_all(False)], shots=64_000).result()[0])
        for each in (model, NoiseModel())
    )
    sampler = Depolarised("kingston", NO_EXTRAS, seed=1)
    (found,) = twirled_counts(sampler, sampler.backend, [case.native], 64_000)
    assert tvd(found, noisy) < 0.015 < tvd(noiseless, noisy) / 5


def test_a_chain_with_interactions_is_not_taken_for_free_fermions():
    with pytest.raises(ValueError, match="not a chain of free fermions"):
        FermionChain.of_circuit(as_native(ising(5, 3, 0.4, 0.7, tilt=0.3), 1))


def test_pauli_frames_follow_each_row_of_a_twirl():
    circuit = transpile(algorithms.build("bernstein_vazirani", 4, 1)[0], device("jakarta"))
    exact, framed = (
        twirled_counts(
            DeviceSampler("jakarta", exact_qubits=n), device("jakarta"), [circuit], 64_000
        )
        for n in (12, 0)
    )
    assert tvd(framed[0], exact[0]) < 0.015


def test_asymmetric_readout_agrees_with_the_fake_backend():
    expected = sample(
        BackendSamplerV2(backend=device("jakarta"), options={"seed_simulator": 1}), "ghz", 50_000
    )
    assert (
        tvd(
            sample(DeviceSampler("jakarta", Noise(asymmetric_readout=True)), "ghz", 50_000),
            expected,
        )
        < 0.01
    )


def test_the_baseline_is_what_mthree_gives_by_itself():
    backend, sampler = device("jakarta"), DeviceSampler("jakarta", Noise(asymmetric_readout=True))
    circuit = transpile(
        algorithms.build("w_state", 3, 1)[0], backend, initial_layout=[5, 1, 3], seed_transpiler=1
    )
    counts, qubits = (
        counts_of(sampler.run([circuit], shots=8000).result()[0]),
        measured_qubits(circuit),
    )
    own = M3Mitigation(backend)
    own.cals_from_system(qubits, shots=20_000, async_cal=False)
    expected = own.apply_correction(counts, qubits).nearest_probability_distribution()
    assert (
        tvd(M3.calibrate(sampler, backend, qubits, 60_000).probabilities(counts), expected) < 0.012
    )


def test_the_papers_generator_keeps_its_rules():
    circuit, qubits = paper.random_native_circuit("kyiv", 5, 40, 3, np.random.default_rng(1))
    assert (circuit.depth(), circuit.count_ops()["sx"], len(set(qubits))) == (40, 3, 5)
    for item in circuit.data:
        placed = tuple(qubits[circuit.find_bit(qubit).index] for qubit in item.qubits)
        assert device("kyiv").target.instruction_supported(item.name, placed)


def test_an_interrupted_study_measures_only_what_is_missing(tmp_path):
    (tmp_path / "study.jsonl").write_text('{"case":{"n":1},"n":"kept"}\n{"case":{"n":2},"n')
    rows = runner.run(runner.Study("study", lambda: [{"n": 1}, {"n": 2}], dict), 1, tmp_path)
    assert [row["n"] for row in rows] == ["kept", 2]


def test_runtimes_own_twirl_keeps_each_bindings_output():
    circuit, angles = QuantumCircuit(3), [[0.5], [2.0]]
    circuit.ry(Parameter("a"), 0)
    circuit.cx([0, 1], [1, 2])
    placed = on_line([as_native(circuit, 1)], "fez")
    sampler = RuntimeTwirled(DeviceSampler("fez", Noise(gates=False, scale=0)))
    bits = sampler.run([(placed, angles)], shots=3200).result()[0].data.c
    for index, (angle,) in enumerate(angles):
        ideal = {"000": np.cos(angle / 2) ** 2, "111": np.sin(angle / 2) ** 2}
        assert tvd(bits.get_counts(index), ideal) < 0.03
