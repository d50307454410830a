"""Measures the means of Z strings in the circuit, the check, the folds and the readout.

Each Z is taken less its bit's offset, which leaves errors that are the same for 0 and 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from .._counts.outcomes import Bytes, Floats, Indices, Outcomes, all_strings, unpack
from .calibration import Calibration, geometric_mean

_BLOCK_BITS = 5  # a few matrix products beat one pass for each bit


class Measured(NamedTuple):
    """A figure for each string, and its variance. A factor's variance is relative."""

    values: Floats
    variances: Floats


@dataclass(frozen=True, kw_only=True)
class Means:
    """What was measured of some Z strings.

    Attributes:
        bits: The bits that they draw on.
        members: By string and by those bits, 1 where it has a Z.
        raw: The means in the circuit, with no offset taken out.
        circuit: The same less the offsets.
        tripled: Those in the check, if it ran at the circuit's angles.
        folds: The factors by which the calibration's records shrink a mean.
        readout: Those of the circuits with no gates, if any ran beside them.
    """

    bits: Indices
    members: Bytes
    raw: Floats
    circuit: Measured
    tripled: Measured | None
    folds: Measured
    readout: Measured | None


class Walsh:
    """Maps the probabilities of 2ⁿ outcomes to the means of 2ⁿ strings, along the last axis."""

    def __init__(self, offsets: Floats) -> None:
        factors = [np.array([[1, 1], [1 - offset, -1 - offset]]) for offset in offsets]
        self._blocks = [
            reduce(np.kron, factors[start : start + _BLOCK_BITS][::-1])
            for start in range(0, len(factors), _BLOCK_BITS)
        ]

    def __call__(self, table: Floats, *, inverse: bool = False) -> Floats:
        shape = table.shape
        for block in map(np.linalg.inv, self._blocks) if inverse else self._blocks:
            table = (block @ table.reshape(*shape[:-1], -1, len(block)).mT).reshape(shape)
        return table


class Samples:
    """The distinct shots of all circuits in one table.

    Attributes:
        sources: The counts of the circuit, of each record, of each readout record and of the check.
        source_of: For each shot, its source.
        frequencies: Its frequency there.
        bits: Its bits, by bit and shot.
    """

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.calibration = calibration
        self.parts = [each for each in (calibration, calibration.readout) if each]
        records = [record.outcomes for part in self.parts for record in part.records]
        self.sources = [counts, *records, *filter(None, [calibration.tripled])]
        sizes = [len(each.weights) for each in self.sources]
        self.source_of = np.repeat(np.arange(len(sizes)), sizes)
        self.frequencies = np.concatenate([each.frequencies for each in self.sources])
        strings = np.concatenate([each.strings for each in self.sources])
        self.bits = np.ascontiguousarray(unpack(strings, counts.width).T)

    def all_on(self, bits: Sequence[int]) -> Means:
        """Return all 2ⁿ strings on these bits, each at the index whose set bits are its Zs."""
        chosen, size = np.array(bits), 2 ** len(bits)
        cells = size * self.source_of + (1 << np.arange(len(bits))) @ self.bits[chosen]
        tables = np.bincount(cells, self.frequencies, size * len(self.sources)).astype(np.float64)
        tables = tables.reshape(-1, size)
        return self._means(
            chosen,
            unpack(all_strings(len(bits)), len(bits)),
            Walsh(np.zeros(len(bits)))(tables[0]),
            Walsh(self.calibration.offsets[chosen])(tables),
        )

    def listed(self, strings: Sequence[Sequence[int]]) -> Means:
        """Return these strings, each given as its bits."""
        members = np.zeros((len(strings), len(self.bits)), dtype=np.uint8)
        raw, by_source = np.empty(len(strings)), np.empty((len(self.sources), len(strings)))
        counts = self.sources[0]
        for index, bits in enumerate(map(list, strings)):
            members[index, bits] = 1
            odd = np.bitwise_xor.reduce(self.bits[bits, : len(counts.weights)])
            raw[index] = 1 - 2 * (counts.weights @ odd) / counts.total
            by_source[:, index] = self.source_means(self.centred(bits).prod(axis=0))
        return self._means(np.arange(len(self.bits)), members, raw, by_source)

    def centred(self, bits: list[int]) -> Floats:
        """Return Z less its offset, by bit and shot."""
        centred: Floats = (1 - self.calibration.offsets[bits])[:, None] - 2 * self.bits[bits]
        return centred

    def source_means(self, scores: Floats) -> Floats:
        """Return each source's mean of a score for each shot."""
        means: Floats = np.add.reduceat(self.frequencies * scores, self._starts)
        return means

    def record_signs(self, part: Calibration, bits: Indices, members: Bytes) -> Floats:
        """Return each string's value in the prepared state, by record and string."""
        signs: Floats = 1 - 2 * ((1 - part.signs[:, bits]) / 2 @ members.T % 2)
        return signs

    @cached_property
    def dispersions(self) -> Floats:
        """For each source, how many times the variance of shot noise its means have.

        It is seen in the spread between batches of randomisations, over the bits and their pairs.
        """
        found = np.ones(len(self.sources))
        for index, source in enumerate(self.sources):
            if source.batches is not None:
                z = 1 - 2 * self.bits[:, self.source_of == index].astype(np.float32)
                found[index] = max(1, dispersion(source, np.vstack([z, z[1:] * z[:-1]])))
        return found

    @cached_property
    def _starts(self) -> Indices:
        return np.searchsorted(self.source_of, np.arange(len(self.sources)))

    def _means(self, bits: Indices, members: Bytes, raw: Floats, by_source: Floats) -> Means:
        def mean(source: int) -> Measured:
            shots = self.sources[source].total
            # A mean of ±1 is given the variance of one unseen flip.
            variances = (1 - by_source[source] ** 2).clip(min=4 / shots) / shots
            return Measured(by_source[source], self.dispersions[source] * variances)

        by_part = np.split(by_source[1:], np.cumsum([len(part.records) for part in self.parts]))
        folds, *readout = (
            factors_of(part.half_weights @ (means * self.record_signs(part, bits, members)), part)
            for part, means in zip(self.parts, by_part, strict=False)
        )
        return Means(
            bits=bits,
            members=members,
            raw=raw,
            circuit=mean(0),
            tripled=mean(-1) if self.calibration.tripled else None,
            folds=folds,
            readout=next(iter(readout), None),
        )


def factors_of(by_half: Floats, part: Calibration) -> Measured:
    """Combine the factors measured in each half, which lie along the first axis."""
    # A factor below twice its own shot noise is unknown; dividing by it would amplify that noise.
    factors = by_half.clip(min=min(1.0, 2 / np.sqrt(part.shots.sum())))
    shots = (part.half_weights > 0) @ part.shots
    variances = (factors**-2 - 1).clip(min=1e-24) / shots[:, None]
    return Measured(geometric_mean(factors), variances.sum(axis=0) / len(factors) ** 2)


def dispersion(counts: Outcomes, scores: Floats) -> float:
    """Return the variance of scores' means between batches, as a multiple of shot noise.

    The scores have a column for each string of the counts. Without two batches it is 1.
    """
    if counts.batches is None or counts.batches.shape[1] < 2:
        return 1.0
    shots, means = counts.batches.sum(axis=0), scores @ counts.frequencies
    between = ((scores @ counts.batches / shots - means[:, None]) ** 2 @ shots).sum()
    within = (scores**2 @ counts.frequencies - means**2).sum()
    return float(between / (len(shots) - 1) / within) if within > 1e-12 else 1.0
