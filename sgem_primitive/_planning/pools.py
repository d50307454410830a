"""Decides which bindings of a call share a calibration."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from .._circuits.parts import CircuitParts
from .._circuits.structure import most_central, skeleton_of, structure_of, timing_parameters
from .._counts.outcomes import Bytes
from .._numerics.calibration import Calibration
from .._settings import Settings
from .plan import Pool, Variant
from .tasks import Binding, Task

CacheLookup = Callable[[Variant], Calibration | Bytes | None]
"""Returns a calibration that serves the variant, or else its latest commonest states, or None."""


def make_pools(tasks: Sequence[Task], settings: Settings, lookup: CacheLookup | None) -> list[Pool]:
    """Return the pools, as yet without sites. ``lookup`` is given under reuse."""
    bindings = [Binding(task, n) for task in tasks if task.parts for n in range(task.pub.size)]
    if lookup is None:
        pools = [Pool(members=(binding,)) for binding in bindings]
    else:
        pools = [_looked_up(variant, lookup) for variant in _variants(bindings)]
    if len(pools) < 2 or not settings.pools_bindings:
        return pools
    alike: dict[Hashable, list[Pool]] = defaultdict(list)
    keys = _skeleton_keys([pool.members[0] for pool in pools])
    for pool, key in zip(pools, keys, strict=True):
        alike[pool.cached or key].append(pool)
    return [_joined(each) for each in alike.values()]


def readout_key(binding: Binding) -> Hashable | None:
    """Return what is equal for bindings with the same readout circuits, if those are plain."""
    parts = binding.parts
    if len(parts.segments) > 1 or parts.segments[0].waits or parts.preparations:
        return None
    return parts.measurement_map.qubits, parts.measurement_map.active, parts.unfoldable_reason


def _looked_up(variant: Variant, lookup: CacheLookup) -> Pool:
    pool, found = Pool(members=variant.members, variants=(variant,)), lookup(variant)
    if isinstance(found, Calibration):
        return replace(pool, cached=found)
    return replace(pool, latest_states=found)


def _joined(pools: Sequence[Pool]) -> Pool:
    latest = [pool.latest_states for pool in pools if pool.latest_states is not None]
    return Pool(
        members=tuple(member for pool in pools for member in pool.members),
        variants=tuple(variant for pool in pools for variant in pool.variants),
        cached=pools[0].cached,
        latest_states=latest[0] if latest else None,
    )


def _skeleton_keys(bindings: Sequence[Binding]) -> list[Hashable]:
    """Return, for each binding, what is equal for those that suffer about the same noise."""
    skeletons: dict[Hashable, str] = {}
    first_of_budget: dict[Hashable, Task] = {}
    keys: list[Hashable] = []
    for binding, delays in zip(bindings, _delays(bindings), strict=True):
        task = binding.task
        # An estimator's groups differ only in their bases.
        first = first_of_budget.setdefault(task.budget, task)
        if (first.parts, delays) not in skeletons:
            skeletons[first.parts, delays] = skeleton_of(binding.parts, binding.values)
        design = task.too_long, binding.parts.unfoldable_reason, task.pub.shots is None
        keys.append((skeletons[first.parts, delays], binding.parts.measurement_map.active, design))
    return keys


def _delays(bindings: Sequence[Binding]) -> list[tuple[float, ...]]:
    """Return each binding's values of the parameters that set a delay."""

    columns: dict[CircuitParts, list[int]] = {}
    for each in bindings:
        if each.parts not in columns:
            circuit = each.task.pub.circuit
            timing = timing_parameters(circuit)
            columns[each.parts] = [n for n, own in enumerate(circuit.parameters) if own in timing]
    return [tuple(each.task.values[each.row, columns[each.parts]]) for each in bindings]


def _variants(bindings: Sequence[Binding]) -> list[Variant]:
    by_task: dict[Hashable, list[Binding]] = defaultdict(list)
    for binding, delays in zip(bindings, _delays(bindings), strict=True):
        by_task[binding.task, delays].append(binding)
    by_digest: dict[str, list[Variant]] = defaultdict(list)
    for members in by_task.values():
        central = members[most_central(members[0].task.values[[each.row for each in members]])]
        digest, angles = structure_of(central.parts, central.values)
        variant = Variant(members=tuple(members), central=central, digest=digest, angles=angles)
        by_digest[digest].append(variant)
    return [merged(alike) for alike in by_digest.values()]


def merged(alike: Sequence[Variant]) -> Variant:
    """Join variants of one digest, at the most central of those that have the most shots."""
    most = max(each.central.task.pub.shots or 0 for each in alike)
    candidates = [each for each in alike if (each.central.task.pub.shots or 0) == most]
    central = candidates[most_central(np.array([each.angles for each in candidates]))]
    return replace(central, members=tuple(member for each in alike for member in each.members))
