"""The default method: one kernel of error patterns, pooled over all calibrated states."""

from __future__ import annotations

from collections.abc import Sequence

from ..._counts.measurement_map import MeasurementMap
from ..._counts.outcomes import Outcomes
from .. import screening, sparse, walsh
from ..calibration import Calibration
from ..simplex import Solution
from .base import Method

MIN_REPEATED = 0.05


class Pooled(Method):
    name = "pooled"
    folds = ("inverse_first", "forward_first", "mirror")
    pools_states = True
    checks_by_default = True

    def default_fold(self, width: int, checked: bool) -> str | None:
        # A mirror is more accurate, and its empty half gives the readout part that the check
        # needs. But too few wide strings survive twice the depth.
        return "mirror" if checked and width <= walsh.MAX_WIDTH else self.folds[0]

    def solved_places(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        return measurement_map.active

    def screen(self, calibration: Calibration, names: Sequence[str]) -> screening.Screened:
        return screening.screen(calibration, names)

    def obstacles(self, counts: Outcomes, calibration: Calibration) -> tuple[str, ...]:
        # The Walsh solver tempers itself on thin data; the sparse one would boost chance repeats.
        repeats = 2 if counts.width <= walsh.MAX_WIDTH else 4
        repeated = counts.frequencies[counts.weights >= repeats].sum()
        if repeated >= MIN_REPEATED * calibration.survival:
            return ()
        return (
            f"hardly a string repeats ({len(counts.weights)} distinct in {counts.total:.0f} "
            "shots), so the distribution is too broad to mitigate; marginals and expectation "
            "values still can be",
        )

    def solve(self, counts: Outcomes, calibration: Calibration) -> Solution:
        solve = walsh.solve if counts.width <= walsh.MAX_WIDTH else sparse.solve
        return solve(counts, calibration)

    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        solve = walsh.solve_signed if counts.width <= walsh.MAX_WIDTH else sparse.solve_signed
        return solve(counts, calibration)
