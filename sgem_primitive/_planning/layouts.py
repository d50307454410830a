"""The second step of a plan: from shares of shots to rows, under a provider's limits.

A job may hold one shot count only, so all its circuits run in rows of one size. There is one rule
for rounding: the user's circuits are rounded up to whole rows, the others are rounded down, and
what that leaves goes to the folds if they have a size of their own, or else to the check.

With 8,192 shots and default settings, the circuit takes 256 rows of 32 shots, the check 64 and the
readout 32. The folds get the other 1,024 shots.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf

import numpy as np

from .._circuits.frames import MIN_FRAMES
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .budget import own_shots
from .plan import Site
from .policy import Policy
from .shares import FRUGAL_ROWS, SiteShares, runs_early
from .tasks import Task
from .twirl_choice import frames_for, wanted_rows

READOUT_STATES = 8
LEAST_SPENT = 0.9  # of the extra shots
_LEAST_WEIGHTED_ROWS = 2
_LEAST_FOLD_ROW_SHOTS = 4


@dataclass(frozen=True)
class _Rounded:
    """The shots of each circuit at a site."""

    state: int
    check: int
    readout_states: int
    readout: int


def lay_out(
    tasks: Sequence[Task], shares: Sequence[SiteShares], twirled: Collection[Task], policy: Policy
) -> tuple[dict[Task, RowLayout], dict[SiteShares, Site]]:
    """Return the rows of each task and of each site, whose states are yet to be chosen."""
    tasks_by_shots, shares_by_shots = defaultdict(list), defaultdict(list)
    for task in tasks:
        tasks_by_shots[task.pub.shots].append(task)
    largest = {
        pool: max(member.task.pub.shots for member in pool.members)
        for pool in {each.pool for each in shares}
    }
    for each in shares:
        shares_by_shots[largest[each.pool]].append(each)
    layouts = {task: RowLayout(task.pub.size, None) for task in tasks}
    sites: dict[SiteShares, Site] = {}
    # Fewest shots first, since a pool pays for the rounding of its smaller members too.
    for shots in sorted(tasks_by_shots.keys() - {None}):
        job = _Job(tasks_by_shots[shots], shares_by_shots[shots], layouts, twirled, policy)
        size = job.row_shots()
        layouts |= job.task_layouts(size)
        sites |= job.sites(size)
    return layouts, sites


def lay_out_alone(
    shares: Sequence[SiteShares], twirled: Collection[Task], policy: Policy, most: float = inf
) -> dict[SiteShares, Site]:
    """Return the rows of sites that run in one later job, each of at most so many shots."""
    if not shares:
        return {}
    limits, smallest = policy.limits, min(_smallest_share(each, True) for each in shares)
    size = policy.settings.calibration_shots or limits.round_down(int(min(most, smallest)))
    size = max(size, limits.billed_shots(1))
    found = _rounded(shares, sum(each.shots for each in shares), size, shares, policy)
    return {each: _site(each, found[each], size, size, twirled, policy) for each in shares}


class _Job:
    """The tasks that have the same shots, and the sites that run beside them."""

    def __init__(
        self,
        tasks: Sequence[Task],
        shares: Sequence[SiteShares],
        smaller: Mapping[Task, RowLayout],
        twirled: Collection[Task],
        policy: Policy,
    ) -> None:
        self._tasks, self._twirled, self._policy = tasks, twirled, policy
        self._limits, self._shots = policy.limits, tasks[0].pub.shots
        self._own = own_shots(self._shots, policy)
        self._cached = [each for each in shares if each.pool.cached]
        self._shares = [each for each in shares if not each.pool.cached]
        self._early = {each for each in self._shares if runs_early(each.pool, policy.settings)}
        self._riding = set() if self._limits.mixes_shots else self._early
        pools = {each.pool for each in self._shares}
        members = Counter(member.task for pool in pools for member in pool.members)
        self._pooled = members.total() / max(1, len(pools))
        self._extra = sum(each.shots for each in self._shares)
        self._per_binding = self._extra / max(1, members.total())
        self._rounded_up = 0  # the bindings whose surplus depends on the size of a row
        for task, count in members.items():
            if task.pub.shots < self._shots:
                ran = replace(smaller[task], bindings=1).billed_shots(self._limits)
                self._extra -= count * (ran - own_shots(task.pub.shots, policy))
            elif task.portion or not self._is_whole(task):
                self._rounded_up += count

    def row_shots(self) -> int:
        """Return the size of the first job's rows: the best that gives each circuit its share."""
        twirled = [task for task in self._tasks if task in self._twirled]
        rows = wanted_rows(self._tasks, twirled, self._own, self._pooled, self._policy)
        if (given := self._policy.settings.calibration_shots) and self._riding:
            return min(self._own, _dividing(given, 2 * self._own // rows, self._limits))
        least = self._limits.billed_shots(1)
        return next(filter(self._suits, self._sizes(rows)), least)

    def task_layouts(self, size: int) -> dict[Task, RowLayout]:
        limits, layouts = self._limits, {}
        weighted = _weighted_rows(self._tasks, ceil(self._own / size))
        for task in self._tasks:
            needed = self._own if task.parts else self._shots
            if task in weighted:
                needed = weighted[task] * size
            is_whole = self._is_whole(task) or (size >= self._own and task not in weighted)
            rows = RowLayout.covering(task.pub.size, needed, needed if is_whole else size, limits)
            shares_size = self._shares and needed == size
            if rows.repeats == 1 and limits.billed_shots(self._shots) == needed and not shares_size:
                rows = replace(rows, shots=self._shots)  # the sampler rounds it, as without us
            frames = frames_for(rows.repeats) if task in self._twirled else 0
            layouts[task] = task.sized(replace(rows, frames=frames), 1, limits)
        return layouts

    def sites(self, size: int) -> dict[SiteShares, Site]:
        sites = lay_out_alone(self._cached, self._twirled, self._policy, most=size)
        found = self._rounded(size)
        fold_size = self._fold_row_shots(found, size)
        for each in self._shares:
            own_size = size if each in self._riding else fold_size
            site = _site(each, found[each], size, own_size, self._twirled, self._policy)
            has_check_or_readout = bool(site.check_rows or site.readout_rows)
            sites[each] = replace(
                site, with_circuits=each in self._early, check_first=has_check_or_readout
            )
        return sites

    def _sizes(self, rows: int) -> Iterator[int]:
        """Yield sizes that make about so many of the circuit's own rows, the best first.

        A number of rows that divides the shots is best, and a multiple of 16 balances the twirl.
        """
        own, limits, settings = self._own, self._limits, self._policy.settings
        most = min(
            [own, limits.max_shots or inf, limits.max_executions or inf]
            + [_smallest_share(each, each in self._riding) for each in self._shares]
        )
        wanted = own / rows
        if self._policy.is_frugal and self._shares:
            wanted = max(wanted, self._per_binding / FRUGAL_ROWS)
        else:
            aim = max(rows, ceil(own / most))
            # Shots that the user has set are kept to, even if few rows are all that divide them.
            fewest = 1 if settings.calibration_shots and not settings.twirl else max(1, rows // 2)
            near = [*range(aim, 2 * aim), *range(aim - 1, fewest - 1, -1)]
            divisors = [n for n in near if own % n == 0 and own // n <= most]
            yield from (own // n for n in sorted(divisors, key=lambda n: n % MIN_FRAMES > 0))
        yield from range(floor(min(wanted, most)), 0, -1)

    def _suits(self, size: int) -> bool:
        if self._limits.billed_shots(size) != size:
            return False
        if self._policy.settings.calibration_shots or not self._shares:
            return True
        found, spare = self._rounded(size), self._spare(size)
        spent = sum(_shots_of(each, found[each]) for each in self._shares)
        return spent <= spare and (self._policy.is_frugal or spent >= LEAST_SPENT * spare)

    def _spare(self, size: int) -> float:
        """The extra shots, less those by which the user's circuits are rounded up."""
        return self._extra - self._rounded_up * (-self._own % size) + 1e-6

    def _rounded(self, size: int) -> dict[SiteShares, _Rounded]:
        return _rounded(self._shares, self._spare(size), size, self._riding, self._policy)

    def _fold_row_shots(self, found: Mapping[SiteShares, _Rounded], size: int) -> int:
        """The size of the rows of folds that need not share the first job's."""
        apart = [each for each in self._shares if each not in self._riding]
        if not apart:
            return size
        limits, given = self._limits, self._policy.settings.calibration_shots
        smallest, rows = min(found[each].state for each in apart), 1
        is_twirled = any(each.binding.task in self._twirled for each in apart)
        if is_twirled and not self._policy.wants_few_rows:
            circuits = sum(each.fold_circuits for each in apart) / len({e.pool for e in apart})
            wanted = max(MIN_FRAMES / circuits, min(smallest, self._own / 2 / circuits) / size)
            rows = max(1, min(int(wanted), smallest // limits.billed_shots(_LEAST_FOLD_ROW_SHOTS)))
        if given:
            return _dividing(given, given // rows, limits)
        return max(limits.billed_shots(1), limits.round_down(smallest // rows))

    def _is_whole(self, task: Task) -> bool:
        return task.as_given or (self._limits.mixes_shots and task not in self._twirled)


def _smallest_share(shares: SiteShares, with_folds: bool) -> float:
    """The fewest shots of one circuit. The readout needs a state and its complement."""
    folds = shares.folds / shares.fold_circuits if with_folds else 0
    return min(filter(None, [folds, shares.check, shares.readout / 2]), default=inf) + 1e-6


def _rounded(
    shares: Sequence[SiteShares],
    spare: float,
    size: int,
    riding: Collection[SiteShares],
    policy: Policy,
) -> dict[SiteShares, _Rounded]:
    """Round the shares down so that they fit the spare shots. Each circuit gets at least a row."""
    given, riding = policy.settings.calibration_shots, set(riding)
    scale = 1 if given or not shares else spare / sum(each.shots for each in shares)

    def in_rows(shots: float) -> int:
        return size * max(1, floor(shots / size + 1e-6)) if shots else 0

    found, takers, left = {}, {}, spare
    for each in shares:
        pairs = in_rows(scale * each.readout / 2) // size
        states = min(READOUT_STATES, 2 * pairs)
        riding_folds = scale * each.folds / each.fold_circuits if each in riding else 0
        found[each] = _Rounded(
            state=given or in_rows(riding_folds),
            check=in_rows(scale * each.check),
            readout_states=states,
            readout=2 * pairs // max(1, states) * size,
        )
        left -= _shots_of(each, found[each])
        takers[each] = each.check if each in riding else each.folds
    if given or not (claimed := sum(takers.values())):
        return found
    for each, claim in takers.items():
        more = max(0.0, left) * claim / claimed
        if each not in riding:
            state = max(policy.limits.billed_shots(1), floor(more / each.fold_circuits + 1e-6))
            found[each] = replace(found[each], state=state)
        elif claim:
            found[each] = replace(found[each], check=in_rows(found[each].check + more))
    return found


def _shots_of(shares: SiteShares, found: _Rounded) -> int:
    return shares.fold_circuits * found.state + found.check + found.readout_states * found.readout


def _site(
    shares: SiteShares,
    found: _Rounded,
    size: int,
    fold_size: int,
    twirled: Collection[Task],
    policy: Policy,
) -> Site:
    task, settings, limits = shares.binding.task, policy.settings, policy.limits

    def layout(shots: int, size: int, circuits: int, passes: int) -> RowLayout:
        is_whole = limits.mixes_shots and task not in twirled
        rows = RowLayout.covering(1, shots, shots if is_whole else size, limits)
        frames = frames_for(circuits * rows.repeats) if task in twirled else 0
        return task.sized(replace(rows, frames=frames), passes, limits)

    state_shots = settings.calibration_shots or found.state // fold_size * fold_size
    return Site(
        binding=shares.binding,
        fold=shares.fold,
        max_states=shares.states,
        repeats_states=not (settings.calibration_shots or settings.adapts_k),
        state_rows=layout(state_shots, fold_size, shares.states, max(1, shares.fold.passes)),
        readout_states=found.readout_states,
        readout_rows=layout(found.readout, size, found.readout_states, 0)
        if found.readout
        else None,
        check_rows=layout(found.check, size, 1, 3) if found.check else None,
    )


def _dividing(given: int, least: int, limits: Limits) -> int:
    """The smallest size from ``least`` on that divides the user's shots, so that the cost holds."""
    rows = 1 if limits.rounding else max(1, given // max(1, least))
    return next(given // n for n in range(rows, 0, -1) if given % n == 0)


def _weighted_rows(tasks: Sequence[Task], mean: int) -> dict[Task, int]:
    """Return the rows of the tasks that divide their shots by weight."""
    by_budget: dict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        if task.parts:
            by_budget[task.budget].append(task)
    rows: dict[Task, int] = {}
    for alike in (each for each in by_budget.values() if len(each) > 1):
        weights, least = [task.weight for task in alike], min(mean, _LEAST_WEIGHTED_ROWS)
        rows |= zip(alike, apportion(mean * len(alike), weights, least), strict=True)
    return rows


def apportion(total: int, weights: Sequence[float], least: int) -> list[int]:
    """Divide a whole number by these weights, but give each part at least so much."""
    shares, free = np.full(len(weights), float(least)), np.ones(len(weights), dtype=bool)
    while free.any():
        own = np.compress(free, weights) + 1e-300
        shares[free] = own / own.sum() * (total - shares[~free].sum())
        if (shares >= least).all():
            break
        free &= shares >= least
        shares[~free] = least
    parts: list[int] = np.diff(np.floor(shares.cumsum() + 1e-6), prepend=0).astype(int).tolist()
    return parts
