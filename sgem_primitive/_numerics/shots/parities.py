"""Finds parities that the shots keep and that no patch holds.

The circuit's structure and the shots suggest candidates. The estimator says how well each is kept.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._counts.outcomes import Bytes
from ..model.estimator import StringEstimator
from ..weighing import SIGNIFICANCE
from .moves import View

ELIMINATIONS = 64
_SPARE_SHOTS = 4  # beyond one for each bit: each halves the parities that are kept by chance
_MARGIN = 2  # by which a parity must exceed the product of its parts

Parity = frozenset[int]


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
