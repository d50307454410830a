"""The development set, on which the numerics' constants and diagnostics are chosen.

Its devices appear in no published study, and neither do most of its generators.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from qiskit import QuantumCircuit

from sgem_primitive import MitigatedPubResult, MitigatedSampler
from tests.testbed import algorithms, chains, dynamic_algorithms, nearly_simple
from tests.testbed.cases import SHOTS, Case, ChainCase, RareCase
from tests.testbed.layout import on_device
from tests.testbed.metrics import exact_shots, frequencies
from tests.testbed.simulator import DeviceSampler
from tests.testbed.simulator.devices import seed_of
from tests.testbed.workloads import DEVELOPMENT

from ..runner import Row
from .comparison import KINDS, grid, sampler_for


@dataclass(frozen=True)
class SmallCase:
    """A small algorithm, static or dynamic, as the transpiler places it."""

    device: str
    model: str
    kind: str
    width: int = 4
    shots: int = SHOTS
    repeats: int = 1

    @cached_property
    def seed(self) -> int:
        return seed_of(self.device, self.model, self.kind, self.width)

    @cached_property
    def _problem(self) -> tuple[QuantumCircuit, dict[str, float]]:
        if self.kind in algorithms.KINDS:
            return algorithms.build(self.kind, self.width, self.seed, self.repeats)
        logical = dynamic_algorithms.KINDS[self.kind](np.random.default_rng(self.seed))
        return logical, dynamic_algorithms.exact_output(logical)

    @cached_property
    def native(self) -> QuantumCircuit:
        return on_device(self._problem[0], self.device)

    def sampler(self) -> DeviceSampler:
        return sampler_for(self.model, self.device, self.seed)

    def run(self) -> MitigatedPubResult:
        sampler = MitigatedSampler(self.sampler(), seed=0)
        return sampler.run([self.native], shots=self.shots).result()[0]

    @property
    def terms(self) -> list[list[int]]:
        bits = range(self.native.num_clbits)
        return [list(term) for order in (1, 2) for term in combinations(bits, order)]

    def exact_means(self) -> np.ndarray:
        outcomes = np.arange(len(self._exact))
        masks = [sum(1 << b for b in t) for t in self.terms]
        return np.array([self._exact @ (-1.0) ** np.bitwise_count(outcomes & m) for m in masks])

    @cached_property
    def ideal(self) -> np.ndarray:
        """Many noiseless shots, by shot and bit."""
        return exact_shots(self._exact)

    def score_shots(self, bits: np.ndarray) -> dict[str, float]:
        gaps = frequencies(bits, range(bits.shape[1])) - self._exact
        return {"tvd": float(np.abs(gaps).sum() / 2)}

    @cached_property
    def _exact(self) -> np.ndarray:
        ideal = self._problem[1]
        keys = [int(key, 2) for key in ideal]
        return np.bincount(keys, list(ideal.values()), 2**self.native.num_clbits)


_FAMILIES = {"small": SmallCase, "deep": Case, "chain": ChainCase, "rare": RareCase}


def case_of(group: str, family: str, **fields) -> SmallCase | Case | ChainCase | RareCase:
    return _FAMILIES[family](**fields)


def _names(builders: tuple) -> tuple[str, ...]:
    return tuple(build.__name__ for build in builders)


_SMALL = {"family": "small", "device": "strasbourg"}
_DEEP = {"family": "deep", "device": "pittsburgh"}
_CZ = {"device": "pittsburgh"}
_OWN = tuple(DEVELOPMENT)
_DYNAMIC = tuple(
    kind for kind in dynamic_algorithms.KINDS if kind != "repetition_code"
)  # no switch
_SHARED = ("kicked_ising", "heisenberg", "deep_ansatz", "parity_dynamics", "chaotic_floquet")
CASES: list[Row] = [
    *grid(group="small", **_SMALL, model=("aer", "harsh", "spectator"), kind=KINDS, width=(4, 5)),
    *grid(group="small", **_SMALL, model="detuning ZZ", kind=KINDS, width=(4, 5)),
    *grid(group="small", **_SMALL | _CZ, model=("harsh", "spectator"), kind=KINDS, width=(4, 5)),
    *grid(group="repeated", **_SMALL, model="harsh", kind=KINDS[6:], repeats=(2, 4, 8)),
    *grid(group="dynamic", **_SMALL, model=("aer", "harsh"), kind=_DYNAMIC, shots=(2048, SHOTS)),
    *grid(group="few shots", **_SMALL, model="harsh", kind=KINDS, width=5, shots=(256, 1024)),
    *grid(group="many shots", **_SMALL, model="harsh", kind=KINDS[1::2], shots=262_144),
    *grid(
        group="dynamic", family="small", device="pittsburgh", model=("aer", "harsh"), kind=_DYNAMIC
    ),
    *grid(group="deep", **_DEEP, model=("severe", "extreme"), kind=_OWN + _SHARED, width=(8, 10)),
    *grid(group="wide", **_DEEP, model="severe", kind=_OWN + _SHARED, width=7, blocks=2),
    *grid(group="wide", **_DEEP, model="severe", kind=("ghz_parity", "syndromes"), width=19),
    *grid(
        group="wide",
        family="chain",
        device="pittsburgh",
        kind=_names(chains.DEVELOPMENT),
        width=(30, 60, 100),
    ),
    *grid(
        group="rare",
        family="rare",
        device="pittsburgh",
        kind=_names(nearly_simple.DEVELOPMENT),
        width=(8, 16, 40),
        share=(0, 0.01, 0.1),
        run_number=(0, 1),
    ),
]
