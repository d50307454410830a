"""Makes the plan of a call: its pools, the splits of their shots, and their rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._circuits.frames import MIN_FRAMES
from .._findings import Findings, Kind
from .._probes import CONTROL
from .._settings import Settings
from .._transport.limits import Traits
from .._transport.packing import RowLayout
from .circuit_length import length_notes, within_length
from .cost import count_jobs, fits_budget
from .layouts import lay_out, lay_out_alone
from .plan import CalibrationPoint, Plan, PoolPlan
from .policy import Policy, choose_twirl
from .pools import CacheLookup, make_pools
from .splits import Split, split_shots
from .states import state_counts, states_in_advance
from .tasks import Task

_SEED_STEP = 1000  # each round of a call takes the next seed


def make_plan(tasks: Sequence[Task], policy: Policy, seed: int, lookup: CacheLookup | None) -> Plan:
    """Decide which calibrations the tasks need, when they run, and with how many shots.

    A dynamic circuit is left raw if mitigating it would not fit the settings or ``shot_budget``.

    Raises:
        ValueError: If the settings do not fit a task, or ``strict`` refuses one.
    """
    settings = policy.settings
    tasks = [within_length(task, policy) for task in tasks]
    optional = [index for index, task in enumerate(tasks) if task.parts and not task.parts.is_plain]
    while optional and not settings.strict:
        try:
            plan = _plan(tasks, policy, seed, lookup)
            if fits_budget(plan):
                return plan
            reason = f"its calibration does not fit shot_budget={settings.shot_budget:,}"
        except ValueError as error:
            reason = f"the settings do not fit it ({str(error).rstrip('.')})"
        index = optional.pop()
        tasks[index] = replace(tasks[index], parts=None, obstacle=reason)
    return _plan(tasks, policy, seed, lookup)


def with_late_points(plan: Plan, shots: Mapping[Task, int]) -> Plan:
    """Return the plan with points for the tasks whose shots were unknown until they ran."""
    late = [
        pool
        for pool in plan.pools
        if not (pool.cached or pool.is_exact)
        and all(task.pub.shots is None and task in shots for task, _ in pool.members)
    ]
    policy = Policy(plan.settings, plan.limits, Traits())
    rng = np.random.default_rng(plan.seed)
    points = lay_out_alone(split_shots(late, shots.__getitem__, policy), (), policy)
    return replace(plan, pools=_with_points(plan.pools, points, plan.settings, rng))


def _plan(tasks: Sequence[Task], policy: Policy, seed: int, lookup: CacheLookup | None) -> Plan:
    settings = policy.settings
    for task in tasks:
        _require_suitable(task, settings)
    pools = make_pools(tasks, settings, lookup)
    if policy.traits.is_noiseless and not settings.forces_calibration:
        return _noiseless_plan(tasks, pools, policy, seed)
    plan = _plan_of_pools(tasks, pools, policy, seed)
    recurs = not settings.reuse and any(pool.latest_states is not None for pool in pools)
    if not recurs or (jobs := count_jobs(plan)) <= 1:
        return plan
    # A provider's limits can split the smaller rows of a recurring call among many jobs.
    as_at_first = [replace(pool, latest_states=None) for pool in pools]
    other = _plan_of_pools(tasks, as_at_first, policy, seed)
    return other if count_jobs(other) < jobs else plan


def _plan_of_pools(
    tasks: Sequence[Task], pools: Sequence[PoolPlan], policy: Policy, seed: int
) -> Plan:
    settings = policy.settings
    limits = policy.limits
    # With the same twirl and states again, a seeded simulator would repeat the earlier records.
    calls_before = max((pool.calls_before for pool in pools if not pool.cached), default=0)
    seed = (seed + _SEED_STEP * calls_before) % 2**63
    twirls = {task: choose_twirl(task, policy) for task in tasks}
    rng = np.random.default_rng(seed)
    layouts, points = _laid_out(tasks, pools, {task for task in tasks if twirls[task].on}, policy)
    notes = {
        task: choice.notes + _row_notes(task, layouts[task], policy) + length_notes(task)
        for task, choice in twirls.items()
    }
    return Plan(
        layouts=layouts,
        pools=_with_points(pools, points, settings, rng),
        notes=notes,
        has_few_circuits=policy.wants_few_rows,
        settings=settings,
        limits=limits,
        seed=seed,
    )


def _laid_out(
    tasks: Sequence[Task], pools: Sequence[PoolPlan], twirled: set[Task], policy: Policy
) -> tuple[Mapping[Task, RowLayout], Mapping[Split, CalibrationPoint]]:
    """Return the rows of the tasks and of the calibration points.

    A control in the user's job may need smaller rows, and then all circuits would need more of
    them. It is not worth that.
    """
    known = [pool for pool in pools if pool.members[0].task.pub.shots]
    splits = split_shots(known, lambda task: task.pub.shots, policy)
    layouts, points = lay_out(tasks, splits, twirled, policy)
    if any(split.in_one_job and CONTROL in split.shots for split in splits):
        without = _laid_out(tasks, pools, twirled, replace(policy, allows_control=False))
        if any(without[0][task].repeats < layouts[task].repeats for task in tasks):
            return without
    return layouts, points


def _require_suitable(task: Task, settings: Settings) -> None:
    chooses_freely = settings.algorithm.is_pooled and isinstance(settings.states, str)
    if task.parts and (reason := task.parts.unfoldable_reason) and not chooses_freely:
        raise ValueError(f"{task.name} needs method='pooled' and no listed states: {reason}.")
    if task.obstacle and settings.strict:
        raise ValueError(
            f"{task.name} cannot be mitigated: {task.obstacle}. "
            "With strict=False it runs unmitigated."
        )
    if task.parts and task.pub.shots is None:  # its points come later, but bad states fail now
        states_in_advance(
            task.parts.measurement_map, settings, 1, np.random.default_rng(0), task.name
        )
        state_counts(task.parts.measurement_map, settings, None, task.name)


def _noiseless_plan(
    tasks: Sequence[Task], pools: Sequence[PoolPlan], policy: Policy, seed: int
) -> Plan:
    return Plan(
        layouts={
            task: RowLayout.covering(task.pub.size, task.pub.shots, task.pub.shots, policy.limits)
            if task.pub.shots
            else RowLayout(task.pub.size, None)
            for task in tasks
        },
        pools=tuple(replace(pool, is_exact=True) for pool in pools),
        notes=dict.fromkeys(tasks, (Kind.NOISELESS(),)),
        settings=policy.settings,
        limits=policy.limits,
        seed=seed,
    )


def _row_notes(task: Task, layout: RowLayout, policy: Policy) -> Findings:
    if policy.wants_few_rows:
        return (Kind.FEW_CIRCUITS(price=policy.traits.circuit_price.value),)
    if not layout.frames or layout.repeats >= MIN_FRAMES or task.portion:
        return ()
    return (Kind.WEAK_TWIRL(rows=layout.repeats),)


def _with_points(
    pools: Sequence[PoolPlan],
    points: Mapping[Split, CalibrationPoint],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[PoolPlan, ...]:
    """Give the pools their points, with the states that are known in advance."""
    by_binding = {}
    by_pool = defaultdict(list)
    for split, point in points.items():
        measurement_map = point.binding.parts.measurement_map
        name = point.binding.task.name
        states = states_in_advance(measurement_map, settings, point.max_states, rng, name)
        if states is None and point.takes_one_job and split.pool.latest_states is not None:
            states = split.pool.latest_states[: point.max_states]
        by_binding[point.binding] = replace(point, states=states)
        by_pool[split.pool].append(split)

    def completed(pool: PoolPlan) -> PoolPlan:
        pool_points = tuple(by_binding[split.binding] for split in by_pool[pool])
        borrowed = by_pool[pool][0].readout_at
        return replace(
            pool, points=pool_points, readout_point=by_binding[borrowed] if borrowed else None
        )

    return tuple(completed(pool) if pool in by_pool else pool for pool in pools)
