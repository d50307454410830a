"""Circuits at the method's edges: wide and broad, dynamic, and deep. All on the harsh device."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli
from qiskit_aer import AerSimulator

from .. import algorithms, dynamic_algorithms
from ..baseline import CHAIN_FRAMES, M3, ZNE, measured_qubits
from ..contest import CORE, Contest
from ..metrics import as_bits, two_qubit_gates
from ..runner import Row, Study, seed_of
from ..simulator import good_line
from .comparison import HARSH_DEVICES, SHOTS, grid, on_device, sampler_for

IDEAL_SHOTS = 50_000
CVAR_SHARE = 0.1
SCHEDULES = {1: [(0.75, -0.75)], 2: [(0.6, -1.2), (1.2, -0.6)]}


def chain_qaoa(
    width: int, block: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, list[list[int]], np.ndarray]:
    """Weighted MaxCut on a chain: the circuit, its edges and their weights.

    A chain cut into blocks gets two layers. A connected one that is wide gets one, which the
    simulator can still do.
    """
    edges = [[q, q + 1] for q in algorithms.brickwork(width) if (q + 1) % block]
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


def broad(device: str, width: int, block: int) -> Row:
    """What an optimiser reads from the shots, against a noiseless matrix product state."""
    seed = seed_of("broad", device, width, block)
    logical, edges, weights = chain_qaoa(width, block, np.random.default_rng(seed))
    quartets = [list(range(q, q + 4)) for q in range(width - 3) if q // block == (q + 3) // block]
    probe = logical.copy()
    for index, bits in enumerate(edges + quartets):
        probe.save_expectation_value(Pauli("Z" * len(bits)), bits, label=str(index))
    probe.measure_all()
    job = AerSimulator(method="matrix_product_state").run(
        probe, shots=IDEAL_SHOTS, seed_simulator=1
    )
    exact = np.array([job.result().data()[str(i)] for i in range(len(edges + quartets))])
    ideal = np.random.default_rng(0).permutation(as_spins(job.result().get_counts()))

    def figures(spins: np.ndarray) -> dict[str, float]:
        energies = np.sort(spins[:, edges].prod(axis=2) @ weights)
        fourths = spins[:, quartets].prod(axis=2).mean(axis=0)
        return {
            "energy": energies.mean() - exact[: len(edges)] @ weights,
            "cvar": energies[: int(CVAR_SHARE * len(energies))].mean(),
            "four_body": np.abs(fourths - exact[len(edges) :]).mean(),
            "best": energies[0],
            "distinct": len(np.unique(spins, axis=0)),
        }

    sampler = sampler_for("harsh", device, seed)
    layout, measured = good_line(device, width), logical.measure_all(inplace=False)
    native = transpile(measured, sampler.backend, initial_layout=layout, seed_transpiler=0)
    contest = Contest(sampler, sampler.backend, native, SHOTS)
    pub, terms = contest.mitigate(), exact[: len(edges)]
    raw = pub.raw.data.meas.get_counts()
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(native), contest.total - SHOTS)
    zne = ZNE(sampler, sampler.backend, native, contest.total, CHAIN_FRAMES)
    return {
        "gates": two_qubit_gates(native),
        "ideal": figures(ideal[:SHOTS]) | {"cvar": figures(ideal)["cvar"]},
        "raw": figures(as_spins(raw)),
        "default": figures(as_spins(pub.data.meas.get_counts())),
        "M3": {"energy": (m3.expectations(raw, edges) - terms) @ weights},
        "ZNE": {"energy": (zne.expectations(edges) - terms) @ weights},
        "verdict": pub.report().verdict,
    }


def dynamic(kind: str, device: str, seed: int) -> Row:
    logical = dynamic_algorithms.KINDS[kind](np.random.default_rng(seed))
    sampler = sampler_for("harsh", device, seed_of(kind, device, seed))
    contest = Contest(sampler, sampler.backend, on_device(logical, device), SHOTS)
    methods = contest.judge((*CORE, "M3, twirled", "ZNE"), dynamic_algorithms.exact_output(logical))
    gates = two_qubit_gates(contest.circuit)
    return {"qubits": logical.num_qubits, "gates": gates, "methods": methods}


def depth(kind: str, device: str, repeats: int, shots: int) -> Row:
    circuit, ideal = algorithms.build(kind, 4, 1, repeats)
    sampler = sampler_for("harsh", device, seed_of(kind, device))
    native = transpile(
        circuit, sampler.backend, initial_layout=good_line(device, 4), seed_transpiler=0
    )
    contest = Contest(sampler, sampler.backend, native, shots)
    return {"methods": contest.judge(("raw", "default"), ideal)}


STUDIES = [
    Study(
        "broad",
        lambda: [
            {"device": device, "width": width, "block": block}
            for width in (20, 60, 100)
            for device, block in (("fez", 100), ("brisbane", 100), ("fez", 5))
        ],
        broad,
    ),
    Study(
        "dynamic",
        grid(kind=tuple(dynamic_algorithms.KINDS), device=HARSH_DEVICES, seed=(1, 2)).copy,
        dynamic,
    ),
    Study(
        "depth",
        grid(
            shots=(4000, 10**6),
            repeats=(1, 2, 4, 8, 16),
            kind=("ising_trotter", "xy_trotter", "real_amplitudes"),
            device=("torino", "kyiv"),
        ).copy,
        depth,
    ),
]
