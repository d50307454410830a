"""The sizes that people run: deep circuits of 8 to 14 qubits, and outputs of up to 100 bits.

Constants are chosen on the study ``development`` alone. It has other circuits on another device,
lacks three of the kinds, and is not published.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector
from qiskit.transpiler import CouplingMap
from qiskit_aer import AerSimulator
from scipy.linalg import hadamard

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning

from ..baseline import zne
from ..contest import OVERHEAD
from ..runner import Row, Study, seed_of
from ..simulator import DeepSampler, Harshness, device, good_line
from ..simulator.trajectories import MAX_QUBITS
from ..workloads import DEEP, WORKLOADS
from .comparison import SHOTS, grid

MODELS = {
    "harsh": ({}, {}),
    "severe": ({"gate_scale": 4.5}, {"leakage": 5e-4, "drift": 0.2}),
    "learned": ({"idle_scale": 7}, {"leakage": 5e-4, "drift": 0.2}),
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
        bits, edges = self.width * self.blocks, CouplingMap.from_line(self.width)
        line, circuit = (
            good_line(self.device, bits),
            QuantumCircuit(device(self.device).num_qubits, bits),
        )
        for start, block in zip(range(0, bits, self.width), self.logical, strict=True):
            simple = transpile(
                block.decompose("swap"),  # or the transpiler would route anew
                basis_gates=["rz", "sx", "x", "cz"],
                coupling_map=edges,
                initial_layout=range(self.width),
                routing_method="none",
                optimization_level=2,
                seed_transpiler=0,
            )
            circuit.compose(simple, line[start : start + self.width], inplace=True)
        circuit.barrier(line)
        circuit.measure(line, range(bits))
        return circuit

    @cached_property
    def ideal(self) -> np.ndarray:
        """Many noiseless shots, by shot and bit."""
        rng, parts = np.random.default_rng(0), []
        for block in self.logical:
            if self.width <= MAX_QUBITS:
                exact = Statevector(block).probabilities()
                edges = np.floor(exact.cumsum() * IDEAL_SHOTS + 0.5).astype(int)
                keys = np.repeat(np.arange(len(exact)), np.diff(edges, prepend=0))
                bits = keys[:, None] >> np.arange(self.width) & 1 == 1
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
        """The mean TVD of ten neighbouring bits and of ten scattered ones, and many-body errors."""
        total, size = self.width * self.blocks, min(self.width, MARGINAL_BITS)
        rng, starts = np.random.default_rng(0), np.arange(0, total, self.width)
        offsets = np.unique([*range(0, self.width - size, size), self.width - size])
        windows = [start + offset + np.arange(size) for start in starts for offset in offsets]
        scattered = [rng.permutation(total)[:size] for _ in range(8)]
        signs, errors = hadamard(2**size), []
        for window in windows:
            exact, found = (signs @ _marginal(each, window) for each in (self.ideal, bits))
            exact_size = np.abs(exact) * (np.bitwise_count(np.arange(2**size)) > 3)
            errors.append(np.abs(exact - found)[np.argsort(-exact_size)[:MANY_BODY_STRINGS]])
        scores = {
            "tvd": self._distance(bits, windows),
            "scattered": self._distance(bits, scattered),
            "many_body": float(np.mean(errors)),
        }
        if rule := WORKLOADS[self.kind].rule:
            parts = (slice(start, start + self.width) for start in starts)
            kept = np.all([rule(bits[:, part], self.ideal[0, part]) for part in parts], axis=0)
            scores["broken"] = float(1 - kept.mean())
        return scores

    def exact_means(self) -> np.ndarray:
        return np.array([1 - 2 * (self.ideal[:, t].sum(axis=1) % 2).mean() for t in self.terms])

    def _distance(self, bits: np.ndarray, windows: list[np.ndarray]) -> float:
        gaps = [_marginal(bits, each) - _marginal(self.ideal, each) for each in windows]
        return float(np.abs(gaps).sum(axis=1).mean() / 2)


def _marginal(bits: np.ndarray, window: np.ndarray) -> np.ndarray:
    keys = bits[:, window] @ (1 << np.arange(len(window)))
    return np.bincount(keys, minlength=2 ** len(window)) / len(bits)


def measure(**fields) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    case = Case(**fields)
    pub, rng = case.run(), np.random.default_rng(1)
    report, bits = pub.report(), pub.data.c.num_bits
    arms = {
        "noiseless": case.ideal[rng.integers(len(case.ideal), size=case.shots)],
        "raw": pub.raw.data.c.to_bool_array("little"),
        "default": pub.data.c.to_bool_array("little"),
    }
    row = {
        "gates": case.native.count_ops()["cz"],
        "shots": {name: case.score_shots(each) for name, each in arms.items()},
        "verdict": report.verdict,
        "estimated_error": report.estimated_error,
    }
    if bits > MAX_QUBITS:
        return row
    labels = ["".join("IZ"[bit in term] for bit in range(bits))[::-1] for term in case.terms]
    found, exact = [pub.expectation_value(label) for label in labels], case.exact_means()
    sampler, total = case.sampler(), int(OVERHEAD * case.shots)
    means = {
        "raw": [each.raw_value for each in found],
        "ZNE": zne(sampler, sampler.backend, case.native, case.terms, total, report.randomizations),
        "default": [each.value for each in found],
    }
    stds = np.array([each.std for each in found])
    return row | {
        "errors": {name: float(np.abs(each - exact).mean()) for name, each in means.items()},
        "std": float(stds.mean()),
        "covered": float(np.mean(np.abs(means["default"] - exact) <= 1.96 * stds)),
    }


def cases(name: str, kinds: tuple[str, ...]) -> dict[str, list[Row]]:
    """By study, its cases on one device."""
    ruled = tuple(kind for kind in kinds if DEEP[kind].rule)
    harsh = {"device": name, "model": "harsh"}
    return {
        "deep": grid(device=name, model=tuple(MODELS), kind=kinds, width=10)
        + grid(**harsh, kind=kinds[::2], width=(8, 12))
        + grid(**harsh, kind=kinds[1::5], width=14),
        "blocks": grid(**harsh, kind=kinds, width=10, blocks=(2, 6))
        + grid(**harsh, kind=kinds[::4], width=10, blocks=10),
        "rules": grid(**harsh, kind=("ghz_parity", "hopping"), width=(20, 30))
        + grid(**harsh, kind="syndromes", width=(19, 31))
        + grid(**harsh, kind=ruled, width=9, blocks=(2, 3)),
        "budgets": grid(shots=(1000, 32_768, 262_144), **harsh, kind=kinds[::2], width=10)
        + grid(shots=400_000, **harsh, kind=kinds[::4], width=10),
    }


_UNSEEN = ("time_crystal", "cluster_jastrow", "real_amplitudes")
_DEVELOPMENT = cases("fez", tuple(kind for kind in DEEP if kind not in _UNSEEN))
DEVELOPMENT = Study("development", lambda: [*chain(*_DEVELOPMENT.values())], measure)
STUDIES = [Study(name, own.copy, measure) for name, own in cases("marrakesh", tuple(DEEP)).items()]
