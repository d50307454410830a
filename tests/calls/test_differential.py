"""Without noise, random circuits give what the plain primitive gives, within shot noise.

``SGEM_TEST_CIRCUITS=500 pytest tests/test_differential.py`` runs it for longer.
"""

import os
import zlib

import numpy as np
import pytest
from qiskit import transpile
from qiskit.exceptions import QiskitError
from qiskit.primitives import BackendSamplerV2, StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, random_pauli_list
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from scipy.stats import fisher_exact

from sgem_primitive import MitigatedEstimator, MitigatedSampler

from ..helpers import counts_of
from ..programs import Program
from ..transport.test_vendors import BACKENDS, own_sampler

pytestmark = [
    pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning"),
    pytest.mark.usefixtures("calibrating_anyway"),
]

SEEDS = range(int(os.environ.get("SGEM_TEST_CIRCUITS", "2")))
FLOW = ("measure", "reset", "branch", "switch", "loop", "repeat_until_zero")
CONTROL_FLOW = ("if_else", "switch_case", "for_loop", "while_loop", "break_loop", "continue_loop")
SETTINGS = [
    *[{}] * 4,
    {"twirl": True},
    {"twirl": False},
    {"check": False},
    {"states": "random"},
    {"states": "random", "twirl": False},
    {"reuse": True},
    {"overhead": 3},
    {"calibration_shots": 64},
    {"k": "auto"},
    {"fold": "forward_first"},
    {"method": "gem"},
    {"method": "spam"},
]
LATE = {"runtime_parameter_bind_enable": True}
SIMULATORS = {
    "statevector": lambda: StatevectorSampler(seed=1),
    "Aer's sampler": lambda: AerSampler(seed=1),
    "Aer binding late": lambda: AerSampler(seed=1, options={"backend_options": LATE}),
    "Runtime on Aer": AerSimulator,
    "Runtime on Aer binding late": lambda: AerSimulator(**LATE),
    "BackendSamplerV2": lambda: BackendSamplerV2(backend=AerSimulator(), options=SEEDED),
    "BasicSimulator": lambda: BackendSamplerV2(backend=BasicSimulator(), options=SEEDED),
}
SEEDED = {"seed_simulator": 1}
AERS_GATES = set(AerSimulator().target.operation_names)
KINDS = [*SIMULATORS, "ISA", *BACKENDS, "AQT, wrapped", "Braket, wrapped"]


def draw(kind, rng, dynamic=True):
    """A sampler or backend of this kind, a program, and a function that makes that fit it."""
    if kind in SIMULATORS:
        allowed = {"statevector": None, "BasicSimulator": BasicSimulator().target}
        flow = FLOW if dynamic and kind not in allowed and rng.random() < 0.6 else ()
        return SIMULATORS[kind](), Program(rng, allowed.get(kind, AERS_GATES), flow), lambda c: c
    if kind == "ISA":
        basis = ["rz", "sx", "x", str(rng.choice(["cx", "cz", "ecr"]))]
        backend = GenericBackendV2(4, basis, control_flow=True, noise_info=False, seed=1)
        mode, flow = BackendSamplerV2(backend=backend, options=SEEDED), FLOW
    else:
        name = kind.removesuffix(", wrapped")
        backend, flow = BACKENDS[name]()[0], FLOW[:2] if name == "IonQ" else ()
        mode = backend if name == kind else own_sampler(name, backend)

    def fitted(circuit):
        return transpile(circuit, backend, optimization_level=1, seed_transpiler=1)

    return mode, Program(rng, None, flow if dynamic and rng.random() < 0.4 else ()), fitted


def reference(circuit, values):
    """The plain sampler on bound circuits in simple gates, which every simulator gets right."""
    simulator = AerSimulator()
    bound = [circuit.assign_parameters(row) for row in values]
    # Aer cannot load a condition on qubits that it has dropped as unread.
    simulator.set_options(enable_truncation=False)
    target = Target.from_configuration(["u", "cx", "measure", "reset"])
    for operation in CONTROL_FLOW:
        target.add_instruction(simulator.target.operation_from_name(operation), name=operation)
    simple = transpile(bound, target=target, optimization_level=0)
    plain = BackendSamplerV2(backend=simulator, options={"seed_simulator": 10**8})
    return [counts_of(pub) for pub in plain.run(simple, shots=2000).result()]


@pytest.fixture(autouse=True)
def few_frames(monkeypatch):
    """The providers' packages are slow to convert a circuit."""
    monkeypatch.setattr("sgem_primitive._planning.policy.COSTLY_CIRCUIT_FRAMES", 16)


def assert_same_source(first, second):
    totals = sum(first.values()), sum(second.values())
    for key in first.keys() | second.keys():
        seen = first.get(key, 0), second.get(key, 0)
        assert fisher_exact([seen, np.subtract(totals, seen)]).pvalue > 1e-7, (first, second)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_sampler(kind, seed):
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode())])
    mode, program, fitted = draw(kind, rng)
    logical, values = program.measured(once=kind.startswith(("AQT", "Braket"))), program.values()
    settings, shots = program.choice(SETTINGS), program.choice([700, 1024])
    given = dict(zip(logical.parameters, np.moveaxis(values, -1, 0), strict=True))
    if kind.startswith("AQT"):  # its transpiler needs the angles
        values = values[(0,) * (values.ndim - 1)]
    try:
        expected = reference(logical, values.reshape(int(np.prod(values.shape[:-1])), -1))
        circuit = fitted(logical.assign_parameters(values) if kind.startswith("AQT") else logical)
    except (QiskitError, RuntimeError) as error:
        pytest.skip(f"Qiskit itself cannot run it: {error}")
    kept = np.empty((*values.shape[:-1], 0))
    if circuit.num_parameters:
        kept = np.stack([given[each] for each in circuit.parameters], axis=-1)
    pub = (circuit, kept) if circuit.num_parameters else circuit
    result = MitigatedSampler(mode, seed=seed, **settings).run([pub], shots=shots).result()[0]
    assert list(result.data) == [register.name for register in circuit.cregs]
    for loc, counts in zip(np.ndindex(result.data.shape), expected, strict=True):
        assert sum(counts_of(result, loc).values()) == shots
        assert_same_source(counts_of(result.raw, loc), counts)
        assert_same_source(counts_of(result, loc), counts)
        report = result.report(loc)
        if not circuit.has_control_flow_op():
            assert report.verdict == "good", report
        assert (report.survival or 1) > 0.98, report  # the guard rotation costs a little
        assert not any("Error" in reason for reason in report.reasons), report


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_estimator(kind, seed):
    rng = np.random.default_rng([seed, zlib.crc32(kind.encode()), 1])
    mode, program, fitted = draw(kind, rng, dynamic=False)
    logical, values = program.circuit, program.values()
    if kind.startswith("AQT"):
        logical, values = logical.assign_parameters(values[(0,) * (values.ndim - 1)]), np.empty(0)
    paulis = random_pauli_list(logical.num_qubits, 2, seed=rng, phase=False)
    observable = SparsePauliOp(paulis, rng.uniform(0.5, 1, 2))
    exact = StatevectorEstimator().run([(logical, observable, values)]).result()[0].data.evs
    circuit = fitted(logical)
    columns = [list(logical.parameters).index(each) for each in circuit.parameters]
    pub = circuit, observable.apply_layout(circuit.layout), values[..., columns]
    estimator = MitigatedEstimator(mode, seed=seed, **{"k": 2} | program.choice(SETTINGS))
    result = estimator.run([pub], precision=1 / 32).result()[0]
    assert result.reasons == ()
    for found in (result, result.raw):
        assert np.all(np.abs(found.data.evs - exact) <= 5 * found.data.stds + 0.02)
        assert np.all(found.data.stds < 0.1)
