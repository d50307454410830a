"""The default method: one error model, pooled over all calibrated states."""

from __future__ import annotations

from collections.abc import Sequence

from ..._counts.measurement_map import MeasurementMap
from ..._counts.outcomes import Outcomes
from .. import dense, peaks, redraw, screening
from ..calibration import Calibration
from ..estimator import Estimator
from ..patches import PATCH_BITS
from ..rules import conserved_sums
from ..simplex import Solution
from .base import Method


class Pooled(Method):
    name = "pooled"
    folds = ("inverse_first", "forward_first", "mirror")
    pools_states = True
    checks_by_default = True

    def default_fold(self, checked: bool) -> str | None:
        # A mirror is more accurate, but needs the readout, which runs with the check.
        return "mirror" if checked else self.folds[0]

    def solved_places(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        return measurement_map.active

    def screen(self, calibration: Calibration, names: Sequence[str]) -> screening.Screened:
        return screening.screen(calibration, names)

    def solve(self, counts: Outcomes, calibration: Calibration) -> Solution:
        if counts.width > PATCH_BITS:
            return peaks.solve(counts, calibration) or redraw.solve(Estimator(counts, calibration))
        estimator = Estimator(counts, calibration)
        return dense.solve(estimator, range(counts.width), conserved_sums(estimator))

    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        if counts.width <= dense.MAX_INVERTED_BITS:
            return dense.solve_signed(counts, calibration)
        if (solution := self.solve(counts, calibration)).solver == "redraw":
            return solution.distribution  # nothing can be inverted on strings seen once
        return peaks.solve_signed(counts, calibration)
