"""The first step of a plan: from the call to shares of its shots. It knows nothing of rows.

A pool's extra shots go half to the check, a quarter to the readout and a quarter to the folds.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._folds import NO_GATES, Fold
from .._settings import Settings
from .budget import CHECKED_ROWS, EXTRA_SHARE, extra_shots, keeps_least_shots
from .plan import Pool
from .policy import Policy
from .pools import readout_key
from .sites import central_member, spread_slots
from .states import state_counts
from .tasks import Binding, Task

LEAST_SHOTS_FOR_CHECK = 64
MOST_SITES = 32
POOL_STATES = 32  # over all sites, though each has at least two

FRUGAL_ROWS = 4  # one of the check, two of the readout and one for the folds
_FRUGAL_DEAR_CIRCUITS = 7  # beside nine of the user's, so 16 in all


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteShares:
    """The shots of each kind of circuit at one site, over all its states and halves.

    Attributes:
        states: The most states to calibrate.
        readout_lender: The site that measures the readout for this one's pool, if another's does.
    """

    pool: Pool
    binding: Binding
    fold: Fold
    states: int
    folds: float
    check: float
    readout: float
    readout_lender: Binding | None = None

    @property
    def fold_circuits(self) -> int:
        return self.states * self.fold.num_circuits

    @property
    def shots(self) -> float:
        return self.folds + self.check + self.readout


@dataclass(frozen=True)
class _Design:
    """What a pool's calibration consists of, with each part's share of the extra shots."""

    fold: Fold
    states: int
    check: float
    readout: float

    @property
    def folds(self) -> float:
        return 1 - self.check - self.readout

    @property
    def least_rows(self) -> float:
        """The fewest extra rows of one size that give each circuit its share."""
        for_folds = self.states * self.fold.num_circuits / self.folds
        return max(for_folds, 2 / self.readout if self.readout else 0, 8 * self.check)


def share_shots(
    pools: Sequence[Pool],
    shots_of: Callable[[Task], int],
    policy: Policy,
) -> list[SiteShares]:
    """Return the shares of all sites. A pool gets none if the call's budget cannot pay for one.

    Raises:
        ValueError: If the shots are too few for what the settings demand.
    """
    is_alone = sum(len(pool.members) for pool in pools) == 1
    extras = {pool: extra_shots(pool, shots_of, is_alone, policy) for pool in pools}
    keys = {pool: _readout_group(pool, shots_of, policy.settings) for pool in pools}
    by_readout = Counter[Hashable]()
    for pool in pools:
        by_readout[keys[pool]] += extras[pool]
    shares: list[SiteShares] = []
    lenders: dict[Hashable, int] = {}
    for pool in pools:
        is_worth_checking = by_readout[keys[pool]] >= LEAST_SHOTS_FOR_CHECK
        sites = _sites(pool, shots_of, extras[pool], is_worth_checking, policy)
        if not sites and (policy.settings.overhead or keeps_least_shots(is_alone, policy.settings)):
            raise _too_few_shots(pool.members[0], shots_of, policy.settings)
        if sites and sites[0].readout and keys[pool] in lenders:
            lender = shares[lenders[keys[pool]]]
            shares[lenders[keys[pool]]] = replace(lender, readout=lender.readout + sites[0].readout)
            sites[0] = replace(sites[0], readout=0, readout_lender=lender.binding)
        elif sites and sites[0].readout:
            lenders[keys[pool]] = len(shares)
        shares += sites
    return shares


def _readout_group(pool: Pool, shots_of: Callable[[Task], int], settings: Settings) -> Hashable:
    """Pools on the same qubits measure their readout once, if their rows share a job."""
    key = readout_key(pool.members[0])
    if key is None or pool.cached or not settings.pools_bindings:
        return pool
    return key, max(shots_of(member.task) for member in pool.members)


def _sites(
    pool: Pool,
    shots_of: Callable[[Task], int],
    extra: int,
    is_worth_checking: bool,
    policy: Policy,
) -> list[SiteShares]:
    settings, first = policy.settings, pool.members[0]
    shots = max(shots_of(member.task) for member in pool.members)
    affordable_rows = extra // policy.limits.billed_shots(1)
    is_worth_checking &= affordable_rows >= CHECKED_ROWS
    designs = _designs(first, shots, is_worth_checking, settings)
    if given := settings.calibration_shots:
        return [_as_given(pool, designs[0], given)]
    design = next((each for each in designs if each.least_rows <= affordable_rows), None)
    if design is None:
        return []
    slots = _slots(pool, shots, extra, design, policy)
    if policy.is_frugal:
        design = _made_frugal(design, pool, slots, extra, policy)
    weights = np.array([shots_of(member.task) * member.task.weight for member in pool.members])
    per_slot = design.states
    if slots > 1 and not isinstance(settings.states, tuple):
        affordable = int(affordable_rows * design.folds) // design.fold.num_circuits
        per_slot = max(2, min(POOL_STATES, affordable) // slots)
    return [
        SiteShares(
            pool=pool,
            binding=binding,
            fold=design.fold,
            states=min(design.states, per_slot * count),
            folds=extra * design.folds * count / slots,
            check=extra * design.check * count / slots,
            readout=0 if position else extra * design.readout,
        )
        for position, (binding, count) in enumerate(
            spread_slots(pool.members, weights, slots).items()
        )
    ]


def _designs(
    binding: Binding, shots: int, is_worth_checking: bool, settings: Settings
) -> list[_Design]:
    """Return those that the settings allow, the best first: states go before the check does."""
    task = binding.task
    if not settings.wants_check or binding.parts.unfoldable_reason or "check" in task.too_long:
        choices = [False]
    elif settings.check:
        choices = [True]
    else:
        choices = [True, False] if is_worth_checking else [False]
    designs = []
    for checked in choices:
        fold = settings.fold_for(checked)
        if binding.parts.unfoldable_reason:
            fold = NO_GATES
        elif settings.fold in task.too_long:
            fold = settings.algorithm.default_fold(checked=False)
        check = 1 / 2 if checked else 0
        has_readout = fold.needs_readout or (checked and fold.passes > 0)
        readout = (1 - check) / 2 if has_readout else 0
        counts = _state_counts(binding, shots, settings)
        designs += [_Design(fold, count, check, readout) for count in counts]
    return designs


def _as_given(pool: Pool, design: _Design, given: int) -> SiteShares:
    """With so many shots for each fold, the readout gets as many as one half."""
    half = design.states * given
    return SiteShares(
        pool=pool,
        binding=central_member(pool.members),
        fold=design.fold,
        states=design.states,
        folds=half * design.fold.num_circuits,
        check=half * max(1, design.fold.passes) if design.check else 0,
        readout=half if design.readout else 0,
    )


def _slots(pool: Pool, shots: int, extra: int, design: _Design, policy: Policy) -> int:
    """Return into how many equal parts the check and the folds divide."""
    if not policy.settings.pools_bindings:
        return 1
    rows = max(CHECKED_ROWS, design.least_rows)
    if not isinstance(policy.settings.states, tuple):
        rows = max(CHECKED_ROWS, replace(design, states=2).least_rows)
    share = EXTRA_SHARE if policy.is_frugal else EXTRA_SHARE / 2
    least = max(LEAST_SHOTS_FOR_CHECK, share * shots, rows * policy.limits.billed_shots(1))
    return max(1, min(len(pool.members), MOST_SITES, int(extra // least)))


def _made_frugal(design: _Design, pool: Pool, slots: int, extra: int, policy: Policy) -> _Design:
    """Return the design that divides into four rows for each slot.

    Folds in a job of their own divide one row's shots, among as many states as may be billed.
    """
    rides = pool.cached or (runs_early(pool, policy.settings) and not policy.limits.mixes_shots)
    if design.check and design.readout and slots == 1:
        rows = 3 + (design.fold.num_circuits if rides else 1)
        design = replace(design, check=1 / rows, readout=2 / rows)
    fold_rows = round(FRUGAL_ROWS * design.folds)
    circuits = extra // slots // CHECKED_ROWS
    if rides:
        circuits = min(circuits, fold_rows)
    elif policy.has_dear_rows:
        circuits = min(circuits, _FRUGAL_DEAR_CIRCUITS - (FRUGAL_ROWS - fold_rows))
    return replace(design, states=min(design.states, max(1, circuits // design.fold.num_circuits)))


def runs_early(pool: Pool, settings: Settings) -> bool:
    """Say whether the folds join the circuits' job, as their states are known by then."""
    return settings.states != "top" or pool.latest_states is not None


def _state_counts(binding: Binding, shots: int, settings: Settings) -> Sequence[int]:
    return state_counts(binding.parts.measurement_map, settings, shots, binding.task.name)


def _too_few_shots(
    binding: Binding, shots_of: Callable[[Task], int], settings: Settings
) -> ValueError:
    shots, name = shots_of(binding.task), binding.task.name
    if (states := _state_counts(binding, shots, settings)[-1]) > 1:
        return ValueError(
            f"The {shots} shots of {name} are too few to share among {states} calibration "
            "states. Ask for more shots, or set calibration_shots."
        )
    return ValueError(
        f"The {shots} shots of {name} leave too few for a calibration with these settings. "
        "Ask for more shots, raise overhead, or leave check=None."
    )
