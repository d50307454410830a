"""Decides which bindings share a calibration."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._circuits.structure import most_central, structure_of
from .plan import BindingGroup
from .tasks import Task


def group_bindings(tasks: Sequence[Task], share: bool) -> list[BindingGroup]:
    """Return a group for each binding, or with ``share`` for each structure of circuit."""
    if share:
        return list(_by_structure(tasks))
    return [
        BindingGroup(task, task.parts, binding, ((task, binding),))
        for task in tasks
        if task.parts
        for binding in range(task.pub.size)
    ]


def _by_structure(tasks: Sequence[Task]) -> Iterator[BindingGroup]:
    """Each group is calibrated at the most central of its bindings that have the most shots."""
    alike: dict[str, list[BindingGroup]] = {}
    for task in tasks:
        if task.parts and task.pub.size:
            binding = most_central(task.values)
            structure, angles = structure_of(task.parts, task.values[binding])
            members = tuple((task, member) for member in range(task.pub.size))
            group = BindingGroup(task, task.parts, binding, members, structure, angles)
            alike.setdefault(structure, []).append(group)
    for groups in alike.values():
        most = max(group.task.pub.shots or 0 for group in groups)
        candidates = [group for group in groups if (group.task.pub.shots or 0) == most]
        central = candidates[most_central(np.array([group.angles for group in candidates]))]
        yield replace(central, members=tuple(each for group in groups for each in group.members))
