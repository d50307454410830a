"""The mitigation methods: which calibration each needs, and which of two solvers it uses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ._counts.measurement_map import MeasurementMap, positions
from ._probes import FORWARD_FIRST, INVERSE_FIRST, MIRROR, NO_GATES, Fold

MethodName = Literal["pooled", "sgem", "gem", "spam"]


@dataclass(frozen=True, kw_only=True)
class Method:
    """A value of ``method=``.

    Attributes:
        folds: The folds that it can run, with its default first.
        is_pooled: Whether all calibrated states inform one error model, which then serves any
            output. Otherwise each is a column of the paper's matrix, and other states get 0.
        calibrates_all_states: Whether that matrix is over all 2ⁿ states.
    """

    name: MethodName
    folds: tuple[Fold, ...]
    is_pooled: bool = False
    calibrates_all_states: bool = False

    def default_fold(self, checked: bool) -> Fold:
        # A mirror is more accurate, but needs the readout, which runs with the check.
        return (MIRROR,) if checked and (MIRROR,) in self.folds else self.folds[0]

    def can_solve(self, fold: Fold) -> bool:
        """Say whether the method can use folds of this kind, such as another method ran."""
        return self.is_pooled or (NO_GATES in fold) == ((NO_GATES,) in self.folds)

    def solved_measurements(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        """Return the measurements that it solves for. The others are set to 0."""
        if self.is_pooled:
            return measurement_map.active
        return tuple(range(len(measurement_map.qubits)))

    def bit_sources(self, measurement_map: MeasurementMap) -> list[int]:
        """Return, for each joined classical bit, where it stands in a solution, or -1."""
        return positions(measurement_map.measurements, self.solved_measurements(measurement_map))

    def require_states(self, have: int, width: int, k: object) -> None:
        """Raise a ``ValueError`` if it needs other states than the first ``k`` of so many."""
        wanted = 2**width
        if self.calibrates_all_states and (have < wanted or k not in (None, wanted)):
            raise ValueError(
                f"method={self.name!r} needs all {wanted} states and takes no k; {have} are "
                "calibrated. Use method='pooled' or 'sgem'."
            )


METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Method(name="pooled", folds=(INVERSE_FIRST, FORWARD_FIRST, (MIRROR,)), is_pooled=True),
        Method(name="sgem", folds=(FORWARD_FIRST, INVERSE_FIRST)),
        Method(name="gem", folds=(FORWARD_FIRST, INVERSE_FIRST), calibrates_all_states=True),
        Method(name="spam", folds=((NO_GATES,),), calibrates_all_states=True),
    )
}
