"""Changes measured shots as little as will give them the estimated marginals and rules.

A *move* flips a few bits of one shot, so the shots stay as many and about as varied.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._counts.measurement_map import ConservedSum
from ..._counts.outcomes import (
    Bytes,
    Floats,
    Indices,
    Keys,
    all_strings,
    keys_of,
    pack,
    rounded,
    unpack,
)
from ..patches import PATCH_BITS
from .peaks import REPEATED

CLOSE_ENOUGH = 0.005  # a view whose shots miss it by a larger share gets a second sweep
JUMPS = 4  # moves to any outcome that its patch lacks, offered to a shot: 7% better on far pairs
CHOICE = 8  # the shots that are considered for each one that has to move
REPEATED_GAIN = 2.0  # in flips, for ending on a string that repeats: a third better on many peaks
_HALF_SHOT = 0.5  # added to each count, it keeps the logarithms finite
_TIE = 0.1  # a random part of each score, which breaks ties

Cells = NDArray[np.int16]


@dataclass(frozen=True)
class View:
    """A number that each shot has, with the distribution that it should get.

    It is the sum of some bits times their ``coefficients``, modulo the length of ``target``: the
    outcome of a patch, a parity, or a count of particles.
    """

    bits: list[int]
    coefficients: Indices
    target: Floats

    @classmethod
    def of_sum(cls, conserved: ConservedSum) -> View:
        size = len(conserved.bits) + 1
        target = np.eye(size)[conserved.value % size]
        return cls(list(conserved.bits), np.array(conserved.signs), target)

    def cells(self, bits: Bytes) -> Cells:
        """Return the number of each shot, given their bits by bit and shot."""
        cells = np.zeros(bits.shape[1], dtype=np.int16)  # a million shots make the size matter
        for bit, coefficient in zip(self.bits, self.coefficients.astype(np.int16), strict=True):
            cells += coefficient * bits[bit]
        return self.wrapped(cells)

    def wrapped(self, sums: Cells) -> Cells:
        """Return the sums modulo the number of cells, which is quicker for a power of two."""
        size = len(self.target)
        cells: Cells = sums & (size - 1) if size.bit_count() == 1 else sums % size
        return cells

    def missed_by(self, bits: Bytes, weights: Floats) -> float:
        """Return the total variation distance of these weighted shots from the target."""
        present = np.bincount(self.cells(bits), weights, len(self.target))
        return float(np.abs(present - self.target).sum() / 2)


class _Moves(NamedTuple):
    """Each move's shot, and the value of some of its bits before and after, as a number."""

    shots: Indices
    before: Indices
    after: Indices

    def subset(self, chosen: Indices | NDArray[np.bool_]) -> _Moves:
        return _Moves(*(column[chosen] for column in self))


def moved_shots(
    measured: Bytes,
    keys: Keys,
    views: Sequence[View],
    sums: Sequence[ConservedSum],
    is_spared: NDArray[np.bool_],
    rng: np.random.Generator,
) -> Bytes:
    """Return the shots after their moves. They are given by bit and shot, with their keys."""
    shots = _Shots(measured.copy(), keys.copy(), [*views, *map(View.of_sum, sums)], rng)
    quotas = [rounded(view.target, measured.shape[1], rng) for view in views]
    # The moves for one view disturb those that overlap it.
    for tolerance in (0, CLOSE_ENOUGH * len(keys)):
        for index, quota in enumerate(quotas):
            if shots.surplus(index, quota).clip(min=0).sum() > tolerance:
                shots.approach(index, quota, is_spared)
    for conserved in sums:
        shots.restore(conserved)
    return shots.bits


class _Shots:
    """The shots' bits, and their numbers in each view, as moves change them."""

    def __init__(
        self, bits: Bytes, keys: Keys, views: Sequence[View], rng: np.random.Generator
    ) -> None:
        self.bits = bits
        self._views = views
        self._rng = rng
        self._cells = [view.cells(bits) for view in views]
        self._counts = [
            np.bincount(cells, minlength=len(view.target))
            for cells, view in zip(self._cells, views, strict=True)
        ]
        self._keys = keys
        distinct, counts = np.unique(keys, return_counts=True)
        self._repeated = distinct[counts >= REPEATED]
        self._bit_keys = keys_of(pack(np.eye(len(bits), dtype=np.uint8)))

    def surplus(self, index: int, quota: Indices) -> Indices:
        """Return how many shots each cell of a view has too many, or if negative too few."""
        return self._counts[index] - quota

    def approach(self, index: int, quota: Indices, is_spared: NDArray[np.bool_]) -> None:
        """Move shots from a view's overfull cells to near ones that lack some."""
        cells = self._cells[index]
        rng = self._rng
        free = self._some_of(self._views[index].bits)
        counts = self._counts[index]
        surplus = self.surplus(index, quota)
        is_considered = rng.random(len(cells)) < (CHOICE * surplus / counts.clip(min=1))[cells]
        shots = np.flatnonzero(is_considered & ~is_spared)
        moves = self._offers(shots, free, surplus if len(quota) == 2 ** len(free) else None)
        shifts = self._shifts(free)
        moves = moves.subset(surplus[self._arrivals(index, shifts, moves)] < 0)
        moves = self._best_first(moves, free, shifts)
        leaving = cells[moves.shots]
        moves = moves.subset(_rank(leaving) < surplus[leaving])
        arriving = self._arrivals(index, shifts, moves)
        self._make(moves.subset(_rank(arriving) < -surplus[arriving]), free, shifts)

    def restore(self, conserved: ConservedSum) -> None:
        """Flip bits of the shots that break a sum, until none does."""
        sign_of = dict(zip(conserved.bits, conserved.signs, strict=True))
        gaps = conserved.gaps(self.bits)
        while len(broken := np.flatnonzero(gaps)):
            free = self._some_of(list(conserved.bits))
            changes = _patterns(len(free)) @ np.array([sign_of[bit] for bit in free])
            moves = self._offers(broken, free, None)
            is_nearer = (changes[moves.after] - changes[moves.before]) * gaps[moves.shots] < 0
            moves = moves.subset(is_nearer)
            shifts = self._shifts(free)
            moves = self._best_first(moves, free, shifts)
            gaps[moves.shots] += changes[moves.after] - changes[moves.before]
            self._make(moves, free, shifts)

    def _some_of(self, bits: list[int]) -> list[int]:
        return sorted(self._rng.permutation(bits)[:PATCH_BITS].tolist())

    def _offers(self, shots: Indices, free: list[int], surplus: Indices | None) -> _Moves:
        """Return the moves that these shots could make.

        Those are all single flips, and within a patch also jumps, as one error can flip several
        bits.
        """
        flips = 1 << np.arange(len(free))
        before = (flips @ self.bits[np.ix_(np.array(free), shots)])[:, None]
        after = before ^ flips
        if surplus is not None and len(shots):
            lacking = np.repeat(np.arange(len(surplus)), (-surplus).clip(min=0))
            after = np.hstack([after, self._rng.choice(lacking, (len(shots), JUMPS))])
        return _Moves(
            *(column.ravel() for column in np.broadcast_arrays(shots[:, None], before, after))
        )

    def _shifts(self, free: list[int]) -> dict[int, Cells]:
        """For each view that holds any of these bits, what each value of them adds to it."""
        shifts = {}
        for index, view in enumerate(self._views):
            by_bit = dict(zip(view.bits, view.coefficients.tolist(), strict=True))
            if any(coefficients := [by_bit.get(bit, 0) for bit in free]):
                shifts[index] = (_patterns(len(free)) @ coefficients).astype(np.int16)
        return shifts

    def _arrivals(self, index: int, shifts: dict[int, Cells], moves: _Moves) -> Cells:
        change = shifts[index][moves.after] - shifts[index][moves.before]
        return self._views[index].wrapped(self._cells[index][moves.shots] + change)

    def _best_first(self, moves: _Moves, free: list[int], shifts: dict[int, Cells]) -> _Moves:
        """Return each shot's best move: it flips few bits, and brings the views nearest target."""
        scores = _TIE * self._rng.random(len(moves.shots))
        scores -= np.bitwise_count(moves.before ^ moves.after)
        scores += REPEATED_GAIN * self._repeats(self._keys_after(moves, free))
        scores -= REPEATED_GAIN * self._repeats(self._keys[moves.shots])
        for index in shifts:
            cells = self._cells[index]
            target = self._views[index].target
            wanted = target * len(cells) + _HALF_SHOT
            counts = self._counts[index] + _HALF_SHOT
            leaving = cells[moves.shots]
            arriving = self._arrivals(index, shifts, moves)
            gains = np.log(wanted / (counts + _HALF_SHOT)).take(arriving)
            gains -= np.log(wanted / counts).take(leaving)
            scores += gains * (arriving != leaving)
        best_of_shot = np.full(len(self._keys), -np.inf)
        np.maximum.at(best_of_shot, moves.shots, scores)
        best = np.flatnonzero(scores == best_of_shot[moves.shots])
        return moves.subset(best[np.argsort(-scores[best])])

    def _repeats(self, keys: Keys) -> NDArray[np.bool_]:
        """Return whether each of these strings was measured often."""
        if not len(self._repeated):
            return np.zeros(len(keys), dtype=bool)
        places = np.searchsorted(self._repeated, keys).clip(max=len(self._repeated) - 1)
        repeats: NDArray[np.bool_] = self._repeated[places] == keys
        return repeats

    def _keys_after(self, moves: _Moves, free: list[int]) -> Keys:
        of_flips = np.bitwise_xor.reduce(_patterns(len(free)) * self._bit_keys[free], axis=1)
        keys: Keys = self._keys[moves.shots] ^ of_flips[moves.before ^ moves.after]
        return keys

    def _make(self, moves: _Moves, free: list[int], shifts: dict[int, Cells]) -> None:
        self._keys[moves.shots] = self._keys_after(moves, free)
        self.bits[np.ix_(np.array(free), moves.shots)] = _patterns(len(free))[moves.after].T
        for index in shifts:
            cells = self._cells[index]
            counts = self._counts[index]
            arriving = self._arrivals(index, shifts, moves)
            counts += np.bincount(arriving, minlength=len(counts))
            counts -= np.bincount(cells[moves.shots], minlength=len(counts))
            cells[moves.shots] = arriving


@cache
def _patterns(width: int) -> Bytes:
    """The bits of each number of this width."""
    return unpack(all_strings(width), width)


def _rank(labels: Cells) -> Indices:
    """Return, for each item, how many earlier items have its label."""
    order = np.argsort(labels, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    return ranks
