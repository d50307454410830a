"""The paper's method: an assignment matrix over the k calibrated states."""

from __future__ import annotations

from collections.abc import Sequence

from ..._counts.outcomes import Outcomes
from ..._counts.sums import ConservedSum
from ..._folds import FORWARD_FIRST, INVERSE_FIRST, Fold
from .. import assignment, dense, screening
from ..calibration import Calibration
from ..solution import Solution
from .base import Method


class Sgem(Method):
    name = "sgem"
    folds: tuple[Fold, ...] = (FORWARD_FIRST, INVERSE_FIRST)

    def screen(self, calibration: Calibration, names: Sequence[str]) -> screening.Screened:
        # The matrix needs every column as measured, so it is used whole or not at all.
        random, unmeasured = screening.faint_bits(calibration)
        wrong = screening.misdirected(calibration)
        problems: tuple[str, ...] = ()
        if random:
            problems += (screening.describe_random(calibration, random, names),)
        if unmeasured:
            problems += (screening.describe_unmeasured(calibration, unmeasured, names),)
        if wrong:
            problems += (screening.describe_misdirected(calibration, wrong),)
        return screening.Screened(None if wrong else calibration, problems, random)

    def obstacles(self, calibration: Calibration) -> tuple[str, ...]:
        return screening.lost_signal(calibration)

    def solve(
        self, counts: Outcomes, calibration: Calibration, sums: Sequence[ConservedSum] = ()
    ) -> Solution:
        return assignment.solve(dense.as_calibrated(counts, calibration), calibration)

    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        return assignment.solve_signed(dense.as_calibrated(counts, calibration), calibration)
