"""Variational problems, the samplers that evaluate their cost, and two optimisers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import qaoa_ansatz, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from scipy.optimize import minimize

from sgem_primitive import MitigatedSampler
from tests.testbed.metrics import frequencies
from tests.testbed.simulator import DeviceSampler, Harshness, HarshSampler

from .baseline import M3, Twirled, measured_qubits
from .tasks.samplers import on_chain

DEVICE = "torino"
WIDTH = 4
CVAR_SHARE = 0.25
WAIT_MICROSECONDS = 60
GATE_SCALE = 6  # times the reported errors, so that so few gates lose about a tenth of the signal
PEERS = ("plain", "M3", "M3, twirled")
OURS = {
    "default": {},
    "reuse=True": {"reuse": True},
    "reuse=False": {"reuse": False},
    "sgem": {"method": "sgem", "k": "auto"},
}
_Z = 1 - 2 * (np.arange(2**WIDTH)[:, None] >> np.arange(WIDTH) & 1)

Cost = Callable[[Sequence[np.ndarray]], list[float]]
"""Evaluates several points in one call."""


@dataclass(frozen=True)
class Problem:
    """Circuits with the same parameters, and the cost of their distributions."""

    circuits: list[QuantumCircuit]
    cost: Callable[..., float]
    start: np.ndarray
    harshness: Harshness

    @cached_property
    def native(self) -> list[QuantumCircuit]:
        return [on_chain(circuit.measure_all(inplace=False), DEVICE) for circuit in self.circuits]

    def distributions(self, point: np.ndarray) -> list[np.ndarray]:
        """Return the distributions of the circuits without noise."""
        return [
            Statevector(each.assign_parameters(point)).probabilities() for each in self.circuits
        ]

    def exact(self, point: np.ndarray) -> float:
        return self.cost(*self.distributions(point))

    def device(self, seed: int) -> HarshSampler:
        return HarshSampler(DEVICE, self.harshness, seed)


def ising(seed: int) -> Problem:
    """An Ising chain in a transverse field, with an ansatz of twelve angles."""
    ansatz = real_amplitudes(WIDTH, reps=2, entanglement="linear")
    return _ising(ansatz, seed, Harshness(seed, gate_scale=GATE_SCALE))


def ising_ground_energy() -> float:
    bonds = [("ZZ", [qubit, qubit + 1], -1) for qubit in range(WIDTH - 1)]
    field = [("X", [qubit], -1) for qubit in range(WIDTH)]
    hamiltonian = SparsePauliOp.from_sparse_list(bonds + field, WIDTH)
    return float(np.linalg.eigvalsh(hamiltonian.to_matrix())[0])


def ising_after_a_wait(seed: int) -> Problem:
    """The same chain's best product state. A wait dephases it, so the field seems weaker."""
    ansatz = QuantumCircuit(WIDTH)
    ansatz.ry(Parameter("ends"), [0, WIDTH - 1])
    ansatz.ry(Parameter("middle"), range(1, WIDTH - 1))
    ansatz.barrier()
    ansatz.delay(WAIT_MICROSECONDS, unit="us")
    ansatz.barrier()
    # A detuning or a coupling would turn the state during the wait, which a twirl alone mends.
    return _ising(ansatz, seed, Harshness(seed, detuning_hz=0, zz_hz=(0, 0), idle_scale=1))


def _ising(ansatz: QuantumCircuit, seed: int, harshness: Harshness) -> Problem:
    along_x = ansatz.copy()
    along_x.h(range(WIDTH))
    bonds = (_Z[:, 1:] * _Z[:, :-1]).sum(axis=1)
    field = _Z.sum(axis=1)
    start = np.random.default_rng(seed).uniform(-0.5, 0.5, ansatz.num_parameters)

    def energy(along_z: np.ndarray, along_x: np.ndarray) -> float:
        return -float(along_z @ bonds + along_x @ field)

    return Problem([ansatz, along_x], energy, start, harshness)


def maxcut(seed: int) -> Problem:
    """QAOA on a weighted ring, whose cost is the mean of the best quarter of the shots."""
    rng = np.random.default_rng(seed)
    edges = [("ZZ", [q, (q + 1) % WIDTH], rng.uniform(0.5, 1.5)) for q in range(WIDTH)]
    fields = [("Z", [q], rng.uniform(-0.5, 0.5)) for q in range(WIDTH)]
    operator = SparsePauliOp.from_sparse_list(edges + fields, WIDTH)
    energies = operator.to_matrix(sparse=True).diagonal().real
    order = np.argsort(energies)

    def cvar(distribution: np.ndarray) -> float:
        taken = np.diff(distribution[order].cumsum().clip(0, CVAR_SHARE), prepend=0)
        return float(taken @ energies[order] / CVAR_SHARE)

    start = rng.uniform(0.05, 0.2, 2) * [-1, 1]
    return Problem(
        [qaoa_ansatz(operator, reps=1)], cvar, start, Harshness(seed, gate_scale=GATE_SCALE)
    )


class Evaluator:
    """Evaluates a problem's cost as existing code does: from bound circuits and their shots.

    Args:
        arm: One of ``PEERS``, or a key of ``OURS``.
    """

    def __init__(self, arm: str, problem: Problem, device: DeviceSampler, seed: int) -> None:
        self._problem = problem
        self._sampler = Twirled(device) if arm == "M3, twirled" else device
        self._m3 = None
        if arm in OURS:
            self._sampler = MitigatedSampler(device, seed=seed, **OURS[arm])
        elif arm != "plain":
            qubits = measured_qubits(problem.native[0])
            self._m3 = M3.calibrate(device, device.backend, qubits, 4096)

    def __call__(self, points: Sequence[np.ndarray], shots: int) -> list[float]:
        circuits = self._problem.native
        pubs = [circuit.assign_parameters(point) for point in points for circuit in circuits]
        result = self._sampler.run(pubs, shots=shots).result()
        tables = np.array([self._distribution(pub.data.meas) for pub in result])
        return [self._problem.cost(*each) for each in np.split(tables, len(points))]

    def _distribution(self, bits) -> np.ndarray:
        if self._m3 is None:
            return frequencies(bits.to_bool_array("little"), range(WIDTH))
        quasi = self._m3.quasi(bits.get_counts())
        return np.bincount([int(key, 2) for key in quasi], list(quasi.values()), 2**WIDTH)


def cobyla(cost: Cost, start: np.ndarray, calls: int, seed: int) -> tuple[np.ndarray, float]:
    """Return the final point, and the value that the optimiser reports for it."""
    options = {"maxiter": calls, "rhobeg": 0.5}
    found = minimize(lambda point: cost([point])[0], start, method="COBYLA", options=options)
    return found.x, float(found.fun)


def spsa(cost: Cost, start: np.ndarray, calls: int, seed: int) -> tuple[np.ndarray, float]:
    """Return the final point, and the mean of the last two values. The gains decay as usual."""
    rng = np.random.default_rng(seed)
    point = start
    for step in range(1, calls + 1):
        direction = rng.choice([-1, 1], len(start))
        reach = 0.2 / step**0.101
        ahead, behind = cost([point + reach * direction, point - reach * direction])
        point = point - 0.2 / (step + 2) ** 0.602 * (ahead - behind) / (2 * reach) * direction
    return point, (ahead + behind) / 2
