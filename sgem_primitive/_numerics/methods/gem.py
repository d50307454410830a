"""General error mitigation: the paper's matrix over all states."""

from __future__ import annotations

from collections.abc import Sequence

from ..._counts.outcomes import Bytes, all_strings
from ..calibration import Calibration
from .sgem import Sgem

MAX_QUBITS = 10


class Gem(Sgem):
    name = "gem"

    def require_state_choice(self, *, states: object, adapts_k: bool, reuses: bool) -> None:
        if states != "top" or adapts_k:
            raise ValueError(
                f"method={self.name!r} calibrates every state, so it takes neither states= nor "
                "k='auto'. Use method='sgem' or 'pooled' to choose states."
            )

    def state_counts(self, k: int, width: int) -> Sequence[int]:
        return [2**width]

    def require_width(self, width: int, shots: int | None, name: str) -> None:
        if width > MAX_QUBITS:
            circuits = self.folds[0].num_circuits * 2**width
            cost = f" ({circuits * shots:,} shots at {shots:,} each)" if shots else ""
            raise ValueError(
                f"method={self.name!r} would cost {circuits:,} calibration circuits{cost} for "
                f"the {width} measured qubits of {name}. Its limit is {MAX_QUBITS} qubits. "
                "Use method='pooled', whose cost does not grow with the width."
            )

    def fixed_states(self, width: int) -> Bytes | None:
        return all_strings(width)

    def require_states(self, calibration: Calibration, k: object) -> None:
        have, wanted = len(calibration.states), 2**calibration.width
        if have < wanted or k not in (None, wanted):
            raise ValueError(
                f"method={self.name!r} needs all {wanted} states and takes no k; {have} are "
                "calibrated. Use method='pooled' or 'sgem'."
            )
