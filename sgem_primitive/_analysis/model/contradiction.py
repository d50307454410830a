"""Finds the strings on which further passes do not harm as the first one does.

One heavy error does that, since further passes can add little to it. The control shows it: if each
pass does the same harm, it decays twice as far as the mirror.

The check shows it too, by contradicting the mirror, and with fewer shots. But so does a drift, and
ordinary dynamics do a little. So a contradiction counts only as far as the control bears it out, or
in full where that did not run or is too faint. Each string is judged by itself, because the fitted
strength would hide it among the others.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._counts.outcomes import Floats
from ..weighing import SIGNIFICANCE, STANDS_OUT, TINY, UNUSUAL, Measured, square_beyond_noise
from .constants import BEND_SHARE, CONTRADICTION, LEAST_DECAY, NOTABLE_CHANGE
from .readings import Readings

# If each pass adds less decay than the one before, by equal steps, the first lies this much further
# from the check's decay than the mirror's does.
_FIRST_PASS = 1.5


@dataclass(frozen=True)
class Contradictions:
    """How far some strings depart from one exponential decay.

    Attributes:
        errors: The error that this gives each estimate.
        is_bent: Whether the control shows so much of it that even the error bar is in doubt.
        is_contradicted: Whether the mirror and the check differ that much, and no control has
            cleared the string.
    """

    errors: Floats
    is_bent: NDArray[np.bool_]
    is_contradicted: NDArray[np.bool_]

    @classmethod
    def of(cls, by_mirror: Readings, estimates: Floats) -> Contradictions:
        """Judge readings under the mirror's own decay, and the estimates that were made."""
        paths = np.sqrt(estimates.clip(-1, 1) ** 2 + by_mirror.typical_squares)
        certain, least, most = BEND_SHARE * _bends(by_mirror) * (paths + TINY)
        shares = _disagreements(by_mirror)
        changes = by_mirror.circuit.values.clip(-1, 1) - estimates
        by_check = ((shares / CONTRADICTION) ** 2).clip(max=_FIRST_PASS) * np.abs(changes)
        return cls(
            errors=np.copysign(by_check.clip(least, most), np.where(by_check, changes, estimates)),
            is_bent=certain > NOTABLE_CHANGE,
            is_contradicted=(shares > CONTRADICTION)
            & (np.minimum(np.abs(changes), most) > NOTABLE_CHANGE),
        )


def _bends(by_mirror: Readings) -> Floats:
    """Return three rows for each string's −ln κ: what is certain of it, the least and the most.

    κ is the control's factor as the mirror predicts it, over the one measured. The least is what
    stands out from the noise. The most is what was measured, unless the control could not tell.
    """
    means = by_mirror.means
    control = by_mirror.calibration.control
    if control is None or means.control is None or means.readout is None:
        return np.repeat([[0], [0], [np.inf]], len(means.sizes), axis=1)
    predicted = means.folds.values**2 / means.readout.values
    # The factors are compared as they are, since a faint one's logarithm is far from normal.
    noise = (1 - predicted**2).clip(min=0) / control.shots.sum()
    of_prediction = predicted**2 * (4 * means.folds.variances + means.readout.variances)
    excess = Measured((means.control.values - predicted).clip(min=0), noise + of_prediction)
    excesses = np.sqrt([square_beyond_noise(excess, n) for n in (SIGNIFICANCE, STANDS_OUT, 0)])
    # Paths that decay at different rates leave more than predicted, up to the mirror's factor.
    left = np.minimum(predicted + excesses, means.folds.values)
    bends: Floats = np.log(left / predicted).clip(min=0) * ~means.is_lost_in_folds
    bends[-1, predicted**2 <= STANDS_OUT**2 * noise] = np.inf
    return bends


def _disagreements(by_mirror: Readings) -> Floats:
    """Return how far the mirror's and the check's decays differ, as a share of the larger."""
    circuit = by_mirror.circuit
    if by_mirror.means.check is None or by_mirror.means.readout is None:
        return np.zeros_like(circuit.values)
    check = by_mirror.check
    decay = by_mirror.decay
    # A reading that is lost in noise, or has the wrong sign, counts as large as its noise.
    in_circuit = np.maximum(np.abs(circuit.values), np.sqrt(circuit.variances))
    in_check = np.maximum(check.values * np.sign(circuit.values), np.sqrt(check.variances))
    of_shots = (circuit.variances / in_circuit**2 + check.variances / in_check**2) / 4
    excess = Measured(np.log(in_circuit / in_check) / 2, of_shots + decay.variances)
    larger_decays = decay.values + excess.values.clip(min=0) + LEAST_DECAY
    shares: Floats = np.sqrt(square_beyond_noise(excess, UNUSUAL)) / larger_decays
    return shares
