"""Rounds the user's circuits up to whole rows of a given size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from .._transport.packing import RowLayout
from .budget import own_shots
from .policy import Policy
from .tasks import Task
from .twirl_choice import frames_for

_LEAST_WEIGHTED_ROWS = 2


def task_rows(
    tasks: Sequence[Task], size: int, has_sites: bool, twirled: Collection[Task], policy: Policy
) -> dict[Task, RowLayout]:
    """Return the rows of tasks that have the same shots.

    Args:
        tasks: Those tasks.
        size: The shots of a row, for the tasks that are divided.
        has_sites: Whether calibration circuits run beside them, in rows of that size.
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
        if is_as_asked and not (has_sites and shots == size):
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
