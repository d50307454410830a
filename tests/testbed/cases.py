"""Circuits on simulated devices, each with its exact answer and a way to score a result."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from scipy.linalg import hadamard

from sgem_primitive import MitigatedPubResult, MitigatedSampler

from .chains import CHAINS, KEEP_NUMBER
from .layout import as_native, on_line
from .metrics import exact_shots, frequencies, z_means
from .nearly_simple import NEARLY_SIMPLE, NearlySimple
from .simulator import DeepSampler, FermionSampler, Harshness
from .simulator.devices import seed_of
from .simulator.fermions import FermionChain
from .simulator.trajectories import MAX_QUBITS
from .workloads import WORKLOADS

SHOTS = 8192
MODELS = {
    "harsh": ({}, {}),
    "severe": ({"gate_scale": 4.5}, {"leakage": 5e-4, "drift": 0.2}),
    "extreme": ({"gate_scale": 10}, {"leakage": 5e-4, "drift": 0.2}),
    "learned": ({"idle_scale": 7}, {"leakage": 5e-4, "drift": 0.2}),
    "plain": (
        {
            "gate_scale": 2,
            "coherent_share": 0,
            "z_bias": 1,
            "relaxation": False,
            "detuning_hz": 0,
            "zz_hz": (0, 0),
        },
        {},
    ),
    "detuned": ({"detuning_hz": 50e3}, {}),
}
MARGINAL_BITS = 10
IDEAL_SHOTS = 200_000
MANY_BODY_STRINGS = 10
GATE_SCALE = 2.5
DISTANCES = (11, 20)  # no patch of ten bits holds such a pair
WINDOW_BITS = 10
RARE_IDEAL_SHOTS = 100_000
NO_ERRORS = Harshness(gate_scale=0, relaxation=False, detuning_hz=0, readout_scales=(0, 0))


@dataclass(frozen=True)
class Case:
    """Blocks of one kind side by side, each with its own angles, on one of the ``MODELS``."""

    device: str
    model: str
    kind: str
    width: int
    blocks: int = 1
    shots: int = SHOTS

    @cached_property
    def seed(self) -> int:
        return seed_of(self.device, self.kind, self.width, self.blocks)

    @cached_property
    def logical(self) -> list[QuantumCircuit]:
        rng = np.random.default_rng(self.seed)
        return [WORKLOADS[self.kind].build(self.width, rng) for _ in range(self.blocks)]

    @cached_property
    def native(self) -> QuantumCircuit:
        return on_line([as_native(block, 2) for block in self.logical], self.device)

    @cached_property
    def ideal(self) -> np.ndarray:
        """Many noiseless shots, by shot and bit."""
        rng = np.random.default_rng(0)
        parts = []
        for block in self.logical:
            if self.width <= MAX_QUBITS:
                bits = exact_shots(Statevector(block).probabilities(), IDEAL_SHOTS)
            else:
                simulator = AerSimulator(method="matrix_product_state", seed_simulator=1)
                simple = transpile(block.measure_all(False), basis_gates=["u", "cx"])
                counts = simulator.run(simple, shots=IDEAL_SHOTS // 4).result().get_counts()
                bits = BitArray.from_counts(counts, self.width).to_bool_array("little")
            parts.append(rng.permutation(bits))
        return np.hstack(parts)

    def sampler(self) -> DeepSampler:
        harshness, faults = MODELS[self.model]
        return DeepSampler(self.device, Harshness(self.seed, **harshness), self.seed, **faults)

    def run(self) -> MitigatedPubResult:
        sampler = MitigatedSampler(self.sampler(), seed=0)
        return sampler.run([self.native], shots=self.shots).result()[0]

    @property
    def terms(self) -> list[list[int]]:
        """Every Z and ZZ within ten bits of a block."""
        bits = range(min(self.width, MARGINAL_BITS))
        own = [list(term) for order in (1, 2) for term in combinations(bits, order)]
        return [
            [self.width * block + bit for bit in term]
            for block in range(self.blocks)
            for term in own
        ]

    def score_shots(self, bits: np.ndarray) -> dict[str, float]:
        """The scores of their marginals, and the share that breaks the workload's rule."""
        scores = self.score_marginals(partial(frequencies, bits))
        return scores | {"broken": float(1 - self.keeps(bits).mean())} if self.has_rule else scores

    def score_marginals(self, marginal: Callable[[np.ndarray], np.ndarray]) -> dict[str, float]:
        """The mean TVD of ten neighbouring bits and of ten scattered ones, and many-body errors."""
        total = self.width * self.blocks
        size = min(self.width, MARGINAL_BITS)
        rng = np.random.default_rng(0)
        starts = np.arange(0, total, self.width)
        offsets = np.unique([*range(0, self.width - size, size), self.width - size])
        windows = [start + offset + np.arange(size) for start in starts for offset in offsets]
        scattered = [rng.permutation(total)[:size] for _ in range(8)]
        gaps, scattered_gaps = (
            np.array([marginal(each) - self._exact(tuple(each)) for each in own])
            for own in (windows, scattered)
        )
        signs = hadamard(2**size, float)
        errors = []
        for window, gap in zip(windows, gaps, strict=True):
            exact = signs @ self._exact(tuple(window))
            exact_size = np.abs(exact) * (np.bitwise_count(np.arange(2**size)) > 3)
            errors.append(np.abs(signs @ gap)[np.argsort(-exact_size)[:MANY_BODY_STRINGS]])
        return {
            "tvd": float(np.abs(gaps).sum(axis=1).mean() / 2),
            "scattered": float(np.abs(scattered_gaps).sum(axis=1).mean() / 2),
            "many_body": float(np.mean(errors)),
        }

    @property
    def has_rule(self) -> bool:
        return WORKLOADS[self.kind].rule is not None

    def keeps(self, bits: np.ndarray) -> np.ndarray:
        """Whether each shot keeps the rule in every block."""
        rule = WORKLOADS[self.kind].rule
        starts = range(0, bits.shape[1], self.width)
        parts = (slice(start, start + self.width) for start in starts)
        return np.all([rule(bits[:, part], self.ideal[0, part]) for part in parts], axis=0)

    def exact_output(self) -> dict[str, float]:
        (block,) = self.logical
        return {str(key): p for key, p in Statevector(block).probabilities_dict().items()}

    def exact_means(self) -> np.ndarray:
        return z_means(self.ideal, self.terms)

    @cached_property
    def _exact(self) -> Callable[[tuple[int, ...]], np.ndarray]:
        return cache(lambda window: frequencies(self.ideal, np.array(window)))


@dataclass(frozen=True)
class ChainCase:
    """A chain of one kind on a device with Pauli errors."""

    device: str
    kind: str
    width: int
    shots: int = SHOTS

    @cached_property
    def seed(self) -> int:
        return seed_of(self.device, self.kind, self.width)

    @cached_property
    def chain(self) -> QuantumCircuit:
        return as_native(CHAINS[self.kind](self.width, np.random.default_rng(self.seed)), 1)

    @cached_property
    def native(self) -> QuantumCircuit:
        return on_line([self.chain], self.device)

    def sampler(self) -> FermionSampler:
        return FermionSampler(self.device, Harshness(self.seed, gate_scale=GATE_SCALE), self.seed)

    def run(self) -> MitigatedPubResult:
        sampler = MitigatedSampler(self.sampler(), seed=0)
        return sampler.run([self.native], shots=self.shots).result()[0]

    @property
    def terms(self) -> list[list[int]]:
        """Every Z, and ZZ on each bond."""
        return [[bit] for bit in range(self.width)] + self._pairs([1])

    def exact_means(self) -> np.ndarray:
        return self._exact_means(self.terms)

    def score_shots(self, bits: np.ndarray) -> dict[str, float]:
        """The scores of their marginals, and the share that breaks the chain's number."""
        scores = self.score(partial(frequencies, bits), partial(z_means, bits))
        if self.kind in KEEP_NUMBER:
            scores["broken"] = float(1 - self.keeps(bits).mean())
        return scores

    def score(self, marginal: Callable, means: Callable) -> dict[str, float]:
        """The mean TVD of ten neighbouring bits, and the error of ZZ on pairs far apart."""
        gaps = [np.abs(marginal(window) - exact).sum() / 2 for window, exact in self._windows]
        far = np.abs(means(self._pairs(DISTANCES)) - self._far_means)
        return {"tvd": float(np.mean(gaps)), "far": float(far.mean())}

    def keeps(self, bits: np.ndarray) -> np.ndarray:
        return bits.sum(axis=1) == (self.width + 1) // 2

    def _pairs(self, distances: Sequence[int]) -> list[list[int]]:
        return [[bit, bit + apart] for apart in distances for bit in range(self.width - apart)]

    @cached_property
    def _exact_means(self) -> Callable[[Sequence[Sequence[int]]], np.ndarray]:
        return FermionChain.of_circuit(self.chain).means

    @cached_property
    def _far_means(self) -> np.ndarray:
        return self._exact_means(self._pairs(DISTANCES))

    @cached_property
    def _windows(self) -> list[tuple[np.ndarray, np.ndarray]]:
        size = 2**WINDOW_BITS
        found = []
        members = np.arange(size)[:, None] >> np.arange(WINDOW_BITS) & 1 == 1
        for start in np.linspace(3, self.width - WINDOW_BITS - 3, 3).astype(int):
            window = start + np.arange(WINDOW_BITS)
            means = self._exact_means([window[own] for own in members])
            found.append((window, hadamard(size, float) @ means / size))
        return found


@dataclass(frozen=True)
class RareCase:
    """A nearly simple circuit. The ``run_number`` draws the shots, and leaves all else as it is."""

    device: str
    kind: str
    width: int
    share: float
    run_number: int = 0
    shots: int = SHOTS

    @cached_property
    def seed(self) -> int:
        return seed_of(self.device, self.kind, self.width)

    @cached_property
    def problem(self) -> NearlySimple:
        return NEARLY_SIMPLE[self.kind](self.width, self.share, np.random.default_rng(self.seed))

    @cached_property
    def chain(self) -> QuantumCircuit:
        return as_native(self.problem.circuit, 1)

    @cached_property
    def native(self) -> QuantumCircuit:
        return on_line([self.chain], self.device)

    @cached_property
    def ideal(self) -> np.ndarray:
        """Many noiseless shots, by shot and bit."""
        job = FermionSampler(self.device, NO_ERRORS, 0).run([self.native], shots=RARE_IDEAL_SHOTS)
        return job.result()[0].data.c.to_bool_array("little")

    def sampler(self) -> FermionSampler:
        seed = seed_of(self.seed, self.share, self.run_number)
        return FermionSampler(self.device, Harshness(self.seed), seed)

    def run(self) -> MitigatedPubResult:
        sampler = MitigatedSampler(self.sampler(), seed=self.run_number)
        return sampler.run([self.native], shots=self.shots).result()[0]

    def tvd(self, marginal) -> float:
        """The TVD of the last ten bits."""
        window = np.arange(self.width)[-WINDOW_BITS:]
        return float(np.abs(marginal(window) - frequencies(self.ideal, window)).sum() / 2)

    def score_shots(self, bits: np.ndarray) -> dict[str, float]:
        rare = float(self.problem.is_rare(bits).mean())
        return {"rare": rare, "tvd": self.tvd(partial(frequencies, bits))}
