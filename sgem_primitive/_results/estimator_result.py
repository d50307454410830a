"""The result of one PUB of an estimator."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PubResult

from .._analysis.means import SolvedObservables
from .._analysis.model.expectation import CAUSES, Expectation
from .._counts.outcomes import Floats
from .._dataset import MeasuredObservables, Observables
from .._findings import reasons_of
from .._legacy.pickles import estimator_index
from .._text import html_table, side_by_side
from .entries import Reader

_SHOWN_VALUES = 16


class MitigatedEstimatorResult(PubResult):  # type: ignore[misc]
    """``data.evs`` are mitigated, and ``data.stds`` cover shot noise and the remaining bias.

    Attributes:
        shot_stds: The part of ``data.stds`` that is shot noise.
        error_parts: What ``data.stds`` are made of, as in ``ExpectationValue``. A result that an
            earlier release saved has ``"shots"`` and ``"unknown"`` alone.
        raw: A ``PubResult`` with the ``evs`` and ``stds`` of the raw counts.
        reasons: Why to doubt any of the values; empty if no diagnostic failed.
    """

    def __init__(
        self,
        data: DataBin,
        metadata: dict[str, Any],
        raw: PubResult,
        reasons: tuple[str, ...],
        shot_stds: Floats,
        measured: MeasuredObservables | None = None,
        error_parts: Mapping[str, Floats] | None = None,
    ) -> None:
        super().__init__(data, metadata)
        self.raw = raw
        self.reasons = reasons
        self.shot_stds = shot_stds
        self.error_parts = error_parts or self._unknown_parts()
        self._measured = measured

    @classmethod
    def of(cls, solved: SolvedObservables) -> MitigatedEstimatorResult:
        """Lay the values out in the shape of their PUB."""
        observables = solved.pub.observables

        def table(figures: Iterable[float]) -> Floats:
            return np.fromiter(figures, dtype=float).reshape(observables.shape)

        def as_data(values: Sequence[Expectation]) -> DataBin:
            evs = table(value.value for value in values)
            stds = table(value.std for value in values)
            return DataBin(evs=evs, stds=stds, shape=observables.shape)

        error_parts = {
            name: table(value.error_parts[name] for value in solved.mitigated)
            for name in ("shots", *CAUSES)
        }
        return cls(
            as_data(solved.mitigated),
            dict(observables.metadata),
            PubResult(as_data(solved.raw), dict(observables.metadata)),
            reasons_of(solved.findings),
            error_parts["shots"],
            solved.pub,
            error_parts,
        )

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
        """Open a pickle of release 0.3 or earlier. Later ones go through ``saved_format.py``."""
        attributes, slots = state
        for name, value in (attributes | slots).items():
            setattr(self, name, value)
        index = estimator_index(attributes.get("_measured", ()))
        self._measured = Reader(index).observables(index["pubs"][0])
        self.error_parts = self._unknown_parts()

    def _unknown_parts(self) -> Mapping[str, Floats]:
        rest = np.maximum(np.square(self.data.stds) - np.square(self.shot_stds), 0)
        return {"shots": self.shot_stds, "unknown": np.sqrt(rest)}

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


def measured_of(pub: MitigatedEstimatorResult) -> MeasuredObservables:
    """Return what was measured for a result. One that was built by hand has no group of terms."""
    return pub._measured or MeasuredObservables("", Observables(pub.data.shape, {}, [], []), ())
