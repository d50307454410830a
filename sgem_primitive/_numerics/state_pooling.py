"""How far each calibrated state may lean on the others' shots.

Over many bits, asymmetric readout lets 00...0 survive several times as often as 11...1. The
logarithm of the survival is taken to wander with each flipped bit, and is estimated by ordinary
kriging. A cluster of similar states then cannot outvote a lone state that is far from it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Floats, hamming
from .calibration import Calibration

_LEAST_WEIGHT = 1e-9  # a state may have lost its own circuit of one half


@dataclass(frozen=True)
class StatePooling:
    """Each state's row of weights over all states, and the covariance of the estimates' errors."""

    weights: Floats
    covariance: Floats

    def misplaced(self, probabilities: Floats) -> float:
        """The mean TVD that these errors cause, with so much probability near each state."""
        shared = self.covariance @ probabilities  # an error that all states share cancels
        variances = self.covariance.diagonal() - 2 * shared + probabilities @ shared
        return float(probabilities @ np.sqrt(variances.clip(min=0) / (2 * np.pi)))


def pool_states(calibration: Calibration) -> StatePooling:
    """All states weigh the same, unless survival varies by more than shot noise."""
    states, indices = calibration.states, calibration.state_indices
    survivors = np.bincount(indices, calibration.survivors) + 0.5
    logs = np.log(survivors / np.bincount(indices, calibration.shots))
    noise = max(1e-12, np.mean((1 - np.exp(logs)) / survivors))
    distances, size = hamming(states[:, None], states), len(states)
    excess = ((logs[:, None] - logs) ** 2 - 4 * noise)[distances > 0].sum()
    if excess <= 0:
        return StatePooling(np.full((size, size), 1 / size), np.zeros((size, size)))
    prior, ones = -excess / distances.sum() / 2 * distances, np.ones((1, size))
    system = np.block([[prior + noise * np.eye(size), ones.T], [ones, np.zeros((1, 1))]])
    weights = np.linalg.lstsq(system, np.vstack([prior, ones]))[0][:-1].T.clip(min=_LEAST_WEIGHT)
    weights /= weights.sum(axis=1, keepdims=True)
    missed = weights - np.eye(size)
    return StatePooling(weights, missed @ prior @ missed.T + noise * weights @ weights.T)
