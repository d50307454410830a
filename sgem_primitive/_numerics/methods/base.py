"""What a mitigation method has to state. The rest of the library asks it, whichever it is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..._counts.measurement_map import MeasurementMap, positions
from ..._counts.outcomes import Bytes, Outcomes
from ..._counts.sums import ConservedSum
from ..._folds import Fold
from ..calibration import Calibration
from ..screening import Screened
from ..solution import Solution

MIN_COLUMN_SHOTS = 32  # for each circuit whose state has to be solved for by itself


class Method(ABC):
    """Says which calibration circuits it needs, and solves for a distribution with their counts.

    The defaults are those of an assignment matrix over the calibrated states.

    Attributes:
        name: The value of ``method=`` that selects it.
        folds: The folds that it can run, with its default first.
    """

    name: str
    folds: tuple[Fold, ...]

    # What to run

    def default_fold(self, checked: bool) -> Fold:
        """Return the fold to run with or without a check."""
        return self.folds[0]

    def wants_check(self) -> bool:
        """Say whether the check circuit runs unless the user says otherwise."""
        return False

    def serves_other_outputs(self) -> bool:
        """Say whether a calibration serves an output whose states it did not prepare."""
        return False

    def require_state_choice(self, *, states: object, adapts_k: bool, reuses: bool) -> None:
        """Raise a ``ValueError`` if it cannot work with the states that these settings choose."""
        if states == "random" or (reuses and states == "top"):
            raise ValueError(
                f"method={self.name!r} sets every state that it did not calibrate to zero, so "
                "random or reused states would erase the answer. List the states, or use "
                "method='pooled'."
            )

    def state_counts(self, k: int, width: int) -> Sequence[int]:
        """Return the numbers of states that will do for so many bits, the best first."""
        return range(k, 0, -1)

    def require_width(self, width: int, shots: int | None, name: str) -> None:  # noqa: B027
        """Raise a ``ValueError`` if the PUB of this name measures too many qubits for it."""

    def fixed_states(self, width: int) -> Bytes | None:
        """Return the states to calibrate, if they depend on neither settings nor counts."""
        return None

    def least_fold_shots(self) -> int:
        """Return the shots that each of its calibration circuits needs, or 0 if any will do."""
        return MIN_COLUMN_SHOTS

    # What to solve

    def solved_measurements(self, measurement_map: MeasurementMap) -> tuple[int, ...]:
        """Return the measurements that it solves for. The others are set to 0."""
        return tuple(range(len(measurement_map.qubits)))

    def bit_sources(self, measurement_map: MeasurementMap) -> list[int]:
        """Return, for each joined classical bit, where it stands in a solution, or -1."""
        return positions(measurement_map.measurements, self.solved_measurements(measurement_map))

    def can_solve(self, fold: Fold) -> bool:
        """Say whether it can use a calibration of this kind, such as another method ran."""
        return fold.passes > 0

    def require_states(self, calibration: Calibration, k: object) -> None:  # noqa: B027
        """Raise a ``ValueError`` if it needs other states than the first ``k`` of these."""

    def states_to_use(self, settled_k: int | None) -> int | None:
        """Return how many states to solve with once ΔR has settled, or None for all."""
        return settled_k

    def solves_marginals(self) -> bool:
        """Say whether it can solve some of the bits alone."""
        return False

    def has_nothing_to_correct(self, calibration: Calibration) -> bool:
        """Say whether the counts stand as they are."""
        return calibration.width == 0

    @abstractmethod
    def screen(self, calibration: Calibration, names: Sequence[str]) -> Screened:
        """Return the part of a calibration that is sound. ``names`` name the bits in messages."""

    def obstacles(self, calibration: Calibration) -> tuple[str, ...]:
        """Return any reasons why this sound part of a calibration cannot be used."""
        return ()

    @abstractmethod
    def solve(
        self, counts: Outcomes, calibration: Calibration, sums: Sequence[ConservedSum] = ()
    ) -> Solution:
        """Return the probability distribution that best explains the counts.

        It may use the ``sums`` that the circuit conserves, and then names them.
        """

    @abstractmethod
    def solve_signed(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        """Invert the noise without constraints, so that weights may be negative."""

    def trial(self, counts: Outcomes, calibration: Calibration) -> Outcomes:
        """Return the distribution for one step of the paper's rule for k, which screens nothing."""
        return self.solve(counts, calibration).distribution
