"""The frozen plan of one call. Its cost, its running and its resuming all read this.

Bindings that learn from each other form a *pool*. Its calibration circuits run at the angles of
some of them, its *sites*, and adds to what earlier calls have measured for the same structure.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._analysis.calibration import Calibration
from .._analysis.model.evidence import Contribution
from .._circuits.structure import Structure
from .._counts.outcomes import Bytes
from .._folds import Fold
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .tasks import Binding, Task


@dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """The calibration circuits at one binding's angles. Each layout is that of one circuit.

    Attributes:
        fold: The kind of its folds.
        max_states: The most states to calibrate.
        repeats_states: Whether fewer are repeated up to that number, so that the cost is fixed.
        states: The states to prepare; None if they are taken from the binding's counts.
        state_rows: For each state in each half.
        readout_states: The states that are read with no gates; 0 for those of the folds.
        readout_rows: For each of those, if any are.
        check_rows: For the check circuit, if it runs.
        with_circuits: Whether the folds run in the first round, beside the user's circuits.
        check_first: Whether the check and the readout do, and not with the first folds.
        deferred: Whether it runs after all others, because the process that cached it is gone.
    """

    binding: Binding
    fold: Fold
    max_states: int
    repeats_states: bool = False
    states: Bytes | None = None
    state_rows: RowLayout
    readout_states: int = 0
    readout_rows: RowLayout | None = None
    check_rows: RowLayout | None = None
    with_circuits: bool = False
    check_first: bool = False
    deferred: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool:
    """Bindings that share a calibration, and how they get it.

    Attributes:
        sites: Empty if there is nothing to calibrate, or no shots for it, or they are unknown.
        readout_site: The site that measures the readout, if it is another pool's.
        structure: That of its most central member, if what it measures is kept for later calls.
        earlier: What earlier calls have measured for that structure, the oldest first.
        cached: Their calibration, if it serves as it is. The sites then run only in a resumed call.
        latest_states: The commonest outcomes of the last of them, which spare this a second job.
        is_exact: Whether nothing runs, because the simulator has no noise to calibrate.
    """

    members: tuple[Binding, ...]
    sites: tuple[Site, ...] = ()
    readout_site: Site | None = None
    structure: Structure | None = None
    earlier: tuple[Contribution, ...] = ()
    cached: Calibration | None = None
    latest_states: Bytes | None = None
    is_exact: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """All that is decided before the first shot.

    Attributes:
        layouts: The user's tasks in order, each with the rows in which it runs.
        pools: They hold each binding that can be mitigated.
        notes: For each task, what its report should say about the twirl and the check.
        has_few_circuits: Whether circuits are dear, so that fewer states than usual may run.
        seed: It fixes the random states, the twirl and the order of the mitigated shots.
        observables: For an estimator, how its values come from the tasks, as JSON can hold it.
    """

    layouts: Mapping[Task, RowLayout]
    pools: tuple[Pool, ...]
    notes: Mapping[Task, tuple[str, ...]]
    has_few_circuits: bool = False
    settings: Settings
    limits: Limits
    seed: int
    observables: Any = None

    @property
    def tasks(self) -> list[Task]:
        return list(self.layouts)

    @property
    def sites(self) -> list[Site]:
        """The sites that have to run, which those of a cached pool do not."""
        return [site for pool in self.pools if not pool.cached for site in pool.sites]
