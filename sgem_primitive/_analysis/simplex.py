"""Least squares over probability vectors: minimise |Mx - v| with x >= 0 and sum(x) = 1."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .._counts.outcomes import Floats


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


def project(points: Floats, scales: Floats | None = None) -> Floats:
    """Return the probabilities max(0, point − λ · scales): for equal scales, the nearest ones.

    Each point lies along the last axis.
    """
    scales = np.ones(points.shape[-1]) if scales is None else scales
    is_kept = np.ones(points.shape, dtype=bool)
    while True:
        levels = ((points * is_kept).sum(axis=-1) - 1) / (is_kept @ scales)
        lowered = points - np.multiply.outer(levels, scales)
        is_still_kept = is_kept & (lowered > 0)
        if (is_still_kept == is_kept).all():
            return np.where(is_kept, lowered, 0)
        is_kept = is_still_kept
