"""What is rare in the truth: how much of it each method keeps, on average over seeds."""

import warnings
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from qiskit import QuantumCircuit

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning

from ..baseline import M3, ZNE, measured_qubits
from ..contest import OVERHEAD
from ..layout import as_native, on_line
from ..metrics import as_bits, frequencies
from ..nearly_simple import NEARLY_SIMPLE, NearlySimple
from ..runner import Row, Study, seed_of
from ..simulator import FermionSampler, Harshness
from .comparison import SHOTS, grid

IDEAL_SHOTS = 100_000
WINDOW_BITS = 10
NO_ERRORS = Harshness(gate_scale=0, relaxation=False, detuning_hz=0, readout_scales=(0, 0))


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
        job = FermionSampler(self.device, NO_ERRORS, 0).run([self.native], shots=IDEAL_SHOTS)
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


def measure(runs: int, **fields) -> Row:
    """The rare shots' share and the TVD in each run. The peers run once in four."""
    warnings.simplefilter("ignore", MitigationWarning)
    first = RareCase(**fields)
    arms = {"raw": [], "M3": [], "ZNE": [], "default": []}
    is_rare = first.problem.is_rare
    total = int(OVERHEAD * first.shots)
    for number in range(runs):
        case = RareCase(run_number=number, **fields)
        pub = case.run()
        sampler = case.sampler()
        report = pub.report()
        raw = pub.raw.data.c.get_counts()
        arms["raw"].append(first.score_shots(as_bits(raw)))
        arms["default"].append(first.score_shots(pub.data.c.to_bool_array("little")))
        if number % 4 == 0:
            qubits = measured_qubits(case.native)
            m3 = M3.calibrate(sampler, sampler.backend, qubits, total - case.shots)
            zne = ZNE(sampler, sampler.backend, case.native, total, report.randomizations)
            arms["M3"].append(
                {"rare": m3.share(raw, is_rare), "tvd": first.tvd(partial(m3.marginal, raw))}
            )
            arms["ZNE"].append({"rare": zne.share(is_rare), "tvd": first.tvd(zne.marginal)})
    return {"ideal": float(is_rare(first.ideal).mean()), "runs": arms}


_RUNS = {"device": "marrakesh", "runs": 8}
_CASES = (
    grid(kind="tail", share=(0, 0.03, 0.1, 0.2, 0.3), width=(12, 20, 40), **_RUNS)
    + grid(kind="event", share=(0, 0.002, 0.005, 0.01, 0.02), width=(6, 12, 24), **_RUNS)
    + grid(kind="pairs", share=(0, 0.1), width=(14, 24, 40), **_RUNS)
    + grid(kind="parity", share=(0, 0.1), width=(14, 24), **_RUNS)
)
STUDIES = [Study("rare", _CASES.copy, measure)]
