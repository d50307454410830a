"""The one estimator: the ideal mean of any Z string, with its uncertainty.

Expectation values, marginals, shots and the error estimate are all derived from it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import shortest_path

from ..._counts.outcomes import Floats, Outcomes
from ..calibration import Calibration
from ..patches import affinities, partition
from .check import redrawn_strengths
from .decay import DecayModel
from .inverse import Inverse, divided, inverse
from .samples import Means, RedrawnSamples, Samples
from .shrinking import Estimates, fade, powers

DRAWS = 128  # they give a standard deviation to about 6%


class StringEstimator:
    """Estimates Z strings from a circuit's counts and the sound part of its calibration."""

    def __init__(self, counts: Outcomes, calibration: Calibration) -> None:
        self.counts, self.calibration = counts, calibration

    @cached_property
    def samples(self) -> Samples:
        return Samples(self.counts, self.calibration)

    @cached_property
    def affinity(self) -> Floats:
        return affinities(self.counts, self.calibration.coupled)

    @cached_property
    def is_lost(self) -> NDArray[np.bool_]:
        """For each bit, whether nothing shows how much of its signal the gates left."""
        return self.samples.single_bits.is_lost & ~self._is_random

    @cached_property
    def distances_to_lost(self) -> Floats:
        """For each bit, the couplers between it and the nearest bit that the gates have lost."""
        is_coupled = np.zeros((self.counts.width,) * 2)
        for pair in self.calibration.coupled:
            is_coupled[pair] = 1
        distances: Floats = shortest_path(is_coupled, directed=False)[self.is_lost]
        nearest: Floats = distances.min(axis=0, initial=np.inf)
        return nearest

    @cached_property
    def signals(self) -> Floats:
        """For each bit, the share of its mean that the noise left: 0 if that is lost."""
        factors = self._inverse(self.samples.single_bits, self._model, 0.0).factors
        return np.where(self.is_lost | self._is_random, 0, factors)

    def all_on(self, bits: Sequence[int]) -> Estimates:
        """Estimate all 2ⁿ strings on these bits."""
        means = self.samples.all_on(bits)
        return self._estimates(means, self._model, self._powers([means]))

    def listed(self, strings: Sequence[Sequence[int]]) -> Estimates:
        """Estimate these strings. None depends on which others are listed."""
        return self._estimates(self.samples.listed(strings), self._model, self._typical_powers)

    def redrawn(self, strings: Sequence[Sequence[int]]) -> Floats:
        """Return their estimates as other shots might have given them, by draw and string."""
        means = self._redrawn_samples.listed(strings)
        return self._estimates(means, self._redrawn_model, self._typical_powers).values

    @cached_property
    def strength_bias_share(self) -> float:
        """The share of the strength's deviation that its scatter between runs does not explain."""
        model = self._redrawn_model
        if model is None or not model.fit.strength_variance:
            return 0.0
        return float(np.sqrt(max(0, 1 - np.var(model.log_strength) / model.fit.strength_variance)))

    @cached_property
    def _model(self) -> DecayModel | None:
        fit = self.calibration.fit
        return DecayModel.of(self.samples, fit) if fit else None

    @cached_property
    def _redrawn_samples(self) -> Samples:
        return RedrawnSamples(self.counts, self.calibration, DRAWS)

    @cached_property
    def _redrawn_model(self) -> DecayModel | None:
        if (fit := self.calibration.fit) is None:
            return None
        logs = redrawn_strengths(self.samples, self._redrawn_samples, fit)
        return DecayModel.of(self._redrawn_samples, fit).at(logs[:, None], fit.tilt)

    @cached_property
    def _is_random(self) -> NDArray[np.bool_]:
        return np.isin(np.arange(self.counts.width), self.calibration.random_bits)

    @cached_property
    def _fades(self) -> Floats:
        bits = self.samples.single_bits
        return fade(bits.readout if self.calibration.fit and bits.readout else bits.folds)

    @cached_property
    def _typical_powers(self) -> Floats:
        return self._powers([self.samples.all_on(patch) for patch in partition(self.affinity)])

    def _powers(self, patches: Sequence[Means]) -> Floats:
        return powers([self._inverse(means, self._model, 0.0) for means in patches])

    def _estimates(self, means: Means, model: DecayModel | None, by_size: Floats) -> Estimates:
        is_typical = means.sizes < len(by_size)
        power = np.where(is_typical, by_size[means.sizes * is_typical], 0)
        found = self._inverse(means, model, power)
        # Of sizes beyond a patch nothing is known, so their means may be as large as their noise.
        power = np.where(is_typical, power, found.noise_variances)
        fades = np.where(means.members, self._fades[means.bits], 1).min(axis=1)
        lost, random = (
            means.members @ each[means.bits] for each in (self.is_lost, self._is_random)
        )
        return Estimates(found, power, fades, has_lost_bit=lost > 0, has_random_bit=random > 0)

    def _inverse(self, means: Means, model: DecayModel | None, power: Floats | float) -> Inverse:
        if model is None:
            return divided(means, self.calibration.passes)
        return inverse(means, model.decay(means), self.calibration, power)
