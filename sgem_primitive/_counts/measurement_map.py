"""The measurement map: which classical bits hold which qubits.

Calibration states and mitigation live on the measured qubits. Results live on the classical
bits of all registers, joined with the first register lowest, as ``join_data`` does.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.primitives import BitArray, DataBin

from .._findings import Findings
from .outcomes import Bytes, Indices, Outcomes, pack, pick, unpack
from .parsing import shots_of


@dataclass(frozen=True)
class MeasurementMap:
    qubits: tuple[int, ...]
    """For each measurement, its qubit. Reading a qubit again with no gate between is the same one.

    It is -1 for a bit that is written inside control flow, and so must stay as it is.
    """
    active: tuple[int, ...]
    """The measurements of the qubits that a gate acts on. The others can only be 0."""
    registers: Mapping[str, tuple[int, ...]]
    """For each bit of each register, the measurement that it holds, or -1."""
    first_reads: tuple[tuple[str, int], ...]
    """For each measurement, the register and bit that read it first."""

    def ordered_as(self, names: Iterable[str]) -> MeasurementMap:
        return replace(self, registers={name: self.registers[name] for name in names})

    @cached_property
    def measurements(self) -> list[int]:
        """For each joined bit, the measurement that it holds, or -1."""
        return [measurement for bits in self.registers.values() for measurement in bits]

    @cached_property
    def sources(self) -> list[int]:
        """For each measurement, the joined bit that read it first."""
        starts = np.cumsum([0, *map(len, self.registers.values())]).tolist()
        start_of = dict(zip(self.registers, starts, strict=False))
        return [start_of[name] + bit for name, bit in self.first_reads]

    @property
    def untouched(self) -> list[int]:
        """The measurements that no calibration covers."""
        return [index for index, qubit in enumerate(self.qubits) if qubit < 0]

    @property
    def prepared(self) -> tuple[int, ...]:
        """The measurements that a calibration has to vary."""
        return tuple(index for index in self.active if self.qubits[index] >= 0)

    def active_in(self, bits: Iterable[int]) -> list[int]:
        """Return the measurement that each joined bit holds, or -1 for one that can only be 0."""
        active = set(self.active)
        return [self.measurements[bit] if self.measurements[bit] in active else -1 for bit in bits]

    def located(self, findings: Findings, measurements: Sequence[int]) -> Findings:
        """Turn findings on counts over these measurements into findings on bits and qubits."""
        bits = [self.sources[index] for index in measurements]
        qubits = [self.qubits[index] for index in measurements]
        return tuple(finding.located(bits, qubits) for finding in findings)

    def tally(self, data: DataBin, randomizations: int) -> list[Outcomes]:
        """Return each binding's counts over the measured qubits, in batches if it was twirled."""
        sources = self.ordered_as(data).sources
        width = num_bits(data)
        return [
            Outcomes.of_shots(shots, width, randomizations).pick(sources) for shots in join(data)
        ]

    def widen(self, strings: Bytes, measurements: tuple[int, ...]) -> Bytes:
        """Turn strings over some measurements into strings over all, with 0 elsewhere."""
        return pick(strings, positions(range(len(self.qubits)), measurements))


def positions(wanted: Iterable[int], among: Iterable[int]) -> list[int]:
    """Return where each wanted item stands among the others, or -1 if it is missing."""
    index = {item: position for position, item in enumerate(among)}
    return [index.get(item, -1) for item in wanted]


def holds_bits(data: DataBin) -> bool:
    return len(data) > 0 and all(isinstance(field, BitArray) for field in data.values())


def num_bits(data: DataBin) -> int:
    return sum(field.num_bits for field in data.values())


def join(data: DataBin) -> Bytes:
    """Return all registers as one string, by flattened binding and shot."""
    fields = list(data.values())
    if len(fields) == 1:
        joined = shots_of(fields[0])
    else:
        joined = pack(np.concatenate([unpack(f.array, f.num_bits) for f in fields], axis=-1))
    return joined.reshape(data.size, *joined.shape[-2:])


def split(joined: Bytes, like: DataBin) -> DataBin:
    """Cut joined strings into the registers, and give them the shape, of other data."""
    fields = {}
    start = 0
    for name, field in like.items():
        bits = range(start, start + field.num_bits)
        array = joined if len(like) == 1 else pick(joined, bits)
        fields[name] = BitArray(array.reshape(*like.shape, *array.shape[-2:]), field.num_bits)
        start = bits.stop
    return DataBin(**fields, shape=like.shape)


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
