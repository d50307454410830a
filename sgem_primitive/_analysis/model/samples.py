"""Measures the means of Z strings in the circuit and in each kind of calibration circuit.

Each Z is taken less its bit's offset, which leaves errors that are the same for 0 and 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Bytes, Floats, Indices, Outcomes, all_strings, bit_rows, unpack
from ..._probes import CHECK
from ..calibration import Calibration, geometric_mean
from ..patches import affinities, partition
from ..walsh import to_means
from ..weighing import SIGNIFICANCE, STANDS_OUT, UNUSUAL, Measured

_UNSEEN_FLIPS = 1  # a mean of ±1 is given the variance of so many


@dataclass(frozen=True, kw_only=True)
class Means:
    """What was measured of some Z strings, which lie along the last axis.

    Attributes:
        bits: The bits that they draw on.
        members: By string and by those bits, 1 where it has a Z.
        circuit: The means in the circuit.
        check: The means in the check, if it ran at the circuit's angles.
        folds: The factors by which the calibration's records shrink a mean.
        readout: The factors of the circuits with no gates, if any ran beside them.
        control: The factors of the mirror run twice over, if that ran.
    """

    bits: Indices
    members: Bytes
    circuit: Measured
    check: Measured | None
    folds: Measured
    readout: Measured | None
    control: Measured | None

    @cached_property
    def sizes(self) -> Indices:
        """The number of Zs in each string."""
        sizes: Indices = self.members.sum(axis=1, dtype=np.intp)
        return sizes

    @property
    def is_lost_in_folds(self) -> NDArray[np.bool_]:
        """Whether the folds' factor of each string cannot be told from 0."""
        return self.folds.variances > STANDS_OUT**-2

    @property
    def is_unresolved(self) -> NDArray[np.bool_]:
        """Whether neither the folds nor the check show how much of each string is left."""
        if self.check is None:
            return self.is_lost_in_folds
        return self.is_lost_in_folds & ~_is_significant(self.check)

    @property
    def shows_signal(self) -> NDArray[np.bool_]:
        """Whether each string can be told from 0 in the circuit, the check or the folds."""
        return _is_significant(self.circuit) | ~self.is_unresolved

    def holds_any(self, is_marked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return whether each string has a Z on a marked bit. The marks are for all bits."""
        return np.asarray(self.members[:, is_marked[self.bits]].any(axis=1))

    def bits_of(self, chosen: NDArray[np.bool_]) -> list[int]:
        """Return the bits on which any of the chosen strings has a Z."""
        bits: list[int] = self.bits[self.members[chosen].any(axis=0)].tolist()
        return bits

    def subset(self, chosen: NDArray[np.bool_]) -> Means:
        """Return the chosen strings."""

        def of(figures: Measured) -> Measured:
            return Measured(figures.values[..., chosen], figures.variances[..., chosen])

        return replace(
            self,
            members=self.members[chosen],
            circuit=of(self.circuit),
            check=self.check and of(self.check),
            folds=of(self.folds),
            readout=self.readout and of(self.readout),
            control=self.control and of(self.control),
        )


class Samples:
    """The distinct shots of all circuits in one table.

    Attributes:
        sources: The counts of the circuit, of each record of the folds, the readout and the
            control, and of the check.
        bits: The bits of their strings, by bit and string.
    """

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.counts = counts
        self.calibration = calibration
        self._parts = list(filter(None, [calibration, calibration.readout, calibration.control]))
        records = [record.counts for part in self._parts for record in part.records]
        self.sources = [counts, *records, *filter(None, [calibration.check_counts])]
        ends = np.cumsum([0, *(len(source.weights) for source in self.sources)])
        self._slices = [slice(*pair) for pair in pairwise(ends)]
        self._source_of = np.repeat(np.arange(len(self.sources)), np.diff(ends))
        strings = np.concatenate([source.strings for source in self.sources])
        self.bits = bit_rows(strings, counts.width)
        self._all_on: dict[tuple[int, ...], Means] = {}

    @cached_property
    def affinity(self) -> Floats:
        """How closely each pair of bits belongs together."""
        return affinities(self.counts, self.calibration.coupled)

    @cached_property
    def patches(self) -> list[list[int]]:
        """Groups of up to ten bits that belong together. They hold each bit once."""
        return partition(self.affinity)

    @property
    def patch_means(self) -> list[Means]:
        """All strings of each patch."""
        return [self.all_on(bits) for bits in self.patches]

    @cached_property
    def frequencies(self) -> Floats:
        """Each string's frequency in its source."""
        return np.concatenate([source.frequencies for source in self.sources])

    @cached_property
    def offsets(self) -> Floats:
        return self.calibration.offsets

    def all_on(self, bits: Sequence[int]) -> Means:
        """Return all 2ⁿ strings on these bits, each at the index whose set bits are its Zs."""
        if (key := tuple(bits)) not in self._all_on:
            self._all_on[key] = self._transformed(bits)
        return self._all_on[key]

    def short_on(self, bits: Sequence[int]) -> Means:
        """Return the strings of one or two Zs on these bits."""
        means = self.all_on(bits)
        return means.subset((means.sizes == 1) | (means.sizes == 2))

    def with_expected_check(self, means: Means, expected: Floats) -> Means:
        """Return the strings with the shot noise that these means would have in the check.

        By its own means, a small check that is lucky would seem precise too, and count too much.
        """
        check_counts = self.calibration.check_counts
        assert means.check is not None
        assert check_counts is not None
        variances = _with_shot_noise(expected, check_counts).variances
        return replace(means, check=Measured(means.check.values, variances))

    def _transformed(self, bits: Sequence[int]) -> Means:
        """Measure all strings on these bits at once, by a Walsh-Hadamard transform."""
        chosen = np.array(bits)
        size = 2 ** len(bits)
        cells = size * self._source_of + (1 << np.arange(len(bits))) @ self.bits[chosen]
        tables = np.bincount(cells, self.frequencies, size * len(self.sources)).astype(np.float64)
        by_source = to_means(tables.reshape(-1, size), self.offsets[chosen])
        return self._means(chosen, unpack(all_strings(len(bits)), len(bits)), by_source)

    def listed(self, strings: Sequence[Sequence[int]]) -> Means:
        """Return these strings, each given as its bits. There must be at least one."""
        members = np.zeros((len(strings), len(self.bits)), dtype=np.uint8)
        for membership, bits in zip(members, strings, strict=True):
            membership[list(bits)] = 1
        by_source = np.stack([self._string_means(list(bits)) for bits in strings], axis=-1)
        return self._means(np.arange(len(self.bits)), members, by_source)

    @cached_property
    def single_bits(self) -> Means:
        """The Z on each bit."""
        width = len(self.bits)
        by_source = self._z_means - self.offsets[..., None, :]
        return self._means(np.arange(width), np.eye(width, dtype=np.uint8), by_source)

    @cached_property
    def _z_means(self) -> Floats:
        """By source and bit, with no offset taken out."""
        return np.array([source.z_means() for source in self.sources])

    def _centred(self, bits: list[int]) -> Floats:
        """Z less its measured offset, by bit and string."""
        centred: Floats = (1 - self.calibration.offsets[bits])[:, None] - 2 * self.bits[bits]
        return centred

    def _string_means(self, bits: list[int]) -> Floats:
        """One string's mean in each source."""
        scores = self.frequencies * self._centred(bits).prod(axis=0)
        return np.bincount(self._source_of, scores).astype(np.float64)

    def _by_part(self, by_source: Floats) -> list[Floats]:
        """The figures of the folds' records, and of the readout's and the control's if any ran."""
        ends = np.cumsum([1, *(len(part.records) for part in self._parts)])
        return [by_source[..., start:end, :] for start, end in pairwise(ends)]

    def _means(self, bits: Indices, members: Bytes, by_source: Floats) -> Means:
        check = self.calibration.check_counts
        factors = []
        for part, means in zip(self._parts, self._by_part(by_source), strict=True):
            prepared = 1 - 2 * ((1 - part.signs[:, bits]) / 2 @ members.T % 2)
            factors.append(factor(part.half_weights @ (means * prepared), part))
        return Means(
            bits=bits,
            members=members,
            circuit=_with_shot_noise(by_source[..., 0, :], self.counts),
            check=_with_shot_noise(by_source[..., -1, :], check) if check else None,
            folds=factors[0],
            readout=factors[1] if self.calibration.readout else None,
            control=factors[2] if self.calibration.control else None,
        )


class RedrawnSamples(Samples):
    """The same runs as they might have come out. ``listed`` gains a first axis of draws."""

    def __init__(self, counts: Outcomes, calibration: Calibration, draws: int) -> None:
        super().__init__(counts, replace(calibration, control=None))  # it moves no value
        passes = [0, *(record.probe.passes for part in self._parts for record in part.records)]
        if check := calibration.check_counts:
            passes.append(
                0 if check.batches is not None and check.batches.shape[1] > 1 else CHECK.passes
            )
        # Too few randomisations cannot show their scatter, which grows with each pass.
        self._by_source = [
            source.redrawn_frequencies(draws, 1 + times**2 * counts.excess_dispersion)
            for source, times in zip(self.sources, passes, strict=True)
        ]

    def short_on(self, bits: Sequence[int]) -> Means:
        return self.listed([*combinations(bits, 1), *combinations(bits, 2)])

    @cached_property
    def offsets(self) -> Floats:
        return self.calibration.shallowest.offsets_from(self._by_part(self._z_means)[-1])

    @cached_property
    def _z_means(self) -> Floats:
        return 1 - 2 * self._source_means(self.bits)

    def _string_means(self, bits: list[int]) -> Floats:
        centred = self._centred(bits)
        product = centred.prod(axis=0)
        # A change of one bit's offset adds that much of the string without the bit.
        means = self._source_means(np.vstack([product, product / centred]))
        changes = self.calibration.offsets[bits] - self.offsets[:, bits]
        moved: Floats = means[..., 0] + (means[..., 1:] * changes[:, None]).sum(axis=-1)
        return moved

    def _source_means(self, scores: Floats | Bytes) -> Floats:
        """By draw, source and score, for scores that are given by string along their last axis."""
        means = [
            frequencies @ scores[:, rows].T.astype(np.float32)
            for frequencies, rows in zip(self._by_source, self._slices, strict=True)
        ]
        return np.stack(means, axis=1, dtype=np.float64)


def factor(by_half: Floats, part: Calibration) -> Measured:
    """Combine the factors measured in each half, which lie along the second last axis."""
    factors = by_half.clip(min=min(1.0, UNUSUAL / np.sqrt(part.shots.sum())))
    shots = (part.half_weights > 0) @ part.shots
    of_one_shot = (factors**-2 - 1).clip(min=4 * _UNSEEN_FLIPS / shots[:, None])
    variances = of_one_shot / shots[:, None]
    return Measured(geometric_mean(factors, axis=-2), variances.sum(axis=-2) / len(shots) ** 2)


def _with_shot_noise(means: Floats, counts: Outcomes) -> Measured:
    of_one_shot = (1 - means**2).clip(min=4 * _UNSEEN_FLIPS / counts.total)
    return Measured(means, counts.dispersion * of_one_shot / counts.total)


def _is_significant(means: Measured) -> NDArray[np.bool_]:
    return means.values**2 > SIGNIFICANCE**2 * means.variances
