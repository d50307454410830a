"""Decides which calibrations a call needs, when they run, and with how many shots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._circuits.anatomy import Anatomy
from .._circuits.structure import most_central, structure_of
from .._numerics.calibration import Calibration
from .._numerics.outcomes import Bytes, Floats
from .._settings import EXHAUSTIVE, Settings
from .gateway import Gateway
from .intake import Task
from .packing import Demand
from .states import state_count, states_in_advance


@dataclass(eq=False)
class Need:
    """One calibration, made at the angles of one binding."""

    task: Task
    anatomy: Anatomy
    binding: int
    members: list[tuple[Task, int]]
    """The bindings that it serves."""
    structure: str = ""
    angles: Floats = field(default_factory=lambda: np.empty(0))
    states: Bytes | None = None
    """Known before the circuits run, or else taken from their counts."""
    early: bool = False
    """It rides in the job that holds the circuits."""
    kept: Calibration | None = None
    """From an earlier call, so that nothing need run."""
    postponed: bool = False
    """It was kept by a process that is gone, so it runs after all the jobs of that one."""


class Plan:
    def __init__(
        self, tasks: Sequence[Task], settings: Settings, gateway: Gateway, seed: int
    ) -> None:
        self.tasks, self.settings, self.gateway, self.seed = tasks, settings, gateway, seed
        for task in tasks:
            if task.obstacle and settings.strict:
                raise ValueError(
                    f"{task.name} cannot be mitigated: {task.obstacle}. "
                    "With strict=False it runs unmitigated."
                )
        self._counts = {
            task: state_count(task.anatomy.readout, settings, task.pub.shots, task.name)
            for task in tasks
            if task.anatomy
        }
        self._widest: dict[int | None, int] = {}
        for task, count in self._counts.items():
            self._widest[task.pub.shots] = max(count, self._widest.get(task.pub.shots, 0))
        self.needs = list(self._shared_needs() if settings.reuse else self._own_needs())
        rng = np.random.default_rng(seed)
        for need in self.needs:
            task, shots = need.task, need.task.pub.shots
            k = self._counts[task] if shots is None else self.allowance(task, shots)[0]
            need.states = states_in_advance(need.anatomy.readout, settings, k, rng, task.name)
            need.early = settings.states != "top" and shots is not None

    def allowance(self, task: Task, shots: int) -> tuple[int, int]:
        """The most states to calibrate for a task of so many shots, and the shots per circuit."""
        settings, executed = self.settings, self.gateway.executed
        count = self._counts[task]
        if settings.calibration_shots is not None:
            return count, settings.calibration_shots
        affordable = executed(shots) // executed(1)
        if count > affordable and (
            settings.method in EXHAUSTIVE or isinstance(settings.states, tuple)
        ):
            raise ValueError(
                f"The {shots} shots of {task.name} are too few to share among {count} calibration "
                "states. Ask for more shots, or set calibration_shots."
            )
        # Equal shots for all calibration circuits keep them in one job.
        sharing = count if self.gateway.mixes_shots else self._widest[task.pub.shots]
        return min(count, affordable), self._whole(executed(shots) // min(sharing, affordable))

    def opening(self) -> tuple[list[Demand], dict[Need, Demand]]:
        """Round 0: a demand for each task, and one for a single circuit of each early need."""
        early = [need for need in self.needs if need.early]
        job_shots: dict[int | None, int] = {}
        demands = {}
        for need in early:
            shots = need.task.pub.shots
            each = self.allowance(need.task, shots)[1]
            if not self.gateway.mixes_shots:
                if self.settings.calibration_shots is None:
                    each = self._common_shots(shots, each)
                job_shots[shots] = min(each, shots)
            demands[need] = Demand(1, each, job_shots.get(shots, each))
        pubs = [task.pub for task in self.tasks]
        return [Demand(p.size, p.shots, job_shots.get(p.shots, p.shots)) for p in pubs], demands

    def _whole(self, shots: int) -> int:
        """The most shots, up to these, that twirling does not round up."""
        return next((s for s in range(shots, 0, -1) if self.gateway.executed(s) == s), shots)

    def _common_shots(self, shots: int, most: int) -> int:
        """A shot count for calibrations whose multiples make up the PUB's, within 3× in all."""
        total, circuits = self.gateway.executed(shots), 2 * self._widest[shots]
        repeats = range(-(-total // most), 2 * -(-total // most))
        divisors = [total // count for count in repeats if total % count == 0]
        for each in map(self._whole, [*divisors, *(-(-total // count) for count in repeats)]):
            if (-(-total // each) + circuits) * self.gateway.executed(each) <= 3 * total:
                return each
        return most

    def _own_needs(self) -> Iterator[Need]:
        for task in self.tasks:
            for binding in range(task.pub.size):
                if task.anatomy:
                    yield Need(task, task.anatomy, binding, [(task, binding)])

    def _shared_needs(self) -> Iterator[Need]:
        """One need for each structure, at the most central of its bindings."""
        groups: dict[str, list[Need]] = {}
        for task in self.tasks:
            if task.anatomy and task.pub.size:
                binding = most_central(task.values)
                structure, angles = structure_of(task.anatomy, task.values[binding])
                members = [(task, member) for member in range(task.pub.size)]
                need = Need(task, task.anatomy, binding, members, structure, angles)
                groups.setdefault(structure, []).append(need)
        for group in groups.values():
            most = max(need.task.pub.shots or 0 for need in group)
            candidates = [need for need in group if (need.task.pub.shots or 0) == most]
            central = candidates[most_central(np.array([need.angles for need in candidates]))]
            central.members = [member for need in group for member in need.members]
            yield central
