"""Adds an estimator's groups up to its values."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .._analysis.means import BindingMeans
from .._analysis.model.expectation import Expectation, raw_expectation, total
from .._counts.outcomes import Floats
from .._dataset import PubData
from .._execution.run import Run
from .._results.estimator_result import MitigatedEstimatorResult
from .grouping import PubLayout


def build_results(
    layouts: list[PubLayout], pub_data: list[PubData], run: Run
) -> tuple[list[Any], list[str]]:
    """Return each PUB's result from its groups' data, and the warnings that go with them."""
    remaining = iter(pub_data)
    results = [
        _estimate(pub_layout, list(islice(remaining, len(pub_layout.groups))))
        for pub_layout in layouts
    ]
    run.log_progress(f"estimated {len(results)} PUBs")
    return results, [
        f"PUB {index} is not fully mitigated: {'; '.join(result.reasons[:3])}."
        for index, result in enumerate(results)
        if result.reasons
    ]


def _estimate(layout: PubLayout, pub_data: list[PubData]) -> MitigatedEstimatorResult:
    measured = list(zip(layout.groups, pub_data, strict=True))
    mitigated: dict[int, Expectation] = {}
    raw: dict[int, Expectation] = {}
    # Row by row, so that each group keeps the estimator of one binding at a time.
    latest: dict[PubData, BindingMeans] = {}
    for cell, (row, observable) in sorted(enumerate(layout.cells), key=lambda each: each[1][0]):
        constant = Expectation(value=sum(c for p, c in observable.items() if not p.strip("I")))
        parts = [constant]
        raw_parts = [constant]
        for group, data in measured:
            if terms := [
                (bits, observable[p]) for p, bits in group.bits.items() if p in observable
            ]:
                binding = group.rows.index(row)
                if data not in latest or latest[data].index != binding:
                    latest[data] = BindingMeans(data, binding)
                parts.append(latest[data].expectation(terms))
                raw_parts.append(raw_expectation(data.measured_counts[binding], terms))
        mitigated[cell] = total(parts)
        raw[cell] = total(raw_parts)

    def table(figures: Any) -> Floats:
        return np.array(figures, dtype=float).reshape(layout.shape)

    def as_data(found: Sequence[Expectation]) -> DataBin:
        evs = table([e.value for e in found])
        variances = table([e.variance for e in found])
        return DataBin(evs=evs, stds=table(np.sqrt(variances)), shape=layout.shape)

    found, raw_totals = (
        [cell_total[cell] for cell in sorted(cell_total)] for cell_total in (mitigated, raw)
    )
    return MitigatedEstimatorResult(
        as_data(found),
        dict(layout.metadata),
        PubResult(as_data(raw_totals), dict(layout.metadata)),
        tuple(dict.fromkeys(problem for cell_total in found for problem in cell_total.problems)),
        table([cell_total.shot_variance**0.5 for cell_total in found]),
        measured,
    )
