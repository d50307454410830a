"""One mitigated binding, and what can be worked out from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from .._counts.measurement_map import MeasurementMap, positions
from .._counts.outcomes import Bytes, Outcomes, pick
from .._counts.sums import sums_within
from .._numerics.calibration import Calibration
from .._numerics.methods import METHODS, Method, MethodName
from .._numerics.mitigation import invert, mitigate
from .pub_data import PubData
from .report import Report


@dataclass(frozen=True)
class SolverOptions:
    """How to mitigate. A ``k`` of None takes every calibrated state."""

    method: MethodName
    k: int | Literal["auto"] | None
    delta_r_threshold: float
    seed: int | None

    @property
    def algorithm(self) -> Method:
        """The object that implements ``method``."""
        return METHODS[self.method]


@dataclass(frozen=True, eq=False)
class MitigatedBinding:
    """One binding of a PUB. Its distributions are over the joined classical bits.

    Attributes:
        index: Its place in the PUB, in row-major order.
        mitigated: None if the raw shots stand.
        alerts: Notes that deserve a warning.
        losses: The report's reasons that concern its lost bits alone.
    """

    pub_data: PubData
    index: int
    solver: SolverOptions
    report: Report
    mitigated: Outcomes | None = None
    alerts: tuple[str, ...] = ()
    losses: tuple[str, ...] = ()

    @property
    def method(self) -> Method:
        return self.solver.algorithm

    @property
    def raw(self) -> Outcomes:
        return self.pub_data.raw_counts[self.index]

    @property
    def distribution(self) -> Outcomes:
        """The mitigated distribution, or the raw counts if those stand."""
        return self.mitigated or self.raw

    @property
    def is_calibrated(self) -> bool:
        calibration = self.pub_data.calibrated[self.index].calibration
        return calibration is not None and self.pub_data.measurement_map is not None

    def system(self, k: int | None = None) -> tuple[Outcomes, Calibration]:
        """Return the counts and the calibration as solved; by default with the k that was used.

        Raises:
            ValueError: If there is no calibration.
        """
        measurement_map, calibration = self._calibration()
        solved = self.method.solved_measurements(measurement_map)
        counts = self.pub_data.counts[self.index].pick(solved)
        k = k or self.report.k
        return counts, calibration.ranked(counts, solved).first(k).pick(solved)

    def on_bits(self, solution: Outcomes) -> Outcomes:
        """Turn a distribution over the ``system``'s measurements into one over the joined bits."""
        return solution.pick(self.method.bit_sources(self._calibration()[0]))

    def strings_on_bits(self, strings: Bytes) -> Bytes:
        """Turn strings over the solved measurements into strings over the joined bits, in order."""
        return pick(strings, self.method.bit_sources(self._calibration()[0]))

    def signed(self) -> Outcomes:
        """Return the noise inverted without constraints."""
        if self.mitigated is None:
            return self.raw
        return self.on_bits(invert(*self.system(), self.method))

    def marginal(self, bits: Sequence[int]) -> tuple[Outcomes, tuple[str, ...]]:
        """Return the distribution of some bits, and any reasons to doubt it."""
        if not (self.method.is_pooled and self.is_calibrated):
            return self.distribution.pick(bits), self.report.reasons
        measurement_map, calibration = self._calibration()
        held = measurement_map.active_in(bits)
        solved = sorted(set(held) - {-1})
        counts = self.pub_data.counts[self.index]
        names = measurement_map.names(solved)
        calibrated = self.pub_data.calibrated[self.index]
        sums = sums_within(calibrated.sums, solved)
        solution = mitigate(counts.pick(solved), calibration.pick(solved), self.method, names, sums)
        problems = calibrated.problems + solution.problems
        if solution.is_raw:
            return self.raw.pick(bits), problems
        return solution.distribution.pick(positions(held, solved)), problems

    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        calibrated = self.pub_data.calibrated[self.index]
        if calibrated.calibration is None or self.pub_data.measurement_map is None:
            raise ValueError(f"There is no calibration: {calibrated.problems[0]}.")
        return self.pub_data.measurement_map, calibrated.calibration
