"""Puts the model together for one circuit's counts.

Expectation values, marginals, shots and the error estimate are all derived from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._counts.outcomes import Floats, Outcomes
from ..._findings import Findings
from ..calibration import Calibration
from .decay import DecayLaw
from .estimates import Estimates, contradiction_findings
from .lost import LostBits
from .readings import Readings, typical_squares
from .samples import Means, RedrawnSamples, Samples
from .strength import redrawn_strengths, strength_of

DRAWS = 128  # they give a standard deviation to about 6%


class StringEstimator:
    """Estimates Z strings from a circuit's counts and the sound part of its calibration."""

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.counts = counts
        self.calibration = calibration
        self._strength = strength_of(calibration)

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.counts, self.calibration)

    @cached_property
    def lost_bits(self) -> LostBits:
        return LostBits.of(self.samples, self._readings(self.samples.single_bits))

    @cached_property
    def signals(self) -> Floats:
        """For each bit, the share of its mean that the noise left: 0 if that is lost."""
        factors = self._readings(self.samples.single_bits).factors
        return np.where(self.lost_bits.in_gates | self.lost_bits.in_readout, 0, factors)

    def all_on(self, bits: Sequence[int]) -> Estimates:
        """Estimate all 2ⁿ strings on these bits, which set their own typical squares."""
        readings = self._readings(self.samples.all_on(bits))
        return self._estimates(readings, typical_squares([readings]), self._law)

    def listed(self, strings: Sequence[Sequence[int]]) -> Estimates:
        """Estimate these strings. None depends on which others are listed."""
        readings = self._readings(self.samples.listed(strings))
        return self._estimates(readings, self._typical_squares, self._law)

    def contradictions(self) -> Findings:
        """Return what is gravely wrong with the decay of any strings of one or two Zs."""
        if self.calibration.check_counts is None and self.calibration.control is None:
            return ()
        patches = (self._readings(self.samples.short_on(patch)) for patch in self.samples.patches)
        return contradiction_findings(
            [self._estimates(readings, self._typical_squares, self._law) for readings in patches]
        )

    def redrawn(self, strings: Sequence[Sequence[int]]) -> Estimates:
        """Return the estimates of these strings as other shots might have given them.

        This is a bootstrap of all circuits that move a value. Its figures are by draw and string.
        """
        means = self._redrawn_samples.listed(strings)
        law = self._law.redrawn(self._redrawn_samples)
        decay = law.decay(means).scaled(self._redrawn_strengths[:, None])
        readings = Readings(means, decay, self.calibration)
        return self._estimates(readings, self._typical_squares, law)

    @cached_property
    def strength_bias_share(self) -> float:
        """The share of the strength's standard error that is not its scatter between runs."""
        variance = self._strength.strength_variance
        if not variance:
            return 0.0
        return float(np.sqrt(max(0, 1 - np.var(self._redrawn_strengths) / variance)))

    @cached_property
    def _law(self) -> DecayLaw:
        return DecayLaw.fitted(self.samples)

    @cached_property
    def _typical_squares(self) -> Floats:
        return typical_squares([self._readings(means) for means in self.samples.patch_means])

    @cached_property
    def _redrawn_samples(self) -> Samples:
        return RedrawnSamples(self.counts, self.calibration, DRAWS)

    @cached_property
    def _redrawn_strengths(self) -> Floats:
        return redrawn_strengths(self.samples, self._law, self._redrawn_samples)

    def _readings(self, means: Means) -> Readings:
        decay = self._law.decay(means).scaled(self._strength.log_strength)
        return Readings(means, decay, self.calibration)

    def _estimates(self, readings: Readings, squares_by_size: Floats, law: DecayLaw) -> Estimates:
        sizes = readings.means.sizes
        has_typical = sizes < len(squares_by_size)
        readings = replace(
            readings,
            typical_squares=np.where(has_typical, squares_by_size[sizes * has_typical], 0),
            strength_variance=self._strength.strength_variance,
            path_spread=self._strength.path_spread,
            coherent_chance=self._strength.coherent_chance * self.calibration.has_coherent_check,
        )
        return Estimates(readings, law.decay(readings.means), has_typical, self.lost_bits)
