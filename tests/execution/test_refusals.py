"""What a plain sampler can run, we can: also where a service has rules that we do not know."""

from collections import Counter, defaultdict

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.classical import expr
from qiskit_ibm_runtime import Batch, server_side
from qiskit_ibm_runtime.exceptions import IBMRuntimeError, RuntimeJobFailureError

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    calibration_circuits,
    check_circuit,
)

from ..helpers import counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.backends import RemoteDevice
from ..testbed.cloud import Cloud
from ..testbed.metrics import tvd

SHOTS = 2048
WHEN = pytest.mark.parametrize("is_late", [False, True], ids=["at once", "in the queue"])


def padded_ghz(measured=True):
    """It has 6 cx, so its mirror has 12 and its check 18."""
    circuit = native(ghz(3, False), fake())
    for pair in [(0, 1), (0, 1), (1, 2), (1, 2)]:
        circuit.cx(*pair)
    if measured:
        circuit.add_register(ghz(3).cregs[0])
        circuit.measure(range(3), range(3))
    return circuit


def lengths(items):
    return [circuit.count_ops().get("cx", 0) for circuit, _ in items]


def longest(most):
    return lambda items: max(lengths(items)) > most and "A circuit is too long."


def unequal(items):
    return max(lengths(items)) > 2 * min(lengths(items)) + 1 and "The PUBs are too unequal."


def bindings(items):
    return max(size for _, size in items) > 8 and "Too many bindings."


def assert_better_than_raw(pub):
    assert pub.data.meas.num_shots == SHOTS
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2


@WHEN
@pytest.mark.parametrize(
    ("rule", "fold", "reasons"),
    [
        (longest(12), "mirror", "refused the check.*too long"),
        (longest(10), "inverse_first", "refused the check.*refused the mirror.*too long"),
        (bindings, "inverse_first", "Too many bindings.*ran untwirled"),
    ],
    ids=["check", "check and mirror", "twirl"],
)
def test_whatever_can_still_run_mitigates_and_resumes(cloud, rule, fold, reasons, is_late):
    cloud.rule, cloud.refuses_late = rule, is_late
    sampler = MitigatedSampler(cloud.backend, seed=1)
    cost, job = sampler.cost([padded_ghz()], shots=SHOTS), sampler.run([padded_ghz()], shots=SHOTS)
    with pytest.warns(MitigationWarning, match=reasons):
        pub = job.result()[0]
    assert_better_than_raw(pub)
    assert (pub.report().verdict, pub.report().fold) == ("doubtful", fold)
    assert pub.report().shots + pub.report().calibration_shots == cloud.shots_run <= cost.shots
    paid = cloud.shots_run
    with pytest.warns(MitigationWarning, match="refused"):
        resumed = MitigatedSampler(cloud.backend).resume(job.job_ids()[-1]).result()[0]
    assert (resumed.data.meas, cloud.shots_run) == (pub.data.meas, paid)


@WHEN
def test_sending_apart_is_all_that_unequal_pubs_need(cloud, is_late):
    cloud.rule, cloud.refuses_late = unequal, is_late
    sampler = MitigatedSampler(cloud.backend, seed=1)
    cost = sampler.cost([padded_ghz()], shots=SHOTS)
    pub = sampler.run([padded_ghz()], shots=SHOTS).result()[0]
    assert_better_than_raw(pub)
    assert (pub.report().verdict, cloud.shots_run) == ("good", cost.shots)
    assert any("too unequal" in note for note in pub.report().notes)


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_a_rule_that_is_lifted_makes_a_retry_buy_only_what_is_missing(cloud):
    cloud.rule = longest(10)
    sampler = MitigatedSampler(cloud.backend, seed=1)
    cost, job = sampler.cost([padded_ghz()], shots=SHOTS), sampler.run([padded_ghz()], shots=SHOTS)
    assert job.result()[0].report().estimated_error is None
    cloud.rule = lambda items: ""
    pub = job.retry().result()[0]
    assert_better_than_raw(pub)
    assert (pub.report().estimated_error > 0, cloud.shots_run) == (True, cost.shots)


@WHEN
def test_a_circuit_that_is_refused_itself_raises_and_costs_nothing(cloud, is_late):
    cloud.rule, cloud.refuses_late = longest(5), is_late
    with pytest.raises((IBMRuntimeError, RuntimeJobFailureError), match="too long"):
        MitigatedSampler(cloud.backend, seed=1).run([padded_ghz()], shots=SHOTS).result()
    assert cloud.shots_run == 0


def test_a_failure_that_names_no_cause_counts_as_a_refusal_once_it_recurs(cloud):
    cloud.rule, cloud.refuses_late = lambda items: unequal(items) and "Error 7.", True
    job = MitigatedSampler(cloud.backend, seed=1).run([padded_ghz()], shots=SHOTS)
    with pytest.raises(RuntimeJobFailureError, match="Error 7"):
        job.result()
    assert_better_than_raw(job.retry().result()[0])


def test_a_session_that_was_closed_beforehand_is_no_refusal_to_get_round(cloud):
    batch = Batch(cloud.backend)
    cloud.close_session(batch.session_id)
    with pytest.raises(IBMRuntimeError, match="closed"):
        MitigatedSampler(batch).run([padded_ghz()])
    assert not cloud.jobs


@WHEN
@pytest.mark.parametrize("circuits", [None, 1], ids=["many circuits a job", "one"])
def test_a_plain_backend_that_counts_z_rotations_gets_the_circuit_as_given(circuits, is_late):
    device, circuit = RemoteDevice(fake().target, noise_model(), circuits=circuits), padded_ghz()
    device.rule = lambda sent: max(each.size() for each in sent) > circuit.size() and "Too long."
    device.refuses_late = is_late
    sampler = MitigatedSampler(device, seed=1)
    cost = sampler.cost([circuit], shots=SHOTS)
    with pytest.warns(MitigationWarning, match="Too long.*untwirled"):
        pub = sampler.run([circuit], shots=SHOTS).result()[0]
    assert (pub.data.meas.num_shots, pub.report().randomizations) == (SHOTS, 0)
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal())
    assert device.shots_run <= cost.shots


def test_a_short_circuit_keeps_its_check_beside_a_long_one(cloud):
    cloud.rule = longest(12)
    job = MitigatedSampler(cloud.backend, seed=1).run(
        [padded_ghz(), native(ghz(), fake())], shots=SHOTS
    )
    with pytest.warns(MitigationWarning, match="PUB 0 .*refused the check"):
        long, short = job.result()
    assert (long.report().estimated_error, short.report().verdict) == (None, "good")


def test_an_estimators_sweep_survives_a_refusal(cloud):
    cloud.rule, circuit, angles = bindings, padded_ghz(False), np.array([0.0, 1.0, 2.0])
    circuit.rz(Parameter("a"), 0)
    pubs = [(circuit, [["IIXXX"], ["IIIZZ"]], angles[:, None])]
    with pytest.warns(MitigationWarning, match="Too many bindings"):
        pub = MitigatedEstimator(cloud.backend, seed=1).run(pubs, precision=0.02).result()[0]
    assert pub.data.evs == pytest.approx(np.array([np.cos(angles), np.ones(3)]), abs=0.1)


def regions_of_stretches(circuit):
    barriers, regions = Counter(), defaultdict(set)
    for item in circuit.data:
        if item.name == "barrier":
            barriers.update(item.qubits)
        elif item.name == "delay" and isinstance(item.params[0], expr.Expr):
            for stretch in expr.iter_identifiers(item.params[0]):
                assert circuit.has_stretch(stretch)
                regions[stretch, item.qubits[0]].add(barriers[item.qubits[0]])
    return list(map(len, regions.values()))


def stretched(is_dynamic):
    """Qubit 2 has an XX sequence that fills its wait."""
    circuit = QuantumCircuit(3, 3)
    circuit.cx(1, 2)
    circuit.barrier()
    stretch = circuit.add_stretch("s")
    circuit.delay(stretch, 2)
    circuit.x(2)
    if is_dynamic:
        circuit.measure(0, 0)
        with circuit.if_test((0, 1)):
            circuit.x(0)
    circuit.cx(0, 1)
    circuit.delay(expr.mul(stretch, 2), 2)
    circuit.x(2)
    circuit.delay(stretch, 2)
    circuit.barrier()
    circuit.cx(1, 2)
    circuit.measure([1, 2], [1, 2])
    return circuit


@pytest.mark.parametrize("is_dynamic", [False, True])
def test_each_pass_has_a_stretch_of_its_own(cloud, is_dynamic):
    cloud.fates[0] = "wait"
    MitigatedSampler(cloud.backend, states="random").run([stretched(is_dynamic)]).cancel()
    regions = [regions_of_stretches(item.circuit) for item in cloud.jobs[0].program.items]
    assert {count for counts in regions for count in counts} == {1}
    assert sorted(map(len, regions)) == [int(is_dynamic), 1, 2, 3, 4]


def test_so_do_the_circuits_of_the_separate_steps():
    folds = [fold for _, fold in calibration_circuits(stretched(False), states=["000"])]
    regions = [regions_of_stretches(each) for each in [check_circuit(stretched(False)), *folds]]
    assert {count for counts in regions for count in counts} == {1}


def branching():
    circuit = QuantumCircuit(2, 2)
    circuit.measure(0, 0)
    with circuit.if_test((0, 1)):
        circuit.x(1)
    circuit.measure(1, 1)
    return circuit


def boxed():
    circuit = QuantumCircuit(1, 1)
    with circuit.box():
        circuit.x(0)
    circuit.measure(0, 0)
    return circuit


@pytest.mark.parametrize(
    ("build", "decouples", "cause"),
    [
        (boxed, False, "PUB 1 holds a box"),
        (branching, True, "PUB 1 has control flow"),
    ],
)
def test_what_ibm_refuses_is_refused_before_another_pub_is_paid_for(cloud, build, decouples, cause):
    sampler = MitigatedSampler(cloud.backend, {"dynamical_decoupling": {"enable": decouples}})
    with pytest.raises(ValueError, match=cause):
        sampler.run([(padded_ghz(), None, 100), (build(), None, 200)])
    assert cloud.attempts == 0


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_server_side_twirl_is_sent_no_fractional_gate():
    cloud, circuit = Cloud("FractionalBackend"), QuantumCircuit(2)
    circuit.rzz(0.4, 0, 1)
    circuit.measure_all()
    sampler = MitigatedSampler(
        server_side.SamplerV2(cloud.backend, {"twirling": {"enable_gates": True}})
    )
    with pytest.raises(ValueError, match=r"holds rzz.*enable_gates = False"):
        sampler.run([circuit])
    sampler.options.twirling.enable_gates = False
    assert (sampler.cost([circuit], shots=1024).shots, cloud.attempts) == (1536, 0)


def test_a_refused_control_is_left_out_with_a_note(cloud):
    cloud.rule = longest(18)
    pub = MitigatedSampler(cloud.backend, seed=1).run([padded_ghz()], shots=4096).result()[0]
    assert (pub.report().verdict, pub.report().fold) == ("good", "mirror")
    assert "the control failed" in str(pub.report().notes)
    assert tvd(counts_of(pub), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal()) / 2
