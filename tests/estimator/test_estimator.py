"""MitigatedEstimator, against StatevectorEstimator."""

from types import SimpleNamespace

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import (
    BackendSamplerV2,
    BaseEstimatorV2,
    StatevectorEstimator,
    StatevectorSampler,
)
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorOptions, SamplerV2
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

from sgem_primitive import MitigatedEstimator, MitigationWarning

from ..helpers import Recorder, fake, ghz, native, noise_model

HAMILTONIAN = SparsePauliOp(["XXX", "ZZI", "IZZ", "YYX", "III"], [1, 0.5, 0.5, -1, 2])


@pytest.mark.parametrize(
    ("values", "observables"), [((), ()), ((2,), ()), ((), (3,)), ((3,), (3,)), ((2, 1), (3,))]
)
def test_broadcasting_matches_the_exact_estimator(values, observables):
    circuit = efficient_su2(3, reps=1)
    angles = np.random.default_rng(1).uniform(-3, 3, (*values, circuit.num_parameters))
    operators = [HAMILTONIAN, SparsePauliOp("IYZ"), SparsePauliOp("XIY")]
    pubs = [(circuit, operators if observables else HAMILTONIAN, angles)]
    estimator = MitigatedEstimator(StatevectorSampler(seed=np.random.default_rng(1)), k=1)
    found, exact = (
        estimator.run(pubs, precision=0.03).result()[0],
        StatevectorEstimator().run(pubs).result()[0],
    )
    assert isinstance(estimator, BaseEstimatorV2)
    assert found.data.evs.shape == found.data.stds.shape == exact.data.evs.shape
    assert np.all(abs(found.data.evs - exact.data.evs) < 4 * found.data.stds)
    assert np.all(found.data.stds < 0.06)


@pytest.mark.parametrize("settings", [{}, {"states": "random"}, {"reuse": True}])
def test_gate_errors_are_mitigated_and_raw_values_kept(settings):
    estimator = MitigatedEstimator(
        Recorder(noise_model(0.05), one_shot_count=True), seed=1, **settings
    )
    pub = estimator.run([(native(ghz(3, False)), HAMILTONIAN)], precision=0.01).result()[0]
    assert abs(pub.data.evs - 5) < abs(pub.raw.data.evs - 5) / 4
    assert (pub.metadata["target_precision"], pub.metadata["shots"], pub.reasons) == (
        0.01,
        10_000,
        (),
    )


def test_commuting_terms_share_a_circuit_and_the_preview_holds():
    inner, pubs = Recorder(), [(native(ghz(3, False)), HAMILTONIAN, None, 0.05)]
    cost = MitigatedEstimator(inner).cost(pubs)
    MitigatedEstimator(inner).run(pubs).result()
    own = [pub.size * pub.shots for pub in inner.jobs[0] if "sgem_c" not in pub.circuit.name]
    assert (len(own), sum(own) >= 3 * 400) == (3, True)
    assert inner.shots == cost.shots <= 1.5 * 3 * 400


@pytest.mark.parametrize("device", ["ManilaV2", "EssexV2"])
def test_basis_changes_are_native_and_follow_the_layout(device):
    circuit = ghz(3, False)
    circuit.x(0)
    manager = generate_preset_pass_manager(
        1, fake(device), initial_layout=[3, 0, 1], seed_transpiler=1
    )
    estimator = MitigatedEstimator(fake(device), pass_manager=manager, seed=1, k=2)
    job = estimator.run([(circuit, ["IZZ", "ZZI", "YXY"])], precision=0.02)
    assert job.result()[0].data.evs == pytest.approx([-1, 1, 1], abs=0.12)
    sent = [item.circuit for each in job.jobs() for item in each.inputs.items]
    assert {is_isa_circuit(each, fake(device).target) for each in sent} == {""}


def test_the_identity_costs_nothing():
    inner = Recorder()
    pub = MitigatedEstimator(inner).run([(ghz(2, False), {"II": 2.5})]).result()[0]
    assert (pub.data.evs, pub.data.stds, inner.shots) == (2.5, 0, 0)


def test_a_circuit_that_cannot_be_mitigated_gives_raw_values():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.initialize("0", 0)
    with pytest.warns(MitigationWarning, match="initialize"):
        pub = MitigatedEstimator(Recorder()).run([(circuit, "Z")]).result()[0]
    assert pub.data.evs == pub.raw.data.evs == pytest.approx(0.94, abs=0.03)


def test_bad_input():
    with pytest.raises(ValueError, match="precision"):
        MitigatedEstimator(Recorder()).run([(ghz(1, False), "Z")], precision=0)
    with pytest.raises(ValueError, match="not an ISA circuit"):
        MitigatedEstimator(fake()).run([(ghz(1, False), "Z")])
    with pytest.raises(ValueError, match="no list of states"):
        MitigatedEstimator(Recorder(), states=["0"])


@pytest.mark.parametrize("wrap", [lambda backend: backend, SamplerV2, AerSampler.from_backend])
def test_shots_follow_runtimes_order_of_precedence(wrap):
    def shots(options, pub_precision=None):
        estimator = MitigatedEstimator(wrap(fake()), options, twirl=False)
        cost = estimator.cost([(QuantumCircuit(1), "Z", None, pub_precision)])
        return cost.shots - cost.calibration_shots

    assert shots(None) == 4096
    assert (
        shots({"default_precision": 0.05}) == shots(EstimatorOptions(default_precision=0.05)) == 400
    )
    assert shots({"default_precision": 0.05, "default_shots": 777}) == 777
    assert shots({"default_shots": 777}, pub_precision=0.1) == 100


class WithOwnOptions(Recorder):
    def __init__(self):
        self.options = SimpleNamespace()


@pytest.mark.parametrize(
    "make",
    [
        fake,
        StatevectorSampler,
        AerSampler,
        Recorder,
        WithOwnOptions,
        lambda: SamplerV2(fake()),
        lambda: BackendSamplerV2(backend=fake()),
    ],
)
@pytest.mark.parametrize("shots", [256, 1024, 4096])  # the last two are some samplers' own
def test_default_shots_can_be_set_over_any_sampler(make, shots):
    def asked():
        cost = estimator.cost([(QuantumCircuit(1), "Z")])
        return cost.shots - cost.calibration_shots

    estimator = MitigatedEstimator(make(), default_precision=0.05, twirl=False)
    assert asked() == 400
    estimator.options.default_shots = shots
    assert asked() == shots


@pytest.mark.parametrize(
    ("mode", "options", "cause"),
    [
        (fake, {"resilience_level": 2}, "replaces"),
        (fake, {"resilience": {"pec_mitigation": True}}, "pec_mitigation"),
        (fake, {"nonsense": 1}, "nonsense"),
        (Recorder, EstimatorOptions(twirling={"enable_gates": True}), "no option 'twirling'"),
    ],
)
def test_an_option_is_honoured_or_refused(mode, options, cause):
    with pytest.raises(ValueError, match=cause):
        MitigatedEstimator(mode(), options)


def test_final_measurements_are_stripped():
    pub = MitigatedEstimator(Recorder(), seed=1).run([(native(ghz(2)), "XX")]).result()[0]
    assert pub.data.evs == pytest.approx(1, abs=0.05)
