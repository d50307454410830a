"""The first step of a plan: splits each pool's extra shots among its probes and its points.

The check gets half of the shots, and the readout and the folds a quarter each. The control takes a
third of the mirror's. Where that leaves a circuit less than a row, the control is dropped first,
then states, and then the check.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, inf

import numpy as np

from .._probes import CHECK, CONTROL, MIRROR, NO_GATES, READOUT, Fold, Input, Probe, needs_readout
from .._settings import Settings
from .budget import CHECKED_ROWS, EXTRA_SHARE, extra_shots, keeps_least_shots
from .plan import PoolPlan
from .policy import Policy
from .pools import central_member, readout_key, spread_slots
from .states import state_counts
from .tasks import Binding, Task

FRUGAL_ROWS = 4  # one of the check, two of the readout and one for the folds
ROUNDING_SLACK = 1e-6  # keeps a share that is whole but for floating point from being rounded down
LEAST_SHOTS_FOR_CHECK = 64
CONTROL_SHARE = 1 / 3  # of the shots for the folds
LEAST_SHOTS_FOR_CONTROL = 128
MOST_POINTS = 32
POOL_STATES = 32  # over all points
_LEAST_POINT_STATES = 2
_MOST_BILLED_CIRCUITS = 7  # beside nine of the user's, so 16 in all

ShotsOf = Callable[[Task], int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Split:
    """The shots of each probe, for a whole pool or for one of its calibration points.

    Attributes:
        binding: The member at whose angles the probes run.
        states: The most states to calibrate.
        shots: Each probe's, over all its states.
        in_one_job: Whether the folds share a job with the check, and so the size of its rows.
        readout_at: The binding at which another pool measures the readout for this one, if any.
    """

    pool: PoolPlan
    binding: Binding
    states: int
    shots: Mapping[Probe, float]
    in_one_job: bool
    readout_at: Binding | None = None

    @property
    def total(self) -> float:
        return sum(self.shots.values())

    @property
    def largest_row(self) -> float:
        """The most shots that a row of the check's job can have, if each circuit is to get one."""
        shares = [
            shots / self.circuits_of(probe)
            for probe, shots in self.shots.items()
            if self.in_one_job or probe.input != "outcomes"
        ]
        return min(shares, default=inf) + ROUNDING_SLACK

    @property
    def least_rows(self) -> int:
        """The fewest rows of one size that give each circuit its share."""
        return round(self.total / replace(self, in_one_job=True).largest_row)

    def circuits_of(self, probe: Probe) -> int:
        """Return the fewest circuits of a probe. A random state needs its complement."""
        return {"own": 1, "random": 2, "outcomes": self.states}[probe.input]

    def on(self, input: Input) -> dict[Probe, float]:
        """Return the shots of the probes that run on this kind of input."""
        return {probe: shots for probe, shots in self.shots.items() if probe.input == input}

    def with_shots(self, shots: Mapping[Probe, float]) -> Split:
        """Return the split with other shots for some probes."""
        return replace(self, shots={**self.shots, **shots})

    def without_readout(self) -> Split:
        return replace(self, shots={p: shots for p, shots in self.shots.items() if p != READOUT})

    def scaled(self, factor: float) -> Split:
        """Return the split with so many times the shots."""
        return self.with_shots({probe: factor * shots for probe, shots in self.shots.items()})


def split_shots(pools: Sequence[PoolPlan], shots_of: ShotsOf, policy: Policy) -> list[Split]:
    """Return the split of each calibration point. A pool gets none if its shots cannot pay for one.

    Raises:
        ValueError: If the shots are too few for what the settings demand.
    """
    settings = policy.settings
    is_alone = sum(len(pool.members) for pool in pools) == 1
    extras = {pool: extra_shots(pool, shots_of, is_alone, policy) for pool in pools}
    groups = {pool: _readout_group(pool, shots_of, settings) for pool in pools}
    group_extras = Counter[Hashable]()
    for pool in pools:
        group_extras[groups[pool]] += extras[pool]

    points: list[Split] = []
    for pool in pools:
        is_worth_checking = group_extras[groups[pool]] >= LEAST_SHOTS_FOR_CHECK
        if split := _best_split(pool, shots_of, extras[pool], is_worth_checking, policy):
            points += _divided(split, shots_of, policy) if settings.pools_bindings else [split]
        elif settings.overhead or keeps_least_shots(is_alone, settings):
            raise _too_few_shots(pool, shots_of, settings)
    return _with_one_readout_a_group(points, groups)


def has_states_early(pool: PoolPlan, settings: Settings) -> bool:
    """Say whether a pool's states are known before its circuits run, so that its folds can too."""
    return settings.states != "top" or pool.latest_states is not None


def _shares(fold: Fold, has_check: bool) -> dict[Probe, float]:
    """Return the probes of a calibration, each with its share of the shots."""
    shares = {CHECK: 1 / 2} if has_check else {}
    if needs_readout(fold) or (has_check and NO_GATES not in fold):
        shares[READOUT] = (1 - sum(shares.values())) / 2
    return dict.fromkeys(fold, (1 - sum(shares.values())) / len(fold)) | shares


def _best_split(
    pool: PoolPlan, shots_of: ShotsOf, extra: int, is_worth_checking: bool, policy: Policy
) -> Split | None:
    """Return the fullest split of the extra shots that gives each of its circuits a row."""
    settings = policy.settings
    first = pool.members[0]
    rows = extra // policy.limits.billed_shots(1)
    is_early = has_states_early(pool, settings) and not policy.limits.mixes_shots
    splits = (
        Split(
            pool=pool,
            binding=first,
            states=states,
            shots=_shares(_fold(first, has_check, settings), has_check),
            in_one_job=is_early or pool.cached is not None,
        )
        for has_check in _check_choices(first, is_worth_checking and rows >= CHECKED_ROWS, settings)
        for states in _state_counts(pool, shots_of, settings)
    )
    if given := settings.calibration_shots:
        return _with_given_shots(next(splits), given)
    if (best := next((each for each in splits if each.least_rows <= rows), None)) is None:
        return None
    best = best.scaled(extra)
    controlled = _with_control(best, policy)
    return controlled if controlled.least_rows <= rows else best


def _with_control(split: Split, policy: Policy) -> Split:
    """Give the control its share of the mirror's shots, if they are enough to show anything."""
    shots = CONTROL_SHARE * split.shots.get(MIRROR, 0)
    can_run = policy.wants_control and CONTROL.name not in split.binding.task.too_long
    if not can_run or shots < LEAST_SHOTS_FOR_CONTROL:
        return split
    if split.in_one_job and policy.settings.leaves_states_open:
        # The smallest circuit sets the size of the job's rows, which fewer states keep as it was.
        split = replace(split, states=ceil(CONTROL_SHARE * split.states))
    return split.with_shots({MIRROR: split.shots[MIRROR] - shots, CONTROL: shots})


def _check_choices(binding: Binding, is_worth_checking: bool, settings: Settings) -> list[bool]:
    """Return whether a split may have a check and whether it may lack one, the better first."""
    can_run = not (binding.parts.unfoldable_reason or CHECK.name in binding.task.too_long)
    if not (settings.wants_check and can_run):
        return [False]
    if settings.check:
        return [True]
    return [True, False] if is_worth_checking else [False]


def _fold(binding: Binding, has_check: bool, settings: Settings) -> Fold:
    if binding.parts.unfoldable_reason:
        return (NO_GATES,)
    if settings.fold in binding.task.too_long:
        return settings.algorithm.default_fold(checked=False)
    return settings.fold_for(has_check)


def _with_given_shots(split: Split, calibration_shots: int) -> Split:
    """Return the split in which each fold's circuit has the shots that the user has set.

    The readout gets as many as one probe of the fold, and the check as many for each of its passes.
    """
    each = split.states * calibration_shots
    passes = max(1, next(iter(split.on("outcomes"))).passes)
    shots = {probe: each * (passes if probe == CHECK else 1) for probe in split.shots}
    return replace(split, binding=central_member(split.pool.members), shots=shots)


def _divided(split: Split, shots_of: ShotsOf, policy: Policy) -> list[Split]:
    """Divide a pool's check and folds into equal slots, and spread those over its members.

    The readout does not depend on the angles, so the first point measures all of it.
    """
    members = split.pool.members
    slots = _slot_count(split, _most_shots(split.pool, shots_of), policy)
    if policy.is_frugal:
        split = _made_frugal(split, slots, policy)
    states = _states_of_a_slot(split, slots, policy)
    weights = np.array([shots_of(member.task) * member.task.weight for member in members])
    first, *others = (
        replace(
            split.without_readout().scaled(count / slots),
            binding=binding,
            states=min(split.states, states * count),
        )
        for binding, count in spread_slots(members, weights, slots).items()
    )
    return [first.with_shots(split.on("random")), *others]


def _made_frugal(split: Split, slots: int, policy: Policy) -> Split:
    """Return the split that fills about four rows for each slot, for where circuits are costly.

    Folds in a job of their own divide one row's shots, among as many states as may be billed.
    """
    total = split.total
    fold = list(split.on("outcomes"))
    if {CHECK, READOUT} <= split.shots.keys() and slots == 1:
        row = total / (3 + (len(fold) if split.in_one_job else 1))
        folds = dict.fromkeys(fold, (total - 3 * row) / len(fold))
        split = split.with_shots({CHECK: row, READOUT: 2 * row, **folds})
    fold_rows = round(FRUGAL_ROWS * sum(split.on("outcomes").values()) / total)
    circuits = round(total) // slots // CHECKED_ROWS
    if split.in_one_job:
        circuits = min(circuits, fold_rows)
    elif policy.bills_per_circuit:
        circuits = min(circuits, _MOST_BILLED_CIRCUITS - (FRUGAL_ROWS - fold_rows))
    return replace(split, states=min(split.states, max(1, circuits // len(fold))))


def _slot_count(split: Split, binding_shots: int, policy: Policy) -> int:
    """Return as many slots as leave each enough shots for a check that tells something."""
    if not isinstance(policy.settings.states, tuple):
        split = replace(split, states=_LEAST_POINT_STATES)
    share = EXTRA_SHARE if policy.is_frugal else EXTRA_SHARE / 2
    least_shots = max(
        LEAST_SHOTS_FOR_CHECK,
        share * binding_shots,
        max(CHECKED_ROWS, split.least_rows) * policy.limits.billed_shots(1),
    )
    affordable = int(round(split.total) // least_shots)
    return max(1, min(len(split.pool.members), MOST_POINTS, affordable))


def _states_of_a_slot(split: Split, slots: int, policy: Policy) -> int:
    """Return the states that each slot folds: together about as many as one pool needs."""
    if slots == 1 or isinstance(policy.settings.states, tuple):
        return split.states
    fewest_shots = int(min(split.on("outcomes").values()) + ROUNDING_SLACK)
    rows = fewest_shots // policy.limits.billed_shots(1)
    return max(_LEAST_POINT_STATES, min(POOL_STATES, rows) // slots)


def _readout_group(pool: PoolPlan, shots_of: ShotsOf, settings: Settings) -> Hashable:
    """Return what is equal for pools on the same qubits whose rows share a job."""
    key = readout_key(pool.members[0])
    if key is None or pool.cached or not settings.pools_bindings:
        return pool
    return key, _most_shots(pool, shots_of)


def _with_one_readout_a_group(
    points: Sequence[Split], groups: Mapping[PoolPlan, Hashable]
) -> list[Split]:
    """Have the first point of each group measure the readout, with the shots of all for it."""
    firsts: dict[Hashable, Split] = {}
    totals: dict[Hashable, float] = {}
    for point in (point for point in points if READOUT in point.shots):
        group = groups[point.pool]
        firsts.setdefault(group, point)
        totals[group] = totals.get(group, 0) + point.shots[READOUT]

    def shared(point: Split) -> Split:
        group = groups[point.pool]
        if firsts[group] is point:
            return point.with_shots({READOUT: totals[group]})
        return replace(point.without_readout(), readout_at=firsts[group].binding)

    return [shared(point) if READOUT in point.shots else point for point in points]


def _most_shots(pool: PoolPlan, shots_of: ShotsOf) -> int:
    return max(shots_of(member.task) for member in pool.members)


def _state_counts(pool: PoolPlan, shots_of: ShotsOf, settings: Settings) -> Sequence[int]:
    first = pool.members[0]
    shots = _most_shots(pool, shots_of)
    return state_counts(first.parts.measurement_map, settings, shots, first.task.name)


def _too_few_shots(pool: PoolPlan, shots_of: ShotsOf, settings: Settings) -> ValueError:
    task = pool.members[0].task
    if (states := _state_counts(pool, shots_of, settings)[-1]) > 1:
        return ValueError(
            f"The {shots_of(task)} shots of {task.name} are too few to share among {states} "
            "calibration states. Ask for more shots, or set calibration_shots."
        )
    return ValueError(
        f"The {shots_of(task)} shots of {task.name} leave too few for a calibration with these "
        "settings. Ask for more shots, raise overhead, or leave check=None."
    )
