"""The frozen plan of one call. Its cost, its running and its resuming all read this.

Bindings that learn from each other form a *pool*. Its probes run at the angles of some of them, its
*calibration points*, and add to what earlier calls have measured for the same structure.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .._circuits.structure import Structure
from .._counts.outcomes import Bytes
from .._dataset import Dataset, Observables, Pool
from .._findings import Findings
from .._probes import Probe
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .tasks import Binding, Task


@dataclass(frozen=True, kw_only=True)
class Allocation:
    """The shots that one probe gets at one calibration point.

    Attributes:
        layout: The rows of one of its circuits.
        num_states: Its circuits, one for each state. Fewer run if fewer outcomes were seen.
        in_first_job: Whether it runs beside the user's circuits, or else with the first folds.
    """

    probe: Probe
    layout: RowLayout
    num_states: int = 1
    in_first_job: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationPoint:
    """The probes that run at one binding's angles.

    Attributes:
        states: The states to calibrate; None if they are taken from the binding's counts.
        repeats_states: Whether too few states are repeated, so that the cost is fixed.
        deferred: Whether it runs after all others, because the process that cached it is gone.
    """

    binding: Binding
    allocations: tuple[Allocation, ...]
    states: Bytes | None = None
    repeats_states: bool = False
    deferred: bool = False

    @property
    def folds(self) -> list[Allocation]:
        """The allocations of the probes that run on the states to calibrate."""
        return [each for each in self.allocations if each.probe.input == "outcomes"]

    @property
    def max_states(self) -> int:
        return self.folds[0].num_states

    @property
    def takes_one_job(self) -> bool:
        """Whether the folds too run beside the user's circuits."""
        return self.folds[0].in_first_job


@dataclass(frozen=True, eq=False, kw_only=True)
class PoolPlan:
    """Bindings that share a calibration, and how they get it.

    Attributes:
        points: Empty if there is nothing to calibrate, or no shots for it, or they are unknown.
        readout_point: The point that measures the readout, if it is another pool's.
        structure: The most central member's, if what the pool measures is kept for later calls.
        earlier: What earlier calls have measured for that structure, the oldest first.
        calls_before: How many calls have added to that in all.
        cached: An earlier pool that serves as it is. The points then run only in a resumed call.
        latest_states: The commonest outcomes of the last call, which spare this one a second job.
        is_exact: Whether nothing runs, because the simulator has no noise to calibrate.
    """

    members: tuple[Binding, ...]
    points: tuple[CalibrationPoint, ...] = ()
    readout_point: CalibrationPoint | None = None
    structure: Structure | None = None
    earlier: Dataset = field(default_factory=Dataset)
    calls_before: int = 0
    cached: Pool | None = None
    latest_states: Bytes | None = None
    is_exact: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """All that is decided before the first shot.

    Attributes:
        layouts: The user's tasks in order, each with the rows in which it runs.
        pools: They hold each binding that can be mitigated.
        notes: For each task, what its report should say about the twirl and the check.
        has_few_circuits: Whether circuits are costly, so that fewer states than usual may run.
        seed: It fixes the random states, the twirl and the order of the mitigated shots.
        observables: For an estimator, how the values of each PUB come from the tasks.
    """

    layouts: Mapping[Task, RowLayout]
    pools: tuple[PoolPlan, ...]
    notes: Mapping[Task, Findings]
    has_few_circuits: bool = False
    settings: Settings
    limits: Limits
    seed: int
    observables: Sequence[Observables] | None = None

    @property
    def tasks(self) -> list[Task]:
        return list(self.layouts)

    @property
    def points(self) -> list[CalibrationPoint]:
        """The calibration points that have to run, which a cached pool's do not."""
        return [point for pool in self.pools if not pool.cached for point in pool.points]
