"""The peers, called at their best: M3, zero-noise extrapolation, and Runtime's own options."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
from mthree import M3Mitigation
from mthree.generators import HadamardGenerator
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.result import marginal_distribution
from qiskit_ibm_runtime import SamplerOptions
from qiskit_ibm_runtime.executor.dynamical_decoupling import generate_dd_pass_manager
from qiskit_ibm_runtime.executor_sampler.prepare import prepare
from scipy.linalg import hadamard

from sgem_primitive import check_circuit
from sgem_primitive._analysis.simplex import project
from sgem_primitive._analysis.weighing import Measured
from sgem_primitive._circuits.gates import GateSet
from sgem_primitive._circuits.twirling import twirl
from sgem_primitive._cli.peers import extrapolated
from sgem_primitive._transport.backends import rules_of
from tests.testbed.metrics import as_bits, frequencies
from tests.testbed.simulator import finished_job

FRAMES = 32
CHAIN_FRAMES = 64  # for a wide chain, where each is a slow simulation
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
        gates = GateSet(circuit, backend.target, rules_of(backend))
        rng = np.random.default_rng(1)
        pubs.append(twirl(circuit, np.empty((1, 0)), np.zeros(frames, int), frames, gates, rng))
    results = sampler.run(pubs, shots=shots // frames).result()
    return [pub.join_data().get_counts() for pub in results]


class Twirled(BaseSamplerV2):
    """This library's twirl and nothing else of it, for a peer that takes a sampler."""

    def __init__(self, inner: BaseSamplerV2) -> None:
        self.backend = inner.backend
        self._inner = inner
        self._rng = np.random.default_rng(0)

    def run(self, pubs, *, shots):
        rows = _randomisations(shots)
        coerced = list(map(SamplerPub.coerce, pubs))
        twirled = [self._twirled(pub, rows) for pub in coerced]
        results = []
        for pub, ran in zip(
            coerced, self._inner.run(twirled, shots=shots // rows).result(), strict=True
        ):
            fields = {
                name: BitArray(
                    bits.array.reshape(*pub.shape, -1, bits.array.shape[-1]), bits.num_bits
                )
                for name, bits in ran.data.items()
            }
            results.append(SamplerPubResult(DataBin(**fields, shape=pub.shape)))
        return finished_job(PrimitiveResult(results))

    def _twirled(self, pub: SamplerPub, rows: int) -> tuple[QuantumCircuit, np.ndarray]:
        gates = GateSet(pub.circuit, self.backend.target, rules_of(self.backend))
        values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
        bindings = np.repeat(np.arange(pub.size), rows)
        return twirl(pub.circuit, values, bindings, FRAMES, gates, self._rng)


def _randomisations(shots: int) -> int:
    """The most, up to the usual number, among which the shots divide to within a hundredth."""
    return max(range(1, FRAMES + 1), key=lambda n: (shots % n <= shots // 100, n))


class ZNE:
    """Exponential extrapolation from U and U U† U, twirled and after readout correction."""

    def __init__(
        self,
        sampler: BaseSamplerV2,
        backend: BackendV2,
        circuit: QuantumCircuit,
        total_shots: int,
        frames: int = FRAMES,
    ) -> None:
        qubits = measured_qubits(circuit)
        self._m3 = M3.calibrate(sampler, backend, qubits, int(ZNE_READOUT_SHARE * total_shots))
        circuits = [circuit, check_circuit(circuit, backend=backend)]
        shots = (total_shots - self._m3.shots) // 2
        self._counts = twirled_counts(sampler, backend, circuits, shots, frames)
        self._bits = [as_bits(counts) for counts in self._counts]

    def expectations(self, terms: list[list[int]]) -> np.ndarray:
        return self._extrapolated(
            *(self._m3.expectations(counts, terms) for counts in self._counts)
        )

    def marginal(self, window: Sequence[int]) -> np.ndarray:
        """Extrapolate every Z string on these bits, and take the nearest distribution.

        It is kept to the outcomes that either circuit gave, which helps it.
        """
        signs = hadamard(2 ** len(window), float)
        inverse = reduce(np.kron, np.linalg.inv(self._m3.matrices[list(window)[::-1]]))
        once, thrice = (frequencies(bits, window) for bits in self._bits)
        means = self._extrapolated(signs @ (inverse @ once), signs @ (inverse @ thrice))
        table = np.zeros(len(means))
        seen = once + thrice > 0
        table[seen] = project((signs @ means / len(means))[seen])
        return table

    def probabilities(self) -> dict[str, float]:
        width = len(self._m3.matrices)
        return {f"{key:0{width}b}": p for key, p in enumerate(self.marginal(range(width))) if p}

    def share(self, keeps: Callable[[np.ndarray], np.ndarray]) -> float:
        """Extrapolate the share of shots that keep a rule, which decays to that of random bits."""
        rng = np.random.default_rng(0)
        chance = keeps(rng.random((10**5, len(self._m3.matrices))) < 0.5).mean()
        once, thrice = (self._corrected_share(bits, keeps, rng) - chance for bits in self._bits)
        return float(np.clip(chance + self._extrapolated(once, thrice), 0, 1))

    def _extrapolated(self, once: np.ndarray, thrice: np.ndarray) -> np.ndarray:
        variance = 1 / len(self._bits[0])
        return extrapolated(Measured(once, variance), Measured(thrice, variance))

    def _corrected_share(
        self, bits: np.ndarray, keeps: Callable, rng: np.random.Generator
    ) -> float:
        """The inverse of the whole readout, by sampling its signed flips."""
        inverses = np.linalg.inv(self._m3.matrices)
        bits = np.repeat(bits, 32, axis=0)
        index = np.arange(bits.shape[1])
        read = bits.astype(np.uint8)
        stay = inverses[index, read, read]
        flip = inverses[index, 1 - read, read]
        norms = np.abs(stay) + np.abs(flip)
        flipped = rng.random(bits.shape) * norms < np.abs(flip)
        weights = (norms * np.sign(np.where(flipped, flip, stay))).prod(axis=1)
        return float(np.mean(weights * keeps(bits ^ flipped)))


class Decoupled(BaseSamplerV2):
    """Adds Runtime's dynamical decoupling to every circuit, with Runtime's own passes.

    The sequence is its default, XX. Qubits that still rest in |0> are spared, which helps it.
    """

    def __init__(self, inner: BaseSamplerV2) -> None:
        self.backend = inner.backend
        self._inner = inner
        options = SamplerOptions(dynamical_decoupling={"skip_reset_qubits": True})
        self._passes = generate_dd_pass_manager(inner.backend, options.dynamical_decoupling)

    def run(self, pubs, *, shots=None):
        coerced = [SamplerPub.coerce(pub, shots) for pub in pubs]
        return self._inner.run(
            [SamplerPub(self._passes.run(p.circuit), p.parameter_values, p.shots) for p in coerced]
        )


class RuntimeTwirled(BaseSamplerV2):
    """Runtime's own gate twirling and decoupling, as its client prepares them for a device.

    It has Runtime's default of 32 randomisations, but does not round the shots up.
    """

    def __init__(self, inner: BaseSamplerV2) -> None:
        self.backend = inner.backend
        self._inner = inner
        self._rng = np.random.default_rng(0)

    def run(self, pubs, *, shots):
        frames = _randomisations(shots)
        options = SamplerOptions(
            twirling={
                "enable_gates": True,
                "num_randomizations": frames,
                "shots_per_randomization": shots // frames,
            },
            dynamical_decoupling={
                "enable": True,
                "sequence_type": "XpXm",
                "skip_reset_qubits": True,
            },
        )
        coerced = list(map(SamplerPub.coerce, pubs))
        prepared = {}
        results = []
        for pub in coerced:
            if id(pub.circuit) not in prepared:
                program = prepare(
                    [(pub.circuit, pub.parameter_values.data)], options, shots, backend=self.backend
                )[0]
                prepared[id(pub.circuit)] = program.items[0]
            item = prepared[id(pub.circuit)]
            results.append(self._sample(pub, item, frames, shots // frames))
        return finished_job(PrimitiveResult(results))

    def _sample(self, pub: SamplerPub, item, frames: int, shots: int) -> SamplerPubResult:
        values = pub.parameter_values.as_array(pub.circuit.parameters).reshape(pub.size, -1)
        drawn = [
            item.samplex.sample(
                {"parameter_values": row} if row.size else {}, frames, rng=self._rng
            )
            for row in values
        ]
        angles = np.concatenate([each["parameter_values"] for each in drawn])
        data = self._inner.run([(item.circuit, angles)], shots=shots).result()[0].data
        fields = {}
        for name, bits in data.items():
            read = bits.to_bool_array("little")
            if (key := f"measurement_flips.{name}") in drawn[0]:
                read = read ^ np.concatenate([each[key] for each in drawn])
            fields[name] = BitArray.from_bool_array(
                read.reshape(*pub.shape, -1, bits.num_bits), "little"
            )
        return SamplerPubResult(DataBin(**fields, shape=pub.shape))


class M3:
    """Calibrated with M3's own balanced patterns, through the sampler that gave the counts."""

    def __init__(self, matrices: list[np.ndarray]) -> None:
        self.circuits = self.shots = 0
        self.matrices = np.array(matrices)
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
        m3.circuits = len(circuits)
        m3.shots = shots * len(circuits)
        return m3

    def quasi(self, counts: Mapping[str, int], bits: list[int] | None = None, distance: int = -1):
        """The signed solution; by default with no cut-off in Hamming distance."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Using faulty qubits")
            return self._mitigator.apply_correction(counts, bits or self._bits, distance=distance)

    def expectations(self, counts: Mapping[str, int], terms: list[list[int]]) -> np.ndarray:
        """Each Z string's value. M3 does far better on a term's marginal than on whole strings."""
        return np.array([self.quasi(marginal_distribution(counts, t), t).expval() for t in terms])

    def marginal(self, counts: Mapping[str, int], window: Sequence[int]) -> np.ndarray:
        """The corrected distribution of these bits, by outcome."""
        bits = [int(bit) for bit in window]
        table = np.zeros(2 ** len(window))
        nearest = self.quasi(marginal_distribution(counts, bits), bits)
        for key, p in nearest.nearest_probability_distribution().items():
            table[int(key, 2)] = p
        return table

    def probabilities(self, counts: Mapping[str, int]) -> dict[str, float]:
        nearest = self.quasi(counts).nearest_probability_distribution()
        return {key: float(value) for key, value in nearest.items()}

    def share(self, counts: Mapping[str, int], counted: Callable) -> float:
        """The corrected share of the shots, by shot and bit, for which ``counted`` is true."""
        corrected = self.probabilities(counts)
        return float(list(corrected.values()) @ counted(as_bits(dict.fromkeys(corrected, 1))))
