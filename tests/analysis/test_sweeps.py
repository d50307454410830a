"""No binding is trusted further than the checks reach, and bindings share only what is the same."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.noise import depolarizing_error, pauli_error
from qiskit_ibm_runtime.circuit import MidCircuitMeasure

from sgem_primitive import MitigatedSampler

from ..helpers import Recorder, dephased_echo, ghz, native, noise_model

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")


def run(pubs, model, shots, **settings):
    return MitigatedSampler(Recorder(model), seed=1, **settings).run(pubs, shots=shots).result()


def measured(circuit):
    return native(circuit.measure_all(inplace=False))


def assert_close_or_covered(found, truth, close):
    assert (np.abs(found.value - truth) <= np.maximum(close, 3.5 * found.std)).all()


@pytest.mark.parametrize(
    "angles",
    [[*np.linspace(0, 0.3, 39), np.pi / 2], np.geomspace(0.01, np.pi / 2, 40)],
    ids=["one far point", "few near the end"],
)
def test_the_noisy_end_of_an_uneven_sweep_is_corrected(angles):
    circuit, model = dephased_echo(0.025)
    (pub,) = run([(measured(circuit), np.reshape(angles, (-1, 1)))], model, 2048, twirl=False)
    found = pub.expectation_value("IZ")
    assert_close_or_covered(found, 1, close=0.1)
    assert 1 - found.value[-1] < 0.7 * (1 - found.raw_value[-1])
    assert 1 - pub.quasi_dist(39).get(0, 0) < max(0.05, 3 * pub.report(39).estimated_error)


def test_each_kind_of_measurement_gets_its_own_readout():
    class TwoReadouts(BaseSamplerV2):
        """measure_2 is wrong in a tenth more of the shots than measure."""

        inner = Recorder(noise_model(0, 0.01))

        def run(self, pubs, *, shots=None):
            return self.inner.run([self.lowered(SamplerPub.coerce(pub, shots)) for pub in pubs])

        def lowered(self, pub):
            circuit = pub.circuit.copy_empty_like()
            for item in pub.circuit.data:
                if item.name == "measure_2":
                    circuit.append(pauli_error([("X", 0.1), ("I", 0.9)]), item.qubits)
                    circuit.measure(item.qubits, item.clbits)
                else:
                    circuit.append(item)
            return SamplerPub(circuit, pub.parameter_values, pub.shots)

    usual, fast = QuantumCircuit(1, 1), QuantumCircuit(1, 1)
    for circuit in (usual, fast):
        circuit.x(0)
    usual.measure(0, 0)
    fast.append(MidCircuitMeasure(), [0], [0])
    result = MitigatedSampler(TwoReadouts(), twirl=False, seed=1).run([usual, fast], shots=2**15)
    values = [pub.expectation_value("Z").value for pub in result.result()]
    assert values == pytest.approx([-1, -1], abs=0.06)  # a shared readout would miss by 0.1


def test_a_wait_before_the_readout_is_not_shared_with_one_among_the_gates():
    late, early = QuantumCircuit(1), QuantumCircuit(1)
    for circuit in (late, early):
        circuit.x(0)
        circuit.delay(4000, 0)
    early.sx(0)
    result = run([each.measure_all(inplace=False) for each in (late, early)], noise_model(), 256)
    assert [pub.report().reused for pub in result] == [False, False]


@pytest.mark.parametrize("reuse", [None, True])
def test_a_circuit_whose_pulses_were_transpiled_away_is_not_overcorrected(reuse):
    def kicked(field):
        circuit = QuantumCircuit(2)
        for _ in range(12):
            circuit.rx(field, [0, 1])
            circuit.cx(0, 1)
            circuit.barrier()
        return measured(circuit)

    model = noise_model(0.002, 0.01)
    model.add_all_qubit_quantum_error(depolarizing_error(0.008, 1), ["sx", "x"])
    pubs = [kicked(0.1 * step) for step in range(-7, 8)]
    found = run(pubs, model, 4096, twirl=False, reuse=reuse)[7].expectation_value("ZI")
    assert found.value == pytest.approx(1, abs=0.08)  # the others' decay would give 1.25


def test_bindings_with_equal_counts_have_their_own_order_of_shots():
    circuit = QuantumCircuit(1)
    circuit.ry(Parameter("angle"), 0)
    (pub,) = run([(measured(circuit), np.full((40, 1), np.pi / 2))], noise_model(), 256)
    ones = pub.data.meas.array[..., 0]
    assert len(set(ones.sum(axis=1))) < 40
    assert np.abs(np.corrcoef(ones)[np.triu_indices(40, 1)]).max() < 0.4


def test_pubs_that_ran_as_one_circuit_have_their_own_metadata():
    def turned(angle):
        circuit = ghz(2, measured=False)
        circuit.ry(angle, 0)
        return measured(circuit)

    result = run([turned(angle) for angle in np.linspace(0.1, 1, 16)], noise_model(), 64)
    for point, pub in enumerate(result):
        pub.metadata["circuit_metadata"]["point"] = point
    assert [pub.metadata["circuit_metadata"]["point"] for pub in result] == list(range(16))
