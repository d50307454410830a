"""What can be worked out from one mitigated binding. Results, plots and the command read it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._counts.measurement_map import MeasurementMap, positions
from .._counts.outcomes import Bytes, Outcomes, pick
from .._counts.sums import sums_within
from .._numerics.calibration import Calibration
from .._numerics.methods import Method
from .._numerics.mitigation import invert, mitigate
from .binding import MitigatedBinding
from .pub_data import PubData


@dataclass(frozen=True, eq=False)
class BindingView:
    """One binding of a PUB. Distributions are over the joined classical bits."""

    pub_data: PubData
    index: int
    method: Method
    mitigated: MitigatedBinding

    @property
    def raw(self) -> Outcomes:
        return self.pub_data.raw_counts[self.index]

    @property
    def distribution(self) -> Outcomes:
        """The mitigated distribution, or the raw counts if those stand."""
        return self.mitigated.distribution or self.raw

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
        counts, k = self.pub_data.counts[self.index].pick(solved), k or self.mitigated.report.k
        return counts, calibration.ranked(counts, solved).first(k).pick(solved)

    def on_bits(self, solution: Outcomes) -> Outcomes:
        """Turn a distribution over the ``system``'s measurements into one over the joined bits."""
        return solution.pick(self.method.bit_sources(self._calibration()[0]))

    def strings_on_bits(self, strings: Bytes) -> Bytes:
        """Do the same for strings, and keep their order."""
        return pick(strings, self.method.bit_sources(self._calibration()[0]))

    def signed(self) -> Outcomes:
        """Return the noise inverted without constraints."""
        if self.mitigated.distribution is None:
            return self.raw
        return self.on_bits(invert(*self.system(), self.method))

    def marginal(self, bits: Sequence[int]) -> tuple[Outcomes, tuple[str, ...]]:
        """Return the distribution of some bits, and any reasons to doubt it."""
        if not (self.method.is_pooled and self.is_calibrated):
            return self.distribution.pick(bits), self.mitigated.report.reasons
        measurement_map, calibration = self._calibration()
        held = measurement_map.active_in(bits)
        solved = sorted(set(held) - {-1})
        counts, names = self.pub_data.counts[self.index], measurement_map.names(solved)
        calibrated = self.pub_data.calibrated[self.index]
        sums = sums_within(calibrated.sums, solved)
        found = mitigate(counts.pick(solved), calibration.pick(solved), self.method, names, sums)
        problems = calibrated.problems + found.problems
        if found.is_raw:
            return self.raw.pick(bits), problems
        return found.distribution.pick(positions(held, solved)), problems

    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        calibrated = self.pub_data.calibrated[self.index]
        if calibrated.calibration is None or self.pub_data.measurement_map is None:
            raise ValueError(f"There is no calibration: {calibrated.problems[0]}.")
        return self.pub_data.measurement_map, calibrated.calibration
