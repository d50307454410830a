"""The solver for wide outputs: it solves patches of bits, and changes the shots to match them."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import replace
from math import hypot
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Bytes, Floats, Keys, Outcomes, all_strings, bit_rows, keys_of, pack
from ..._counts.sums import ConservedSum
from ..model.estimator import StringEstimator
from ..patches import cover
from ..solution import Solution
from ..verdict.error_estimate import ErrorEstimate
from ..weighing import TINY
from . import dense
from .moves import View, moved_shots
from .parities import wide_parities

WEIGHTING_ROUNDS = 3
_TRACE = 1e-3  # of a shot: what is wanted of an outcome that should have none
_SHOTS_FOR_PROBABILITIES = 2**16


def solve(estimator: StringEstimator, sums: Sequence[ConservedSum]) -> Solution:
    """Return the measured shots, moved and weighted to have each patch's marginal and each rule."""
    counts = estimator.counts
    rng = np.random.default_rng(zlib.crc32(counts.strings.tobytes()))
    is_whole = (counts.weights == counts.weights.round()).all() and counts.total < 2**31
    strings = counts.shots(round(counts.total) if is_whole else _SHOTS_FOR_PROBABILITIES, rng)
    measured = bit_rows(strings, counts.width)
    patches = cover(estimator.samples.affinity)
    solved = [dense.solve(estimator, patch, sums) for patch in patches]
    views = [
        View(
            patch,
            1 << np.arange(len(patch)),
            solution.distribution.weights_of(all_strings(len(patch))),
        )
        for patch, solution in zip(patches, solved, strict=True)
    ]
    parities = wide_parities(estimator, patches, rng)
    keys = keys_of(strings)
    is_spared = spared_shots(keys, measured, sums)
    bits = moved_shots(measured, keys, views + parities, sums, is_spared, rng)
    weights = shot_weights(bits, views, is_spared)
    # Only the widest patches count, since a few bits would have a smaller error.
    widest = max(map(len, patches))
    errors = [
        replace(solution.error, shots=hypot(solution.error.shots, view.missed_by(bits, weights)))
        for solution, view in zip(solved, views, strict=True)
        if solution.error and len(view.bits) == widest
    ]
    note = (
        f"the output is wide, so shots were changed to have the marginals of {len(patches)} "
        f"patches of bits; {(bits != measured).mean():.1%} of the bits changed, and a returned "
        "string may never have been measured"
    )
    redrawn = Outcomes.tally(pack(bits.T), counts.width, weights)
    return Solution(
        redrawn.with_weights(redrawn.weights),
        solver="redraw",
        notes=(note,),
        error=ErrorEstimate.mean_of(errors) if errors else None,
        residual=fmean(solution.residual for solution in solved),
        amplification=fmean(solution.amplification for solution in solved),
        misfit=fmean(solution.misfit for solution in solved),
        sums=tuple(sums),
        parities=tuple(tuple(solution.bits) for solution in parities),
    )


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
