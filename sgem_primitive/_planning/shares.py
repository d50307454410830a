"""The first step of a plan: gives each pool a design, and divides that among its sites.

It knows nothing of rows, except for the fewest shots that one can have.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from .._settings import Settings
from .budget import CHECKED_ROWS, EXTRA_SHARE, extra_shots, keeps_least_shots
from .design import ROUNDING_SLACK, Design, designs_for, made_frugal, with_given_shots
from .plan import Pool
from .policy import Policy
from .pools import readout_key
from .sites import spread_slots
from .states import state_counts
from .tasks import Task

LEAST_SHOTS_FOR_CHECK = 64
MOST_SITES = 32
POOL_STATES = 32  # over all sites
_LEAST_SITE_STATES = 2

ShotsOf = Callable[[Task], int]


def share_shots(pools: Sequence[Pool], shots_of: ShotsOf, policy: Policy) -> list[Design]:
    """Return the designs of all sites. A pool gets none if its extra shots cannot pay for one.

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

    sites: list[Design] = []
    for pool in pools:
        is_worth_checking = group_extras[groups[pool]] >= LEAST_SHOTS_FOR_CHECK
        if design := _best_design(pool, shots_of, extras[pool], is_worth_checking, policy):
            sites += _divided(design, shots_of, policy) if settings.pools_bindings else [design]
        elif settings.overhead or keeps_least_shots(is_alone, settings):
            raise _too_few_shots(pool, shots_of, settings)
    return _with_one_readout_a_group(sites, groups)


def _best_design(
    pool: Pool, shots_of: ShotsOf, extra: int, is_worth_checking: bool, policy: Policy
) -> Design | None:
    """Return the first design that gives each of its circuits a row, with the extra shots."""
    rows = extra // policy.limits.billed_shots(1)
    counts = _state_counts(pool, shots_of, policy.settings)
    designs = designs_for(pool, counts, is_worth_checking and rows >= CHECKED_ROWS, policy)
    if given := policy.settings.calibration_shots:
        return with_given_shots(designs[0], given)
    return next((design.scaled(extra) for design in designs if design.least_rows <= rows), None)


def _divided(design: Design, shots_of: ShotsOf, policy: Policy) -> list[Design]:
    """Divide a pool's check and folds into equal slots, and spread those over its members.

    The readout does not depend on the angles, so the first site measures all of it.
    """
    members = design.pool.members
    slots = _slot_count(design, _most_shots(design.pool, shots_of), policy)
    if policy.is_frugal:
        design = made_frugal(design, slots, policy)
    states = _states_of_a_slot(design, slots, policy)
    weights = np.array([shots_of(member.task) * member.task.weight for member in members])
    first, *others = (
        replace(
            design.scaled(count / slots),
            binding=binding,
            states=min(design.states, states * count),
            readout=0,
        )
        for binding, count in spread_slots(members, weights, slots).items()
    )
    return [replace(first, readout=design.readout), *others]


def _slot_count(design: Design, binding_shots: int, policy: Policy) -> int:
    """Return as many slots as leave each enough shots for a check that tells something."""
    if not isinstance(policy.settings.states, tuple):
        design = replace(design, states=_LEAST_SITE_STATES)
    share = EXTRA_SHARE if policy.is_frugal else EXTRA_SHARE / 2
    least_shots = max(
        LEAST_SHOTS_FOR_CHECK,
        share * binding_shots,
        max(CHECKED_ROWS, design.least_rows) * policy.limits.billed_shots(1),
    )
    affordable = int(round(design.shots) // least_shots)
    return max(1, min(len(design.pool.members), MOST_SITES, affordable))


def _states_of_a_slot(design: Design, slots: int, policy: Policy) -> int:
    """Return the states that each slot folds: together about as many as one pool needs."""
    if slots == 1 or isinstance(policy.settings.states, tuple):
        return design.states
    rows = int(design.folds + ROUNDING_SLACK) // policy.limits.billed_shots(1)
    return max(_LEAST_SITE_STATES, min(POOL_STATES, rows // design.fold.num_circuits) // slots)


def _readout_group(pool: Pool, shots_of: ShotsOf, settings: Settings) -> Hashable:
    """Return what is equal for pools on the same qubits whose rows share a job."""
    key = readout_key(pool.members[0])
    if key is None or pool.cached or not settings.pools_bindings:
        return pool
    return key, _most_shots(pool, shots_of)


def _with_one_readout_a_group(
    sites: Sequence[Design], groups: Mapping[Pool, Hashable]
) -> list[Design]:
    """Have the first site of each group measure the readout, with the shots of all for it."""
    lenders: dict[Hashable, Design] = {}
    totals: dict[Hashable, float] = {}
    for site in (site for site in sites if site.readout):
        group = groups[site.pool]
        lenders.setdefault(group, site)
        totals[group] = totals.get(group, 0) + site.readout

    def shared(site: Design) -> Design:
        group = groups[site.pool]
        if lenders[group] is site:
            return replace(site, readout=totals[group])
        return replace(site, readout=0, readout_lender=lenders[group].binding)

    return [shared(site) if site.readout else site for site in sites]


def _most_shots(pool: Pool, shots_of: ShotsOf) -> int:
    return max(shots_of(member.task) for member in pool.members)


def _state_counts(pool: Pool, shots_of: ShotsOf, settings: Settings) -> Sequence[int]:
    first = pool.members[0]
    shots = _most_shots(pool, shots_of)
    return state_counts(first.parts.measurement_map, settings, shots, first.task.name)


def _too_few_shots(pool: Pool, shots_of: ShotsOf, settings: Settings) -> ValueError:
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
