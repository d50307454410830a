"""The estimates of Z strings and their errors. Every error bar and verdict draws on these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from ..._findings import Findings, Kind, found_on
from ..weighing import STANDS_OUT, signal_share, square_beyond_noise
from .constants import DYNAMIC_LOSS, LEAST_PATHS, SHALLOW_LOSS, UNSEEN_SHARE, WEAK_CHECK_FACTOR
from .contradiction import Contradictions
from .decay import Decay
from .lost import LostBits
from .readings import Readings


@dataclass(frozen=True)
class Estimates:
    """The joined readings of some strings, each drawn towards 0 as far as it is mere noise.

    Attributes:
        readings: Under the fitted strength.
        folds_decay: The decay as the folds alone have it.
        has_typical: For each string, whether strings of its size are known, which gives its P.
    """

    readings: Readings
    folds_decay: Decay
    has_typical: NDArray[np.bool_]
    lost_bits: LostBits

    @cached_property
    def signal(self) -> Floats:
        """The square to expect of each ideal mean: that of its like, unless it stands out."""
        joined = self.readings.joined
        # Of sizes beyond a patch nothing is known, so their means may be as large as their noise.
        typical = np.where(self.has_typical, self.readings.typical_squares, joined.variances)
        signal: Floats = typical + square_beyond_noise(joined, STANDS_OUT)
        return signal.clip(max=1)

    @cached_property
    def kept(self) -> Floats:
        """The share of the joined reading that is kept: a Wiener filter.

        It is at least the share that noise left, so that only the correction is ever given up. A
        small mean would otherwise be biased more than the raw one, however many runs are averaged.
        """
        believed = signal_share(self.signal, self.readings.joined.variances)
        kept: Floats = np.maximum(believed, self.readings.factors.clip(max=1))
        return kept

    @cached_property
    def values(self) -> Floats:
        """The estimate of each ideal mean. It is not clipped, since that would bias it."""
        return self.kept * self.readings.joined.values

    @cached_property
    def shot_variances(self) -> Floats:
        """The variance of each estimate between runs, apart from that of the strength."""
        return self.kept**2 * self.readings.joined.variances

    @cached_property
    def strength_errors(self) -> Floats:
        """What one standard error of the strength moves each estimate by."""
        readings = self.readings
        by_log_strength = self.values * readings.error_shares * readings.decay.values
        errors: Floats = by_log_strength * np.sqrt(readings.strength_variance)
        return errors

    @cached_property
    def model_variances(self) -> Floats:
        """The variance of what the two readings leave of the error in each string's own decay."""
        return self.kept**2 * self.readings.bias_variances

    @cached_property
    def unseen_variances(self) -> Floats:
        """The variance of the unseen bias of paths that cancel, which is each string's own.

        There are about four times as many ways for them to cancel with each further Z.
        """
        least = LEAST_PATHS**2 / 4.0 ** (self.readings.means.sizes - 2).clip(min=0)
        own = self.values.clip(-1, 1) ** 2  # so much is in the bias that all strings share
        squares = np.maximum(self.readings.typical_squares - own, least * (1 - own))
        variances: Floats = self._unseen_shares**2 * squares
        return variances

    @cached_property
    def beside_lost_variances(self) -> Floats:
        """The variance of the bias that lost bits nearby give each string."""
        return self.lost_bits.effect_variances(self.readings.means)

    @property
    def own_bias_variances(self) -> Floats:
        """The variance of the biases that are each string's own, apart from the filter's."""
        return self.model_variances + self.unseen_variances + self.beside_lost_variances

    @cached_property
    def unseen_biases(self) -> Floats:
        """The likely size of the bias that no calibration shows, and that all strings share."""
        biases: Floats = self._unseen_shares * self.values.clip(-1, 1)
        return biases

    @cached_property
    def contradictions(self) -> Contradictions:
        """How far each string departs from one exponential decay, and the error that gives."""
        return Contradictions.of(replace(self.readings, decay=self.folds_decay), self.values)

    @cached_property
    def is_lost(self) -> NDArray[np.bool_]:
        """Whether the shots say next to nothing of each ideal mean."""
        return self.lost_bits.lost_strings(self.readings)

    def filter_variances(self, least_signal: Floats | float) -> Floats:
        """Return the variance of the bias that the filter leaves, if each z² is at least this."""
        return (1 - self.kept) ** 2 * np.maximum(self.signal, least_signal)

    @cached_property
    def _unseen_shares(self) -> Floats:
        calibration = self.readings.calibration
        is_weak = calibration.is_dynamic or calibration.has_coherent_check or not calibration.fit
        taken = 1 - self.readings.gates
        # Qubits in |0⟩ are spared errors that the folds suffer, which matters in shallow circuits.
        shallow = (UNSEEN_SHARE * WEAK_CHECK_FACTOR * taken).clip(max=SHALLOW_LOSS)
        unseen = np.maximum(UNSEEN_SHARE * (WEAK_CHECK_FACTOR if is_weak else 1) * taken, shallow)
        while_waiting = DYNAMIC_LOSS * calibration.is_dynamic * (self.readings.means.sizes > 0)
        shares: Floats = np.hypot(unseen, while_waiting)
        return shares


def contradiction_findings(patches: Sequence[Estimates]) -> Findings:
    """Name the bits of the strings whose bend or contradiction is grave."""
    bent = set[int]()
    contradicted = set[int]()
    for estimates in patches:
        means = estimates.readings.means
        is_known = ~estimates.is_lost
        bent.update(means.bits_of(estimates.contradictions.is_bent & is_known))
        contradicted.update(means.bits_of(estimates.contradictions.is_contradicted & is_known))
    return (
        *found_on(Kind.CONTRADICTION, sorted(contradicted)),
        *found_on(Kind.HEAVY_ERROR, sorted(bent - contradicted)),
    )
