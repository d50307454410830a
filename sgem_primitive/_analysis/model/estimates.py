"""The estimates of Z strings and their errors. Every error bar and verdict draws on these."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from ..weighing import STANDS_OUT, signal_share, square_beyond_noise
from .constants import DYNAMIC_LOSS, UNSEEN_SHARE, WEAK_CHECK_FACTOR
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
    def own_bias_variances(self) -> Floats:
        """The variance of the biases that are each string's own, apart from the filter's."""
        unseen = self._unseen_shares**2 * self.readings.typical_squares
        beside_lost = self.lost_bits.effect_variances(self.readings.means)
        return self.kept**2 * self.readings.bias_variances + unseen + beside_lost

    @cached_property
    def unseen_biases(self) -> Floats:
        """The likely size of the bias that no calibration shows, and that all strings share."""
        biases: Floats = self._unseen_shares * self.values.clip(-1, 1)
        return biases

    @cached_property
    def contradictions(self) -> Contradictions:
        """How far the mirror and the check disagree on each string, and the error that gives."""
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
        share = UNSEEN_SHARE * (WEAK_CHECK_FACTOR if is_weak else 1)
        while_waiting = DYNAMIC_LOSS * calibration.is_dynamic * (self.readings.means.sizes > 0)
        shares: Floats = np.hypot(share * (1 - self.readings.gates), while_waiting)
        return shares
