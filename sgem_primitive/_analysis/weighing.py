"""Noisy figures, and the rules by which they are weighed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._counts.outcomes import Floats

# Thresholds in standard errors.
UNUSUAL = 2.0
"""From here on a figure is more than its noise would usually make it."""
STANDS_OUT = 3.0
"""From here on one figure is told from 0."""
SIGNIFICANCE = 4.0
"""From here on a figure counts as evidence, even if it is the largest of many."""

TINY = 1e-300  # it keeps 0 / 0 at 0


class Measured(NamedTuple):
    """A figure for each string, and its variance. A factor's variance is relative."""

    values: Floats
    variances: Floats


def signal_share(signal: Floats, noise: Floats) -> Floats:
    """Return the share of a measurement to believe, given these two variances: a Wiener filter."""
    return signal / (signal + noise + TINY)


def posterior(prior: Measured, measured: Measured) -> Measured:
    """Join a normal prior and a normal measurement."""
    share = signal_share(prior.variances, measured.variances)
    values = prior.values + share * (measured.values - prior.values)
    return Measured(values, share * measured.variances)


def square_beyond_noise(measured: Measured, standard_errors: float) -> Floats:
    """Return each value's square, less that of so many of its standard errors, but at least 0."""
    return (measured.values**2 - standard_errors**2 * measured.variances).clip(min=0)


def mean_of(values: Floats) -> Floats:
    """Return the mean along the last axis, which is kept."""
    mean: Floats = np.mean(values, axis=-1, keepdims=True)
    return mean
