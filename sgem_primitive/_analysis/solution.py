"""What a solver returns."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from .._counts.measurement_map import ConservedSum
from .._counts.outcomes import Outcomes
from .._findings import Findings
from .error_estimate import ErrorEstimate
from .weighing import UNUSUAL

SolverName = Literal["dense", "redraw", "matrix"]


@dataclass(frozen=True)
class Solution:
    """A mitigated distribution and how it came about.

    Attributes:
        is_raw: Whether the calibration was of no use, so that it holds the raw counts.
        solver: The name of the solver, if one had to run.
        findings: What was found of it and of its calibration.
        error: Its distance from the ideal. Without a check it covers shot noise alone.
        patch_error: For a wide output, that distance on the patches that were solved. Where those
            are small, it shows a gain that the shot noise of ten bits would hide.
        signal: The share of its mean that the median bit kept through the noise.
        lost_bits: The bits whose signal is lost, in the gates or in the readout.
        weak_bits: The bits that have a mean, but whose decay nothing could measure.
        contradictions: What is gravely wrong with the decay of any short strings.
        guessed_share: The share of the others whose factor is only predicted, as the folds and
            the check are both too faint to show it.
        sums: The conserved sums to which it was held.
        parities: The bits of each wide parity whose estimated mean it was given.
    """

    distribution: Outcomes
    _: KW_ONLY
    is_raw: bool = False
    solver: SolverName | None = None
    residual: float = 0.0
    amplification: float = 1.0
    findings: Findings = ()
    misfit: float = 0.0
    error: ErrorEstimate | None = None
    patch_error: ErrorEstimate | None = None
    signal: float | None = None
    lost_bits: tuple[int, ...] = ()
    weak_bits: tuple[int, ...] = ()
    contradictions: Findings = ()
    guessed_share: float = 0.0
    sums: tuple[ConservedSum, ...] = ()
    parities: tuple[tuple[int, ...], ...] = ()


def misfit(residual: float, noise: float, counts: Outcomes) -> float:
    """Return the part of a residual beyond its noise, as a share of the frequencies' norm."""
    beyond = np.sqrt(max(0, residual**2 - (UNUSUAL * noise) ** 2))
    return float(beyond / np.linalg.norm(counts.frequencies))
