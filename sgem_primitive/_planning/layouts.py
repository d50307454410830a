"""The second step of a plan: chooses the size of a job's rows, and fits all circuits into those.

A job may hold one shot count only, so all its circuits run in rows of one size. The user's circuits
are rounded up to whole rows, at the cost of the extra shots, and the others are rounded down. The
first size is taken at which that spends nearly all of the extra shots, and no more.

With 8,192 shots and default settings, the circuit takes 256 rows of 32 shots, the check 64 and the
readout 32. The folds get the other 1,024 shots.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from math import ceil, floor, inf

import numpy as np

from .._circuits.frames import MIN_FRAMES
from .._probes import CIRCUIT
from .._transport.packing import RowLayout
from .allocations import dividing_size, in_whole_rows, later_row_shots, point_of
from .budget import own_shots
from .plan import CalibrationPoint
from .policy import Policy, frames_for, wanted_rows
from .splits import FRUGAL_ROWS, ROUNDING_SLACK, Split, has_states_early
from .tasks import Task

LEAST_SPENT = 0.9  # of the extra shots
_LEAST_WEIGHTED_ROWS = 2


def lay_out(
    tasks: Sequence[Task], splits: Sequence[Split], twirled: Collection[Task], policy: Policy
) -> tuple[dict[Task, RowLayout], dict[Split, CalibrationPoint]]:
    """Return the rows of each task, and each split as a point whose states are yet to be chosen."""
    tasks_by_shots = defaultdict(list)
    splits_by_shots = defaultdict(list)
    for task in tasks:
        tasks_by_shots[task.pub.shots].append(task)
    most_shots = {
        pool: max(member.task.pub.shots for member in pool.members)
        for pool in {split.pool for split in splits}
    }
    for split in splits:
        splits_by_shots[most_shots[split.pool]].append(split)

    layouts = {task: RowLayout(task.pub.size, None) for task in tasks}
    points: dict[Split, CalibrationPoint] = {}
    # Fewest shots first, since a pool pays for the rounding of its smaller members too.
    for shots in sorted(tasks_by_shots.keys() - {None}):
        running = [split for split in splits_by_shots[shots] if not split.pool.cached]
        cached = [split for split in splits_by_shots[shots] if split.pool.cached]
        size, rows, rounded = _fitted(tasks_by_shots[shots], running, layouts, twirled, policy)
        layouts |= {
            task: task.sized(layout, CIRCUIT, policy.limits) for task, layout in rows.items()
        }
        points |= lay_out_alone(cached, twirled, policy, most=size)
        later_size = later_row_shots(rounded, size, own_shots(shots, policy), twirled, policy)
        for split, whole in zip(running, rounded, strict=True):
            fold_size = size if split.in_one_job else later_size
            point = point_of(whole, size, fold_size, split.binding.task in twirled, policy)
            is_early = has_states_early(split.pool, policy.settings)
            allocations = (
                replace(each, in_first_job=is_early or each.probe.input != "outcomes")
                for each in point.allocations
            )
            points[split] = replace(point, allocations=tuple(allocations))
    return layouts, points


def lay_out_alone(
    splits: Sequence[Split], twirled: Collection[Task], policy: Policy, most: float = inf
) -> dict[Split, CalibrationPoint]:
    """Return the points of splits that run in one later job, in rows of at most so many shots."""
    if not splits:
        return {}
    limits = policy.limits
    in_one_job = [replace(split, in_one_job=True) for split in splits]
    largest = min(most, *(split.largest_row for split in in_one_job))
    size = policy.settings.calibration_shots or limits.round_down(int(largest))
    size = max(size, limits.billed_shots(1))
    rounded = in_whole_rows(in_one_job, sum(split.total for split in splits), size, policy)
    return {
        split: point_of(whole, size, size, split.binding.task in twirled, policy)
        for split, whole in zip(splits, rounded, strict=True)
    }


def _fitted(
    tasks: Sequence[Task],
    splits: Sequence[Split],
    smaller: Mapping[Task, RowLayout],
    twirled: Collection[Task],
    policy: Policy,
) -> tuple[int, dict[Task, RowLayout], list[Split]]:
    """Return the size of one job's rows, with its tasks and its splits in rows of that size.

    Args:
        tasks: The tasks that have the job's shots.
        splits: The splits of the points that run beside them.
        smaller: The rows of the tasks that have fewer shots.
        twirled: The tasks whose rows are randomisations.
        policy: The call's settings and limits.
    """
    pools = {split.pool for split in splits}
    pooled_bindings = Counter(member.task for pool in pools for member in pool.members)
    extra = sum(split.total for split in splits)
    least_spent = 0 if policy.is_frugal else LEAST_SPENT
    for size in _sizes(tasks, splits, pooled_bindings.total(), twirled, policy):
        rows = task_rows(tasks, size, bool(splits), twirled, policy)
        spare = extra + ROUNDING_SLACK
        for task, count in pooled_bindings.items():
            ran = replace(rows.get(task, smaller[task]), bindings=1).billed_shots(policy.limits)
            spare -= count * (ran - own_shots(task.pub.shots, policy))
        rounded = in_whole_rows(splits, spare, size, policy)
        spent = sum(split.total for split in rounded)
        has_no_budget = policy.settings.calibration_shots or not splits
        if has_no_budget or least_spent * spare <= spent <= spare:
            break
    return size, rows, rounded


def _sizes(
    tasks: Sequence[Task],
    splits: Sequence[Split],
    pooled_bindings: int,
    twirled: Collection[Task],
    policy: Policy,
) -> Iterator[int]:
    """Yield the sizes that a job's rows may have, the best first. The last is the least of all."""
    limits = policy.limits
    settings = policy.settings
    circuit_shots = own_shots(tasks[0].pub.shots, policy)
    pool_size = pooled_bindings / max(1, len({split.pool for split in splits}))
    rows = wanted_rows(
        tasks, [task for task in tasks if task in twirled], circuit_shots, pool_size, policy
    )
    if settings.calibration_shots and any(split.in_one_job for split in splits):
        yield min(
            circuit_shots,
            dividing_size(settings.calibration_shots, 2 * circuit_shots // rows, limits),
        )
        return

    job_limits = [limits.max_shots or inf, limits.max_executions or inf]
    largest = min(circuit_shots, *job_limits, *(split.largest_row for split in splits))
    wanted = circuit_shots / rows
    sizes = []
    if policy.is_frugal and splits:
        extra_of_a_binding = sum(split.total for split in splits) / pooled_bindings
        wanted = max(wanted, extra_of_a_binding / FRUGAL_ROWS)
    else:
        # Shots that the user has set are kept to, even if few rows are all that divide them.
        fewest = 1 if settings.calibration_shots and not settings.twirl else max(1, rows // 2)
        sizes = _dividing_sizes(
            circuit_shots, max(rows, ceil(circuit_shots / largest)), fewest, largest
        )
    for size in [*sizes, *range(floor(min(wanted, largest)), 0, -1)]:
        if limits.billed_shots(size) == size:
            yield size
    yield limits.billed_shots(1)


def _dividing_sizes(shots: int, aim: int, fewest: int, largest: float) -> list[int]:
    """Return the sizes that divide the shots into about ``aim`` rows, and at least ``fewest``.

    A size comes first if its number of rows balances the twirl.
    """
    near = [*range(aim, 2 * aim), *range(aim - 1, fewest - 1, -1)]
    counts = [rows for rows in near if shots % rows == 0 and shots // rows <= largest]
    return [shots // rows for rows in sorted(counts, key=lambda rows: rows % MIN_FRAMES > 0)]


def task_rows(
    tasks: Sequence[Task], size: int, has_points: bool, twirled: Collection[Task], policy: Policy
) -> dict[Task, RowLayout]:
    """Return the rows of tasks that have the same shots.

    Args:
        tasks: The tasks.
        size: The shots of a row, for the tasks that are divided.
        has_points: Whether calibration circuits run beside them, in rows of that size.
        twirled: The tasks whose rows are randomisations.
        policy: The call's settings and limits.
    """
    limits = policy.limits
    asked = tasks[0].pub.shots
    circuit_shots = own_shots(asked, policy)
    weighted = _weighted_rows(tasks, ceil(circuit_shots / size))
    layouts = {}
    for task in tasks:
        shots = (
            weighted[task] * size if task in weighted else circuit_shots if task.parts else asked
        )
        need_not_divide = task.as_given or (limits.mixes_shots and task not in twirled)
        row_shots = shots if need_not_divide else min(size, shots)
        rows = RowLayout.covering(task.pub.size, shots, row_shots, limits)
        is_as_asked = rows.repeats == 1 and limits.billed_shots(asked) == shots
        if is_as_asked and not (has_points and shots == size):
            rows = replace(rows, shots=asked)  # the sampler rounds it, as without us
        layouts[task] = replace(rows, frames=frames_for(rows.repeats) if task in twirled else 0)
    return layouts


def _weighted_rows(tasks: Sequence[Task], mean_rows: int) -> dict[Task, int]:
    """Return the rows of the tasks that divide their shots by weight, as an estimator's do."""
    by_budget: dict[Hashable, list[Task]] = defaultdict(list)
    for task in tasks:
        if task.parts:
            by_budget[task.budget].append(task)
    least = min(mean_rows, _LEAST_WEIGHTED_ROWS)
    rows: dict[Task, int] = {}
    for sharing in by_budget.values():
        if len(sharing) > 1:
            weights = [task.weight for task in sharing]
            rows |= zip(sharing, apportion(mean_rows * len(sharing), weights, least), strict=True)
    return rows


def apportion(total: int, weights: Sequence[float], least: int) -> list[int]:
    """Divide a whole number by these weights, but give each part at least so much."""
    shares = np.full(len(weights), float(least))
    is_free = np.ones(len(weights), dtype=bool)
    while is_free.any():
        free_weights = np.compress(is_free, weights) + 1e-300
        shares[is_free] = free_weights / free_weights.sum() * (total - shares[~is_free].sum())
        if (shares >= least).all():
            break
        is_free &= shares >= least
        shares[~is_free] = least
    parts: list[int] = np.diff(np.floor(shares.cumsum() + 1e-6), prepend=0).astype(int).tolist()
    return parts
