"""The default method: one kernel of error patterns, pooled over all calibrated states."""

from __future__ import annotations

from collections.abc import Sequence

from ..._counts.measurement_map import MeasurementMap
from ..._counts.outcomes import Outcomes
from .. import redraw, screening, sparse, walsh
from ..calibration import Calibration
from ..simplex import Solution
from .base import Method

ALWAYS_DENSE_WIDTH = 8
MIN_REPEATS = 4
# As shares of the shots that survive. For wide strings that number is itself uncertain.
MIN_REPEATED_DENSE = 0.9
MIN_REPEATED_SPARSE = 0.6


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

    def solve(self, counts: Outcomes, calibration: Calibration) -> Solution:
        if _is_broad(counts, calibration):
            return redraw.solve(counts, calibration)
        solve = walsh.solve if counts.width <= walsh.MAX_WIDTH else sparse.solve
        return solve(counts, calibration)

    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        if counts.width <= walsh.MAX_WIDTH:
            return walsh.solve_signed(counts, calibration)
        if _is_broad(counts, calibration):  # nothing can be inverted on strings seen once
            return redraw.solve(counts, calibration).distribution
        return sparse.solve_signed(counts, calibration)


def _is_broad(counts: Outcomes, calibration: Calibration) -> bool:
    """Whether too little of the output lies on strings that are seen often enough to weigh."""
    if counts.width <= ALWAYS_DENSE_WIDTH:
        return False
    repeated = (
        counts.frequencies[counts.weights >= MIN_REPEATS].sum() / calibration.survival
        if calibration.survival
        else 0
    )
    if counts.width <= walsh.MAX_WIDTH:
        return bool(repeated < MIN_REPEATED_DENSE)
    return bool(repeated < MIN_REPEATED_SPARSE or screening.lost_signal(calibration))
