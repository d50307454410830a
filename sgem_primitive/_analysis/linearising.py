"""Finds out how a user's statistic depends on the bits, by calling it on altered shots.

Near the returned shots, a statistic is the mean of some score for each outcome. That score is a sum
of Z strings, so the model can give it an error bar just as it does for an observable.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._counts.outcomes import Bytes, Floats, all_strings, pack, unpack
from .walsh import to_means

MOST_EXPANDED_BITS = 8  # the statistic is called once for each of their outcomes
_PROBES = 16
_SHOTS_FOR_EACH_ALTERED = 128  # few are altered, so that the statistic responds linearly
_ROUNDING = 1e-9


class Linearisation:
    """The response of one number of a statistic, or of each in an array, to small changes.

    Args:
        statistic: It takes strings of this width, and returns a flat array.
        shots: The shots near which it is probed. They are in no particular order.
    """

    def __init__(self, statistic: Callable[[Bytes], Floats], shots: Bytes, width: int) -> None:
        self._statistic = statistic
        self.shots = shots
        self._width = width
        self._value = statistic(shots)
        self._altered = max(1, len(shots) // _SHOTS_FOR_EACH_ALTERED)

    @cached_property
    def supports(self) -> list[tuple[int, ...]]:
        """For each number, the bits on which it depends: those whose flips ever change it."""
        rng = np.random.default_rng(0)
        matters = np.zeros((self._width, len(self._value)), dtype=bool)
        for bit, flip in enumerate(pack(np.eye(self._width, dtype=np.uint8))):
            # Flips can cancel by chance, but not those of one shot alone.
            for is_flipped in (rng.random(len(self.shots)) < 0.5, np.arange(len(self.shots)) < 1):
                changes = self._changes(self.shots ^ flip * is_flipped[:, None])
                matters[bit] |= np.abs(changes) > _ROUNDING * np.abs(self._value)
        return [tuple(np.flatnonzero(column).tolist()) for column in matters.T]

    def strings(self, support: tuple[int, ...]) -> tuple[list[tuple[int, ...]], Floats]:
        """Return Z strings on these bits, and their coefficients by number and string.

        The coefficients hold for the numbers that depend on no other bits. If the bits are too many
        to expand, only their parity is tried, and a number that is anything else gets NaN.
        """
        if len(support) > MOST_EXPANDED_BITS:
            return [support], self._parity_coefficients(support)[:, None]
        outcomes = unpack(all_strings(len(support)), len(support))
        coefficients = to_means(self._scores(support, outcomes).T) / len(outcomes)
        is_rounding = np.abs(coefficients) <= _ROUNDING * np.abs(coefficients).max(1, keepdims=True)
        strings = [tuple(np.compress(outcome, support).tolist()) for outcome in outcomes]
        return strings[1:], np.where(is_rounding, 0, coefficients)[:, 1:]

    def reach(self, bits: Sequence[int]) -> Floats:
        """Return how far each number could move, if these bits were anything in each shot."""
        outcomes = unpack(self.shots[:_PROBES], self._width)
        everything = tuple(range(self._width))
        scores = self._scores(everything, outcomes)
        reach = np.zeros_like(self._value)
        for bit in bits:
            flipped = outcomes ^ (np.arange(self._width) == bit)
            reach += np.abs(self._scores(everything, flipped) - scores).mean(axis=0)
        return reach

    def _parity_coefficients(self, support: tuple[int, ...]) -> Floats:
        """Return the coefficient of the parity of these bits, or NaN for any other function."""
        outcomes = np.random.default_rng(0).integers(
            2, size=(_PROBES, len(support)), dtype=np.uint8
        )
        is_odd = outcomes.sum(axis=1) % 2 == 1
        outcomes[:, 0] ^= is_odd ^ (np.arange(_PROBES) % 2 == 1)  # even and odd take turns
        scores = self._scores(support, outcomes)
        even = scores[::2]
        odd = scores[1::2]
        coefficients = (even[0] - odd[0]) / 2
        scatter = np.ptp(even, axis=0) + np.ptp(odd, axis=0)
        return np.where(scatter < _ROUNDING**0.5 * np.abs(coefficients), coefficients, np.nan)

    def _scores(self, bits: tuple[int, ...], outcomes: Bytes) -> Floats:
        """Return each number's score for each outcome of these bits, up to a constant.

        That is the change of the number, for the share of the shots that is given the outcome.
        """
        altered = unpack(self.shots[: self._altered], self._width)
        changes = []
        for outcome in outcomes:
            altered[:, list(bits)] = outcome
            changes.append(self._changes(np.vstack([pack(altered), self.shots[self._altered :]])))
        return np.array(changes) * len(self.shots) / self._altered

    def _changes(self, shots: Bytes) -> Floats:
        """Return the statistic's change. It is 0 where these made-up shots leave it undefined."""
        try:
            with np.errstate(all="ignore"):
                changes = self._statistic(shots) - self._value
        except ValueError:
            return np.zeros_like(self._value)
        return np.where(np.isfinite(changes), changes, 0)
