"""An optimiser's loop: how wrong the energies are along its path, and where it ends."""

import warnings
from collections.abc import Callable

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit.transpiler import CouplingMap
from scipy.optimize import minimize

from sgem_primitive import MitigatedSampler, MitigationWarning

from ..baseline import M3, measured_qubits
from ..runner import Row, Study, seed_of
from ..simulator import DeviceSampler, device, good_line
from .comparison import SHOTS, on_device, sampler_for

EVALUATIONS = 80
ARMS = ("noiseless", "plain", "M3", "reuse")
SIZES = (("jakarta", 4), ("kyiv", 5), ("torino", 5))


def problem(kind: str, width: int, rng: np.random.Generator):
    """Weighted MaxCut on a ring: the cost, an ansatz and a starting point."""
    edges = [("ZZ", [q, (q + 1) % width], rng.uniform(0.5, 1.5)) for q in range(width)]
    cost = SparsePauliOp.from_sparse_list(edges, width)
    if kind == "qaoa":
        return cost, qaoa_ansatz(cost, reps=2), rng.uniform(0.1, 0.5, 4) * [-1, -1, 1, 1]
    ansatz = real_amplitudes(width, reps=3)
    return cost, ansatz, rng.uniform(-np.pi, np.pi, ansatz.num_parameters)


def _placed(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """On a large device, route within a chain: a ring would take in ancillas, slow to simulate."""
    if name == "jakarta":
        return on_device(circuit, name)
    chain = CouplingMap.from_line(circuit.num_qubits)
    routed = transpile(
        circuit, coupling_map=chain, basis_gates=["rz", "sx", "cx"], seed_transpiler=0
    )
    layout = good_line(name, circuit.num_qubits)
    return transpile(routed, device(name), initial_layout=layout, seed_transpiler=0)


def _distribution_by(arm: str, inner: DeviceSampler, circuit: QuantumCircuit) -> Callable:
    """Circuits arrive bound, and the shots are read as existing code reads them."""
    sampler = inner
    if arm == "reuse":
        sampler = MitigatedSampler(inner, reuse=True, seed=0)
    if arm == "M3":
        m3 = M3.calibrate(inner, inner.backend, measured_qubits(circuit), 4 * SHOTS)

    def distribution(point: np.ndarray) -> dict[str, float]:
        job = sampler.run([circuit.assign_parameters(point)], shots=SHOTS)
        counts = job.result()[0].data.meas.get_counts()
        return m3.quasi(counts) if arm == "M3" else {key: n / SHOTS for key, n in counts.items()}

    return distribution


def measure(kind: str, device: str, width: int, seed: int) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    stream = seed_of(kind, device, width, seed)
    rng = np.random.default_rng(stream)
    cost, ansatz, start = problem(kind, width, rng)
    circuit = _placed(ansatz.measure_all(inplace=False), device)
    energies = cost.to_matrix(sparse=True).diagonal().real

    def exact(point: np.ndarray) -> np.ndarray:
        return Statevector(ansatz.assign_parameters(point)).probabilities()

    def optimise(arm: str) -> Row:
        inner, errors, jobs = sampler_for("harsh", device, stream), [], []
        distribution = _distribution_by(arm, inner, circuit)

        def energy(point: np.ndarray) -> float:
            if arm == "noiseless":
                found = rng.multinomial(SHOTS, exact(point)) @ energies / SHOTS
            else:
                found = sum(energies[int(key, 2)] * p for key, p in distribution(point).items())
            errors.append(abs(found - exact(point) @ energies))
            jobs.append(inner.jobs)
            return float(found)

        best = minimize(energy, start, method="COBYLA", options={"maxiter": EVALUATIONS}).x
        return {
            "path_error": float(np.mean(errors)),
            "final_ratio": float(exact(best) @ energies / energies.min()),
            "calls": len(errors),
            "shots": inner.shots,
            "most_jobs_per_later_call": int(np.diff(jobs).max()),
        }

    return {"arms": {arm: optimise(arm) for arm in ARMS}}


def cases() -> list[Row]:
    return [
        {"kind": kind, "device": device, "width": width, "seed": seed}
        for seed in range(2)
        for kind in ("qaoa", "real_amplitudes")
        for device, width in SIZES
    ]


STUDIES = [Study("variational", cases, measure)]
