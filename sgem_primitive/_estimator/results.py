"""Adds an estimator's groups up to its values."""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .._counts.outcomes import Floats
from .._execution.run import Run
from .._html import html_table, side_by_side
from .._numerics.expectation import raw_expectation
from .._results.pub_data import PubData
from .grouping import PubLayout

_SHOWN_VALUES = 16


class MitigatedEstimatorResult(PubResult):  # type: ignore[misc]
    """``data.evs`` are mitigated, and ``data.stds`` cover shot noise and the remaining bias.

    Attributes:
        shot_stds: The part of ``data.stds`` that is shot noise.
        raw: A ``PubResult`` with the ``evs`` and ``stds`` of the raw counts.
        reasons: Why to doubt any of the values; empty if no check failed.
    """

    def __init__(
        self,
        data: DataBin,
        metadata: dict[str, Any],
        raw: PubResult,
        reasons: tuple[str, ...],
        shot_stds: Floats,
    ) -> None:
        super().__init__(data, metadata)
        self.raw, self.reasons, self.shot_stds = raw, reasons, shot_stds

    def _repr_html_(self) -> str:
        cells = list(islice(np.ndindex(self.data.shape), _SHOWN_VALUES))
        rows = [
            (
                str(cell or ""),
                f"{self.data.evs[cell]:.4g} ± {self.data.stds[cell]:.2g}",
                f"{self.raw.data.evs[cell]:.4g}",
            )
            for cell in cells
        ]
        caption = f"{len(cells)} of {self.data.size:,} values"
        table = html_table(rows, ("index", "mitigated", "raw"), caption)
        return side_by_side(table, html_table(("reason", reason) for reason in self.reasons))


def build_results(
    layouts: list[PubLayout], pub_data: list[PubData], run: Run
) -> tuple[list[Any], list[str]]:
    """Return each PUB's result from its groups' data, and the warnings that go with them."""
    remaining = iter(pub_data)
    results = [_estimate(layout, [next(remaining) for _ in layout.groups]) for layout in layouts]
    run.log_progress(f"estimated {len(results)} PUBs")
    return results, [
        f"PUB {index} is not fully mitigated: {'; '.join(result.reasons[:3])}."
        for index, result in enumerate(results)
        if result.reasons
    ]


def _estimate(layout: PubLayout, pub_data: list[PubData]) -> MitigatedEstimatorResult:
    figures = np.zeros((2, 2, len(layout.cells)))  # by mitigated or raw, value or variance, cell
    shot_variances, reasons = np.zeros(len(layout.cells)), list[str]()
    for cell, (row, observable) in enumerate(layout.cells):
        figures[:, 0, cell] = sum(c for label, c in observable.items() if not label.strip("I"))
        for group, measured in zip(layout.groups, pub_data, strict=True):
            terms = [(group.bits[p], c) for p, c in observable.items() if p in group.bits]
            if terms:
                binding = group.rows.index(row)
                mitigated = measured.expectation(binding, terms)
                raw = raw_expectation(measured.raw_counts[binding], terms)
                figures[..., cell] += [
                    [mitigated.value, mitigated.variance],
                    [raw.value, raw.variance],
                ]
                shot_variances[cell] += mitigated.shot_variance
                reasons += mitigated.problems
    pub = layout.pub
    data, raw_data = (
        DataBin(evs=evs.reshape(pub.shape), stds=np.sqrt(var).reshape(pub.shape), shape=pub.shape)
        for evs, var in figures
    )
    metadata = {
        "target_precision": pub.precision,
        "shots": pub_data[0].shots if pub_data else 0,
        "circuit_metadata": pub.circuit.metadata,
    }
    raw_result = PubResult(raw_data, dict(metadata))
    return MitigatedEstimatorResult(
        data,
        metadata,
        raw_result,
        tuple(dict.fromkeys(reasons)),
        np.sqrt(shot_variances).reshape(pub.shape),
    )
