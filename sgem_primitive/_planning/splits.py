"""Which circuits a calibration has, and how its shots divide among them.

The check gets half of the shots, and the readout and the folds a quarter each. Where that leaves a
circuit less than a row, states are dropped first, and then the check.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from .._folds import NO_GATES, Fold
from .._settings import Settings
from .budget import CHECKED_ROWS, EXTRA_SHARE, extra_shots, keeps_least_shots
from .plan import Pool
from .policy import Policy
from .pools import central_member, readout_key, spread_slots
from .states import state_counts
from .tasks import Binding, Task

FRUGAL_ROWS = 4  # one of the check, two of the readout and one for the folds
_MOST_BILLED_CIRCUITS = 7  # beside nine of the user's, so 16 in all
ROUNDING_SLACK = 1e-6  # keeps a share that is whole but for floating point from being rounded down
LEAST_SHOTS_FOR_CHECK = 64
MOST_SITES = 32
POOL_STATES = 32  # over all sites
_LEAST_SITE_STATES = 2

ShotsOf = Callable[[Task], int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The shots of each kind of calibration circuit, for a whole pool or for one of its sites.

    Attributes:
        binding: The member at whose angles the circuits run.
        states: The most states to calibrate.
        folds: The shots of all folds together, over their states and halves.
        check: The shots of the check, or 0 if none runs.
        readout: The shots of all circuits with no gates, or 0 if none runs here.
        folds_ride: Whether the folds share a job with the check, and so the size of its rows.
        readout_lender: The site that measures the readout for this pool, if another pool's does.
    """

    pool: Pool
    binding: Binding
    fold: Fold
    states: int
    folds: float
    check: float
    readout: float
    folds_ride: bool
    readout_lender: Binding | None = None

    @property
    def fold_circuits(self) -> int:
        return self.states * self.fold.num_circuits

    @property
    def shots(self) -> float:
        return self.folds + self.check + self.readout

    @property
    def largest_row(self) -> float:
        """The most shots that a row of the check's job can have, if each circuit is to get one."""
        of_a_fold = self.folds / self.fold_circuits if self.folds_ride else 0
        of_a_readout_state = self.readout / 2  # it needs a state and its complement
        shares = [shots for shots in (of_a_fold, self.check, of_a_readout_state) if shots]
        return min(shares, default=inf) + ROUNDING_SLACK

    @property
    def least_rows(self) -> int:
        """The fewest rows of one size that give each circuit its share."""
        return round(self.shots / replace(self, folds_ride=True).largest_row)

    def scaled(self, factor: float) -> Design:
        """Return the design with so many times the shots."""
        return replace(
            self,
            folds=factor * self.folds,
            check=factor * self.check,
            readout=factor * self.readout,
        )


def designs_for(
    pool: Pool, state_counts: Sequence[int], is_worth_checking: bool, policy: Policy
) -> list[Design]:
    """Return the designs that the settings allow, the best first. Each has one shot in all."""
    settings = policy.settings
    first = pool.members[0]
    is_early = runs_early(pool, settings) and not policy.limits.mixes_shots
    designs = []
    for has_check in _check_choices(first, is_worth_checking, settings):
        fold = _fold(first, has_check, settings)
        check = 1 / 2 if has_check else 0
        has_readout = fold.needs_readout or (has_check and fold.passes > 0)
        readout = (1 - check) / 2 if has_readout else 0
        designs += [
            Design(
                pool=pool,
                binding=first,
                fold=fold,
                states=states,
                folds=1 - check - readout,
                check=check,
                readout=readout,
                folds_ride=is_early or pool.cached is not None,
            )
            for states in state_counts
        ]
    return designs


def with_given_shots(design: Design, calibration_shots: int) -> Design:
    """Return the design in which each fold has the shots that the user has set.

    The readout gets as many as the folds of one half, and the check as many for each pass.
    """
    of_a_half = design.states * calibration_shots
    return replace(
        design,
        binding=central_member(design.pool.members),
        folds=of_a_half * design.fold.num_circuits,
        check=of_a_half * max(1, design.fold.passes) if design.check else 0,
        readout=of_a_half if design.readout else 0,
    )


def made_frugal(design: Design, slots: int, policy: Policy) -> Design:
    """Return the design that fills about four rows for each slot, for where circuits are costly.

    Folds in a job of their own divide one row's shots, among as many states as may be billed.
    """
    shots = design.shots
    if design.check and design.readout and slots == 1:
        rows = 3 + (design.fold.num_circuits if design.folds_ride else 1)
        row = shots / rows
        design = replace(design, check=row, readout=2 * row, folds=shots - 3 * row)
    fold_rows = round(FRUGAL_ROWS * design.folds / shots)
    circuits = round(shots) // slots // CHECKED_ROWS
    if design.folds_ride:
        circuits = min(circuits, fold_rows)
    elif policy.has_dear_rows:
        circuits = min(circuits, _MOST_BILLED_CIRCUITS - (FRUGAL_ROWS - fold_rows))
    return replace(design, states=min(design.states, max(1, circuits // design.fold.num_circuits)))


def runs_early(pool: Pool, settings: Settings) -> bool:
    """Say whether the folds run in the first round, as their states are known by then."""
    return settings.states != "top" or pool.latest_states is not None


def _check_choices(binding: Binding, is_worth_checking: bool, settings: Settings) -> list[bool]:
    """Return whether a design may have a check and whether it may lack one, the better first."""
    can_run = not (binding.parts.unfoldable_reason or "check" in binding.task.too_long)
    if not (settings.wants_check and can_run):
        return [False]
    if settings.check:
        return [True]
    return [True, False] if is_worth_checking else [False]


def _fold(binding: Binding, has_check: bool, settings: Settings) -> Fold:
    if binding.parts.unfoldable_reason:
        return NO_GATES
    if settings.fold in binding.task.too_long:
        return settings.algorithm.default_fold(checked=False)
    return settings.fold_for(has_check)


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
