"""Sets of Z strings, and their means in counts and in a calibration.

Each Z is taken less its bit's offset, which leaves errors that are the same for 0 and 1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from .._counts.outcomes import Bytes, Floats, Indices, Outcomes, keys_of, unpack
from .calibration import Calibration, geometric_mean

_FADE_DEVIATIONS = (4.0, 7.0)  # how far above 0 a factor lies at no evidence, and at full
_BLOCK_BITS = 4  # a few matrix products beat one pass for each bit
_CHUNK_STRINGS = 2**14


@dataclass(frozen=True)
class Factors:
    """By how much noise shrinks the means of some Z strings. Each field has an entry for each.

    Attributes:
        values: The factors.
        variances: Their relative variances.
        evidence: How much of its correction a string should get: 0 where the calibration shows no
            signal, rising evenly to 1.
        is_floored: Whether a half's factor is lost in shot noise, so that the true one is smaller.
    """

    values: Floats
    variances: Floats
    evidence: Floats
    is_floored: NDArray[np.bool_]

    @classmethod
    def of_halves(cls, by_half: Floats, calibration: Calibration) -> Factors:
        """Combine the factors measured in each half, which lie along the first axis."""
        # A factor below its own shot noise is unknown; dividing by it would amplify that noise.
        floor = min(1.0, 2 / np.sqrt(calibration.shots.sum()))
        factors = by_half.clip(min=floor)
        shots = np.array([[half.shots.sum()] for half in calibration.halves])
        variances = (factors**-2 - 1).clip(min=1e-24) / shots
        deviations = np.sqrt(len(factors) / variances.min(axis=0))
        return cls(
            geometric_mean(factors),
            variances.sum(axis=0) / len(factors) ** 2,
            np.interp(deviations, _FADE_DEVIATIONS, (0, 1)),
            (by_half < floor).any(axis=0),
        )


class Basis(ABC):
    """A list of Z strings."""

    @abstractmethod
    def means(self, outcomes: Outcomes) -> Floats:
        """Return the mean of each string."""

    @abstractmethod
    def signs(self, state: Bytes) -> Floats:
        """Return the value of each string, without offsets, in a basis state."""

    @abstractmethod
    def with_offsets(self, offsets: Floats) -> Basis:
        """Return the same strings with other offsets."""

    def factors(self, calibration: Calibration, part: Calibration | None = None) -> Factors:
        """Return the factors of the calibration's folds, or of ``part``, such as its readout."""
        part, by_half = part or calibration, []
        for half in part.halves:
            basis = self.with_offsets(calibration.offsets_in(half))
            by_record = [basis.means(r.outcomes) * self.signs(r.prepared) for r in half.records]
            by_half.append(half.half_weights[0] @ np.array(by_record))
        return Factors.of_halves(np.array(by_half), part)


class WalshBasis(Basis):
    """All 2ⁿ strings, each at the index whose set bits are its Zs."""

    def __init__(self, offsets: Floats) -> None:
        factors = [np.array([[1, 1], [1 - offset, -1 - offset]]) for offset in offsets]
        self.size = 2 ** len(offsets)
        self._blocks = [
            reduce(np.kron, factors[start : start + _BLOCK_BITS][::-1])
            for start in range(0, len(factors), _BLOCK_BITS)
        ]

    def transform(self, vector: Floats, *, inverse: bool = False) -> Floats:
        """Map the probabilities of all outcomes to the means of all strings, or back."""
        for block in map(np.linalg.inv, self._blocks) if inverse else self._blocks:
            vector = (block @ vector.reshape(-1, len(block)).T).ravel()
        return vector

    def of(self, outcomes: Outcomes, weights: Floats) -> Floats:
        """Return the means that these outcomes would have with other weights."""
        dense = np.zeros(self.size)
        dense[outcomes.keys] = weights
        return self.transform(dense)

    def means(self, outcomes: Outcomes) -> Floats:
        return self.of(outcomes, outcomes.frequencies)

    def with_offsets(self, offsets: Floats) -> Basis:
        return WalshBasis(offsets)

    def signs(self, state: Bytes) -> Floats:
        subsets = np.arange(self.size, dtype=np.uint64)
        signs: Floats = 1.0 - 2.0 * (np.bitwise_count(subsets & keys_of(state[None])[0]) & 1)
        return signs


class PairBasis(Basis):
    """Z on each bit, then ZZ on each of some pairs, which have shape (pairs, 2)."""

    def __init__(self, offsets: Floats, pairs: Indices) -> None:
        self._offsets, self.pairs = offsets, pairs

    def means(self, outcomes: Outcomes) -> Floats:
        singles, products = z_moments(outcomes, self._offsets)
        return np.append(singles, products[tuple(self.pairs.T)])

    def with_offsets(self, offsets: Floats) -> Basis:
        return PairBasis(offsets, self.pairs)

    def signs(self, state: Bytes) -> Floats:
        z = 1.0 - 2.0 * unpack(state, len(self._offsets))
        return np.append(z, z[self.pairs].prod(axis=1))


def z_moments(outcomes: Outcomes, offsets: Floats) -> tuple[Floats, Floats]:
    """Return the mean of Z − offset on each bit, and the matrix of the means of their products."""
    products, frequencies = np.zeros((outcomes.width, outcomes.width)), outcomes.frequencies
    for start in range(0, len(frequencies), _CHUNK_STRINGS):
        chunk = slice(start, start + _CHUNK_STRINGS)
        z = 1 - offsets - 2.0 * unpack(outcomes.strings[chunk], outcomes.width)
        products += (z.T * frequencies[chunk]) @ z
    return outcomes.z_means() - offsets, products


def correlated_pairs(counts: Outcomes, most: int, significance: float) -> Indices:
    """Return the pairs of bits whose correlation stands out from shot noise, strongest first."""
    singles, products = z_moments(counts, np.zeros(counts.width))
    spread = np.sqrt((1 - singles**2).clip(min=1 / counts.total))
    scores = np.abs(products - np.outer(singles, singles)) / np.outer(spread, spread)
    pairs = np.argwhere(np.triu(scores, 1) * np.sqrt(counts.total) > significance)
    return pairs[np.argsort(-scores[tuple(pairs.T)], kind="stable")[:most]]
