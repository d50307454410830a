"""Gives each string only as much of its correction as stands out from the noise that it adds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from ..weighing import STANDS_OUT, TINY, Measured, signal_share
from .inverse import Inverse

IGNORANCE = 1 / 3  # the variance of a mean that may lie anywhere from -1 to 1


@dataclass(frozen=True)
class Estimates:
    """The estimates m + share · (inverse − m), for a measured mean m less its offsets.

    Attributes:
        powers: For each string, the mean square of the ideal means of those like it.
        fades: The least of its bits' ``fade``.
        has_lost_bit: Whether the gates have taken the signal of one of its bits.
        has_random_bit: Whether one of them reads at random.
    """

    inverse: Inverse
    powers: Floats
    fades: Floats
    has_lost_bit: NDArray[np.bool_]
    has_random_bit: NDArray[np.bool_]

    @cached_property
    def signal(self) -> Floats:
        """The square to expect of each ideal mean: that of its like, unless it stands out."""
        values, variances = self.inverse.means.circuit
        beyond_noise = (1 - STANDS_OUT**2 * variances / (values**2 + TINY)).clip(min=0)
        signal: Floats = (self.powers + self.inverse.values**2 * beyond_noise).clip(max=1)
        return signal

    @cached_property
    def kept(self) -> Floats:
        """The share of each ideal mean that its estimate has: at least what the noise left."""
        factors = self.inverse.factors
        believed = signal_share(self.signal, self.inverse.noise_variances)
        kept: Floats = factors + self.fades * (believed - factors).clip(min=0)
        return kept

    @cached_property
    def shares(self) -> Floats:
        """How much of its correction each string gets."""
        factors = self.inverse.factors
        shares: Floats = (self.kept - factors) / (1 - factors).clip(min=TINY)
        return shares

    @cached_property
    def values(self) -> Floats:
        measured = self.inverse.means.circuit.values
        return measured + self.shares * (self.inverse.values - measured)

    @property
    def shot_variances(self) -> Floats:
        """The variance of the error that more shots would remove: noise, and what it hides."""
        return self.kept**2 * self.inverse.noise_variances + (1 - self.kept) ** 2 * self.signal

    @cached_property
    def is_lost(self) -> NDArray[np.bool_]:
        """Whether the shots say next to nothing of each ideal mean.

        A string outlives a bit that the gates have lost only if the folds or the check show so.
        """
        is_suspect = self.has_lost_bit | (self.inverse.variances > IGNORANCE)
        return self.inverse.means.is_lost & is_suspect | self.has_random_bit


def powers(patches: Sequence[Inverse]) -> Floats:
    """Return the mean square of the ideal means for each number of Zs, by least squares."""
    sizes = np.concatenate([each.means.sizes for each in patches])
    squares = np.concatenate([each.factors for each in patches]) ** 2
    values, variances = np.concatenate([each.means.circuit for each in patches], axis=1)
    sums = np.bincount(sizes, (values**2 - variances) * squares)
    found: Floats = (sums / (np.bincount(sizes, squares**2) + TINY)).clip(0, 1)
    return found


def fade(factors: Measured) -> Floats:
    """Return 1 for a bit that reads well, falling to 0 where screening takes it to be random."""
    faded: Floats = 1 - (STANDS_OUT**2 * factors.variances).clip(max=1) ** 2
    return faded
