"""The frozen plan of one call. Its cost, its running and its resuming all read this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._circuits.parts import CircuitParts
from .._counts.outcomes import Bytes, Floats
from .._folds import Fold
from .._numerics.calibration import Calibration
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .tasks import Task


@dataclass(frozen=True, eq=False)
class BindingGroup:
    """The bindings that share one calibration, which is made at the angles of one of them.

    Attributes:
        task: The task that holds that binding.
        parts: Its circuit's parts.
        binding: That binding's flat index.
        members: All the bindings served, each as its task and index.
        structure: Under reuse, a digest of what the circuits have in common.
        angles: Under reuse, the gates' angles at that binding.
    """

    task: Task
    parts: CircuitParts
    binding: int
    members: tuple[tuple[Task, int], ...]
    structure: str = ""
    angles: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, kw_only=True)
class ShotAllocation:
    """The circuits of one calibration, and their rows. Each layout is that of one binding.

    Attributes:
        fold: The kind of its folds.
        max_states: The most states to calibrate.
        repeats_states: Whether fewer are repeated up to that number, so that the cost is fixed.
        state_rows: For each state in each half.
        readout_states: The states that are read with no gates; 0 for those of the folds.
        readout_rows: For each of those, if any are.
        check_rows: For the check circuit, if it runs.
    """

    fold: Fold
    max_states: int
    repeats_states: bool = False
    state_rows: RowLayout
    readout_states: int = 0
    readout_rows: RowLayout | None = None
    check_rows: RowLayout | None = None

    @property
    def has_references(self) -> bool:
        """Whether there is a check or a readout to run."""
        return bool(self.check_rows or self.readout_rows)

    def layouts(self, states: int, references: int) -> list[tuple[str | int, RowLayout]]:
        """Return the PUBs for so many states and sets of references, in order.

        Each is named ``"readout"``, ``"check"``, or by the half that it folds.
        """
        Part = tuple[str | int, RowLayout | None, int]
        folds: list[Part] = [
            (half, self.state_rows, states) for half in range(self.fold.num_circuits)
        ]
        readout = "readout", self.readout_rows, references * self.readout_states
        parts = [readout, *folds] if self.fold.needs_readout else [*folds, readout]
        parts.append(("check", self.check_rows, references))
        return [(name, replace(rows, bindings=n)) for name, rows, n in parts if rows and n]


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationPlan:
    """How a group of bindings gets its calibration.

    Attributes:
        group: The bindings.
        allocation: Its shots; None until the circuits have run, if the sampler hides its default.
        states: The states to prepare; None if they are taken from the circuit's counts.
        with_circuits: Whether the folds run in the first round, beside the user's circuits.
        references_first: Whether the check and the readout do, and not with the first folds.
        cached: A calibration from an earlier call, so that nothing has to run.
        deferred: Whether it runs after all others, because the process that cached it is gone.
        is_exact: Whether nothing runs, because the simulator has no noise to calibrate.
    """

    group: BindingGroup
    allocation: ShotAllocation | None
    states: Bytes | None
    with_circuits: bool = False
    references_first: bool = False
    cached: Calibration | None = None
    deferred: bool = False
    is_exact: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """All that is decided before the first shot.

    Attributes:
        layouts: The user's tasks in order, each with the rows in which it runs.
        calibrations: One for each group of bindings that can be mitigated.
        notes: For each task, what its report should say about the twirl and the check.
        seed: It fixes the random states, the twirl and the order of the mitigated shots.
        observables: For an estimator, how its values come from the tasks, as JSON can hold it.
    """

    layouts: Mapping[Task, RowLayout]
    calibrations: tuple[CalibrationPlan, ...]
    notes: Mapping[Task, tuple[str, ...]]
    settings: Settings
    limits: Limits
    seed: int
    observables: Any = None

    @property
    def tasks(self) -> list[Task]:
        return list(self.layouts)
