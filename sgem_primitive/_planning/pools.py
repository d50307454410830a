"""Divides shots among tasks that pool them, as an estimator's groups of terms do."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from .grouping import sharing_calibrations
from .tasks import Task
from .twirl_choice import MIN_FRAMES

_LEAST_ROWS = 2


class Pools:
    """The pools among tasks with equal shots. A task is in one if it has others to share with."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        by_pool: dict[Hashable, dict[Task, float]] = {}
        for task in tasks:
            if task.parts and task.share:
                by_pool.setdefault(task.share.pool, {})[task] = task.share.weight
        self._weights = {task: own for own in by_pool.values() if len(own) > 1 for task in own}
        self._served = sharing_calibrations(tasks)
        self._smallest = min(len(self._weights.get(task, [task])) for task in tasks)

    def __bool__(self) -> bool:
        return bool(self._weights)

    def __contains__(self, task: Task) -> bool:
        return task in self._weights

    def is_calibrated(self, task: Task) -> bool:
        """Say whether a task's calibration is made with its own circuit."""
        return task in self._served

    def calibrated_share(self, task: Task) -> float:
        """Return the part of the tasks in this one's pool that are calibrated."""
        pool = self._weights.get(task, [task])
        return sum(map(self.is_calibrated, pool)) / len(pool)

    def rows_of_a_task(self, alone: int) -> int:
        """Return the mean rows of a task, given what one needs alone. A pool needs no more."""
        return max(alone // self._smallest, min(alone, MIN_FRAMES))

    def circuit_rows(self, task: Task, mean: int) -> int:
        """Return a pooled task's rows, by its weight."""
        weights = self._weights[task]
        rows = apportion(mean * len(weights), list(weights.values()), min(mean, _LEAST_ROWS))
        return rows[list(weights).index(task)]

    def extra_shots(self, task: Task, mean: int, least: int) -> int:
        """Return the shots of a pooled task's calibration, by the weights of those it serves."""
        weights = self._weights[task]
        calibrated = list(filter(self.is_calibrated, weights))
        served = [sum(weights[each] for each in self._served[own]) for own in calibrated]
        total = mean * len(weights)
        return apportion(total, served, min(least, total // len(served)))[calibrated.index(task)]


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
