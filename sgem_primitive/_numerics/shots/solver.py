"""The default solver: one error model, pooled over all calibrated states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._counts.outcomes import Outcomes
from ..._counts.sums import ConservedSum
from ..calibration import Calibration
from ..model.estimator import StringEstimator
from ..patches import PATCH_BITS
from ..solution import Solution
from . import dense, peaks, redraw


def solve(
    counts: Outcomes, calibration: Calibration, sums: Sequence[ConservedSum] = ()
) -> Solution:
    """Return the distribution that best explains the counts, held to the conserved sums."""
    estimator = StringEstimator(counts, calibration)
    if counts.width > PATCH_BITS:
        solution = redraw.solve(estimator, sums)
    else:
        solution = dense.solve(estimator, range(counts.width), sums)
    is_guessed = estimator.samples.single_bits.is_unresolved & ~estimator.lost_bits.in_gates
    return replace(
        solution,
        signal=float(np.median(estimator.signals)),
        lost_bits=tuple(np.flatnonzero(estimator.lost_bits.in_gates).tolist()),
        contradicted_bits=estimator.contradicted_bits(),
        guessed_share=float(is_guessed.mean()),
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Invert the noise without constraints, so that weights may be negative."""
    if counts.width <= dense.MAX_INVERTED_BITS:
        return dense.solve_signed(counts, calibration)
    return peaks.solve_signed(counts, calibration) or solve(counts, calibration).distribution
