"""Groups bits that belong together into patches small enough to solve whole."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._counts.outcomes import Floats, Outcomes, unpack
from .weighing import SIGNIFICANCE

PATCH_BITS = 10
_LEAST_FLIPS = 16  # a bit that differs in fewer shots is taken to scatter as if in so many
_CHUNK_STRINGS = 2**14


def covariances(counts: Outcomes) -> Floats:
    """Return the covariance of Z on each pair of bits."""
    products = np.zeros((counts.width, counts.width))
    means = counts.z_means()
    for start in range(0, len(counts.weights), _CHUNK_STRINGS):
        chunk = slice(start, start + _CHUNK_STRINGS)
        z = 1 - 2.0 * unpack(counts.strings[chunk], counts.width)
        products += (z.T * counts.weights[chunk]) @ z
    return products / counts.total - np.outer(means, means)


def affinities(counts: Outcomes, coupled: Sequence[tuple[int, int]]) -> Floats:
    """Return, for each pair of bits, 1 if a gate joins them, plus their significant correlation.

    Where no gates are known, neighbouring bits are taken to be joined.
    """
    if counts.width <= PATCH_BITS:
        return 1 - np.eye(counts.width)
    covariance = covariances(counts)
    spreads = np.sqrt(covariance.diagonal().clip(min=_LEAST_FLIPS / counts.total))
    correlations = np.abs(covariance) / np.outer(spreads, spreads)
    significant: Floats = np.where(
        correlations > SIGNIFICANCE / np.sqrt(counts.total), correlations**2, 0
    )
    for first, second in coupled or [(bit - 1, bit) for bit in range(1, counts.width)]:
        significant[first, second] = significant[second, first] = (
            1 + correlations[first, second] ** 2
        )
    np.fill_diagonal(significant, 0)
    return significant


def partition(affinity: Floats) -> list[list[int]]:
    """Return patches that hold each bit once. Each grows from the edge of what is left."""
    patches = []
    left = affinity.copy()
    is_free = np.ones(len(affinity), dtype=bool)
    while is_free.any():
        seed = np.where(is_free, (left >= 1).sum(axis=1), np.inf).argmin()
        patches.append(patch := _grown([int(seed)], left))
        left[patch] = 0
        left[:, patch] = 0
        is_free[patch] = False
    return patches


def cover(affinity: Floats) -> list[list[int]]:
    """Return the partition, and further patches across the strongest ties that it cuts."""
    patches = partition(affinity)
    cut = affinity.copy()
    for patch in patches:
        cut[np.ix_(patch, patch)] = 0
    for _ in range(len(patches) + 2):
        if not cut.any():
            break
        seed = np.unravel_index(cut.argmax(), cut.shape)
        patches.append(patch := _grown([int(bit) for bit in seed], affinity))
        cut[np.ix_(patch, patch)] = 0
    return patches


def _grown(patch: list[int], affinity: Floats) -> list[int]:
    """Grow a patch from its seed, bit by bit.

    Earlier members pull harder, so that the patch grows to all sides.
    """
    while len(patch) < PATCH_BITS:
        pull = (1 + 1 / np.arange(1, len(patch) + 1)) @ np.minimum(affinity[patch], 1)
        pull[patch] = 0
        if not pull.any():
            break
        patch.append(int(pull.argmax()))
    return sorted(patch)
