"""What is rare in the truth stays in the result, and only a proven sum is held to."""

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.circuit.library import PauliEvolutionGate, XXPlusYYGate
from qiskit.quantum_info import SparsePauliOp, Statevector

from sgem_primitive import MitigatedSampler, load_result, mitigate_counts, save_result
from sgem_primitive._circuits.conservation import conserved_sums
from sgem_primitive._circuits.gates import GateSet
from sgem_primitive._circuits.segmenting import analyze_circuit
from sgem_primitive._transport.backends import rules_of

from ..helpers import Recorder, native, noise_model
from ..testbed import algorithms, workloads
from ..testbed.cases import RareCase
from ..testbed.chains import hopping_chain
from ..testbed.layout import as_native, on_line
from ..testbed.molecule import ELECTRONS, ORBITALS, cluster_jastrow
from ..testbed.simulator import DeepSampler, Harshness, device
from .test_wide_shots import mitigated


def rare_shares(kind, width, share, runs=2):
    """The share of rare shots in the mitigated and in the raw ones, over runs of many shots."""
    cases = [RareCase("fez", kind, width, share, number, shots=2**16) for number in range(runs)]
    pubs = [case.run() for case in cases]
    return [
        cases[0]
        .problem.is_rare(np.vstack([r.data.c.to_bool_array("little") for r in results]))
        .mean()
        for results in (pubs, [pub.raw for pub in pubs])
    ]


@pytest.mark.parametrize(("width", "share"), [(12, 0.065), (20, 0.2)])
def test_the_tail_beside_a_wide_peak_is_kept(width, share):
    assert rare_shares("tail", width, share, runs=3)[0] == pytest.approx(share, abs=0.03)


@pytest.mark.parametrize("width", [8, 12, 22])
def test_an_event_of_one_percent_is_kept(width):
    """Noise hardly changes its share, and comparing with the raw shots cancels their scatter."""
    mitigated_share, raw_share = rare_shares("event", width, 0.01)
    assert raw_share == pytest.approx(0.01, rel=0.2)
    assert 0.72 < mitigated_share / raw_share < 1.1


def test_a_number_that_is_nearly_conserved_is_not_made_so():
    case = RareCase("fez", "pairs", 14, 0.1, shots=1024)
    is_rare = np.abs(np.bitwise_count(np.arange(2**14)).astype(int) - 7) >= 2
    found, _ = rare_shares("pairs", 14, 0.1, runs=1)
    assert 0.75 < found / (Statevector(case.chain).probabilities() @ is_rare) < 1.2
    assert not any("sum" in rule for rule in case.run().report().rules)


def test_counts_alone_are_held_to_no_sum():
    rng = np.random.default_rng(0)
    ideal = rng.permuted(np.tile(np.arange(20) < 10, (8192, 1)), axis=1)
    ideal[:800, 0] ^= True
    _, rows, weights = mitigated(ideal, 0.01, rng)
    assert weights @ (rows.sum(axis=1) != 10) > 0.07


def test_a_parity_is_not_joined_to_bits_that_a_rare_event_flips():
    """The parity of a GHZ pair and one such bit seems kept within its noise."""
    rng = np.random.default_rng(1)
    for _ in range(6):
        ideal = rng.integers(2, size=(4096, 1)).repeat(22, axis=1)
        ideal[:, 19:] = rng.random((4096, 1)) < 0.01
        _, rows, weights = mitigated(ideal, 0.02, rng)
        assert weights @ rows[:, 19:].all(axis=1) > 0.005


def test_every_configuration_that_was_measured_survives_for_diagonalisation():
    circuit = QuantumCircuit(2 * ORBITALS)
    circuit.x([*range(ELECTRONS), *range(ORBITALS, ORBITALS + ELECTRONS)])
    circuit.compose(cluster_jastrow(np.random.default_rng(1)), inplace=True)
    placed, sampler = on_line([as_native(circuit, 2)], "fez"), DeepSampler("fez", Harshness(1), 1)
    pub = MitigatedSampler(sampler, seed=0).run([placed], shots=1000).result()[0]
    ideal = Statevector(circuit).probabilities()
    raw, ours = (1 - ideal[list(each.data.c.get_int_counts())].sum() for each in (pub.raw, pub))
    assert ours <= raw + 1e-9 < 0.05


@pytest.mark.parametrize("width", [6, 14])
def test_a_proven_sum_is_kept_named_and_saved(width, tmp_path):
    result = [RareCase("fez", "pairs", width, 0, shots=2048).run()]
    save_result(result, tmp_path / "run.sgem")
    again = load_result(tmp_path / "run.sgem")[0].remitigate()
    assert (result[0].raw.data.c.bitcount() != width // 2).mean() > 0.1
    for pub in (result[0], again):
        assert set(pub.data.c.bitcount()) == {width // 2}
        assert f"bits 0–{width - 1} sum to {width // 2}, as the circuit proves" in str(pub.report())
    assert {key.bit_count() for key in again.marginal(range(width))} == {width // 2}


def test_a_sum_is_proven_for_the_angles_of_each_binding():
    circuit = native(hopping_chain(4, 1, 0.5, pairing=Parameter("pairing")).measure_all(False))
    pub = MitigatedSampler(Recorder(), seed=1).run([(circuit, [[0], [0.3]])]).result()[0]
    assert [len(pub.report(binding).rules) for binding in (0, 1)] == [1, 0]


def proven(logical, backend=None, level=1):
    circuit = logical.measure_all(inplace=False)
    if backend:
        circuit = transpile(circuit, backend, optimization_level=level, seed_transpiler=1)
    gates = GateSet(circuit, backend and backend.target, rules_of(backend))
    return conserved_sums(analyze_circuit(circuit, gates), np.empty(0))


def two_spins(rng):
    circuit = QuantumCircuit(8)
    circuit.x([0, 1, 4])
    for _ in range(2):
        for qubit in (1, 0, 2, 4, 5, 6):
            circuit.append(XXPlusYYGate(*rng.normal(size=2)), [qubit, qubit + 1])
        circuit.cp(rng.normal(), range(4), range(4, 8))
    return circuit


@pytest.mark.parametrize(("name", "level"), [("fez", 3), ("brisbane", 1)])
def test_each_spin_gets_its_own_sum_in_a_routed_circuit(name, level):
    circuit = two_spins(np.random.default_rng(level))
    circuit.x(7)
    found = {(each.bits, each.signs, each.value) for each in proven(circuit, device(name), level)}
    assert found == {((0, 1, 2, 3), (1, 1, 1, 1), 2), ((4, 5, 6, 7), (1, 1, 1, -1), 0)}


@pytest.mark.parametrize("seed", range(20))
def test_whatever_is_proven_holds_in_the_state_vector(seed):
    rng = np.random.default_rng(seed)
    circuit = two_spins(rng)
    for _ in range(rng.integers(3)):
        gate, (a, b, c) = rng.integers(5), rng.permutation(8)[:3].tolist()
        steps = [("x", a), ("swap", a, b), ("cswap", a, b, c), ("cx", a, b), ("rx", 0.01, a)]
        getattr(circuit, steps[gate][0])(*steps[gate][1:])
    outcomes = np.flatnonzero(Statevector(circuit).probabilities() > 1e-12)
    bits = outcomes >> np.arange(8)[:, None] & 1
    assert [each for each in proven(circuit) if each.gaps(bits).any()] == []


def test_a_trotter_step_is_judged_as_it_runs_and_not_as_its_exact_matrix():
    terms = [(p, [q, q + 1], 1) for p in ("XX", "YY") for q in range(3)]
    circuit = QuantumCircuit(4)
    circuit.x([0, 2])
    circuit.append(PauliEvolutionGate(SparsePauliOp.from_sparse_list(terms, 4), 0.4), range(4))
    assert proven(circuit) == ()


@pytest.mark.parametrize(
    "build",
    [algorithms.ghz, algorithms.grover, algorithms.adder, workloads.syndromes],
    ids=lambda build: build.__name__,
)
def test_no_answer_and_no_parity_is_proven(build):
    assert proven(build(5, np.random.default_rng(0))) == ()


def test_an_empty_chain_is_not_proven_to_stay_empty():
    circuit = hopping_chain(12, 3, 0.4)
    circuit.data = circuit.data[6:]
    assert proven(circuit) == ()


def test_the_weight_that_repeated_strings_do_not_explain_stays_in_the_signed_inverse():
    rng = np.random.default_rng(0)
    ideal = rng.integers(2, size=(8192, 20)) * (np.arange(8192) % 10 < 3)[:, None]
    counts, calibration = (
        {"".join(map(str, row)): n for row, n in zip(*rows, strict=True)}
        for bits in (ideal, 0 * ideal)
        for rows in [np.unique(bits ^ (rng.random(bits.shape) < 0.01), axis=0, return_counts=True)]
    )
    found = mitigate_counts(counts, [("0" * 20, calibration)], signed=True)
    assert (found[0], sum(found.values())) == pytest.approx((0.7, 1), abs=0.03)


def test_a_rare_outcome_beside_two_peaks_keeps_its_weight():
    """The top three bits are all 1 with a small chance, and no error leads there."""
    chance, circuit, shares = 0.005, QuantumCircuit(8), []
    circuit.h(0)
    circuit.cx(range(4), range(1, 5))
    circuit.ry(2 * np.arcsin(chance**0.5), 6)
    circuit.cx(6, [5, 7])
    circuit.measure_all()
    for seed in range(8):
        inner = Recorder(noise_model(0.002, 0.01), seed=10**6 * seed)
        pub = MitigatedSampler(inner, twirl=False, seed=seed).run([circuit], shots=2048).result()[0]
        shares.append(np.mean(pub.data.meas.array >> 5 == 7))
    assert np.mean(shares) == pytest.approx(chance, rel=0.4)
