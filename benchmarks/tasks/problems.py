"""Each task, with the score of its final answer and with its usual remedy for noise.

The consumers' libraries are imported where they are used, since only these studies need them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter, ParameterVector
from qiskit.circuit.library import efficient_su2, zz_feature_map
from qiskit.primitives import BaseSamplerV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, Statevector
from scipy.optimize import OptimizeResult, minimize

from tests.testbed.algorithms import Rng, brickwork
from tests.testbed.metrics import tvd
from tests.testbed.molecule import (
    ELECTRONS,
    ORBITALS,
    cluster_jastrow,
    lowest_energy,
    parent_hamiltonian,
)

Solver = Callable[[BaseSamplerV2], float]


@dataclass(frozen=True)
class Problem:
    """A task's shots for each circuit, and how a sampler solves it.

    Attributes:
        solve: It returns the score of the final answer.
        remedy: It does the same with the usual remedy, on plain shots, where that is not M3.
    """

    shots: int
    solve: Solver
    remedy: Solver | None = None


def maxcut(rng: Rng) -> Problem:
    """Two layers of QAOA on a weighted ring of ten: the chance of an optimum, over the ideal."""
    width = 10
    angles = ParameterVector("angles", 4)
    edges = [("ZZ", [q, (q + 1) % width], rng.uniform(0.5, 1.5)) for q in range(width)]
    ansatz = QuantumCircuit(width)
    ansatz.h(range(width))
    for gamma, beta in zip(angles[::2], angles[1::2], strict=True):
        for _, pair, weight in edges[::2] + edges[1::2]:
            ansatz.rzz(gamma * weight, *pair)
        ansatz.rx(beta, range(width))
    cost = SparsePauliOp.from_sparse_list(edges, width)
    energies = cost.to_matrix(sparse=True).diagonal().real
    (ideal, sample) = _qaoa(ansatz, cost)
    is_optimal = np.isclose(energies, energies.min())
    return Problem(4096, lambda sampler: float(sample(sampler) @ is_optimal / (ideal @ is_optimal)))


def constrained(rng: Rng) -> Problem:
    """Choose four of eight, by three layers of QAOA whose XY mixer keeps that number: the TVD."""
    width = 8
    angles = ParameterVector("angles", 6)
    bonds = [("ZZ", [q, q + 1], rng.normal()) for q in brickwork(width)]
    fields = [("Z", [q], rng.normal()) for q in range(width)]
    ansatz = QuantumCircuit(width)
    ansatz.x(range(0, width, 2))
    for gamma, beta in zip(angles[::2], angles[1::2], strict=True):
        for _, pair, weight in bonds:
            ansatz.rzz(gamma * weight, *pair)
        for _, qubit, weight in fields:
            ansatz.rz(gamma * weight, qubit)
        for _, pair, _ in bonds:
            ansatz.rxx(beta, *pair)
            ansatz.ryy(beta, *pair)
    is_feasible = np.bitwise_count(np.arange(2**width)) == width // 2
    ideal, sample = _qaoa(ansatz, SparsePauliOp.from_sparse_list(bonds + fields, width))

    def distance(sampler: BaseSamplerV2, post_selects: bool = False) -> float:
        found = sample(sampler) * (is_feasible if post_selects else 1)
        return float(np.abs(found / found.sum() - ideal).sum() / 2)

    return Problem(4096, distance, lambda sampler: distance(sampler, post_selects=True))


def _qaoa(ansatz: QuantumCircuit, cost: SparsePauliOp) -> tuple[np.ndarray, Callable]:
    """The ideal output at angles that were found without noise, and how a sampler gives it."""
    from qiskit_algorithms import SamplingVQE

    def output(point: np.ndarray) -> np.ndarray:
        return Statevector(ansatz.assign_parameters(point)).probabilities()

    energies = cost.to_matrix(sparse=True).diagonal().real
    start = np.resize([0.6, -0.6], ansatz.num_parameters)
    best = minimize(lambda x: output(x) @ energies, start, method="COBYLA", options={"maxiter": 80})

    def sample(sampler: BaseSamplerV2) -> np.ndarray:
        found = OptimizeResult(x=best.x, fun=best.fun, nfev=0)
        solver = SamplingVQE(sampler, ansatz.copy(), lambda **_: found, initial_point=best.x)
        state = solver.compute_minimum_eigenvalue(cost).eigenstate
        return np.bincount([int(key, 2) for key in state], list(state.values()), len(energies))

    return output(best.x), sample


def kernel(rng: Rng) -> Problem:
    """The 105 entries of a fidelity kernel on 15 points of six features: their RMS error."""
    from qiskit_machine_learning.kernels import FidelityQuantumKernel
    from qiskit_machine_learning.state_fidelities import ComputeUncompute

    features = zz_feature_map(6, entanglement="linear")
    points = rng.normal(2.6, 0.12, (15, 6))
    states = np.array([Statevector(features.assign_parameters(x)).data for x in points])
    exact = np.abs(states.conj() @ states.T) ** 2
    pairs = np.triu_indices(len(points), 1)

    def error(sampler: BaseSamplerV2, rescaled: bool = False) -> float:
        matrix = FidelityQuantumKernel(
            feature_map=features,
            fidelity=ComputeUncompute(sampler),
            enforce_psd=False,
            evaluate_duplicates="all" if rescaled else "off_diagonal",
        ).evaluate(points)
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        return float(np.sqrt(np.mean((matrix - exact)[pairs] ** 2)))

    return Problem(256, error, lambda sampler: error(sampler, rescaled=True))


def amplitude(rng: Rng) -> Problem:
    """Maximum likelihood with up to eight Grover steps on three qubits: the error."""
    from qiskit_algorithms import EstimationProblem, MaximumLikelihoodAmplitudeEstimation

    preparation = QuantumCircuit(3)
    for qubit in range(3):
        preparation.ry(rng.uniform(0.4, 1.2), qubit)
    preparation.cx([0, 1], [1, 2])
    exact = Statevector(preparation).probabilities([2])[1]

    def error(sampler: BaseSamplerV2) -> float:
        estimation = MaximumLikelihoodAmplitudeEstimation(4, sampler=sampler)
        return abs(estimation.estimate(EstimationProblem(preparation, [2])).estimation - exact)

    return Problem(1024, error)


def shadows(rng: Rng) -> Problem:
    """A classical shadow of four qubits from all 81 bases: its trace distance."""
    state = _entangled(4, rng)
    turns = {name: QuantumCircuit(1) for name in "XYZ"}
    turns["Y"].sdg(0)
    for name in "XY":
        turns[name].h(0)
    bases = list(product("XYZ", repeat=4))
    circuits = []
    for basis in bases:
        circuits.append(circuit := state.copy())
        for qubit, name in enumerate(basis):
            circuit.compose(turns[name], [qubit], inplace=True)
        circuit.measure_all()
    snapshots = {
        (name, bit): 3 * np.outer(row.conj(), row) - np.eye(2)
        for name, turn in turns.items()
        for bit, row in zip("01", Operator(turn).data, strict=True)
    }

    def distance(sampler: BaseSamplerV2) -> float:
        shadow = sum(
            count
            * reduce(np.kron, [snapshots[each] for each in zip(basis[::-1], key, strict=True)])
            for basis, pub in zip(bases, sampler.run(circuits).result(), strict=True)
            for key, count in pub.data.meas.get_counts().items()
        )
        return _trace_distance(shadow / np.trace(shadow), state)

    return Problem(50, distance)


def tomography(rng: Rng) -> Problem:
    """State tomography of three qubits in 27 bases: the trace distance."""
    from qiskit_experiments.library import StateTomography

    state = _entangled(3, rng, layers=6)

    def distance(sampler: BaseSamplerV2) -> float:
        sampler._backend = GenericBackendV2(3, ["u", "cz"])  # the experiment transpiles for it
        data = StateTomography(state).run(sampler=sampler).block_for_results()
        found = data.analysis_results("state", dataframe=True).iloc[0].value
        return _trace_distance(found.data, state)

    return Problem(512, distance)


def _entangled(width: int, rng: Rng, layers: int = 4) -> QuantumCircuit:
    ansatz = efficient_su2(width, reps=layers, entanglement="pairwise")
    return ansatz.assign_parameters(rng.uniform(-np.pi, np.pi, ansatz.num_parameters))


def _trace_distance(matrix: np.ndarray, state: QuantumCircuit) -> float:
    return float(np.abs(np.linalg.eigvalsh(matrix - DensityMatrix(state).data)).sum() / 2)


def sweep(rng: Rng) -> Problem:
    """A kicked Ising chain of five at 20 kicks from 0 to π: the mean TVD."""
    circuit = QuantumCircuit(5)
    kicks = np.linspace(0, np.pi, 20)[:, None]
    kick = Parameter("kick")
    coupling = rng.uniform(0.5, np.pi / 2)
    for _ in range(5):
        circuit.rx(kick, range(5))
        for site in brickwork(5):
            circuit.rzz(coupling, site, site + 1)
    ideals = [Statevector(circuit.assign_parameters(each)).probabilities_dict() for each in kicks]

    def distance(sampler: BaseSamplerV2) -> float:
        bits = sampler.run([(circuit.measure_all(inplace=False), kicks)]).result()[0].data.meas
        return float(np.mean([tvd(bits.get_counts(n), ideal) for n, ideal in enumerate(ideals)]))

    return Problem(4096, distance)


def diagonalisation(rng: Rng) -> Problem:
    """The lowest energy on the strings that an LUCJ state of twelve qubits gave, less the exact."""
    from qiskit_addon_sqd.configuration_recovery import recover_configurations

    ansatz = cluster_jastrow(rng)
    circuit = QuantumCircuit(2 * ORBITALS)
    circuit.x([*range(ELECTRONS), *range(ORBITALS, ORBITALS + ELECTRONS)])
    circuit.compose(ansatz, inplace=True)
    circuit.measure_all()
    hamiltonian = parent_hamiltonian(ansatz)
    seed = int(rng.integers(2**31))

    def energy(sampler: BaseSamplerV2, recovers: bool = False) -> float:
        bits = sampler.run([circuit]).result()[0].data.meas.to_bool_array("big")
        values = 1 << np.arange(2 * ORBITALS)[::-1]
        lowest, occupancies = lowest_energy(hamiltonian, bits @ values)
        if recovers:
            weights = np.full(len(bits), 1 / len(bits))
            by_spin = tuple(np.split(occupancies, 2))
            bits, _ = recover_configurations(bits, weights, by_spin, ELECTRONS, ELECTRONS, seed)
            lowest, _ = lowest_energy(hamiltonian, bits @ values)
        return lowest

    return Problem(1000, energy, lambda sampler: energy(sampler, recovers=True))


PROBLEMS = {
    each.__name__: each
    for each in (
        maxcut,
        constrained,
        kernel,
        amplitude,
        shadows,
        tomography,
        sweep,
        diagonalisation,
    )
}
