"""The default method: one error model, pooled over all calibrated states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._counts.measurement_map import MeasurementMap
from ..._counts.outcomes import Outcomes
from ..._counts.sums import ConservedSum
from ..._folds import FORWARD_FIRST, INVERSE_FIRST, MIRROR, Fold
from .. import dense, peaks, redraw, screening
from ..calibration import Calibration
from ..estimator import StringEstimator
from ..patches import PATCH_BITS
from ..solution import Solution
from .base import Method


class Pooled(Method):
    name = "pooled"
    folds = (INVERSE_FIRST, FORWARD_FIRST, MIRROR)

    def default_fold(self, checked: bool) -> Fold:
        # A mirror is more accurate, but needs the readout, which runs with the check.
        return MIRROR if checked else INVERSE_FIRST

    def wants_check(self) -> bool:
        return True

    def serves_other_outputs(self) -> bool:
        return True

    def require_state_choice(self, *, states: object, adapts_k: bool, reuses: bool) -> None:
        """Any states will do."""

    def least_fold_shots(self) -> int:
        return 0

    def can_solve(self, fold: Fold) -> bool:
        return True

    def states_to_use(self, settled_k: int | None) -> int | None:
        return None  # every state that was paid for sharpens the factors

    def solves_marginals(self) -> bool:
        return True

    def has_nothing_to_correct(self, calibration: Calibration) -> bool:
        return calibration.width == 0 or calibration.survival == 1

    def solved_measurements(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        return measurement_map.active

    def screen(self, calibration: Calibration, names: Sequence[str]) -> screening.Screened:
        return screening.screen(calibration, names)

    def solve(
        self, counts: Outcomes, calibration: Calibration, sums: Sequence[ConservedSum] = ()
    ) -> Solution:
        estimator = StringEstimator(counts, calibration)
        if counts.width > PATCH_BITS:
            solution = redraw.solve(estimator, sums)
        else:
            solution = dense.solve(estimator, range(counts.width), sums)
        is_guessed = estimator.samples.single_bits.is_unresolved & ~estimator.is_lost
        return replace(
            solution,
            signal=float(np.median(estimator.signals)),
            lost_bits=tuple(np.flatnonzero(estimator.is_lost).tolist()),
            guessed_share=float(is_guessed.mean()),
        )

    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        if counts.width <= dense.MAX_INVERTED_BITS:
            return dense.solve_signed(counts, calibration)
        return (
            peaks.solve_signed(counts, calibration) or self.solve(counts, calibration).distribution
        )

    def trial(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        if self.has_nothing_to_correct(calibration):
            return counts.normalised()
        sound = screening.sound_part(calibration)
        return self.solve(counts, sound).distribution if sound else counts.normalised()
