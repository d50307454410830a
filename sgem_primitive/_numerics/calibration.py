"""Calibration counts, and the statistics that every error model draws from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._counts.outcomes import Bytes, Floats, Indices, Outcomes, keys_of, pick, unpack

_OFFSET_SIGNIFICANCE = 2.0  # standard deviations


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


@dataclass(frozen=True, kw_only=True)
class CheckFit:
    """What the check circuit showed of the error model.

    Attributes:
        folds_hold_gates: False if the calibration measures readout alone.
        is_dynamic: Whether the circuit measures or resets qubits before its end.
        lean: It multiplies the gates' part of each bit's offset. A twirl turns relaxation into
            flips, except after a qubit's last pulse, so folds can show too much or too little.
        strength: It multiplies the logarithm of the gates' factors.
        strength_variance: The variance of its own logarithm.
        bias_scale: The size of the remaining bias, as a multiple of what was expected.
        power: The mean square of the ideal means of the Z strings that were fitted.
        disagreement: The bias that the check shows beyond doubt, as a share of the signal.
    """

    folds_hold_gates: bool
    is_dynamic: bool = False
    lean: float = 1.0
    strength: float = 1.0
    strength_variance: float = 0.0
    bias_scale: float = 1.0
    power: float = 0.0
    disagreement: float = 0.0


@dataclass(frozen=True, eq=False)
class Check:
    """The check circuit's part of a calibration.

    Attributes:
        fit: What it showed.
        tripled: Its counts; None where it serves a circuit at other angles than its own.
        readout: Records of circuits with no gates, if any were run.
    """

    fit: CheckFit
    tripled: Outcomes | None
    readout: Calibration | None


@dataclass(frozen=True, eq=False)
class Calibration:
    """The records that calibrate one circuit, of which there is at least one, and any check."""

    records: tuple[CalibrationRecord, ...]
    check: Check | None = None
    coupled: tuple[tuple[int, int], ...] = ()
    """The pairs of bits whose qubits a gate of the circuit joins."""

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
        if (self.survivors == self.shots).all():  # the weights below add up to 1 only nearly
            return 1.0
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

    @cached_property
    def mean_offsets(self) -> Floats:
        """How far each bit's Z leans to one side whatever was prepared, as relaxation makes it."""
        offsets: Floats = (self.offset_weights * self.z_means).sum(axis=0)
        return offsets

    @cached_property
    def offsets(self) -> Floats:
        """The offsets to expect in the user's circuit."""
        if self.check is None or self.check.readout is None:
            return self.mean_offsets
        gates = self.mean_offsets - self.offsets_in(self.check.readout)
        return self.mean_offsets + (self.check.fit.lean - 1) * gates

    def offsets_in(self, part: Calibration) -> Floats:
        """Return the offsets of a half or of the readout.

        With a check, they are the part's own as far as they differ beyond shot noise. Otherwise
        all parts share theirs, so that its noise cancels between circuit and calibration.
        """
        if self.check is None:
            return self.mean_offsets
        excess = part.mean_offsets - self.mean_offsets
        noise = (part.offset_weights**2 * (1 - part.z_means**2 + 4 / part.shots[:, None])).T @ (
            1 / part.shots
        )
        share = 1 - _OFFSET_SIGNIFICANCE**2 * noise / (excess**2).clip(min=1e-24)
        offsets: Floats = self.mean_offsets + share.clip(min=0) * excess
        return offsets

    @cached_property
    def halves(self) -> list[Calibration]:
        """The records of each half, in the order of ``half_weights``."""
        return [self._subset(np.flatnonzero(weights)) for weights in self.half_weights]

    @property
    def contrasts(self) -> Floats:
        """For each bit, 1 if it always reads as prepared and 0 if it reads at random."""
        aligned = (self.z_means - self.mean_offsets) * self.signs
        contrasts: Floats = self.shots @ aligned / self.shots.sum()
        return contrasts

    def pick(self, bits: Sequence[int]) -> Calibration:
        """Return the calibration of these bits alone."""
        if list(bits) == list(range(self.width)):
            return self
        records = tuple(
            CalibrationRecord(pick(record.prepared, bits), record.outcomes.pick(bits), record.half)
            for record in self.records
        )
        if (check := self.check) is not None:
            tripled, readout = check.tripled, check.readout
            check = Check(check.fit, tripled and tripled.pick(bits), readout and readout.pick(bits))
        index = {bit: position for position, bit in enumerate(bits)}
        coupled = tuple((index[a], index[b]) for a, b in self.coupled if a in index and b in index)
        return Calibration(records, check, coupled)

    def ranked(self, counts: Outcomes, bits: Sequence[int]) -> Calibration:
        """Return it with the states that are commonest in counts over these bits first."""
        return self._subset(
            np.argsort(-counts.weights_of(pick(self.prepared, bits)), kind="stable")
        )

    def first(self, k: int) -> Calibration:
        """Return the records of the first ``k`` states."""
        return self._subset(np.flatnonzero(self.state_indices < k))

    @cached_property
    def at_other_angles(self) -> Calibration:
        """What carries over to a circuit whose ideal output differs from the check's."""
        return replace(self, check=replace(self.check, tripled=None)) if self.check else self

    def _subset(self, indices: Indices) -> Calibration:
        return replace(self, records=tuple(self.records[index] for index in indices))


def geometric_mean(by_half: Floats) -> Floats:
    """Combine the halves' survival factors, given along the first axis.

    A fold passes through its half twice and is read out once. The circuit passes through each
    half once, so its factor is the geometric mean of the folds', however uneven the cut.
    """
    mean: Floats = np.prod(by_half, axis=0) ** (1 / len(by_half))
    return mean
