"""The solver for wide outputs: it solves patches of bits, and changes the shots to match them."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain, islice
from math import hypot
from statistics import fmean

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..._counts.measurement_map import ConservedSum
from ..._counts.outcomes import Bytes, Floats, Keys, Outcomes, all_strings, bit_rows, keys_of, pack
from ..._findings import Kind
from ..error_estimate import ErrorEstimate
from ..model.estimator import StringEstimator
from ..patches import PATCH_BITS, cover
from ..solution import Solution
from ..weighing import SIGNIFICANCE, TINY
from . import dense
from .moves import View, moved_shots

WEIGHTING_ROUNDS = 3
_TRACE = 1e-3  # of a shot: what is wanted of an outcome that should have none
_SHOTS_FOR_PROBABILITIES = 2**16
ELIMINATIONS = 64
_SPARE_SHOTS = 4  # beyond one for each bit: each halves the parities that are kept by chance
_MARGIN = 2  # by which a parity must exceed the product of its parts

Parity = frozenset[int]


def solve(estimator: StringEstimator, sums: Sequence[ConservedSum]) -> Solution:
    """Return the measured shots, moved and weighted to have each patch's marginal and each rule."""
    counts = estimator.counts
    rng = np.random.default_rng(zlib.crc32(counts.strings.tobytes()))
    is_whole = (counts.weights == counts.weights.round()).all() and counts.total < 2**31
    strings = counts.shots(round(counts.total) if is_whole else _SHOTS_FOR_PROBABILITIES, rng)
    measured = bit_rows(strings, counts.width)
    patches = cover(estimator.samples.affinity)
    solved = [dense.solve(estimator, patch, sums) for patch in patches]
    views = list(map(_view_of, patches, solved))
    parities = wide_parities(estimator, patches, rng)
    keys = keys_of(strings)
    is_spared = spared_shots(keys, measured, sums)
    bits = moved_shots(measured, keys, views + parities, sums, is_spared, rng)
    weights = shot_weights(bits, views, is_spared)

    def error_of(solution: Solution, view: View) -> ErrorEstimate:
        assert solution.error is not None
        return replace(
            solution.error, shots=hypot(solution.error.shots, view.missed_by(bits, weights))
        )

    error = patch_error = None
    if solved[0].error:
        # Only the widest patches count, since a few bits would have a smaller error.
        widest = max(map(len, patches))
        error = patch_error = ErrorEstimate.mean_of(
            [
                error_of(*pair)
                for pair in zip(solved, views, strict=True)
                if len(pair[1].bits) == widest
            ]
        )
        if widest < PATCH_BITS:
            window = sorted(list(chain(*estimator.samples.patches))[:PATCH_BITS])
            together = dense.solve(estimator, window, sums)
            error = error_of(together, _view_of(window, together))
    note = Kind.REDRAWN(patches=len(patches), share=float((bits != measured).mean()))
    redrawn = Outcomes.tally(pack(bits.T), counts.width, weights)
    return Solution(
        redrawn.with_weights(redrawn.weights),
        solver="redraw",
        findings=(note,),
        error=error,
        patch_error=patch_error,
        residual=fmean(solution.residual for solution in solved),
        amplification=fmean(solution.amplification for solution in solved),
        misfit=fmean(solution.misfit for solution in solved),
        sums=tuple(sums),
        parities=tuple(tuple(solution.bits) for solution in parities),
    )


def _view_of(patch: list[int], solution: Solution) -> View:
    target = solution.distribution.weights_of(all_strings(len(patch)))
    return View(patch, 1 << np.arange(len(patch)), target)


def spared_shots(keys: Keys, bits: Bytes, sums: Sequence[ConservedSum]) -> NDArray[np.bool_]:
    """Mark one copy of each string that keeps every sum, since it is probably real.

    With no sum, nothing but the patches tells a rare string from an error.
    """
    is_spared = np.zeros(len(keys), dtype=bool)
    if sums:
        is_spared[np.unique(keys, return_index=True)[1]] = True
    for conserved in sums:
        is_spared &= conserved.gaps(bits) == 0
    return is_spared


def shot_weights(bits: Bytes, views: Sequence[View], is_spared: NDArray[np.bool_]) -> Floats:
    """Return weights that settle what the moves left, by half steps of proportional fitting.

    They remove errors that span many patches, such as a flipped branch of a GHZ state. That
    leaves a third of the error around wide peaks.
    """
    shots = len(is_spared)
    cells = [view.cells(bits) for view in views]
    weights = np.ones(shots)
    for _ in range(WEIGHTING_ROUNDS):
        for view_cells, view in zip(cells, views, strict=True):
            counts = np.bincount(view_cells, weights, len(view.target))
            # One shot more on each side keeps the rounding of small counts from thinning the shots.
            wanted = view.target * shots + np.where(view.target > 0, 1, _TRACE)
            weights *= np.sqrt(wanted / (counts + 1))[view_cells]
            weights *= shots / weights.sum()
    # A spared shot keeps a whole shot's weight, so that no rounding loses its string.
    free = (weights - is_spared).clip(min=0)
    staying: Floats = is_spared + free * (shots - is_spared.sum()) / (free.sum() + TINY)
    return staying / shots


def wide_parities(
    estimator: StringEstimator, patches: Sequence[list[int]], rng: np.random.Generator
) -> list[View]:
    """Return the strongest parities that no patch holds or explains, one for each patch at most."""
    counts = estimator.counts
    bits = _distinct_shots(estimator)
    size = ELIMINATIONS, counts.width + _SPARE_SHOTS
    some_shots = rng.choice(bits.shape[1], size, p=counts.frequencies)
    groups = _groups(estimator)
    candidates = [parity for shots in some_shots for parity in _kept_by_all(bits[:, shots])]
    suggested = set(groups)
    in_patch = [frozenset(patch) for patch in patches]

    @cache
    def size_of(parity: Parity) -> float:
        return abs(1 - 2 * float(counts.frequencies @ np.bitwise_xor.reduce(bits[list(parity)])))

    def is_wide(parity: Parity) -> bool:
        # The shots that a parity was found in keep it, so they are no evidence for it.
        fitted = 0 if parity in suggested else size[1] / counts.total
        beyond_noise = size_of(parity) - fitted - SIGNIFICANCE / np.sqrt(counts.total)
        # A product of two would force each of them to be kept, also where a rare event breaks it.
        parts = ((parity & patch, parity - patch) for patch in in_patch if parity & patch)
        return all(beyond_noise > _MARGIN * size_of(a) * size_of(b) for a, b in parts)

    by_size = sorted(dict.fromkeys(groups + candidates), key=size_of, reverse=True)
    strings = [sorted(parity) for parity in islice(filter(is_wide, by_size), len(patches))]
    if not strings:
        return []
    return [
        View(string, np.ones(len(string), dtype=np.intp), np.array([1 + mean, 1 - mean]) / 2)
        for string, mean in zip(strings, estimator.listed(strings).values.clip(-1, 1), strict=True)
    ]


def _distinct_shots(estimator: StringEstimator) -> Bytes:
    return estimator.samples.bits[:, : len(estimator.counts.weights)]


def _groups(estimator: StringEstimator) -> list[Parity]:
    """Return all bits, and each set of them that gates connect."""
    count, labels = connected_components(estimator.samples.affinity >= 1)
    connected = [frozenset(np.flatnonzero(labels == label).tolist()) for label in range(count)]
    return [frozenset(range(len(labels))), *connected]


def _kept_by_all(shots: Bytes) -> Iterator[Parity]:
    """Return the parities that are equal in all these shots, by Gaussian elimination."""
    width = len(shots)
    pivots = dict[int, int]()
    rows = np.hstack([np.eye(width, dtype=np.uint8), shots ^ shots[:, :1]])
    for packed in np.packbits(rows, axis=1, bitorder="little"):
        row = int.from_bytes(packed.tobytes(), "little")
        while (top := row.bit_length()) in pivots:
            row ^= pivots[top]
        if top > width:
            pivots[top] = row
        else:
            yield frozenset(_set_bits(row))


def _set_bits(number: int) -> Iterator[int]:
    while number:
        yield (top := number.bit_length() - 1)
        number ^= 1 << top
