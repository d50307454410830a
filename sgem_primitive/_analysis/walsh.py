"""Maps the probabilities of 2ⁿ outcomes to the means of 2ⁿ Z strings, and back.

A string stands at the index whose set bits are its Zs. Tables lie along the last axis.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from .._counts.outcomes import Floats

_BLOCK_BITS = 5  # a few matrix products beat one pass for each bit


def to_means(probabilities: Floats, offsets: Floats | None = None) -> Floats:
    """Return the strings' means, with each Z taken less its offset if those are given.

    >>> to_means(np.array([0.5, 0, 0, 0.5])).tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    return _applied(_blocks(_offsets_of(probabilities, offsets)), probabilities)


def to_probabilities(means: Floats, offsets: Floats | None = None) -> Floats:
    """Undo ``to_means``."""
    return _applied(_blocks(_offsets_of(means, offsets), inverted=True), means)


def _offsets_of(table: Floats, offsets: Floats | None) -> tuple[float, ...]:
    width = table.shape[-1].bit_length() - 1
    return (0.0,) * width if offsets is None else tuple(offsets.tolist())


@lru_cache(maxsize=32)
def _blocks(offsets: tuple[float, ...], inverted: bool = False) -> list[Floats]:
    """The Kronecker product of each bit's matrix, in blocks."""
    blocks = []
    for start in range(0, len(offsets), _BLOCK_BITS):
        block: Any = np.ones((1, 1))
        for offset in offsets[start : start + _BLOCK_BITS]:
            # The values of I, and of Z less its offset, on the outcomes 0 and 1.
            block = np.kron([[1, 1], [1 - offset, -1 - offset]], block)
        blocks.append(np.linalg.inv(block) if inverted else block)
    return blocks


def _applied(blocks: Iterable[Floats], table: Floats) -> Floats:
    shape = table.shape
    for block in blocks:  # each acts on the lowest bits, and moves them to the top
        table = (block @ table.reshape(*shape[:-1], -1, len(block)).mT).reshape(shape)
    return table
