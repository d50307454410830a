"""Hands distributions to the user in Qiskit's type."""

from __future__ import annotations

from collections.abc import Sequence

from qiskit.result import QuasiDistribution

from .._counts.outcomes import Outcomes


def average(distributions: Sequence[Outcomes]) -> Outcomes:
    count = len(distributions)
    return Outcomes.merge(
        [
            distribution.with_weights(distribution.frequencies / count)
            for distribution in distributions
        ]
    )


def to_quasi(distributions: Sequence[Outcomes], shots: int | None) -> QuasiDistribution:
    """Average the distributions. Keys given as strings make Qiskit keep the width."""
    mean = average(distributions)
    return QuasiDistribution(mean.to_dict() if mean.width else {0: 1.0}, shots=shots)
