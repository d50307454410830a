"""The result of a whole call."""

from __future__ import annotations

from itertools import islice

from qiskit.primitives import PrimitiveResult

_SHOWN_PUBS = 5


class MitigatedResult(PrimitiveResult):  # type: ignore[misc]
    """A ``PrimitiveResult`` that shows its first PUBs in a notebook."""

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>PUB {index}</b> of {len(self):,}</p>{pub._repr_html_()}"
            for index, pub in enumerate(islice(self, _SHOWN_PUBS))
        )
