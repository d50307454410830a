"""The model's view of the records that calibrate a circuit, and the statistics of those."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._counts.outcomes import Bytes, Floats, Indices, Outcomes, keys_of, pack, pick, unpack
from .._dataset import Record, merged_records
from .._probes import CONTROL, FOLDS, MIRROR, FoldName, needs_readout
from .weighing import Measured, mean_of, posterior


@dataclass(frozen=True, kw_only=True)
class StrengthFit:
    """What the check showed: the factor by which the folds' decays have to be multiplied.

    Attributes:
        log_strength: The logarithm of that factor.
        strength_variance: The logarithm's variance.
        disagreement: The bias that no strength explains, as a share of the signal.
        path_spread: The share by which the decays of a string's paths must differ, to explain the
            gaps that the strength leaves.
        coherent_chance: For a poorly twirled check, the chance that it has coherent errors.
        pool_strength: If other circuits' checks were fitted too, the logarithm of the strength that
            all have in common, and its variance.
    """

    log_strength: float = 0.0
    strength_variance: float = 0.0
    disagreement: float = 0.0
    path_spread: float = 0.0
    coherent_chance: float = 1.0
    pool_strength: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """All that was measured to mitigate one circuit.

    Attributes:
        records: The folds of the calibrated states, or else the readout. There is at least one.
        readout: Records of circuits with no gates, if they ran beside those.
        control: Records of the mirror run twice over, if they ran beside the mirror.
        check_counts: The counts of the check; None if it did not run, or ran at other angles.
        fit: What the check showed, if there was one.
        coupled: The pairs of bits whose qubits a gate of the circuit joins.
        is_dynamic: Whether the circuit measures or resets qubits before its end.
        random_bits: The bits that screening found to read at random, and made to read as prepared.
    """

    records: tuple[Record, ...]
    readout: Calibration | None = None
    control: Calibration | None = None
    check_counts: Outcomes | None = None
    fit: StrengthFit | None = None
    coupled: tuple[tuple[int, int], ...] = ()
    is_dynamic: bool = False
    random_bits: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        records: Iterable[Record],
        coupled: tuple[tuple[int, int], ...] = (),
        is_dynamic: bool = False,
    ) -> Calibration | None:
        """Return the folds and the readout among some records, or None if they hold neither.

        Of several kinds of fold, as a refusal can leave, the one with the most shots serves.
        """
        readout = []
        control = []
        by_fold = defaultdict(list)
        for record in records:
            if not record.probe.passes:
                readout.append(record)
            elif record.probe == CONTROL:
                control.append(record)
            elif name := record.probe.fold_name:
                by_fold[name].append(record)
        usable = [
            same for name, same in by_fold.items() if readout or not needs_readout(FOLDS[name])
        ]
        folds = max(usable, key=lambda same: sum(r.counts.total for r in same), default=[])
        if not (folds or readout):
            return None
        beside = cls(_pooled(readout)) if folds and readout else None
        has_control = control and folds and folds[0].probe == MIRROR
        return cls(
            _pooled(folds or readout),
            beside,
            cls(_pooled(control)) if has_control else None,
            coupled=coupled,
            is_dynamic=is_dynamic,
        )

    @property
    def passes(self) -> int:
        """How often the records hold the gates: 1 as halves, 2 as a mirror, and so on."""
        return self.records[0].probe.passes

    @property
    def fold(self) -> FoldName | None:
        return self.records[0].probe.fold_name

    @property
    def width(self) -> int:
        return self.records[0].counts.width

    @property
    def shallowest(self) -> Calibration:
        """The readout's records if there are any, or else these."""
        return self.readout or self

    @property
    def has_coherent_check(self) -> bool:
        """Whether the check had under 16 of our randomisations, and so may have coherent errors."""
        return self.check_counts is not None and self.check_counts.batches is None

    @cached_property
    def prepared(self) -> Bytes:
        return np.array([record.state for record in self.records])

    @cached_property
    def shots(self) -> Floats:
        return np.array([record.counts.total for record in self.records])

    @cached_property
    def survivors(self) -> Floats:
        """The shots of each record that returned the prepared state."""
        return np.array([r.counts.weights_of(r.state[None])[0] for r in self.records])

    @cached_property
    def state_indices(self) -> Indices:
        """For each record, its state's index among the states in order of first appearance."""
        indices: dict[int, int] = {}
        return np.array([indices.setdefault(key, len(indices)) for key in keys_of(self.prepared)])

    @cached_property
    def states(self) -> Bytes:
        return self.prepared[np.unique(self.state_indices, return_index=True)[1]]

    @cached_property
    def half_weights(self) -> Floats:
        """A row for each half that averages its records by their shots."""
        halves = np.array([record.probe.half or 0 for record in self.records])
        shots = (halves == np.unique(halves)[:, None]) * self.shots
        weights: Floats = shots / shots.sum(axis=1, keepdims=True)
        return weights

    @property
    def survival(self) -> float:
        """The chance that the user's circuit runs and is read without a visible error."""
        chances = 1 - self.half_weights @ (1 - self.survivors / self.shots)
        if self.passes == 2:
            chances = np.append(chances, self.shallowest.survival)
        return float(geometric_mean(chances.clip(min=0)))

    @cached_property
    def signs(self) -> Floats:
        """The prepared value of Z, by record and bit."""
        return np.where(unpack(self.prepared, self.width), -1.0, 1.0)

    @cached_property
    def z_means(self) -> Floats:
        """The measured mean of Z, by record and bit."""
        return np.array([record.counts.z_means() for record in self.records])

    @cached_property
    def offsets(self) -> Floats:
        """Each bit's mean Z over both prepared values: P(read 0 | 1) − P(read 1 | 0)."""
        return self.shallowest.offsets_from(self.shallowest.z_means)

    def offsets_from(self, z_means: Floats) -> Floats:
        """Return the offsets that these means of Z show, which are by record and bit.

        Few shots measure them poorly, so each is drawn towards the mean of all. That gains a tenth
        on peaked outputs.
        """
        weights = self._even_weights
        weighted_means = (weights * z_means).sum(axis=-2)
        noise = (1 / self.shots) @ weights**2 * (1 - self.z_means**2).mean(axis=0)
        mean = mean_of(weighted_means)
        spread = mean_of((weighted_means - mean) ** 2 - noise).clip(min=0)
        apart = posterior(
            Measured(np.zeros_like(weighted_means), spread), Measured(weighted_means - mean, noise)
        ).values
        offsets: Floats = mean + apart - mean_of(apart)
        return offsets

    @cached_property
    def contrasts(self) -> Floats:
        """For each bit, 1 if it always reads as prepared and 0 if it reads at random."""
        aligned = (self.z_means - self.offsets) * self.signs
        contrasts: Floats = self.shots @ aligned / self.shots.sum()
        return contrasts

    def pick(self, bits: Sequence[int]) -> Calibration:
        """Return the calibration of these bits alone."""
        if list(bits) == list(range(self.width)):
            return self
        index = {bit: position for position, bit in enumerate(bits)}
        return replace(
            self,
            records=tuple(
                replace(record, state=pick(record.state, bits), counts=record.counts.pick(bits))
                for record in self.records
            ),
            readout=self.readout and self.readout.pick(bits),
            control=self.control and self.control.pick(bits),
            check_counts=self.check_counts and self.check_counts.pick(bits),
            coupled=tuple((index[a], index[b]) for a, b in self.coupled if {a, b} <= index.keys()),
            random_bits=tuple(index[bit] for bit in self.random_bits if bit in index),
        )

    def ranked(self, counts: Outcomes, bits: Sequence[int]) -> Calibration:
        """Return it with the states that are commonest in counts over these bits first."""
        order = np.argsort(-counts.weights_of(pick(self.prepared, bits)), kind="stable")
        return self._subset(order)

    def first(self, k: int) -> Calibration:
        """Return the records of the first ``k`` states."""
        return self._subset(np.flatnonzero(self.state_indices < k))

    def with_fit(self, fit: StrengthFit) -> Calibration:
        """Return the calibration with another fit. It shares the statistics worked out so far."""
        fitted = copy(self)
        object.__setattr__(fitted, "fit", fit)
        return fitted

    @cached_property
    def _even_weights(self) -> Floats:
        """They give equal say to a bit's two prepared values, and none if it had only one."""
        shots = np.array([(self.signs == sign) * self.shots[:, None] for sign in (1, -1)])
        totals = shots.sum(axis=1, keepdims=True)
        shares = shots / np.where(totals > 0, totals, 1)
        weights: Floats = shares.mean(axis=0) * (totals > 0).all(axis=0)
        return weights

    def _subset(self, indices: Indices) -> Calibration:
        return replace(self, records=tuple(self.records[index] for index in indices))


def _pooled(records: Sequence[Record]) -> tuple[Record, ...]:
    """Add up the records of each state, if they come from several calibration points."""
    is_spread = any(record.point != records[0].point for record in records)
    return merged_records(records) if is_spread else tuple(records)


def flip_moments(records: Sequence[Record], bits: Sequence[int]) -> tuple[float, float]:
    """Return the mean and the variance of how many of these bits a shot has flipped."""
    mask = pack(np.isin(np.arange(records[0].counts.width), bits).astype(np.uint8))
    flipped = np.concatenate([record.counts.strings ^ record.state for record in records])
    flips = np.bitwise_count(flipped & mask).sum(axis=1)
    weights = np.concatenate([record.counts.weights for record in records])
    mean = float(weights @ flips / weights.sum())
    variance = float(weights @ (flips - mean) ** 2 / weights.sum())
    least = 1 / float(weights.sum())  # shots with no flip do not show that there can be none
    return mean, max(variance, least)


def geometric_mean(by_half: Floats, axis: int = 0) -> Floats:
    """Combine the halves' survival factors, which lie along this axis.

    A fold passes through its half twice and is read out once. The circuit passes through each
    half once, so its factor is the geometric mean of the folds', however uneven the cut.
    """
    mean: Floats = np.prod(by_half, axis=axis) ** (1 / by_half.shape[axis])
    return mean
