"""Least squares over probability vectors: minimise |Mx - v| with x >= 0 and sum(x) = 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from scipy.optimize import nnls

from .._counts.outcomes import Floats, Outcomes

TOLERANCE = 1e-8
MAX_ITERATIONS = 1000


@dataclass(frozen=True)
class Solution:
    """A mitigated distribution and how it came about.

    Attributes:
        estimated_error: The total variation distance from the ideal. Without a check it covers
            shot noise alone.
        least_error: What a noiseless device's shots would have of that.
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


def solve_iteratively(
    gradient: Callable[[Floats], Floats], curvature: float, start: Floats
) -> Floats:
    """Solve by accelerated projected gradients, for matrices too large to hold densely.

    Args:
        gradient: Maps x to M'(Mx - v).
        curvature: An upper bound on the eigenvalues of M'M along the simplex.
        start: Any guess.
    """
    current = ahead = project(start)
    streak = 0
    for _ in range(MAX_ITERATIONS):
        following = project(ahead - gradient(ahead) / curvature)
        correction, step = following - ahead, following - current
        if np.abs(correction).max() < TOLERANCE:
            return following
        streak = streak + 1 if correction @ step > 0 else 0  # drop momentum that points uphill
        current, ahead = following, following + streak / (streak + 3) * step
    return current


def project(point: Floats) -> Floats:
    """Return the nearest probability vector."""
    support = point
    while True:
        level = (support.sum() - 1) / len(support)
        above = support[support > level]
        if len(above) == len(support):
            nearest: Floats = np.maximum(point - level, 0)
            return nearest
        support = above
