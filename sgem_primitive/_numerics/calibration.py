"""Calibration counts, and the statistics that every error model draws from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._counts.outcomes import Bytes, Floats, Indices, Outcomes, keys_of, pick, unpack


@dataclass(frozen=True, eq=False)
class CalibrationRecord:
    """What one calibration circuit returned."""

    prepared: Bytes
    outcomes: Outcomes
    half: int = 0
    """Which part of the user's circuit was folded."""

    @cached_property
    def survivors(self) -> float:
        """The shots that returned the prepared state."""
        return float(self.outcomes.weights_of(self.prepared[None])[0])


@dataclass(frozen=True, eq=False)
class Calibration:
    """The records that calibrate one circuit; at least one."""

    records: tuple[CalibrationRecord, ...]

    @property
    def width(self) -> int:
        return self.records[0].outcomes.width

    @cached_property
    def prepared(self) -> Bytes:
        return np.array([record.prepared for record in self.records])

    @cached_property
    def shots(self) -> Floats:
        return np.array([record.outcomes.total for record in self.records])

    @cached_property
    def survivors(self) -> Floats:
        return np.array([record.survivors for record in self.records])

    @cached_property
    def state_indices(self) -> Indices:
        """For each record, its state's place among the states in order of first appearance."""
        places: dict[int, int] = {}
        return np.array([places.setdefault(key, len(places)) for key in keys_of(self.prepared)])

    @cached_property
    def states(self) -> Bytes:
        return self.prepared[np.unique(self.state_indices, return_index=True)[1]]

    @cached_property
    def half_weights(self) -> Floats:
        """A row for each half that averages its records by their shots."""
        halves = np.array([record.half for record in self.records])
        shots = (halves == np.unique(halves)[:, None]) * self.shots
        weights: Floats = shots / shots.sum(axis=1, keepdims=True)
        return weights

    @property
    def survival(self) -> float:
        """The chance that the user's circuit runs and is read without a visible error."""
        return float(geometric_mean(self.half_weights @ (self.survivors / self.shots)))

    @cached_property
    def signs(self) -> Floats:
        """The prepared value of Z, by record and bit."""
        return np.where(unpack(self.prepared, self.width), -1.0, 1.0)

    @cached_property
    def z_means(self) -> Floats:
        """The measured mean of Z, by record and bit."""
        return np.array([record.outcomes.z_means() for record in self.records])

    @cached_property
    def offset_weights(self) -> Floats:
        """Weights, by record and bit, that give equal say to a bit's two prepared values.

        They are 0 for a bit that was prepared with one value only.
        """
        shots = np.array([(self.signs == sign) * self.shots[:, None] for sign in (1, -1)])
        totals = shots.sum(axis=1, keepdims=True)
        shares = shots / np.where(totals > 0, totals, 1)
        weights: Floats = shares.mean(axis=0) * (totals > 0).all(axis=0)
        return weights

    @property
    def offsets(self) -> Floats:
        """How far each bit's Z leans to one side whatever was prepared, as relaxation makes it."""
        offsets: Floats = (self.offset_weights * self.z_means).sum(axis=0)
        return offsets

    @property
    def contrasts(self) -> Floats:
        """For each bit, 1 if it always reads as prepared and 0 if it reads at random."""
        aligned = (self.z_means - self.offsets) * self.signs
        contrasts: Floats = self.shots @ aligned / self.shots.sum()
        return contrasts

    def pick(self, bits: Sequence[int]) -> Calibration:
        if list(bits) == list(range(self.width)):
            return self
        return Calibration(
            tuple(
                CalibrationRecord(
                    pick(record.prepared, bits), record.outcomes.pick(bits), record.half
                )
                for record in self.records
            )
        )

    def ranked(self, counts: Outcomes, bits: Sequence[int]) -> Calibration:
        """With the states that are commonest in counts over these bits first."""
        order = np.argsort(-counts.weights_of(pick(self.prepared, bits)), kind="stable")
        return Calibration(tuple(self.records[index] for index in order))

    def first(self, k: int) -> Calibration:
        """The records of the first ``k`` states."""
        return Calibration(tuple(self.records[i] for i in np.flatnonzero(self.state_indices < k)))


def geometric_mean(by_half: Floats) -> Floats:
    """Combine the halves' survival factors, given along the first axis.

    A fold passes through its half twice and is read out once. The circuit passes through each
    half once, so its factor is the geometric mean of the folds', however uneven the cut.
    """
    mean: Floats = np.prod(by_half, axis=0) ** (1 / len(by_half))
    return mean
