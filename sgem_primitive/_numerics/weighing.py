"""The few rules by which noisy figures are weighed. All work along the last axis."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._counts.outcomes import Floats

SIGNIFICANCE = 4.0  # the standard deviations that count as evidence
STANDS_OUT = 3.0  # those from which a mean or a factor is told from 0
OUTLIER = 2.0  # those beyond which a figure is no longer taken to be like the others
TINY = 1e-300  # it keeps 0 / 0 at 0


class Measured(NamedTuple):
    """A figure for each string, and its variance. A factor's variance is relative."""

    values: Floats
    variances: Floats


def signal_share(signal: Floats, noise: Floats) -> Floats:
    """Return the share of a measurement to believe, given these two variances: a Wiener filter."""
    return signal / (signal + noise + TINY)


def shrink(measured: Measured) -> Floats:
    """Return each value as far as it stands out from its own noise."""
    return measured.values * signal_share(measured.values**2, measured.variances)


def drawn_towards(expected: Measured, measured: Measured) -> Measured:
    """Weigh a measurement against what was expected, and trust it more where it is an outlier."""
    gap = measured.values - expected.values
    spread = np.maximum(expected.variances, (gap / OUTLIER) ** 2 - measured.variances)
    share = signal_share(spread, measured.variances)
    return Measured(expected.values + share * gap, (1 - share) * spread)


def mean_of(values: Floats) -> Floats:
    """Return the mean along the last axis, which is kept."""
    mean: Floats = values.mean(axis=-1, keepdims=True)
    return mean
