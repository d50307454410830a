"""Changes measured shots as little as will give them the estimated marginals and rules.

A *move* flips a few bits of a shot, and keeps the shots as many and as varied. A *weight* on each
shot invents no string, and also improves what was not fitted, as it favours shots without errors.
But weights thin the shots out, so they only settle what the moves leave.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Bytes, Floats, Indices, all_strings, unpack
from .patches import PATCH_BITS

LEAST_EFFECTIVE_SHARE = 0.5  # of the shots, that the weights must leave
_SWEEPS = 4
_JUMPS = 4
_REFITS = 10


@dataclass(frozen=True)
class View:
    """A number that each shot has, with the distribution that it should get.

    It is the sum of some bits times their ``coefficients``, modulo the length of ``target``: the
    outcome of a patch, a parity, or a count of particles.
    """

    bits: list[int]
    coefficients: Indices
    target: Floats

    def cells(self, bits: Bytes) -> Indices:
        """Return the number of each shot, given their bits by bit and shot."""
        cells: Indices = self.coefficients @ bits[self.bits] % len(self.target)
        return cells


def adjust(bits: Bytes, views: Sequence[View], rng: np.random.Generator) -> tuple[Bytes, Floats]:
    """Return the shots after their moves, by bit and shot, and weights that sum to 1."""
    bits, cells, shots = bits.copy(), [view.cells(bits) for view in views], bits.shape[1]
    edges = [np.floor(view.target.cumsum() * shots + rng.uniform(1e-6, 1 - 1e-6)) for view in views]
    for _ in range(_SWEEPS):
        for index, own in enumerate(edges):
            _move(bits, cells, views, index, np.diff(own, prepend=0).astype(np.intp), rng)
    # Iterative proportional fitting in half steps, with one shot added to each count.
    weights, trial = np.ones(shots), np.ones(shots)
    for _ in range(_REFITS):
        for own, view in zip(cells, views, strict=True):
            counts = np.bincount(own, trial, len(view.target))
            trial = (
                trial
                * np.sqrt((view.target * shots + (view.target > 0) + 1e-3) / (counts + 1))[own]
            )
            trial *= shots / trial.sum()
        if shots / (trial @ trial) >= LEAST_EFFECTIVE_SHARE:
            weights = trial
    return bits, weights / shots


def _move(
    bits: Bytes,
    cells: list[Indices],
    views: Sequence[View],
    index: int,
    quota: Indices,
    rng: np.random.Generator,
) -> None:
    """Move shots from one view's overfull cells to near ones that lack some, in place.

    The best moves go first: those that flip few bits, and bring all views nearest their targets.
    """
    own, free = cells[index], sorted(rng.permutation(views[index].bits)[:PATCH_BITS].tolist())
    patterns, flips = unpack(all_strings(len(free)), len(free)), 1 << np.arange(len(free))
    shifts = {}  # for each view that holds any of these bits, what each pattern adds to its number
    for other, view in enumerate(views):
        by_bit = dict(zip(view.bits, view.coefficients.tolist(), strict=True))
        if any(coefficients := [by_bit.get(bit, 0) for bit in free]):
            shifts[other] = patterns @ np.array(coefficients)

    def moved(other: int, shots: Indices, old: Indices, new: Indices) -> Indices:
        shift, size = shifts[other], len(views[other].target)
        after: Indices = (cells[other][shots] + shift[new] - shift[old]) % size
        return after

    surplus = np.bincount(own, minlength=len(quota)) - quota
    shots = np.flatnonzero(surplus[own] > 0)[:, None]
    old = np.tensordot(flips, bits[free][:, shots], 1)
    new = old ^ flips
    if len(shots) and len(quota) == len(patterns):  # one error can scatter a patch further
        lacking = np.repeat(np.arange(len(quota)), (-surplus).clip(min=0))
        new = np.hstack([new, rng.choice(lacking, (len(shots), _JUMPS))])
    rows, columns = np.nonzero(surplus[moved(index, shots, old, new)] < 0)
    moves = np.array([shots[rows, 0], old[rows, 0], new[rows, columns]])
    scores = rng.random(len(rows)) / 10 - np.bitwise_count(moves[1] ^ moves[2])
    for other in shifts:
        wanted = views[other].target * len(own) + 0.5
        counts = np.bincount(cells[other], minlength=len(wanted)) + 0.5
        before, after = cells[other][moves[0]], moved(other, *moves)
        gain = np.log(wanted / (counts + 0.5))[after] - np.log(wanted / counts)[before]
        scores += gain * (after != before)
    moves = moves[:, np.argsort(-scores)]
    moves = moves[:, _rank(moves[0]) == 0]
    moves = moves[:, _rank(own[moves[0]]) < surplus[own[moves[0]]]]
    moves = moves[:, _rank(after := moved(index, *moves)) < -surplus[after]]
    bits[np.ix_(free, moves[0])] = patterns[moves[2]].T
    for other in shifts:
        cells[other][moves[0]] = moved(other, *moves)


def _rank(labels: Indices) -> Indices:
    """For each item, how many earlier ones have its label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks
