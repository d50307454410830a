"""Runs every method on one circuit. Peers get as many shots in all as the default spends."""

import warnings
from collections.abc import Iterable
from functools import cache
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning
from tests.testbed.metrics import Distribution, scores, tvd

from .baseline import M3, ZNE, RuntimeTwirled, measured_qubits, twirled_counts

PLAIN = {"twirl": False, "check": False}
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "untwirled": PLAIN,
    "twirled": {"check": False},
    "overhead=3": {"overhead": 3},
    "untwirled at 3×": {**PLAIN, "calibration_shots": 1024},
    "sgem": {"method": "sgem"},
    "sgem, auto": {"method": "sgem", "k": "auto"},
}
OVERHEAD = 1.5
M3_CALIBRATION_SHARE = 1 / 6
EXPERT = "Runtime + M3"
CORE = ("raw", "M3", "default")


class Contest:
    """The methods' results for one circuit, whose PUB asks for ``shots``."""

    def __init__(
        self, sampler: BaseSamplerV2, backend: BackendV2, circuit: QuantumCircuit, shots: int
    ) -> None:
        self.sampler = sampler
        self.backend = backend
        self.circuit = circuit
        self.shots = shots
        self.total = int(OVERHEAD * shots)
        self.counts = self._run(self.total)
        self.m3 = cache(self._calibrate_m3)

    def mitigate(self, **settings: Any) -> MitigatedPubResult:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MitigationWarning)  # the verdict is recorded
            sampler = MitigatedSampler(self.sampler, seed=0, **settings)
            return sampler.run([self.circuit], shots=self.shots).result()[0]

    def judge(self, methods: Iterable[str], ideal: Distribution) -> dict[str, dict[str, Any]]:
        """Each method's scores and its shots in all."""
        found = {method: self._result(method, ideal) for method in methods}
        return {name: scores(p, self.counts, ideal) | facts for name, (p, facts) in found.items()}

    def m3_counts(self, total: int, twirled: bool = False) -> dict[str, int]:
        """The counts that M3 gets for its circuit, out of so many shots in all."""
        shots = total - self.m3(total).shots
        if twirled:
            return twirled_counts(self.sampler, self.backend, [self.circuit], shots)[0]
        return self._run(shots)

    def _run(self, shots: int) -> dict[str, int]:
        return self.sampler.run([self.circuit], shots=shots).result()[0].join_data().get_counts()

    def _calibrate_m3(self, total: int) -> M3:
        qubits = measured_qubits(self.circuit)
        shots = int(M3_CALIBRATION_SHARE * total)
        return M3.calibrate(self.sampler, self.backend, qubits, shots)

    def _result(self, method: str, ideal: Distribution) -> tuple[Distribution, dict[str, Any]]:
        if method in SETTINGS:
            pub = self.mitigate(**SETTINGS[method])
            report = pub.report()
            return pub.join_data().get_counts(), {
                "shots": report.shots + report.calibration_shots,
                "twirled_tvd": tvd(pub.raw.join_data().get_counts(), ideal),
                "verdict": report.verdict,
                "estimated_error": report.estimated_error,
                "raw_error": report.raw_error,
            }
        if method.startswith("M3"):
            total = 3 * self.shots if method == "M3 at 3×" else self.total
            counts = self.m3_counts(total, twirled=method == "M3, twirled")
            return self.m3(total).probabilities(counts), {"shots": total}
        if method == EXPERT:
            m3 = self.m3(self.total)
            sampler = RuntimeTwirled(self.sampler)
            pub = sampler.run([self.circuit], shots=self.total - m3.shots).result()[0]
            return m3.probabilities(pub.join_data().get_counts()), {"shots": self.total}
        if method == "ZNE":
            extrapolated = ZNE(self.sampler, self.backend, self.circuit, self.total)
            return extrapolated.probabilities(), {"shots": self.total}
        return self.counts, {"shots": self.total}
