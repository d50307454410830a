"""The signed inverse of a wide output, on the strings that repeat among its shots.

Errors spill each string's shots onto others, at the rates of the calibration's error patterns.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.linalg import lsqr

from ..._counts.outcomes import Bytes, Floats, Outcomes, keys_of, unpack
from ..calibration import Calibration
from ..screening import lost_signal

REPEATED = 5  # the shots from which a string counts as repeating
MOST_STRINGS = 2048  # the cost is their square


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes | None:
    """Return those strings' weights, or None unless they hold most shots that had no error.

    What they leave of the probability stays with the other strings, in proportion to their counts.
    """
    strings = counts.top(min(MOST_STRINGS, int((counts.weights >= REPEATED).sum())))
    seen = counts.weights_of(strings) / counts.total
    if lost_signal(calibration) or seen.sum() <= calibration.survival / 2:
        return None
    weights = lsqr(_spills(strings, calibration), seen)[0] / _survivals(strings, calibration)
    is_other = ~np.isin(counts.keys, keys_of(strings))
    if not is_other.any():
        return Outcomes.tally(strings, counts.width, weights / weights.sum())
    others = counts.with_weights(counts.weights * is_other)
    rest = others.with_weights(others.frequencies * (1 - weights.sum()))
    return Outcomes.merge([Outcomes.tally(strings, counts.width, weights), rest])


def _spills(strings: Bytes, calibration: Calibration) -> Floats:
    """Return the shots that each string gets from errors, for each surviving shot of another."""
    keys = keys_of(strings)
    rates = []
    # The circuit lies midway between a mirror and the readout, or between two halves.
    for source in [calibration, calibration.shallowest][: max(1, calibration.passes)]:
        patterns = np.concatenate(
            [record.counts.strings ^ record.state for record in source.records]
        )
        for shares in source.half_weights:
            by_record = [
                share * record.counts.frequencies
                for share, record in zip(shares, source.records, strict=True)
            ]
            kernel = Outcomes.tally(patterns, calibration.width, np.concatenate(by_record))
            chances = kernel.weights_at(keys[:, None] ^ keys)
            rates.append(chances / chances[0, 0])
    mean: Floats = np.mean(rates, axis=0)
    return mean


def _survivals(strings: Bytes, calibration: Calibration) -> Floats:
    """Return each string's chance of no error, which easily misread bits lower."""
    slopes = calibration.offsets / (1 + calibration.shallowest.contrasts)  # of its logarithm, by Z
    calibrated = np.average(np.exp(calibration.signs @ slopes), weights=calibration.shots)
    by_string = np.exp((1 - 2.0 * unpack(strings, calibration.width)) @ slopes)
    survivals: Floats = calibration.survival * by_string / calibrated
    return survivals
