"""Sums of bits that every ideal shot has, such as a number of particles."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .outcomes import Bytes, Indices


@dataclass(frozen=True)
class ConservedSum:
    """These bits, each times its sign of 1 or -1, add up to ``value``."""

    bits: tuple[int, ...]
    signs: tuple[int, ...]
    value: int

    def gaps(self, bits: Bytes) -> Indices:
        """Return by how much each string's sum is too large, given its bits by bit and string."""
        gaps: Indices = np.array(self.signs) @ bits[list(self.bits)] - self.value
        return gaps


def sums_within(sums: Iterable[ConservedSum], bits: Sequence[int]) -> tuple[ConservedSum, ...]:
    """Return the sums that lie within these bits, numbered by their positions there."""
    index = {bit: position for position, bit in enumerate(bits)}
    return tuple(
        ConservedSum(tuple(index[bit] for bit in conserved.bits), conserved.signs, conserved.value)
        for conserved in sums
        if index.keys() >= set(conserved.bits)
    )
