"""Decides which bindings share a calibration."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._circuits.structure import most_central, structure_of, timing_parameters
from .plan import BindingGroup
from .tasks import Task


def group_bindings(tasks: Sequence[Task], share: bool) -> list[BindingGroup]:
    """Return a group for each binding, or with ``share`` for each structure of circuit."""
    groups = []
    for task, served in sharing_calibrations(tasks).items():
        assert task.parts is not None
        singly = (BindingGroup(task, task.parts, n, ((task, n),)) for n in range(task.pub.size))
        for group in _by_timing(task) if share else singly:
            members = tuple((each, binding) for each in served for _, binding in group.members)
            groups.append(replace(group, members=members))
    return merge_groups(groups) if share else groups


def sharing_calibrations(tasks: Sequence[Task]) -> dict[Task, list[Task]]:
    """Return, for each task that is calibrated, the tasks that this serves, itself first."""
    alike: dict[Hashable, list[Task]] = {}
    for task in tasks:
        if task.parts:
            key = task.share and (task.share.pool, task.share.calibration, task.too_long)
            alike.setdefault(key or task, []).append(task)
    return {served[0]: served for served in alike.values()}


def merge_groups(groups: Iterable[BindingGroup]) -> list[BindingGroup]:
    """Join the groups of each structure, at the most central of those that have the most shots."""
    by_structure: dict[str, list[BindingGroup]] = {}
    for group in groups:
        by_structure.setdefault(group.structure, []).append(group)
    merged = []
    for alike in by_structure.values():
        most = max(group.task.pub.shots or 0 for group in alike)
        candidates = [group for group in alike if (group.task.pub.shots or 0) == most]
        central = candidates[most_central(np.array([group.angles for group in candidates]))]
        merged.append(replace(central, members=tuple(m for group in alike for m in group.members)))
    return merged


def _by_timing(task: Task) -> Iterator[BindingGroup]:
    """A task's bindings share a structure as far as their delays are equal."""
    if task.parts is None or not task.pub.size:
        return
    parameters, timing = task.pub.circuit.parameters, timing_parameters(task.pub.circuit)
    delays = task.values[:, [parameter in timing for parameter in parameters]]
    kinds = np.unique(delays, axis=0, return_inverse=True)[1].ravel()
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind).tolist()
        binding = members[most_central(task.values[members])]
        values = dict(zip(parameters, task.values[binding].tolist(), strict=True))
        served = tuple((task, member) for member in members)
        yield BindingGroup(task, task.parts, binding, served, *structure_of(task.parts, values))
