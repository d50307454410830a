"""Connected, deep chains of 50 and 100 qubits, against their exact means."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate
from scipy.linalg import hadamard

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label

from ..baseline import M3, ZNE, measured_qubits, twirled_counts
from ..chains import CHAINS, KEEP_NUMBER, PUBLISHED
from ..contest import OVERHEAD
from ..layout import as_native, on_line
from ..metrics import as_bits, frequencies, two_qubit_gates, z_means
from ..runner import Row, Study, seed_of
from ..simulator import FermionSampler, Harshness
from ..simulator.fermions import FermionChain
from .comparison import SHOTS, grid

GATE_SCALE = 2.5
DISTANCES = (11, 20)  # no patch of ten bits holds such a pair
WINDOW_BITS = 10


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


def divided_by_twin(case: ChainCase, total_shots: int, frames: int) -> np.ndarray:
    """Divide each mean by that of the nearest Clifford circuit, which has the same pulses."""
    twin = case.chain.copy()
    for index, item in enumerate(twin.data):
        if item.name == "rz":
            rounded = np.pi / 2 * round(item.params[0] / (np.pi / 2))
            twin.data[index] = item.replace(operation=RZGate(rounded))
    signs = FermionChain.of_circuit(twin).means(case.terms)
    sampler = case.sampler()
    assert np.allclose(np.abs(signs), 1)
    circuits = [case.native, on_line([twin], case.device)]
    counts = twirled_counts(sampler, sampler.backend, circuits, total_shots // 2, frames)
    own, factors = (z_means(as_bits(each), case.terms) for each in counts)
    least_factor = 2 / np.sqrt(total_shots // 2)
    return (own / (signs * factors).clip(min=least_factor)).clip(-1, 1)


def measure(**fields) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    case = ChainCase(**fields)
    pub = case.run()
    sampler = case.sampler()
    total = int(OVERHEAD * case.shots)
    report = pub.report()
    raw = pub.raw.data.c.get_counts()
    exact = case.exact_means()
    zne = ZNE(sampler, sampler.backend, case.native, total, report.randomizations)
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(case.native), total - case.shots)
    noiseless = FermionChain.of_circuit(case.chain).shots(1, case.shots, np.random.default_rng(0))
    shots = {
        "noiseless": case.score_shots(noiseless[0]),
        "raw": case.score_shots(as_bits(raw)),
        "M3": case.score(partial(m3.marginal, raw), partial(m3.expectations, raw)),
        "ZNE": case.score(zne.marginal, zne.expectations),
        "default": case.score_shots(pub.data.c.to_bool_array("little")),
    }
    if case.kind in KEEP_NUMBER:
        shots["post-selected"] = case.score_shots(as_bits(raw)[case.keeps(as_bits(raw))])
    found = [pub.expectation_value(z_label(term, case.width)) for term in case.terms]
    means = {
        "raw": [each.raw_value for each in found],
        "M3": m3.expectations(raw, case.terms),
        "ZNE": zne.expectations(case.terms),
        "twin": divided_by_twin(case, total, report.randomizations),
        "default": [each.value for each in found],
    }
    stds = np.array([each.std for each in found])
    return {
        "gates": two_qubit_gates(case.native),
        "shots": shots,
        "errors": {name: float(np.abs(each - exact).mean()) for name, each in means.items()},
        "std": float(stds.mean()),
        "covered": float(np.mean(np.abs(means["default"] - exact) <= 1.96 * stds)),
        "verdict": report.verdict,
        "estimated_error": report.estimated_error,
        "raw_error": report.raw_error,
    }


_KINDS = tuple(build.__name__ for build in PUBLISHED)
_CASES = grid(device="kingston", width=(50, 100), kind=_KINDS)
_CASES += grid(device="boston", width=100, kind=_KINDS)
STUDIES = [Study("chains", _CASES.copy, measure)]
