"""Wide and broad outputs, whose shots are redrawn, and signals that depth has made faint."""

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

from sgem_primitive import (
    MitigatedSampler,
    MitigationWarning,
    load_result,
    mitigate_counts,
    save_result,
)

from ..helpers import Recorder, counts_of, native, noise_model
from ..testbed import algorithms
from ..testbed.algorithms import brickwork
from ..testbed.metrics import as_bits, tvd
from ..testbed.simulator import DeviceSampler, HarshSampler, Noise, device, good_line

SHOTS, WIDTH, BLOCK = 8192, 30, 5
SCHEDULES = {1: [(0.75, -0.75)], 2: [(0.6, -1.2), (1.2, -0.6)]}


def chain_qaoa(
    width: int, block: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, list[list[int]], np.ndarray]:
    """Weighted MaxCut on a chain: the circuit, its edges and their weights.

    A chain cut into blocks gets two layers. A connected one that is wide gets one, which the
    simulator can still do.
    """
    edges = [[q, q + 1] for q in brickwork(width) if (q + 1) % block]
    circuit, weights = QuantumCircuit(width), rng.uniform(0.7, 1.3, len(edges))
    circuit.h(range(width))
    for gamma, beta in SCHEDULES[2 if block <= 8 else 1]:
        for edge, weight in zip(edges, weights, strict=True):
            circuit.rzz(gamma * weight, *edge)
        circuit.rx(beta, range(width))
    return circuit, edges, weights


def as_spins(counts: dict[str, int]) -> np.ndarray:
    """Values of Z, by shot and bit."""
    return 1.0 - 2 * as_bits(counts)


@pytest.fixture(scope="module")
def qaoa():
    """The result, the edges and their weights, and ideal shots from each block's state vector."""
    logical, edges, weights = chain_qaoa(WIDTH, BLOCK, np.random.default_rng(1))
    blocks = [QuantumCircuit(BLOCK) for _ in range(WIDTH // BLOCK)]
    for item in logical.data:
        qubits = [logical.find_bit(qubit).index for qubit in item.qubits]
        blocks[qubits[0] // BLOCK].append(item.operation, [qubit % BLOCK for qubit in qubits])
    rng = np.random.default_rng(0)
    draws = [rng.choice(2**BLOCK, 10**5, p=Statevector(block).probabilities()) for block in blocks]
    ideal = np.hstack([1.0 - 2 * (draw[:, None] >> np.arange(BLOCK) & 1) for draw in draws])
    circuit = native(
        logical.measure_all(False), device("fez"), initial_layout=good_line("fez", WIDTH)
    )
    sampler = MitigatedSampler(HarshSampler("fez"), strict=True, seed=1)
    return sampler.run([circuit], shots=SHOTS).result()[0], edges, weights, ideal


def test_the_shots_give_the_energy_and_what_was_not_fitted(qaoa):
    pub, edges, weights, ideal = qaoa
    quartets = [list(range(start, start + 4)) for start in range(0, WIDTH, BLOCK)]

    def figures(spins):
        energies = np.sort(spins[:, edges].prod(axis=2) @ weights)
        cvar = energies[: len(energies) // 10].mean()
        return np.array([energies.mean(), cvar, *spins[:, quartets].prod(axis=2).mean(axis=0)])

    raw, found = (
        abs(figures(as_spins(counts_of(each))) - figures(ideal)) for each in (pub.raw, pub)
    )
    assert found[0] < raw[0] / 3
    assert found[1] < raw[1] / 2
    assert found[2:].mean() < raw[2:].mean() / 2
    assert pub.data.meas.num_shots == SHOTS
    assert len(counts_of(pub)) > 0.8 * len(np.unique(ideal[:SHOTS], axis=0))


def test_the_report_says_what_was_done(qaoa):
    report = qaoa[0].report()
    assert (report.verdict, report.solver) == ("good", "redraw")
    assert "marginals of 6 patches" in report.notes[0]
    assert (
        "of the bits changed, and a returned string may never have been measured" in report.notes[0]
    )


def test_all_views_of_the_result_agree_and_repeat(qaoa, tmp_path):
    pub, edges, weights, _ = qaoa
    energy = SparsePauliOp.from_sparse_list(
        [("ZZ", e, w) for e, w in zip(edges, weights, strict=True)], WIDTH
    )
    shares, counts = pub.quasi_dist().binary_probabilities(), counts_of(pub)
    assert counts.keys() <= shares.keys()
    assert all(abs(counts.get(key, 0) - SHOTS * share) < 1 for key, share in shares.items())
    assert pub.expectation_value(energy).value == pytest.approx(
        pub.data.meas.expectation_values(energy), abs=0.15
    )
    assert (
        tvd(
            pub.marginal([6, 7]).binary_probabilities(),
            pub.data.meas.slice_bits([6, 7]).get_counts(),
        )
        < 0.015
    )
    save_result(pub, tmp_path / "run.sgem")
    assert load_result(tmp_path / "run.sgem")[0].remitigate().data.meas == pub.data.meas


def test_without_noise_the_shots_stay_as_they_are():
    circuit = QuantumCircuit(40)
    circuit.h(range(40))
    circuit.cx(range(0, 40, 2), range(1, 40, 2))
    sampler = MitigatedSampler(Recorder(noise_model(0, 0), method="stabilizer"), seed=1)
    pub = sampler.run([circuit.measure_all(inplace=False)], shots=256).result()[0]
    assert counts_of(pub) == counts_of(pub.raw)


def test_a_dead_qubit_spoils_no_other_in_a_wide_output():
    rng, flip = np.random.default_rng(0), np.array([0.5, *[0.05] * 39])

    def counts(bits):
        noisy = bits ^ (rng.random(bits.shape) < flip)
        rows, times = np.unique(noisy[:, ::-1], axis=0, return_counts=True)
        return {"".join(map(str, row)): n for row, n in zip(rows, times, strict=True)}

    pairs = rng.integers(2, size=(6000, 20)).repeat(2, axis=1)
    calibration = [(str(bit) * 40, counts(np.full((4000, 40), bit))) for bit in (0, 1)]
    with pytest.warns(MitigationWarning, match="bit 0 .* reads at random"):
        found = mitigate_counts(counts(pairs), calibration).binary_probabilities()
    agreeing = [sum(p for key, p in found.items() if key[n] == key[n + 1]) for n in range(0, 38, 2)]
    assert min(agreeing) > 0.98


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
@pytest.mark.parametrize("shots", [4000, 10**7])
def test_the_correction_fades_with_the_evidence(shots):
    ideal, errors = np.array([0.1, 0.7, 0.1, 0.1]), []
    for rate in np.linspace(0.4, 0.5, 101)[:-1]:
        noise = np.kron(*[[[1 - rate, rate], [rate, 1 - rate]]] * 2)
        counts, column = (
            dict(enumerate(np.round(shots * noise @ p))) for p in (ideal, [1, 0, 0, 0])
        )
        found = mitigate_counts(counts, [("00", column)])
        errors.append(tvd(found, dict(enumerate(ideal))))
        assert errors[-1] < tvd(counts, dict(enumerate(ideal))) + 0.005
    assert np.abs(np.diff(errors)).max() < 0.15
    assert (errors[60] < 0.02) == (shots > 4000)  # 46% of the bits flip


def test_a_circuit_whose_signal_is_gone_is_left_near_raw_and_doubted():
    logical, ideal = algorithms.build("ising_trotter", 3, seed=1, repeats=12)
    inner = DeviceSampler("jakarta", Noise(scale=2), seed=1)
    with pytest.warns(MitigationWarning, match="is so deep"):
        job = MitigatedSampler(inner, seed=1).run([native(logical, device("jakarta"))], shots=4000)
    with pytest.warns(MitigationWarning, match="the signal is lost"):
        pub = job.result()[0]
    assert tvd(counts_of(pub), ideal) < tvd(counts_of(pub.raw), ideal) + 0.02
    assert pub.report().estimated_error > tvd(counts_of(pub), ideal) / 3
