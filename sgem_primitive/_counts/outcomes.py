"""Weighted sets of bitstrings of any width.

Strings are rows of bytes in ``BitArray``'s layout. Bit 0 is the rightmost, as in Qiskit.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Keys = NDArray[np.uint64]


def num_batches(randomizations: int) -> int:
    """Return into how many batches, of 16 or more and so each balanced, randomisations fall."""
    return min(8, max(1, (1 << (randomizations - 1).bit_length()) // 16))


def pack(bits: Bytes) -> Bytes:
    """Turn rows of 0s and 1s, bit 0 first, into strings."""
    return np.ascontiguousarray(np.packbits(bits, axis=-1, bitorder="little")[..., ::-1])


def unpack(strings: Bytes, width: int) -> Bytes:
    """Turn strings into rows of 0s and 1s, bit 0 first."""
    if not strings.shape[-1]:  # NumPy pads an empty row with whatever its memory held
        strings = np.zeros((*strings.shape[:-1], 1), dtype=np.uint8)
    return np.unpackbits(strings[..., ::-1], axis=-1, count=width, bitorder="little")


def bit_rows(strings: Bytes, width: int) -> Bytes:
    """Turn strings into 0s and 1s by bit and string, far quicker than by transposing ``unpack``."""
    by_byte = np.ascontiguousarray(strings.T[::-1])
    rows = by_byte[:, None] >> np.arange(8, dtype=np.uint8)[:, None]
    rows &= 1
    return rows.reshape(8 * len(by_byte), len(strings))[:width]


def pick(strings: Bytes, bits: Sequence[int]) -> Bytes:
    """Make strings whose bit ``i`` is bit ``bits[i]`` of the given ones, or 0 for a -1."""
    used_bytes = sorted({bit // 8 for bit in bits if bit >= 0})  # the others need no unpacking
    start_of = {byte: 8 * place for place, byte in enumerate(used_bytes)}
    places = [start_of[bit // 8] + bit % 8 if bit >= 0 else -1 for bit in bits]
    shortened = strings[..., [-1 - byte for byte in reversed(used_bytes)]]
    return pack(unpack(shortened, 8 * len(used_bytes) + 1)[..., places])


def to_labels(strings: Bytes, width: int) -> list[str]:
    if width == 0:
        return [""] * len(strings)
    text = (unpack(strings, width)[:, ::-1] + ord("0")).tobytes().decode()
    return [text[start : start + width] for start in range(0, len(text), width)]


def from_labels(labels: Sequence[str], width: int) -> Bytes:
    """Parse labels that each hold ``width`` characters."""
    digits = np.frombuffer("".join(labels).encode("ascii", "replace"), np.uint8) - ord("0")
    if digits.max(initial=0) > 1:
        bad = next(label for label in labels if set(label) - {"0", "1"})
        raise ValueError(f"{bad!r} is not a bitstring.")
    return pack(digits.reshape(len(labels), width)[:, ::-1])


def all_strings(width: int) -> Bytes:
    return pack((np.arange(2**width)[:, None] >> np.arange(width) & 1).astype(np.uint8))


def rounded(shares: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Divide a whole number by these shares.

    One random offset for all of them rounds without bias, even where each part is under one.
    """
    edges = np.floor(shares.cumsum() * count + rng.uniform(1e-6, 1 - 1e-6))
    parts: Indices = np.diff(edges, prepend=0).astype(np.intp)
    return parts


@cache
def _key_table(byte: int) -> Keys:
    if byte < 8:
        images = np.uint64(1) << np.arange(8 * byte, 8 * byte + 8, dtype=np.uint64)
    else:
        images = np.random.default_rng(byte).integers(2**64, size=8, dtype=np.uint64)
    table: Keys = np.bitwise_xor.reduce(unpack(all_strings(8), 8) * images, axis=1)
    return table


def keys_of(strings: Bytes) -> Keys:
    """Hash strings so that key(a XOR b) = key(a) XOR key(b).

    Up to 64 bits the key is the string's value. Beyond, two strings collide with chance 2^-64.
    """
    keys = np.zeros(len(strings), dtype=np.uint64)
    for byte in range(strings.shape[1]):
        keys ^= _key_table(byte)[strings[:, -1 - byte]]
    return keys


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Distinct strings, sorted by key, with their counts or probabilities.

    Twirled shots also have ``batches``: the counts in each batch of randomisations, by column.
    """

    strings: Bytes
    weights: Floats
    width: int
    batches: Floats | None = None

    @classmethod
    def tally(cls, strings: Bytes, width: int, weights: Floats | None = None) -> Outcomes:
        """Merge equal strings. Without weights each row is a shot, and a table gives batches."""
        keys = keys_of(strings)
        if len(keys) > 256 ** strings.shape[1]:  # counting is linear, and sorting is not
            inverse = (np.cumsum(np.bincount(keys.astype(np.intp)) > 0) - 1)[keys]
        else:
            inverse = np.unique(keys, return_inverse=True)[1]
        rows = np.empty(inverse.max(initial=-1) + 1, dtype=np.intp)
        rows[inverse] = np.arange(len(inverse))
        if weights is None or weights.ndim == 1:
            return cls(strings[rows], np.bincount(inverse, weights).astype(np.float64), width)
        batches = np.transpose([np.bincount(inverse, column) for column in weights.T]).astype(
            np.float64
        )
        return cls(strings[rows], batches.sum(axis=1), width, batches)

    @classmethod
    def of_shots(cls, strings: Bytes, width: int, randomizations: int) -> Outcomes:
        """Tally shots that take turns among randomisations. Fewer than 16 make no batch."""
        if randomizations < 16:
            return cls.tally(strings, width)
        # A batch has a power of two of randomisations, so the last one may be short.
        size = (1 << (randomizations - 1).bit_length()) // num_batches(randomizations)
        batch = np.arange(len(strings)) % randomizations // size
        return cls.tally(strings, width, batch[:, None] == np.arange(batch.max() + 1))

    @classmethod
    def merge(cls, sets: Sequence[Outcomes]) -> Outcomes:
        """Add up the weights of sets of one width."""
        strings = np.concatenate([outcomes.strings for outcomes in sets])
        return cls.tally(
            strings, sets[0].width, np.concatenate([outcomes.weights for outcomes in sets])
        )

    @cached_property
    def keys(self) -> Keys:
        return keys_of(self.strings)

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @property
    def frequencies(self) -> Floats:
        return self.weights / self.total

    @cached_property
    def dispersion(self) -> float:
        """How many times the variance of shot noise a mean has: at least 1.

        It is seen in the spread between batches, over the bits and their neighbouring pairs.
        """
        if self.batches is None or self.batches.shape[1] < 2:
            return 1.0
        z = 1 - 2 * unpack(self.strings, self.width).T.astype(np.float32)
        scores = np.vstack([z, z[1:] * z[:-1]])
        shots = self.batches.sum(axis=0)
        means = scores @ self.frequencies
        between = ((scores @ self.batches / shots - means[:, None]) ** 2 @ shots).sum()
        within = (1 - means**2).sum()
        return max(1.0, float(between / (len(shots) - 1) / within)) if within > 1e-12 else 1.0

    @property
    def excess_dispersion(self) -> float:
        """How far the dispersion exceeds 1, less its own standard error; 0 if it is unknown."""
        if self.batches is None or self.batches.shape[1] < 2:
            return 0.0
        return max(0.0, self.dispersion - 1 - float(np.sqrt(2 / (self.batches.shape[1] - 1))))

    def redrawn_frequencies(self, draws: int, least_dispersion: float = 1) -> NDArray[np.float32]:
        """Return frequencies as they scatter between runs, by draw and string.

        The counts seed them, so whatever shares these counts shares their errors.
        """
        rng = np.random.default_rng(self._seed)
        noise = rng.standard_normal((draws, len(self.weights)), dtype=np.float32)
        noise *= np.sqrt(max(self.dispersion, least_dispersion) * self.weights) / self.total
        noise += self.frequencies.astype(np.float32) * (1 - noise.sum(axis=1, keepdims=True))
        return noise

    def resampled(self, draw: int) -> Outcomes:
        """Return as many shots drawn from these, with their dispersion, and as one batch if any."""
        rng = np.random.default_rng([self._seed, draw])
        chances = self.frequencies
        if self.dispersion > 1:
            chances = rng.dirichlet(self.weights / (self.dispersion - 1))
        counts = rng.multinomial(round(self.total), chances).astype(np.float64)
        drawn = self.with_weights(counts)
        return drawn if self.batches is None else replace(drawn, batches=drawn.weights[:, None])

    @cached_property
    def _seed(self) -> int:
        return zlib.crc32(self.weights.tobytes() + self.keys.tobytes())

    def with_weights(self, weights: Floats) -> Outcomes:
        """Reweigh the strings, leaving out those of weight 0."""
        has_weight = weights != 0
        return Outcomes(self.strings[has_weight], weights[has_weight], self.width)

    def normalised(self) -> Outcomes:
        return self.with_weights(self.frequencies)

    def shots(self, count: int, rng: np.random.Generator) -> Bytes:
        """Return so many strings in shuffled order, each as often as its share, rounded."""
        repeats = rounded(self.frequencies, count, rng)
        return self.strings.take(rng.permutation(np.repeat(np.arange(len(repeats)), repeats)), 0)

    def with_marginal_of(self, other: Outcomes, bits: Sequence[int]) -> Outcomes:
        """Rescale so that these bits are distributed as in the other set.

        Where a value of them has no weight here, the other's strings stand in.
        """
        present = self.pick(bits)
        wanted = other.normalised().pick(bits)
        values = pick(self.strings, bits)
        scaled = self.with_weights(
            self.weights * wanted.weights_of(values) / present.weights_of(values)
        )
        missing = present.weights_of(pick(other.strings, bits)) == 0
        return Outcomes.merge([scaled, other.with_weights(other.frequencies * missing)])

    def pick(self, bits: Sequence[int]) -> Outcomes:
        """Marginalise, reorder or repeat bits, as ``pick`` does."""
        if list(bits) == list(range(self.width)):
            return self
        weights = self.weights if self.batches is None else self.batches
        return Outcomes.tally(pick(self.strings, bits), len(bits), weights)

    def top(self, k: int) -> Bytes:
        return self.strings[np.argsort(-self.weights, kind="stable")[:k]]

    def weights_of(self, strings: Bytes) -> Floats:
        return self.weights_at(keys_of(strings))

    def weights_at(self, keys: Keys) -> Floats:
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        matched: Floats = np.where(self.keys[rows] == keys, self.weights[rows], 0.0)
        return matched

    def z_means(self) -> Floats:
        """The mean of Z on each bit."""
        byte_bits = unpack(all_strings(8), 8)
        ones = [np.bincount(byte, self.weights, 256) @ byte_bits for byte in self.strings.T[::-1]]
        means: Floats = 1 - 2 * np.ravel(ones)[: self.width] / self.total
        return means

    def distance(self, other: Outcomes) -> float:
        """The Euclidean distance between the two sets' frequencies."""
        return float(np.linalg.norm(self._differences(other)))

    def total_variation(self, other: Outcomes) -> float:
        """The share of one set's weight that has to move to give the other."""
        return float(np.abs(self._differences(other)).sum() / 2)

    def _differences(self, other: Outcomes) -> Floats:
        strings = np.concatenate([self.strings, other.strings])
        signed = np.concatenate([self.frequencies, -other.frequencies])
        return Outcomes.tally(strings, self.width, signed).weights

    def to_dict(self) -> dict[str, float]:
        return dict(zip(to_labels(self.strings, self.width), self.weights.tolist(), strict=True))
