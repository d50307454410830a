"""Decides which bindings share a calibration, and at whose angles it runs, so as to cover all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from .._circuits.parts import CircuitParts
from .._circuits.structure import Structure, angle_table, readout_of, timing_parameters
from .._counts.outcomes import Floats
from .._settings import Settings
from .plan import PoolPlan
from .tasks import Binding, Task

CacheLookup = Callable[[PoolPlan], PoolPlan]
"""Returns a pool with what earlier calls have left for its structure."""


def make_pools(
    tasks: Sequence[Task], settings: Settings, lookup: CacheLookup | None
) -> list[PoolPlan]:
    """Return the pools, as yet without points. ``lookup`` is given if calibrations are kept."""
    bindings = [Binding(task, n) for task in tasks if task.parts for n in range(task.pub.size)]
    groups = [[binding] for binding in bindings]
    if len(bindings) > 1 and (settings.pools_bindings or settings.reuse):
        # Checks tell apart members with more or fewer pulses, but a reused calibration has none.
        groups = _alike(bindings, splits_by_pulses=settings.reuse is not None)
    if lookup is None:
        return [PoolPlan(members=tuple(members)) for members in groups]
    return [
        lookup(PoolPlan(members=tuple(members), structure=central_member(members).structure()))
        for members in groups
    ]


def readout_key(binding: Binding) -> Hashable | None:
    """Return what is equal for bindings with the same readout circuits, if those are plain."""
    parts = binding.parts
    if len(parts.segments) > 1 or parts.segments[0].waits or parts.preparations:
        return None
    return readout_of(parts), parts.unfoldable_reason


def _alike(bindings: Sequence[Binding], splits_by_pulses: bool) -> list[list[Binding]]:
    """Return the groups of bindings that suffer about the same noise."""
    structures: dict[Hashable, Structure] = {}
    first_of_budget: dict[Hashable, Task] = {}
    by_digest: dict[str, list[Structure]] = defaultdict(list)
    groups: dict[Hashable, list[Binding]] = defaultdict(list)
    readouts = cache(readout_of)
    for binding, delays in zip(bindings, _delays(bindings), strict=True):
        task = binding.task
        parts = binding.parts
        # An estimator's groups differ only in their bases.
        circuit = first_of_budget.setdefault(task.budget, task).parts, delays
        if circuit not in structures:
            structure = binding.structure()
            known = by_digest[structure.digest]
            like = [other for other in known if not splits_by_pulses or other.is_like(structure)]
            structures[circuit] = like[0] if like else structure
            if not like:
                known.append(structure)
        probes = tuple(task.too_long), parts.unfoldable_reason, task.pub.shots is None
        groups[structures[circuit], readouts(parts), probes].append(binding)
    return list(groups.values())


def _delays(bindings: Sequence[Binding]) -> list[tuple[float, ...]]:
    """Return each binding's values of the parameters that set a delay."""
    columns: dict[CircuitParts, list[int]] = {}
    for binding in bindings:
        if binding.parts not in columns:
            circuit = binding.task.pub.circuit
            timing = timing_parameters(circuit)
            columns[binding.parts] = [
                n for n, parameter in enumerate(circuit.parameters) if parameter in timing
            ]
    return [
        tuple(binding.task.values[binding.number, columns[binding.parts]]) for binding in bindings
    ]


def spread_slots(members: Sequence[Binding], weights: Floats, slots: int) -> dict[Binding, int]:
    """Return the members that get a check and folds, each with its number of equal slots.

    A member gets a slot for each whole share of the weights that it has. The other slots go, one by
    one, to the member that lies farthest from all that have one. So no binding is much farther from
    a check than the checks are from each other.
    """
    if len(members) == 1:
        return {members[0]: slots}
    positions = _positions(members)
    counts = np.floor(slots * weights / weights.sum() + 1e-9).astype(int)
    if not counts.any():
        counts[_central(positions, weights)] = 1
    gaps = cdist(positions, positions[counts > 0]).min(axis=1)
    while counts.sum() < slots:
        # Among members at the same angles, the heaviest for its slots goes first.
        chosen = np.argmax(np.sqrt(weights) * (gaps + 1e-9 / (1 + counts)))
        counts[chosen] += 1
        gaps = np.minimum(gaps, cdist(positions, positions[[chosen]])[:, 0])
    return {members[index]: int(counts[index]) for index in np.flatnonzero(counts).tolist()}


def central_member(members: Sequence[Binding]) -> Binding:
    """Return the member nearest to the others, among those with the most shots."""
    if len(members) == 1:
        return members[0]
    shots = np.array([member.task.pub.shots or 0 for member in members], dtype=float)
    return members[_central(_positions(members), shots)]


def distances_to(members: Sequence[Binding], points: Iterable[Binding]) -> Floats:
    """Return how far each member's angles lie from those of each point, in no particular unit."""
    positions = _positions(members)
    distances: Floats = cdist(positions, positions[[members.index(point) for point in points]])
    return distances


def _central(positions: Floats, weights: Floats) -> int:
    from_mean = np.linalg.norm(positions - positions.mean(axis=0), axis=1)
    return int(np.where(weights == weights.max(), from_mean, np.inf).argmin())


def _positions(members: Sequence[Binding]) -> Floats:
    """Return a position for each member, such that near ones have about the same noise.

    It holds the values of the parameters. If the circuits differ, it also holds the angles and the
    pulses of each at its first binding.
    """
    most = max(member.task.values.shape[1] for member in members)
    values = np.zeros((len(members), max(1, most)))
    first_bindings: dict[CircuitParts, Binding] = {}
    for row, member in zip(values, members, strict=True):
        row[: member.task.values.shape[1]] = member.task.values[member.number]
        first_bindings.setdefault(member.parts, member)
    if len(first_bindings) == 1:
        return values
    structures = [first.structure() for first in first_bindings.values()]
    by_circuit = dict(zip(first_bindings, _circuit_positions(structures), strict=True))
    return np.hstack([values, [by_circuit[member.parts] for member in members]])


def _circuit_positions(structures: Sequence[Structure]) -> Floats:
    angles = angle_table(structures)
    pulses = [[structure.pulses] for structure in structures]
    return np.hstack([np.cos(angles), np.sin(angles), pulses])
