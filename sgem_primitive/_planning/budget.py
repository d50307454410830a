"""Shares a call's shots among its circuits."""

from __future__ import annotations

from collections.abc import Sequence

from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .plan import ShotAllocation
from .states import state_count
from .tasks import Task


class ShotBudget:
    """Gives the calibration of each binding up to twice that binding's shots."""

    def __init__(self, tasks: Sequence[Task], settings: Settings, limits: Limits) -> None:
        self._settings, self._limits = settings, limits
        self._states = {
            task: state_count(task.parts.measurement_map, settings, task.pub.shots, task.name)
            for task in tasks
            if task.parts
        }
        self._most_states: dict[int | None, int] = {}
        for task, count in self._states.items():
            shots = task.pub.shots
            self._most_states[shots] = max(count, self._most_states.get(shots, 0))

    def allocate(self, task: Task, shots: int, with_circuits: bool) -> ShotAllocation:
        """Return what to spend on a calibration for a task of so many shots.

        Raises:
            ValueError: If the shots are too few for the states that have to be calibrated.
        """
        count, each = self._share(task, shots)
        row_shots = each
        if with_circuits and not self._limits.mixes_shots:
            if self._settings.calibration_shots is None:
                each = self._common_shots(shots, each)
            row_shots = min(each, shots)
        return ShotAllocation(count, RowLayout.covering(1, each, row_shots, self._limits))

    def _share(self, task: Task, shots: int) -> tuple[int, int]:
        settings, billed, count = self._settings, self._limits.billed_shots, self._states[task]
        if settings.calibration_shots is not None:
            return count, settings.calibration_shots
        affordable = billed(shots) // billed(1)
        fixed = settings.algorithm.needs_all_states or isinstance(settings.states, tuple)
        if count > affordable and fixed:
            raise ValueError(
                f"The {shots} shots of {task.name} are too few to share among {count} calibration "
                "states. Ask for more shots, or set calibration_shots."
            )
        # Equal shots for all calibration circuits keep them in one job.
        sharing = count if self._limits.mixes_shots else self._most_states[task.pub.shots]
        each = self._limits.round_down(billed(shots) // min(sharing, affordable))
        return min(count, affordable), each

    def _common_shots(self, shots: int, most: int) -> int:
        """A shot count for calibrations whose multiples make up the PUB's, within 3× in all."""
        billed = self._limits.billed_shots
        total, circuits = billed(shots), 2 * self._most_states[shots]
        repeats = range(-(-total // most), 2 * -(-total // most))
        divisors = [total // count for count in repeats if total % count == 0]
        for each in map(self._limits.round_down, [*divisors, *(-(-total // n) for n in repeats)]):
            if (-(-total // each) + circuits) * billed(each) <= 3 * total:
                return each
        return most
