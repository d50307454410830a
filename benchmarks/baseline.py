"""The peers, called at their best: M3, and zero-noise extrapolation."""

import warnings
from collections.abc import Mapping

import numpy as np
from mthree import M3Mitigation
from mthree.generators import HadamardGenerator
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit.result import marginal_distribution

from sgem_primitive import check_circuit
from sgem_primitive._circuits.gates import GateSet
from sgem_primitive._circuits.twirling import twirl
from sgem_primitive._transport.adapter import rules_of

FRAMES = 32
ZNE_READOUT_SHARE = 0.1


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each bit of the joined registers, in the order that M3 expects."""
    source = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    return [circuit.find_bit(source[bit]).index for register in circuit.cregs for bit in register]


def twirled_counts(
    sampler: BaseSamplerV2,
    backend: BackendV2,
    circuits: list[QuantumCircuit],
    shots: int,
    frames: int = FRAMES,
) -> list[dict[str, int]]:
    """A peer's counts under this library's twirl, from one job so that they share its drift."""
    pubs = []
    for circuit in circuits:
        gates, rng = GateSet(circuit, backend.target, rules_of(backend)), np.random.default_rng(1)
        pubs.append(twirl(circuit, np.empty((1, 0)), np.zeros(frames, int), frames, gates, rng))
    results = sampler.run(pubs, shots=shots // frames).result()
    return [pub.join_data().get_counts() for pub in results]


def zne(
    sampler: BaseSamplerV2,
    backend: BackendV2,
    circuit: QuantumCircuit,
    terms: list[list[int]],
    total_shots: int,
    frames: int = FRAMES,
) -> np.ndarray:
    """Z strings by exponential extrapolation from U and U U† U, twirled and after M3.

    Where an exponential does not fit, the line through both points is used. The growth is capped
    at 2 and the value at ±1, which helps it.
    """
    qubits = measured_qubits(circuit)
    m3 = M3.calibrate(sampler, backend, qubits, int(ZNE_READOUT_SHARE * total_shots))
    circuits, shots = [circuit, check_circuit(circuit, backend=backend)], total_shots - m3.shots
    once, thrice = (
        m3.expectations(counts, terms)
        for counts in twirled_counts(sampler, backend, circuits, shots // 2, frames)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        exponential = once * np.sqrt((once / thrice).clip(1 / 4, 4))
    return np.where(once * thrice > 0, exponential, 1.5 * once - 0.5 * thrice).clip(-1, 1)


class M3:
    """Calibrated with M3's own balanced patterns, through the sampler that gave the counts."""

    def __init__(self, matrices: list[np.ndarray]) -> None:
        self.circuits = self.shots = 0
        self._bits = list(range(len(matrices)))
        self._mitigator = M3Mitigation()
        self._mitigator.cals_from_matrices([matrix.astype(np.float32) for matrix in matrices])

    @classmethod
    def calibrate(
        cls, sampler: BaseSamplerV2, backend: BackendV2, qubits: list[int], total_shots: int
    ) -> "M3":
        behind_bits, qubits = qubits, list(dict.fromkeys(qubits))  # one may be read again
        patterns = np.array([np.array(row) for row in HadamardGenerator(len(qubits))], dtype=bool)
        circuits = []
        for pattern in patterns:
            circuit = QuantumCircuit(backend.num_qubits, len(qubits))
            for qubit in np.array(qubits)[pattern]:
                circuit.x(int(qubit))
            circuit.measure(qubits, range(len(qubits)))
            circuits.append(circuit)
        if "x" not in backend.target:
            circuits = [transpile(c, backend, optimization_level=0) for c in circuits]
        shots = max(1, total_shots // len(circuits))
        results = sampler.run(circuits, shots=shots).result()
        ones = np.array([pub.data.c.to_bool_array("little").mean(axis=0) for pub in results])
        given = [(ones * chosen).sum(0) / chosen.sum(0) for chosen in (~patterns, patterns)]
        read_ones = np.transpose(given)[[qubits.index(qubit) for qubit in behind_bits]]
        m3 = cls([np.array([1 - read_one, read_one]) for read_one in read_ones])
        m3.circuits, m3.shots = len(circuits), shots * len(circuits)
        return m3

    def quasi(self, counts: Mapping[str, int], bits: list[int] | None = None, distance: int = -1):
        """The signed solution; by default with no cut-off in Hamming distance."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using faulty qubits")
            return self._mitigator.apply_correction(counts, bits or self._bits, distance=distance)

    def expectations(self, counts: Mapping[str, int], terms: list[list[int]]) -> np.ndarray:
        """Each Z string's value. M3 does far better on a term's marginal than on whole strings."""
        return np.array([self.quasi(marginal_distribution(counts, t), t).expval() for t in terms])

    def probabilities(self, counts: Mapping[str, int]) -> dict[str, float]:
        nearest = self.quasi(counts).nearest_probability_distribution()
        return {key: float(value) for key, value in nearest.items()}
