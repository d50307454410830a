"""Finds what shots keep beyond any one patch: parities and conserved sums.

The circuit's structure and the shots suggest candidates. The estimator says how well each is kept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from .._counts.outcomes import Bytes, Floats, Indices
from .adjust import View
from .estimator import Estimator
from .patches import covariances
from .screening import SIGNIFICANCE

_ELIMINATIONS = 64
_SOFT_DIRECTIONS = 4
_STEEPEST = 20.0  # a tilt that leaves no shot off the sum's value


@dataclass(frozen=True)
class NarrowSum(View):
    """A sum that keeps to one value or near it. ``squares`` are each value's squared distance."""

    squares: Indices


def narrowed(probabilities: Floats, squares: Indices, mean_square: float) -> Floats:
    """Return the nearest distribution, by relative entropy, with at most this mean square."""
    beyond_least = (squares - squares[probabilities > 0].min()).clip(min=0)

    def tilted(rate: float) -> Floats:
        weights = probabilities * np.exp(-rate * beyond_least)
        found: Floats = weights / weights.sum()
        return found

    def excess(rate: float) -> float:
        return float(tilted(rate) @ squares - mean_square)

    if excess(0) <= 0:
        return probabilities
    return tilted(_STEEPEST if excess(_STEEPEST) >= 0 else brentq(excess, 0, _STEEPEST))


def wide_parities(
    estimator: Estimator, patches: Sequence[list[int]], rng: np.random.Generator
) -> list[View]:
    """Return the strongest parities whose means are far above the product of their parts'."""
    counts, bits = estimator.counts, _distinct_shots(estimator)
    patch_of = np.zeros(counts.width, dtype=np.intp)
    for index, patch in reversed(list(enumerate(patches))):
        patch_of[patch] = index

    def mean(own: Indices) -> float:
        return float(1 - 2 * counts.frequencies @ np.bitwise_xor.reduce(bits[own]))

    few = rng.choice(bits.shape[1], (_ELIMINATIONS, counts.width + 4), p=counts.frequencies)
    candidates = [*_groups(estimator), *(p for shots in few for p in _kept_by_all(bits[:, shots]))]
    found = []
    for own in map(np.flatnonzero, np.unique(candidates, axis=0)):
        if not any(set(own) <= set(patch) for patch in patches):
            parts = np.prod([mean(own[patch_of[own] == index]) for index in set(patch_of[own])])
            if (size := abs(mean(own))) > 2 * abs(parts) + SIGNIFICANCE / np.sqrt(counts.total):
                found.append((-size, own.tolist()))
    strings = [own for _, own in sorted(found)[: len(patches)]]
    return [
        View(own, np.ones(len(own), dtype=np.intp), np.array([1 + value, 1 - value]) / 2)
        for own, value in zip(strings, estimator.listed(strings).values.clip(-1, 1), strict=True)
    ]


def conserved_sums(estimator: Estimator) -> list[NarrowSum]:
    """Return the signed sums of bits whose spread is due to noise alone, within the errors."""
    candidates = np.unique([*_groups(estimator), *_soft_directions(estimator)], axis=0)
    return [view for signs in candidates if (view := _conserved(estimator, signs))]


def _distinct_shots(estimator: Estimator) -> Bytes:
    return estimator.samples.bits[:, : len(estimator.counts.weights)]


def _groups(estimator: Estimator) -> list[Indices]:
    """All bits, and each set that gates connect, as rows of 0s and 1s."""
    count, labels = connected_components(estimator.affinity >= 1)
    return [np.ones_like(labels), *(1 * (labels == label) for label in range(count))]


def _kept_by_all(shots: Bytes) -> Iterator[Indices]:
    """The parities that are equal in all these shots, by Gaussian elimination.

    With a few more shots than bits, a rule shows whenever they all happen to keep it.
    """
    width, pivots = len(shots), dict[int, int]()
    rows = np.hstack([np.eye(width, dtype=np.uint8), shots ^ shots[:, :1]])
    for packed in np.packbits(rows, axis=1, bitorder="little"):
        row = int.from_bytes(packed.tobytes(), "little")
        while (top := row.bit_length()) in pivots:
            row ^= pivots[top]
        if top > width:
            pivots[top] = row
        else:
            yield np.array([row >> bit & 1 for bit in range(width)])


def _soft_directions(estimator: Estimator) -> list[Indices]:
    """The sums of bits that vary least, for the bits' own variances, rounded to signs."""
    covariance = covariances(estimator.counts)
    spreads = np.sqrt(covariance.diagonal().clip(min=1e-12))
    correlations = covariance / np.outer(spreads, spreads)
    vectors = np.linalg.eigh(correlations)[1].T[:_SOFT_DIRECTIONS] / spreads
    vectors /= np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    return list(np.round(vectors).astype(np.intp))


def _conserved(estimator: Estimator, signs: Indices) -> NarrowSum | None:
    own, frequencies = np.flatnonzero(signs), estimator.counts.frequencies
    signs, bits = signs[own], _distinct_shots(estimator)[own]
    totals, lowest = signs @ bits, signs.clip(max=0).sum()
    commonest = lowest + np.bincount(totals - lowest, frequencies).argmax()
    spread, ones = frequencies @ (totals - commonest) ** 2, bits @ frequencies
    if len(own) < 3 or not 0 < spread < ones @ (1 - ones):  # as for independent bits
        return None
    # The sum less its commonest value is centre − Σ sign · Z / 2.
    centre, pairs = signs.sum() / 2 - commonest, list(combinations(range(len(own)), 2))
    weights = np.append(-centre * signs, signs[pairs].prod(axis=1) / 2)
    inverse = estimator.listed([*own[:, None].tolist(), *own[pairs].tolist()]).inverse
    left = spread + weights @ (inverse.values - inverse.means.raw)
    # The circuit's own shot noise is in both, and so mostly cancels.
    variances = inverse.variances - (2 * inverse.slopes[0] - 1) * inverse.means.circuit.variances
    error = np.sqrt(weights**2 @ variances.clip(min=0) + (weights @ inverse.unseen) ** 2)
    # A Wiener filter again: the narrowing is believed as far as it stands out from its error.
    narrowing = spread - left
    if narrowing < spread / 2:
        return None
    variance = max(0, spread - narrowing**3 / (narrowing**2 + error**2))
    cells = np.arange(lowest, lowest + len(own) + 1)
    squares = np.roll((cells - commonest) ** 2, lowest)
    raw = np.bincount(totals % len(cells), frequencies, len(cells)).astype(np.float64)
    return NarrowSum(own.tolist(), signs, narrowed(raw, squares, variance), squares)
