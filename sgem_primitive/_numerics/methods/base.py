"""What a mitigation method has to state."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..._counts.measurement_map import MeasurementMap, positions
from ..._counts.outcomes import Outcomes
from ..calibration import Calibration
from ..screening import Screened
from ..simplex import Solution


class Method(ABC):
    """Says which calibration circuits it needs, and solves for a distribution with their counts.

    Attributes:
        name: The value of ``method=`` that selects it.
        folds: The folds that it can undo, with its default first. None is a circuit with no gates.
        needs_all_states: Whether it calibrates all 2ⁿ states.
        pools_states: Whether all calibrated states inform one error model. Then any states will
            do, more states are never worse, and any subset of the bits can be solved alone.
        checks_by_default: Whether the check circuit runs unless the user says otherwise.
    """

    name: str
    folds: tuple[str | None, ...]
    needs_all_states = False
    pools_states = False
    checks_by_default = False

    def default_fold(self, checked: bool) -> str | None:
        """Return the fold to run with or without a check."""
        return self.folds[0]

    def solved_places(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        """Return the places of the measurements that it solves for. The others are set to 0."""
        return tuple(range(len(measurement_map.qubits)))

    def bit_sources(self, measurement_map: MeasurementMap) -> list[int]:
        """Return, for each joined classical bit, where it stands in a solution, or -1."""
        return positions(measurement_map.places, self.solved_places(measurement_map))

    @abstractmethod
    def screen(self, calibration: Calibration, names: Sequence[str]) -> Screened:
        """Return the part of a calibration that is sound. ``names`` name the bits in messages."""

    def obstacles(self, calibration: Calibration) -> tuple[str, ...]:
        """Return any reasons why this sound part of a calibration cannot be used."""
        return ()

    @abstractmethod
    def solve(self, counts: Outcomes, calibration: Calibration) -> Solution:
        """Return the probability distribution that best explains the counts."""

    @abstractmethod
    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        """Invert the noise without constraints, so that weights may be negative."""
