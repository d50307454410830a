"""Finds the bits and the strings of which the shots say nothing.

Dividing noise by a factor that is itself noise would give a wrong answer with a small error bar.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from ..._counts.outcomes import Floats
from .constants import FALL_OFF
from .readings import Readings
from .samples import Means, Samples

IGNORANCE = 1 / 3  # the variance of a mean that may lie anywhere from −1 to 1

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class LostBits:
    """For each bit, whether and how its signal is lost.

    Attributes:
        in_gates: Whether its Z shows no signal in any circuit, and nothing else vouches for it.
        in_readout: Whether it reads at random.
        unresolved_decays: Its decay if that is too large for the folds to measure, or else 0.
        distances: The couplers between it and the nearest bit that is lost in the gates.
    """

    in_gates: Flags
    in_readout: Flags
    unresolved_decays: Floats
    distances: Floats

    @classmethod
    def of(cls, samples: Samples, single_bits: Readings) -> LostBits:
        """Judge the bits, given the readings of the Z on each."""
        width = samples.counts.width
        calibration = samples.calibration
        in_readout = np.isin(np.arange(width), calibration.random_bits)
        in_gates = ~single_bits.means.shows_signal & ~in_readout
        unresolved_decays = single_bits.means.is_lost_in_folds * single_bits.decay.values
        if not in_gates.any():
            return cls(in_gates, in_readout, unresolved_decays, np.full(width, np.inf))
        # The folds have twice the gates, and a Z may well be 0. So a bit is not lost if a pair that
        # holds it is as faint in the folds, and yet shows a signal.
        for means in map(samples.short_on, samples.patches):
            vouches = means.is_lost_in_folds & means.shows_signal
            in_gates[means.bits] &= ~means.members[vouches].any(axis=0)
        is_coupled = np.zeros((width, width))
        for pair in calibration.coupled:
            is_coupled[pair] = 1
        to_each_lost = shortest_path(is_coupled, directed=False)[in_gates]
        return cls(in_gates, in_readout, unresolved_decays, to_each_lost.min(0, initial=np.inf))

    def lost_strings(self, readings: Readings) -> Flags:
        """Return whether each string is lost.

        It is if it holds a bit that reads at random. Otherwise it must show no signal of its own,
        and either hold a lost bit or have a reading that may be no better than a guess.
        """
        means = readings.means
        # Nothing shows how the decays of unresolved bits combine. At worst they add up.
        worst_decays = means.members @ self.unresolved_decays[means.bits]
        further_decays = (worst_decays - readings.decay.values).clip(min=0)
        is_guess = readings.joined.variances > IGNORANCE * np.exp(-2 * further_decays)
        in_gates = ~means.shows_signal & (means.holds_any(self.in_gates) | is_guess)
        lost: Flags = in_gates | means.holds_any(self.in_readout)
        return lost

    def effect_variances(self, means: Means) -> Floats:
        """Return the variance of the bias that lost bits nearby give each string.

        A dead coupler changes what its neighbours do, and no calibration shows that. Without this,
        their means are off by many standard errors with no reason given.
        """
        if not self.in_gates.any():
            return np.zeros(len(means.sizes))
        nearest = np.where(means.members, self.distances[means.bits], np.inf).min(axis=1)
        variances: Floats = IGNORANCE * FALL_OFF ** (-2 * (nearest - 1).clip(min=0))
        return variances
