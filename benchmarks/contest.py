"""Runs every method on one circuit, all on the same raw counts."""

import time
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, PrimitiveJob
from qiskit.providers import BackendV2

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning

from .baseline import M3, measured_qubits
from .metrics import Distribution, scores
from .simulator import finished_job

SETTINGS: dict[str, dict[str, Any]] = {
    "spam": {"method": "spam"},
    "sgem": {"method": "sgem"},
    "sgem auto": {"method": "sgem", "k": "auto"},
    "gem": {"method": "gem"},
    "pooled": {},
    "pooled mirror": {"fold": "mirror"},
    "pooled forward": {"fold": "forward_first"},
}
CONTROLS = ("top-k", "squared")
EQUAL_BUDGET = ("raw 3x", "M3 3x")
ALL = ("raw", *CONTROLS, "M3", *SETTINGS, *EQUAL_BUDGET)
CORE = ("raw", "M3", "pooled")
TOP_K = 8


class _Replay(BaseSamplerV2):
    """Answers the first job with counts already measured, and passes the calibrations on."""

    def __init__(self, contest: "Contest") -> None:
        self.backend, self._contest, self._first = contest.backend, contest, True

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        first, self._first = self._first, False
        if first:
            return finished_job(self._contest.measured)
        return self._contest.sampler.run(pubs, shots=shots)


class Contest:
    """The circuit runs once, when this is built."""

    def __init__(
        self, sampler: BaseSamplerV2, backend: BackendV2, circuit: QuantumCircuit, shots: int
    ) -> None:
        self.sampler, self.backend, self.circuit, self.shots = sampler, backend, circuit, shots
        self.measured = sampler.run([circuit], shots=shots).result()
        self.counts = self.measured[0].join_data().get_counts()

    @cached_property
    def m3(self) -> M3:
        qubits = measured_qubits(self.circuit)
        return M3.calibrate(self.sampler, self.backend, qubits, 2 * self.shots)

    @cached_property
    def tripled(self) -> dict[str, int]:
        """The counts of a user who spends our whole budget on the circuit."""
        more = self.sampler.run([self.circuit], shots=2 * self.shots).result()[0]
        counts = more.join_data().get_counts()
        return {key: counts.get(key, 0) + self.counts.get(key, 0) for key in counts | self.counts}

    def mitigate(self, **settings: Any) -> MitigatedPubResult:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MitigationWarning)  # the verdict is recorded
            sampler = MitigatedSampler(_Replay(self), seed=0, **settings)
            return sampler.run([self.circuit], shots=self.shots).result()[0]

    def judge(self, methods: Iterable[str], ideal: Distribution) -> dict[str, dict[str, Any]]:
        """Each method's scores, its total circuits and shots, and the seconds to solve."""
        entries = {}
        for method in methods:
            solve, facts = self._prepare(method)
            start = time.perf_counter()
            found = solve()
            facts["seconds"] = time.perf_counter() - start
            if isinstance(found, MitigatedPubResult):
                found = found.join_data().get_counts()
            entries[method] = scores(found, self.counts, ideal) | facts
        return entries

    def _prepare(self, method: str) -> tuple[Callable[[], Any], dict[str, Any]]:
        counts = self.tripled if method in EQUAL_BUDGET else self.counts
        cost = {"circuits": 1, "shots": sum(counts.values())}
        if method in SETTINGS:
            pub = self.mitigate(**SETTINGS[method])
            report = pub.report()
            cost["circuits"] += report.calibration_circuits
            cost["shots"] += report.calibration_shots

            def solve_again() -> MitigatedPubResult:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", MitigationWarning)
                    return pub.remitigate(k=SETTINGS[method].get("k"))

            return solve_again, cost | {"verdict": report.verdict}
        if method.startswith("M3"):
            m3 = self.m3
            cost = {"circuits": 1 + m3.circuits, "shots": cost["shots"] + m3.shots}
            return lambda: m3.probabilities(counts), cost
        if method == "top-k":
            return lambda: dict(sorted(counts.items(), key=lambda item: -item[1])[:TOP_K]), cost
        power = 2 if method == "squared" else 1
        return lambda: {key: count**power for key, count in counts.items()}, cost
