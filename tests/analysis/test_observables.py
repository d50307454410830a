"""Marginals and expectation values of a sampler's result."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp, Statevector

from sgem_primitive import MitigatedSampler

from ..helpers import Recorder, fake, ghz, native, noise_model
from ..testbed.metrics import tvd
from ..testbed.simulator import DeviceSampler, Noise

OBSERVABLE = SparsePauliOp(["IIZ", "ZZI", "ZIZ", "III"], [0.5, -1, 2, 3])


def lopsided():
    circuit = QuantumCircuit(3)
    circuit.ry(0.9, 0)
    circuit.cx(0, 1)
    circuit.ry(2.5, 2)
    circuit.cx(1, 2)
    return circuit


@pytest.fixture(scope="module")
def pub():
    circuit = native(lopsided().measure_all(inplace=False))
    return (
        MitigatedSampler(Recorder(noise_model(0.04, 0.05)), seed=1)
        .run([circuit], shots=30_000)
        .result()[0]
    )


@pytest.mark.parametrize("bits", [[0], [2, 0], [0, 2], [0, 1, 2]])
def test_marginals_follow_qiskits_order(pub, bits):
    ideal = Statevector(lopsided()).probabilities_dict(bits)
    assert tvd(pub.marginal(bits).binary_probabilities(), ideal) < 0.025


def test_an_expectation_value_is_mitigated_and_keeps_the_raw_one(pub):
    exact, found = (
        Statevector(lopsided()).expectation_value(OBSERVABLE).real,
        pub.expectation_value(OBSERVABLE),
    )
    assert found.raw_value == pytest.approx(pub.raw.data.meas.expectation_values(OBSERVABLE))
    assert abs(found.value - exact) < abs(found.raw_value - exact) / 4
    assert found.std > found.raw_std > 0


def test_the_signed_distribution_gives_the_same_expectation(pub):
    signed = pub.quasi_dist(signed=True)
    parity = sum(p * (-1) ** (key & 0b101).bit_count() for key, p in signed.items())
    assert parity == pytest.approx(pub.expectation_value("ZIZ").value, abs=0.002)


def test_a_sweep_gives_arrays():
    circuit, angles = QuantumCircuit(1), np.array([[0.3, 1.0], [2.0, 3.0]])
    circuit.ry(Parameter("a"), 0)
    pubs = [(native(circuit.measure_all(inplace=False)), angles[..., None], 8000)]
    pub = MitigatedSampler(Recorder()).run(pubs).result()[0]
    assert pub.expectation_value("Z").value == pytest.approx(np.cos(angles), abs=0.04)
    assert pub.expectation_value("Z", (1, 0)).value == pytest.approx(np.cos(2), abs=0.04)


def test_two_reads_of_one_qubit_multiply_to_one():
    circuit = native(ghz(1).measure_all(inplace=False))
    assert (
        MitigatedSampler(Recorder()).run([circuit]).result()[0].expectation_value("ZZ").value == 1
    )


def test_standard_errors_match_the_scatter_when_the_calibration_dominates():
    circuit = native(lopsided().measure_all(inplace=False), fake("JakartaV2"))
    inner = DeviceSampler("jakarta", Noise(asymmetric_readout=True, scale=2))
    pubs = (
        MitigatedSampler(inner, calibration_shots=60, k=4).run([circuit] * 150, shots=4000).result()
    )
    found = [pub.expectation_value(OBSERVABLE) for pub in pubs]
    scatter = np.std([each.value for each in found])
    assert scatter > 2 * np.mean([each.raw_std for each in found])
    assert np.mean([each.shot_std for each in found]) == pytest.approx(scatter, rel=0.2)


@pytest.mark.parametrize(
    ("observable", "cause"),
    [("XII", "MitigatedEstimator"), ("ZZ", "2 bits"), (["ZII", "IZI"], "one")],
)
def test_bad_observables(pub, observable, cause):
    with pytest.raises(ValueError, match=cause):
        pub.expectation_value(observable)


@pytest.mark.parametrize("bits", [[], [3], [-1], 1])
def test_bad_bits(pub, bits):
    with pytest.raises(ValueError, match="from 0 to 2"):
        pub.marginal(bits)
