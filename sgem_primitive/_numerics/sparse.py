"""The pooled error model for wide strings: a sparse matrix over the observed ones.

Entry [y, x] is the kernel's probability of the error pattern y XOR x. Time and memory grow
in step with the number of distinct strings.
"""

from __future__ import annotations

from math import hypot
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import lsqr

from .._counts.outcomes import Floats, Indices, Keys, Outcomes, hamming, keys_of
from .calibration import Calibration, geometric_mean
from .error_estimate import sampling_error
from .screening import survival_error
from .simplex import Solution, solve_iteratively
from .state_pooling import pool_states

MIN_LOOKUPS = 2**19
LOOKUPS_PER_STRING = 8
PEAK_SIGNIFICANCE = 5.0  # standard deviations; high, since every observed string is tested
TAIL_SIGNIFICANCE = 3.0
MAX_UNRESOLVED = 0.25


def solve(counts: Outcomes, calibration: Calibration) -> Solution:
    matrix, measured = _matrix(counts, calibration), counts.frequencies
    weights, problems = _fit(matrix, measured, measured / matrix.diagonal())
    peaks = _peaks(counts, matrix, weights)
    # The peaks' total is known only as well as the survival. What they miss by that chance
    # alone would otherwise be spread over strings that are nothing but noise.
    chance = survival_error(calibration) * np.sqrt(1 + calibration.shots.sum() / counts.total)
    if peaks.any() and 0 < weights[~peaks].sum() < TAIL_SIGNIFICANCE * chance:
        weights[~peaks] = 0
        weights[peaks], problems = _fit(matrix[:, peaks], measured, weights[peaks])
    unresolved = weights[counts.weights <= 1].sum()
    if unresolved > MAX_UNRESOLVED:
        problems += (f"{unresolved:.0%} of the result lies on strings seen once, errors included",)
    return Solution(
        counts.with_weights(weights),
        solver="sparse",
        residual=float(np.linalg.norm(matrix @ weights - measured)),
        amplification=1 / calibration.survival,
        problems=problems,
        estimated_error=_estimated_error(counts, calibration, matrix, weights, peaks)
        if calibration.check
        else None,
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Invert on the observed strings, with columns renormalised there so that the sum stays 1."""
    matrix = _matrix(counts, calibration)
    matrix = matrix @ diags_array(1 / matrix.sum(axis=0))
    return counts.with_weights(lsqr(matrix, counts.frequencies, atol=1e-12, btol=1e-12)[0])


def _fit(matrix: Any, measured: Floats, start: Floats) -> tuple[Floats, tuple[str, ...]]:
    gram_rows = matrix.T
    # For a matrix without negative entries, any positive vector bounds the top eigenvalue.
    probe = np.ones(matrix.shape[1])
    for _ in range(5):
        image = gram_rows @ (matrix @ probe)
        curvature, probe = (image / probe).max(), image / image.max()
    return solve_iteratively(lambda x: gram_rows @ (matrix @ x - measured), curvature, start)


def _estimated_error(
    counts: Outcomes,
    calibration: Calibration,
    matrix: Any,
    weights: Floats,
    peaks: NDArray[np.bool_],
) -> float:
    """The survivors' shot noise, the doubt in each peak's survival, and what may be errors."""
    survivors = counts.with_weights(counts.total * matrix.diagonal() * weights)
    held = np.bincount(_nearest_states(counts, calibration), weights, len(calibration.states))
    uneven = pool_states(calibration).misplaced(held.astype(float))
    return hypot(sampling_error(survivors), uneven, weights[~peaks].sum() / 2)


def _peaks(counts: Outcomes, matrix: Any, weights: Floats) -> NDArray[np.bool_]:
    """The strings seen significantly more often than errors on the others explain."""
    own = counts.total * matrix.diagonal() * weights
    background = (counts.weights - own).clip(min=1)
    peaks: NDArray[np.bool_] = own > PEAK_SIGNIFICANCE * np.sqrt(background)
    return peaks


def _matrix(counts: Outcomes, calibration: Calibration) -> Any:
    """Each string takes the kernel of the nearest calibrated state.

    Every string gets a column. A frequent one gets the whole kernel; a rare one gets the
    likeliest patterns only, since its others would move a small fraction of a shot.
    """
    records = calibration.records
    errors = [
        record.outcomes.keys ^ key
        for record, key in zip(records, keys_of(calibration.prepared), strict=True)
    ]
    patterns, pattern_indices = np.unique(np.concatenate(errors), return_inverse=True)
    frequencies = np.concatenate([record.outcomes.frequencies for record in records])
    sources = np.repeat(np.arange(len(records)), [len(keys) for keys in errors])

    shares, kernel_of_state = np.unique(_record_shares(calibration), axis=0, return_inverse=True)
    size = len(counts.weights)
    nearest = np.zeros(size, dtype=np.intp)
    if len(shares) > 1:
        nearest = kernel_of_state.ravel()[_nearest_states(counts, calibration)]
    budget = max(MIN_LOOKUPS, LOOKUPS_PER_STRING * size)
    lookups = np.ceil(budget * counts.frequencies).astype(np.intp).clip(max=len(patterns))

    index = _KeyIndex(counts.keys)
    entries = []
    for group, share in enumerate(shares):
        kernel = np.bincount(pattern_indices, frequencies * share[sources])
        likeliest = np.append(0, 1 + np.argsort(-kernel[1:], kind="stable"))  # no error first
        members = np.flatnonzero(nearest == group)
        lengths = lookups[members]
        columns = np.repeat(members, lengths)
        used = likeliest[np.arange(len(columns)) - np.repeat(lengths.cumsum() - lengths, lengths)]
        hits, rows = index.find(counts.keys[columns] ^ patterns[used])
        entries.append((kernel[used[hits]], rows, columns[hits]))
    values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
    return csc_array((values, (rows, columns)), shape=(size, size))


def _nearest_states(counts: Outcomes, calibration: Calibration) -> Indices:
    distances = [hamming(counts.strings, state) for state in calibration.states]
    nearest: Indices = np.argmin(distances, axis=0)
    return nearest


def _record_shares(calibration: Calibration) -> Floats:
    """For each calibrated state, the weight of each record in its kernel."""
    closeness = pool_states(calibration).weights[:, calibration.state_indices]
    shares = closeness[:, None, :] * calibration.half_weights  # by state, half and record
    shares /= shares.sum(axis=2, keepdims=True)
    # Scaling the halves to a common survival gives their geometric mean, to first order.
    survival = shares @ (calibration.survivors / calibration.shots)
    shares *= (geometric_mean(survival.T)[:, None] / survival)[..., None]
    mean: Floats = shares.mean(axis=1)
    return mean


class _KeyIndex:
    """Finds keys in a sorted array, turning most misses away with one look at a bitmap."""

    def __init__(self, keys: Keys) -> None:
        self._keys = keys
        bits = (16 * len(keys)).bit_length()
        self._shift = np.uint64(64 - bits)
        self._present = np.zeros(2**bits, dtype=bool)
        self._present[self._slots(keys)] = True

    def _slots(self, keys: Keys) -> NDArray[np.int64]:
        mixed: Keys = keys * np.uint64(0x9E3779B97F4A7C15) >> self._shift
        return mixed.view(np.int64)

    def find(self, queries: Keys) -> tuple[Indices, Indices]:
        """Return the places of the queries that are present, and where each was found."""
        candidates = np.flatnonzero(self._present[self._slots(queries)])
        rows = np.searchsorted(self._keys, queries[candidates]).clip(max=len(self._keys) - 1)
        found = self._keys[rows] == queries[candidates]
        return candidates[found], rows[found]
