"""Makes the plan of a call: its pools, the designs of their calibrations, and their rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._circuits.frames import MIN_FRAMES
from .._settings import Settings
from .._transport.limits import Traits
from .._transport.packing import RowLayout
from .circuit_length import length_notes, within_length
from .cost import count_jobs, fits_budget
from .layouts import lay_out, lay_out_alone
from .plan import Plan, Pool, Site
from .policy import Policy, choose_twirl
from .pools import CacheLookup, make_pools
from .splits import Design, share_shots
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


def with_late_sites(plan: Plan, shots: Mapping[Task, int]) -> Plan:
    """Return the plan with sites for the tasks whose shots were unknown until they ran."""
    late = [
        pool
        for pool in plan.pools
        if not (pool.cached or pool.is_exact)
        and all(task.pub.shots is None and task in shots for task, _ in pool.members)
    ]
    policy = Policy(plan.settings, plan.limits, Traits())
    rng = np.random.default_rng(plan.seed)
    sites = lay_out_alone(share_shots(late, shots.__getitem__, policy), (), policy)
    return replace(plan, pools=_with_sites(plan.pools, sites, plan.settings, rng))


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


def _plan_of_pools(tasks: Sequence[Task], pools: Sequence[Pool], policy: Policy, seed: int) -> Plan:
    settings = policy.settings
    limits = policy.limits
    if earlier := [pool.earlier[-1].number for pool in pools if pool.earlier and not pool.cached]:
        # With the same twirl and states again, a seeded simulator would repeat earlier evidence.
        seed = (seed + _SEED_STEP * (1 + max(earlier))) % 2**63
    twirls = {task: choose_twirl(task, policy) for task in tasks}
    rng = np.random.default_rng(seed)
    known = [p for p in pools if p.members[0].task.pub.shots]
    designs = share_shots(known, lambda task: task.pub.shots, policy)
    layouts, sites = lay_out(tasks, designs, {task for task in tasks if twirls[task].on}, policy)
    notes = {
        task: choice.notes + _row_notes(task, layouts[task], policy) + length_notes(task)
        for task, choice in twirls.items()
    }
    return Plan(
        layouts=layouts,
        pools=_with_sites(pools, sites, settings, rng),
        notes=notes,
        has_few_circuits=policy.wants_few_rows,
        settings=settings,
        limits=limits,
        seed=seed,
    )


def _require_suitable(task: Task, settings: Settings) -> None:
    chooses_freely = settings.algorithm.is_pooled and isinstance(settings.states, str)
    if task.parts and (reason := task.parts.unfoldable_reason) and not chooses_freely:
        raise ValueError(f"{task.name} needs method='pooled' and no listed states: {reason}.")
    if task.obstacle and settings.strict:
        raise ValueError(
            f"{task.name} cannot be mitigated: {task.obstacle}. "
            "With strict=False it runs unmitigated."
        )
    if task.parts and task.pub.shots is None:  # its sites come later, but bad states fail now
        states_in_advance(
            task.parts.measurement_map, settings, 1, np.random.default_rng(0), task.name
        )
        state_counts(task.parts.measurement_map, settings, None, task.name)


def _noiseless_plan(
    tasks: Sequence[Task], pools: Sequence[Pool], policy: Policy, seed: int
) -> Plan:
    note = "the simulator is noiseless, so twirling cannot help and no calibration ran"
    return Plan(
        layouts={
            task: RowLayout.covering(task.pub.size, task.pub.shots, task.pub.shots, policy.limits)
            if task.pub.shots
            else RowLayout(task.pub.size, None)
            for task in tasks
        },
        pools=tuple(replace(pool, is_exact=True) for pool in pools),
        notes=dict.fromkeys(tasks, (note,)),
        settings=policy.settings,
        limits=policy.limits,
        seed=seed,
    )


def _row_notes(task: Task, layout: RowLayout, policy: Policy) -> tuple[str, ...]:
    if policy.wants_few_rows:
        price = policy.traits.row_price.value
        return (f"each circuit is {price}, so only few ran; twirl=True buys the full design",)
    if not layout.frames or layout.repeats >= MIN_FRAMES or task.portion:
        return ()
    return (f"the shots divide among only {layout.repeats} randomisations, so the twirl is weak",)


def _with_sites(
    pools: Sequence[Pool],
    sites: Mapping[Design, Site],
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Pool, ...]:
    """Give the pools their sites, with the states that are known in advance."""
    by_binding = {}
    by_pool = defaultdict(list)
    for design, site in sites.items():
        measurement_map = site.binding.parts.measurement_map
        name = site.binding.task.name
        states = states_in_advance(measurement_map, settings, site.max_states, rng, name)
        if states is None and site.with_circuits and design.pool.latest_states is not None:
            states = design.pool.latest_states[: site.max_states]
        by_binding[site.binding] = replace(site, states=states)
        by_pool[design.pool].append(design)

    def completed(pool: Pool) -> Pool:
        pool_sites = tuple(by_binding[design.binding] for design in by_pool[pool])
        lender = by_pool[pool][0].readout_lender
        return replace(pool, sites=pool_sites, readout_site=by_binding[lender] if lender else None)

    return tuple(completed(pool) if pool in by_pool else pool for pool in pools)
