"""Decides which bindings of a call share a calibration."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import cache

from .._circuits.parts import CircuitParts
from .._circuits.structure import Structure, readout_of, timing_parameters
from .._settings import Settings
from .plan import Pool
from .sites import central_member
from .tasks import Binding, Task

CacheLookup = Callable[[Pool], Pool]
"""Returns a pool with what earlier calls have left for its structure."""


def make_pools(tasks: Sequence[Task], settings: Settings, lookup: CacheLookup | None) -> list[Pool]:
    """Return the pools, as yet without sites. ``lookup`` is given if calibrations are kept."""
    bindings = [Binding(task, n) for task in tasks if task.parts for n in range(task.pub.size)]
    groups = [[binding] for binding in bindings]
    if len(bindings) > 1 and (settings.pools_bindings or settings.reuse):
        # Checks tell apart members with more or fewer pulses, but a reused calibration has none.
        groups = _alike(bindings, splits_by_pulses=settings.reuse is not None)
    if lookup is None:
        return [Pool(members=tuple(members)) for members in groups]
    return [
        lookup(Pool(members=tuple(members), structure=central_member(members).structure()))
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
        design = tuple(task.too_long), parts.unfoldable_reason, task.pub.shots is None
        groups[structures[circuit], readouts(parts), design].append(binding)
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
    return [tuple(binding.task.values[binding.row, columns[binding.parts]]) for binding in bindings]
