"""Least squares over probability vectors: minimise |Mx - v| with x >= 0 and sum(x) = 1."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.optimize import nnls

from .._counts.outcomes import Floats, Outcomes
from .._counts.sums import ConservedSum


@dataclass(frozen=True)
class Solution:
    """A mitigated distribution and how it came about.

    Attributes:
        estimated_error: The total variation distance from the ideal. Without a check it covers
            shot noise alone.
        least_error: What a noiseless device's shots would have of that.
        sums: The conserved sums to which it was held.
        parities: The bits of each wide parity whose estimated mean it was given.
    """

    distribution: Outcomes
    _: KW_ONLY
    solver: str | None
    residual: float
    amplification: float
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    misfit: float = 0.0
    estimated_error: float | None = None
    least_error: float = 0.0
    sums: tuple[ConservedSum, ...] = ()
    parities: tuple[tuple[int, ...], ...] = ()


def misfit(residual: float, noise: float, counts: Outcomes) -> float:
    """Return the part of a residual beyond twice its noise, as a share of the frequencies' norm."""
    return float(np.sqrt(max(0, residual**2 - 4 * noise**2)) / np.linalg.norm(counts.frequencies))


def solve_exactly(matrix: Floats, target: Floats) -> Floats:
    """Solve by one call of an active-set method, which ends at the exact optimum.

    On the simplex Mx - v = (M - v1')x =: Ax. The u >= 0 that minimises |Au|^2 + (sum(u) - 1)^2
    is a multiple of the x that minimises |Ax|, so the sum needs no penalty weight.
    """
    shifted = matrix - target[:, None]
    scale = np.abs(shifted).max() or 1.0
    system = np.vstack([shifted / scale, np.ones(matrix.shape[1])])
    multiple, _ = nnls(system, np.append(np.zeros(len(target)), 1), maxiter=50 * len(system))
    solution: Floats = multiple / multiple.sum()
    return solution


def project(point: Floats, scales: Floats | None = None) -> Floats:
    """Return the probabilities max(0, point − λ · scales): for equal scales, the nearest ones."""
    scales = np.ones_like(point) if scales is None else scales
    is_kept = np.ones(len(point), dtype=bool)
    while True:
        level = (point[is_kept].sum() - 1) / scales[is_kept].sum()
        lowered = point - level * scales
        if (lowered[is_kept] > 0).all():
            return np.where(is_kept, lowered, 0)
        is_kept &= lowered > 0
