"""Expectation values under lopsided states, drift, many shots and a poor check."""

from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.noise import NoiseModel, depolarizing_error, pauli_error

from sgem_primitive import MitigatedSampler, mitigate_counts
from sgem_primitive._planning.policy import Policy
from sgem_primitive._results.pub_result import contents_of

from ..helpers import Recorder, flips, ghz, native, noise_model
from ..testbed.simulator import DeviceSampler, Noise, device, good_line


def test_lopsided_states_fake_no_asymmetry():
    """A ferromagnet's top states are all zeros and lone flips, which dephasing scatters."""
    circuit, model = QuantumCircuit(5), NoiseModel()
    for _ in range(20):
        circuit.rx(0.45, range(5))
        circuit.rz(0.4, range(5))
        for qubit in (0, 2, 1, 3):
            circuit.rz(-np.pi / 2, [qubit, qubit + 1])
            circuit.cz(qubit, qubit + 1)
    dephasing = pauli_error([("ZI", 0.004), ("IZ", 0.004), ("II", 0.992)])
    model.add_all_qubit_quantum_error(dephasing.compose(depolarizing_error(0.001, 2)), ["cz"])
    model.add_all_qubit_readout_error(flips(0.01))
    sampler = MitigatedSampler(Recorder(model), twirl=False, seed=1)
    pub = sampler.run([circuit.measure_all(False)], shots=32_768).result()[0]
    spins = [SparsePauliOp.from_sparse_list([("Z", [qubit], 1)], 5) for qubit in range(5)]
    ideal = [Statevector(circuit).expectation_value(spin).real for spin in spins]
    errors = np.subtract([pub.expectation_value(spin).value for spin in spins], ideal)
    _, calibration = contents_of(pub).at()[0].system()
    assert np.abs(calibration.offsets).max() < 0.008  # the mirror alone shows 0.02 or more
    assert np.abs(errors).mean() < 0.07


@pytest.mark.parametrize("angle", [0.27, 1.0])
def test_relaxation_after_the_last_sx_is_not_overcorrected(angle):
    """No X frame reaches these gates, and they cancel but for their noise."""
    circuit, line = QuantumCircuit(device("fez").num_qubits, 4), good_line("fez", 20)[:4]
    circuit.sx(line)
    circuit.rz(np.pi + angle, line)
    circuit.sx(line)
    for _ in range(30):
        circuit.cz(line[::2], line[1::2])
    circuit.measure(line, range(4))
    mean_z = SparsePauliOp.from_sparse_list([("Z", [bit], 1 / 4) for bit in range(4)], 4)
    sampler = MitigatedSampler(DeviceSampler("fez", seed=1), seed=1)
    found = sampler.run([circuit], shots=32768).result()[0].expectation_value(mean_z)
    assert found.value == pytest.approx(np.cos(angle), abs=0.018)


def test_a_wide_parity_is_corrected():
    circuit = ghz(20, False)
    circuit.h(range(20))
    sampler = MitigatedSampler(
        Recorder(noise_model(0.015, 0.015), method="stabilizer"), twirl=False, seed=1
    )
    pub = sampler.run([circuit.measure_all(False)], shots=4096).result()[0]
    parity = pub.expectation_value("Z" * 20)
    assert parity.raw_value < 0.5
    assert abs(parity.value - 1) < 2 * parity.std < 0.5
    assert pub.data.meas.expectation_values("Z" * 20) > 0.8


def test_values_are_linear_and_their_mean_is_not_biased_by_clipping():
    circuit, inner = native(ghz(), device("jakarta")), DeviceSampler("jakarta", Noise(scale=2))
    pubs = [
        MitigatedSampler(inner, seed=n).run([circuit], shots=1024).result()[0] for n in range(100)
    ]
    observables = "IZZ", "ZZI", SparsePauliOp(["IZZ", "ZZI"], [1, -1])
    a, b, difference = ([pub.expectation_value(o).value for pub in pubs] for o in observables)
    assert difference == pytest.approx(np.subtract(a, b), abs=1e-9)
    assert np.mean([a, b]) == pytest.approx(1, abs=0.03)
    assert 0.35 < np.mean(np.greater([a, b], 1)) < 0.8  # values scatter to both sides of the truth


def test_randomisations_grow_with_the_shots():
    sampler = MitigatedSampler(DeviceSampler("jakarta"), reuse=False)
    circuit = native(ghz(2), device("jakarta"))
    reports = [sampler.run([circuit], shots=2**n).result()[0].report() for n in (11, 13, 15)]
    assert [report.randomizations for report in reports] == [64, 256, 1024]  # of 32 shots each


class Wandering(Recorder):
    """Each randomisation turns the qubit by a little more or less, as a coherent error does."""

    def run(self, pubs, *, shots=None):
        rng, turned = np.random.default_rng([self.seed, len(self.jobs)]), []
        for pub in (SamplerPub.coerce(pub, shots) for pub in pubs):
            error = QuantumCircuit(1)
            error.rx(Parameter("~error"), 0)  # its name sorts last
            values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
            angles = np.column_stack([values, rng.normal(0, 0.1, pub.size)])
            angles = angles.reshape(*pub.shape, -1)
            turned.append((pub.circuit.compose(error, [0], front=True), angles, pub.shots))
        return super().run(turned)


def test_the_spread_between_randomisations_is_in_the_error_bar(monkeypatch):
    monkeypatch.setattr(Policy, "most_frames", 64)
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.rz(0.3, 0)
    circuit.sx(0)
    circuit.sx(0)
    circuit.measure_all()
    found = [
        MitigatedSampler(Wandering(seed=10 * seed), check=False, seed=seed)
        .run([circuit], shots=2**16)
        .result()[0]
        .expectation_value("Z")
        for seed in range(16)
    ]
    scatter = np.std([each.value for each in found], ddof=1)
    stated = np.sqrt(np.mean([each.shot_std**2 for each in found]))
    assert scatter > 2 / 2**8  # twice that of the shots alone
    assert 0.5 < scatter / stated < 1.6


def test_the_check_overrules_folds_that_ran_after_a_drift():
    class Drifting(Recorder):
        def run(self, pubs, *, shots=None):
            self.options["noise_model"] = noise_model(0.1 if self.jobs else 0.03, 0.02)
            return super().run(pubs, shots=shots)

    sampler = MitigatedSampler(Drifting(), twirl=False, seed=1)
    pub = sampler.run([native(ghz(4))], shots=40_000).result()[0]
    assert pub.expectation_value("ZZZZ").value == pytest.approx(1, abs=0.05)
    assert "drifts between jobs" in " ".join(pub.report().notes)


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_check_that_scatters_is_not_believed():
    rng, errors = np.random.default_rng(0), []
    signs = 1 - 2 * (np.arange(32)[:, None] >> np.arange(5) & 1)

    def counts(means):
        table = reduce(np.kron, [[(1 + mean) / 2, (1 - mean) / 2] for mean in means[::-1]])
        return {f"{key:05b}": n for key, n in enumerate(rng.multinomial(50_000, table)) if n}

    for ideal in rng.uniform(-0.6, 0.6, (12, 5)):
        folds, readout = ([("00000", counts(np.full(5, factor)))] for factor in (0.6, 0.98))
        check = counts(0.98 * ideal * (0.6 / 0.98) ** rng.uniform(2, 5) + rng.normal(0, 0.04, 5))
        found = mitigate_counts(counts(0.6 * ideal), folds, check=check, readout=readout)
        errors.append(sum(p * signs[key] for key, p in found.items()) - ideal)
    assert np.sqrt(np.mean(np.square(errors))) < 0.07  # raw: 0.14
