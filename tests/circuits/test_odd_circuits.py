"""Without noise, mitigation changes nothing. What is not understood comes back raw."""

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Gate, Instruction, Parameter, library
from qiskit.circuit.classical import expr
from qiskit.circuit.random import random_circuit
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import (
    DensityMatrix,
    Pauli,
    SparsePauliOp,
    Statevector,
    random_clifford,
    random_statevector,
    random_unitary,
)
from qiskit.synthesis import QDrift, SuzukiTrotter
from qiskit_aer.noise import NoiseModel, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning

from ..helpers import Recorder, counts_of, fake, ghz, native
from ..testbed.metrics import tvd

pytestmark = pytest.mark.usefixtures("calibrating_anyway")

HAMILTONIAN = SparsePauliOp(["ZZ", "XI", "IY"], [1, 0.7, 0.4])


def wrapped(operation):
    circuit = QuantumCircuit(operation.num_qubits)
    circuit.append(operation, circuit.qubits)
    return circuit


def evolution(**options):
    return library.PauliEvolutionGate(HAMILTONIAN, 0.8, **options)


OPERATIONS = {
    "evolution": evolution,
    "second-order evolution": lambda: evolution(synthesis=SuzukiTrotter(2, 2)),
    "wrapped evolution": lambda: wrapped(evolution()).to_gate(),
    "controlled evolution": lambda: wrapped(evolution()).to_gate().control(1, annotated=False),
    "annotated": lambda: library.RXXGate(0.4).control(1, annotated=True),
    "csx": library.CSXGate,
    "multiplexer": lambda: library.UCGate([random_unitary(2, seed=n).data for n in (1, 2)]),
    "diagonal": lambda: library.DiagonalGate(np.exp(1j * np.arange(4))),
    "state preparation": lambda: library.StatePreparation(random_statevector(4, seed=1)),
    "unitary": lambda: library.UnitaryGate(random_unitary(8, seed=1)),
    "multi-controlled phase": lambda: library.MCPhaseGate(0.6, 2),
    "pauli": lambda: library.PauliGate("XY"),
    "permutation": lambda: library.PermutationGate([2, 0, 1]),
    "fourier": lambda: library.QFTGate(3),
    "hamiltonian": lambda: library.HamiltonianGate(HAMILTONIAN.to_matrix(), 0.5),
    "clifford": lambda: random_clifford(2, seed=1),
    "a gate named x": lambda: renamed("x"),
    "a gate named sx": lambda: renamed("sx"),
}
AERS_OWN = ["csx", "multiplexer", "diagonal", "unitary", "multi-controlled phase", "pauli"]


def renamed(name):
    circuit = QuantumCircuit(1, name=name)
    circuit.ry(0.7, 0)
    return circuit.to_gate()


def around(name):
    circuit, operation = QuantumCircuit(3), OPERATIONS[name]()
    circuit.ry(0.9, range(3))
    circuit.append(operation, [2, 0, 1][: operation.num_qubits])
    circuit.h(0)
    return circuit.measure_all(inplace=False)


def assert_unchanged(inner, circuit, **settings):
    pub = MitigatedSampler(inner, k=2, seed=1, **settings).run([circuit], shots=256).result()[0]
    assert (pub.report().verdict, pub.report().survival) == ("good", 1)
    assert counts_of(pub) == counts_of(pub.raw)


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("unrolls", [False, True], ids=["as matrices", "as definitions"])
def test_each_inverse_undoes_its_gate_as_it_is_run(name, unrolls):
    class Unrolling(StatevectorSampler):
        def run(self, pubs, *, shots=None):
            unrolled = [(p.circuit.decompose(reps=6), p.parameter_values, p.shots) for p in pubs]
            return super().run(unrolled)

    assert_unchanged((Unrolling if unrolls else StatevectorSampler)(seed=1), around(name))


@pytest.mark.parametrize("name", AERS_OWN)
def test_aer_can_run_the_inverse_of_what_it_runs(name):
    assert_unchanged(AerSampler(seed=1), around(name))


@pytest.mark.parametrize("seed", range(6))
def test_random_library_gates_into_odd_registers(seed):
    rng = np.random.default_rng(seed)
    registers = [ClassicalRegister(size, f"c{n}") for n, size in enumerate(rng.integers(1, 4, 3))]
    circuit = QuantumCircuit(QuantumRegister(4), *registers).compose(
        random_circuit(4, 3, seed=seed)
    )
    for clbit in rng.integers(circuit.num_clbits, size=6).tolist():
        circuit.measure(int(rng.integers(4)), clbit)
    assert_unchanged(
        StatevectorSampler(seed=np.random.default_rng(1)), circuit, twirl=bool(seed % 3 == 0)
    )


def test_a_controlled_trotter_step_in_the_estimator():
    circuit = around("controlled evolution").remove_final_measurements(False)
    estimator = MitigatedEstimator(StatevectorSampler(seed=1))
    pub = estimator.run([(circuit, "IZZ")], precision=0.01).result()[0]
    assert pub.data.evs == pytest.approx(
        Statevector(circuit).expectation_value(SparsePauliOp("IZZ")), abs=0.03
    )


def not_understood(kind):
    circuit = QuantumCircuit(
        QuantumRegister(2), ClassicalRegister(2, "read"), ClassicalRegister(2, "copy")
    )
    if kind == "set_statevector":
        circuit.set_statevector(Statevector.from_label("10"))
    elif kind == "set_density_matrix":
        circuit.set_density_matrix(DensityMatrix.from_label("10"))
    elif kind == "kraus":
        circuit.append(pauli_error([("X", 0.5), ("Y", 0.5)]), [1])
    else:
        circuit.x(1)
    circuit.x(0)
    circuit.measure([0, 1], [0, 1])
    if kind == "store":
        circuit.store(circuit.cregs[1], expr.bit_and(circuit.cregs[0], 1))
    return circuit


@pytest.mark.parametrize("kind", ["set_statevector", "set_density_matrix", "kraus", "store"])
def test_what_is_not_understood_comes_back_raw_and_spoils_no_other_pub(kind):
    pubs = [not_understood(kind), native(ghz())]
    with pytest.warns(MitigationWarning, match=f"PUB 0 is unmitigated.*{kind}"):
        raw, other = MitigatedSampler(Recorder(NoiseModel())).run(pubs, shots=200).result()
    assert counts_of(raw) == {"0111" if kind == "store" else "0011": 200}
    assert other.report().verdict == "good"
    with pytest.raises(ValueError, match=kind):
        MitigatedSampler(inner := Recorder(), strict=True).run(pubs)
    assert not inner.jobs


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (Gate("opaque", 2, []), "has no inverse"),
        (Instruction("mystery", 2, 0, []), "not known to be unitary"),
        (evolution(synthesis=QDrift()), "no known inverse"),
    ],
)
def test_no_inverse_is_guessed(operation, cause):
    with pytest.raises(ValueError, match=cause):
        MitigatedSampler(Recorder(), strict=True).run([wrapped(operation).measure_all(False)])


@pytest.mark.parametrize("states", ["top", "random"])
@pytest.mark.parametrize("failing", [0, 1])
def test_one_pubs_failed_calibration_spoils_no_other(states, failing):
    """The first PUB's calibration holds the readout of both."""

    class NoUnitaries(Recorder):
        def run(self, pubs, *, shots=None):
            if any("unitary" in pub.circuit.count_ops() for pub in pubs):
                raise ValueError("no unitaries")
            return super().run(pubs, shots=shots)

    sampler = MitigatedSampler(NoUnitaries(), states=states, seed=1)
    pubs = [native(ghz())]
    pubs.insert(failing, around("csx"))
    with pytest.warns(
        MitigationWarning, match=f"PUB {failing} is doubtful.*no unitaries.*only the readout"
    ):
        result = sampler.run(pubs, shots=4096).result()
    sound, failed = result[1 - failing], result[failing]
    assert tvd(counts_of(sound), {"000": 1, "111": 1}) < 0.05
    assert (failed.report().fold, failed.data.meas.num_shots) == (None, 4096)


ANGLE, OTHER = Parameter("angle"), Parameter("other")
EXPRESSIONS = {
    "weight 0": 0 * ANGLE,
    "constant and negative": 0 * ANGLE - 1,
    "cancelled": ANGLE - ANGLE - 0.5,
    "half cancelled": 0 * ANGLE - OTHER,
    "functions": ANGLE.sin() * OTHER.exp() - (ANGLE / OTHER).arctan(),
    "power": abs(-ANGLE) ** 2,
}


@pytest.mark.parametrize("expression", EXPRESSIONS.values(), ids=EXPRESSIONS)
@pytest.mark.parametrize("on", ["Aer", "the cloud", "an estimator"])
def test_any_parameter_expression_is_mitigated(expression, on, cloud):
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.rz(expression, 0)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.rz(expression, 1)
    values = [0.4, 0.9][: circuit.num_parameters]
    ideal = Statevector(circuit.assign_parameters(values)).expectation_value(Pauli("ZI")).real
    if on == "an estimator":
        pub = MitigatedEstimator(Recorder()).run([(circuit, "ZI", values)]).result()[0]
        found, reasons = pub.data.evs, pub.reasons
    else:
        sampler = MitigatedSampler(Recorder() if on == "Aer" else cloud.backend, twirl=True)
        pub = sampler.run([(circuit.measure_all(inplace=False), values)], shots=2048).result()[0]
        found, reasons = pub.expectation_value("ZI").value, pub.report().reasons
    assert not reasons
    assert found == pytest.approx(ideal, abs=0.08)


def test_an_rzz_angle_that_is_constant_and_negative_is_refused_by_name():
    circuit = QuantumCircuit(2)
    circuit.rzz(0 * ANGLE - 1, 0, 1)
    circuit.measure_all()
    with pytest.raises(ValueError, match="rzz angle of -1"):
        MitigatedSampler(fake("FractionalBackend")).run([(circuit, [0.4])])
