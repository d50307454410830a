"""Finds the strings on which the mirror and the check contradict each other.

The mirror measures a decay, and so does the ratio of the check to the circuit. If the two differ,
the device may have drifted, and then the check is right. But one heavy error does the same, since
further passes can add little to it, and then both mislead. Each string is judged by itself, because
the fitted strength would hide its contradiction among the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from ..weighing import UNUSUAL, Measured, square_beyond_noise
from .constants import CONTRADICTION, LEAST_DECAY, NOTABLE_CHANGE
from .readings import Readings

# If each pass adds less decay than the one before, by equal steps, the first lies this much further
# from the check's decay than the mirror's does.
_FIRST_PASS = 1.5


@dataclass(frozen=True)
class Contradictions:
    """How far the mirror and the check disagree on some strings.

    Attributes:
        shares: The difference of their decays beyond its noise, as a share of the larger decay.
        changes: How far the mirror alone would move each estimate.
    """

    shares: Floats
    changes: Floats

    @classmethod
    def of(cls, by_mirror: Readings, estimates: Floats) -> Contradictions:
        """Compare readings under the mirror's own decay, and the estimates that were made."""
        if by_mirror.means.check is None or by_mirror.means.readout is None:
            zeros = np.zeros_like(estimates)
            return cls(shares=zeros, changes=zeros)
        circuit = by_mirror.circuit
        check = by_mirror.check
        decay = by_mirror.decay
        # A reading that is lost in noise, or has the wrong sign, counts as large as its noise.
        in_circuit = np.maximum(np.abs(circuit.values), np.sqrt(circuit.variances))
        in_check = np.maximum(check.values * np.sign(circuit.values), np.sqrt(check.variances))
        of_shots = (circuit.variances / in_circuit**2 + check.variances / in_check**2) / 4
        excess = Measured(np.log(in_circuit / in_check) / 2, of_shots + decay.variances)
        larger_decays = decay.values + excess.values.clip(min=0) + LEAST_DECAY
        return cls(
            shares=np.sqrt(square_beyond_noise(excess, UNUSUAL)) / larger_decays,
            changes=circuit.values.clip(-1, 1) - estimates,
        )

    @property
    def errors(self) -> Floats:
        """The error that this gives each estimate: the whole change, once it is a contradiction."""
        weights = (self.shares / CONTRADICTION) ** 2
        errors: Floats = weights.clip(max=_FIRST_PASS) * self.changes
        return errors

    @property
    def is_grave(self) -> NDArray[np.bool_]:
        """Whether each string's contradiction is reason to doubt even its widened error bar."""
        return (self.shares > CONTRADICTION) & (np.abs(self.changes) > NOTABLE_CHANGE)
