"""The sizes that people run: deep circuits of 8 to 14 qubits, and wide outputs that keep a rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from scipy.linalg import hadamard

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label

from ..baseline import CHAIN_FRAMES, M3, ZNE, RuntimeTwirled, measured_qubits
from ..contest import EXPERT, OVERHEAD
from ..layout import as_native, on_line
from ..metrics import as_bits, exact_shots, frequencies, two_qubit_gates, z_means
from ..runner import Row, Study, seed_of
from ..simulator import DeepSampler, Harshness
from ..simulator.trajectories import MAX_QUBITS
from ..workloads import DEEP, WORKLOADS
from .comparison import SHOTS, grid

MODELS = {
    "harsh": ({}, {}),
    "severe": ({"gate_scale": 4.5}, {"leakage": 5e-4, "drift": 0.2}),
    "extreme": ({"gate_scale": 10}, {"leakage": 5e-4, "drift": 0.2}),
    "learned": ({"idle_scale": 7}, {"leakage": 5e-4, "drift": 0.2}),
    "detuned": ({"detuning_hz": 50e3}, {}),
}
MARGINAL_BITS = 10
IDEAL_SHOTS = 200_000
MANY_BODY_STRINGS = 10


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


def measure(**fields) -> Row:
    """The returned shots and the means, beside the peers' marginals and means."""
    return _measure(Case(**fields), with_rule=False)


def measure_rule(**fields) -> Row:
    """The same, with the share that breaks the rule as each peer finds it."""
    return _measure(Case(**fields), with_rule=True)


def _measure(case: Case, with_rule: bool) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    pub = case.run()
    rng = np.random.default_rng(1)
    report = pub.report()
    raw = pub.raw.data.c.get_counts()
    sampler = case.sampler()
    total = int(OVERHEAD * case.shots)
    frames = report.randomizations if case.width <= MAX_QUBITS else CHAIN_FRAMES
    zne = ZNE(sampler, sampler.backend, case.native, total, frames)
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(case.native), total - case.shots)
    shots = {
        "noiseless": case.score_shots(case.ideal[rng.integers(len(case.ideal), size=case.shots)]),
        "raw": case.score_shots(as_bits(raw)),
        "M3": case.score_marginals(partial(m3.marginal, raw)),
        "ZNE": case.score_marginals(zne.marginal),
        "default": case.score_shots(pub.data.c.to_bool_array("little")),
    }
    row = {
        "gates": two_qubit_gates(case.native),
        "shots": shots,
        "verdict": report.verdict,
        "estimated_error": report.estimated_error,
        "raw_error": report.raw_error,
    }
    if with_rule:
        shots["post-selected"] = case.score_shots(as_bits(raw)[case.keeps(as_bits(raw))])
        shots["M3"]["broken"] = 1 - m3.share(raw, case.keeps)
        shots["ZNE"]["broken"] = 1 - zne.share(case.keeps)
        return row
    found = [pub.expectation_value(z_label(term, pub.data.c.num_bits)) for term in case.terms]
    means = {
        "raw": [each.raw_value for each in found],
        "M3": m3.expectations(raw, case.terms),
        "ZNE": zne.expectations(case.terms),
        "default": [each.value for each in found],
    }
    if case.shots == SHOTS:  # no table shows this peer at other budgets
        expert = RuntimeTwirled(sampler).run([case.native], shots=case.shots).result()[0]
        counts = expert.data.c.get_counts()
        shots[EXPERT] = case.score_marginals(partial(m3.marginal, counts))
        means[EXPERT] = m3.expectations(counts, case.terms)
    stds = np.array([each.std for each in found])
    exact = case.exact_means()
    return row | {
        "errors": {name: float(np.abs(each - exact).mean()) for name, each in means.items()},
        "std": float(stds.mean()),
        "covered": float(np.mean(np.abs(means["default"] - exact) <= 1.96 * stds)),
    }


_KINDS = tuple(DEEP)
_HARSH = {"device": "marrakesh", "model": "harsh"}
_RULED = tuple(kind for kind in DEEP if DEEP[kind].rule)
_CASES = {
    "deep": grid(device="marrakesh", model=("harsh", "severe", "learned"), kind=_KINDS, width=10)
    + grid(**_HARSH, kind=_KINDS[::2], width=8)
    + grid(**_HARSH, kind=_KINDS[::4], width=12)
    + grid(**_HARSH, kind=_KINDS[1::9], width=14),
    "rules": grid(**_HARSH, kind=("ghz_parity", "hopping"), width=(20, 30))
    + grid(**_HARSH, kind="syndromes", width=(19, 31))
    + grid(**_HARSH, kind=_RULED, width=12)
    + grid(**_HARSH, kind=_RULED, width=9, blocks=3),
    "budgets": grid(shots=(1000, 32_768), **_HARSH, kind=_KINDS[::4], width=8)
    + grid(shots=400_000, **_HARSH, kind=_KINDS[::12], width=8),
}
STUDIES = [
    Study(name, cases.copy, measure_rule if name == "rules" else measure)
    for name, cases in _CASES.items()
]
