"""The paper's scores: Euclidean distances between frequency vectors.

Each argument is counts or probabilities in any form that ``mitigate_counts`` takes, and is
normalised to sum to 1.
"""

from __future__ import annotations

from ._counts.parsing import CountsLike, common_width, parse_counts, read_counts


def delta_v(measured: CountsLike, ideal: CountsLike) -> float:
    """ΔV, the distance of the measured frequencies from the ideal ones.

    >>> round(delta_v({"0": 70, "1": 30}, {"0": 1.0}), 4)
    0.4243
    """
    return _distance(measured=measured, ideal=ideal)


def delta_x(mitigated: CountsLike, ideal: CountsLike) -> float:
    """ΔX, the distance of the mitigated frequencies from the ideal ones."""
    return _distance(mitigated=mitigated, ideal=ideal)


def delta_q(measured: CountsLike, mitigated: CountsLike, ideal: CountsLike) -> float:
    """ΔQ = ΔV − ΔX, which is positive when mitigation helped."""
    return delta_v(measured, ideal) - delta_x(mitigated, ideal)


def delta_r(measured: CountsLike, mitigated: CountsLike) -> float:
    """ΔR, how far mitigation moved the frequencies. It needs no ideal result."""
    return _distance(measured=measured, mitigated=mitigated)


def _distance(**pair: CountsLike) -> float:
    named = list(zip(pair, read_counts(list(pair.items()), signed=True), strict=True))
    width = common_width(named)
    first, second = (parse_counts(counts, width, name, signed=True) for name, counts in named)
    return first.distance(second)
