"""A loop notices a change on any one bit, and keeps nothing for longer than it should."""

import time

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit_aer.noise import NoiseModel, pauli_error

from sgem_primitive import MitigatedSampler, ReusePolicy
from sgem_primitive._analysis.observables import z_label

from ..helpers import Recorder, flips, native, noise_model

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")


class Unannounced(Recorder):
    """Its noise is in no option that the library could compare."""

    def run(self, pubs, *, shots=None):
        self.jobs.append(pubs)
        return Recorder(self.next_noise(), 10**6 * len(self.jobs), method="stabilizer").run(
            pubs, shots=shots
        )


def readout_noise(first):
    model = NoiseModel()
    for qubit in range(20):
        model.add_readout_error(flips(0.03 if qubit else first), [qubit])
    return model


def ones(width):
    circuit = QuantumCircuit(width)
    circuit.x(range(width))
    circuit.cx(range(0, width, 2), range(1, width, 2))
    return circuit.measure_all(inplace=False)


def run(sampler, pub, shots=4096):
    return sampler.run([pub], shots=shots).result()[0]


def wait_unfetched(job):
    deadline = time.monotonic() + 60
    while not job.in_final_state():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("rate", [0.2, 0.5])
def test_one_readout_of_many_that_worsens_is_noticed(rate):
    inner = Unannounced()
    sampler = MitigatedSampler(inner, twirl=False, seed=1)
    inner.next_noise = lambda: readout_noise(0.03)
    before = [run(sampler, ones(20)).report().notes for _ in range(4)]
    inner.next_noise = lambda: readout_noise(rate)
    after = run(sampler, ones(20))
    found = after.expectation_value(z_label([0], 20))
    assert "dropped" not in str(before)
    assert "dropped" in str(after.report().notes)
    assert abs(found.value + 1) < 3 * found.std
    assert (found.std < 0.15, bool(found.reasons)) == (rate < 0.5, rate == 0.5)


def test_a_jump_of_the_angles_sets_the_mirrors_aside_and_costs_no_more_shots():
    """Both angles ideally give 00, and the gates dephase whichever qubit is turned."""
    angles, circuit = ParameterVector("angle", 2), QuantumCircuit(2)
    for sign in 1, -1:
        for qubit in 0, 1:
            circuit.ry(sign * angles[qubit], qubit)
        for _ in range(8 * (sign > 0)):
            circuit.barrier()
            circuit.cz(0, 1)
    model, flip = noise_model(0, 0.015), pauli_error([("Z", 0.015), ("I", 0.985)])
    model.add_all_qubit_quantum_error(flip.tensor(flip), "cz")
    circuit = circuit.measure_all(inplace=False)
    sampler = MitigatedSampler(Recorder(model), seed=1)
    before = [run(sampler, (circuit, [np.pi / 2, 0])) for _ in range(5)]
    for pub in [run(sampler, (circuit, [0, np.pi / 2])) for _ in range(2)]:
        found = pub.expectation_value("ZI")
        assert "moved between the bits" in str(pub.report().notes)
        assert abs(found.value - 1) < 3 * found.std < 0.3
        assert pub.report().calibration_shots <= before[-1].report().calibration_shots


def test_a_calibration_ages_from_when_it_ran():
    sampler = MitigatedSampler(Recorder(), reuse=ReusePolicy(max_age_seconds=0.3), seed=1)
    job = sampler.run([native(ones(2))])
    wait_unfetched(job)
    time.sleep(0.4)
    job.result()
    assert sampler.cache.entries()[0].age_seconds >= 0.4
    assert not run(sampler, native(ones(2)), 1024).report().reused


def test_a_job_under_way_does_not_refill_a_cleared_cache():
    sampler = MitigatedSampler(Recorder(), seed=1)
    run(sampler, native(ones(2)))
    job = sampler.run([native(ones(2))])
    sampler.cache.clear()
    job.result()
    assert len(sampler.cache) == 0
    run(sampler, native(ones(2)))
    assert len(sampler.cache) == 1
