"""Rebuilds the plan behind a manifest of version 1, which does not spell its rows out.

The jobs are found by their index in the plan, so this follows the rules of release 0.1.0 exactly:
no twirl, no check, and up to twice a PUB's shots for its calibration.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from .._circuits.structure import most_central
from .._counts.outcomes import Floats, from_labels
from .._planning.plan import Allocation, CalibrationPoint, Plan, PoolPlan
from .._planning.states import state_counts, states_in_advance
from .._planning.tasks import Binding, Task
from .._probes import FOLDS, NO_GATES, needs_readout
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout


def plan_of_version_1(
    content: dict[str, Any], tasks: Sequence[Task], settings: Settings, limits: Limits
) -> Plan:
    """Return the plan of a decoded manifest, whose tasks and settings are given."""
    settings = replace(settings, twirl=False, check=False)
    was_raw = "it is dynamic, and the release that submitted it ran no calibration for that"
    tasks = [
        replace(task, parts=None, obstacle=was_raw)
        if task.parts and not task.parts.is_plain
        else task
        for task in tasks
    ]
    wanted = {
        task: settings.k_max
        if settings.adapts_k
        else state_counts(task.parts.measurement_map, settings, task.pub.shots, task.name)[0]
        for task in tasks
        if task.parts
    }
    groups: list[tuple[Binding, tuple[Binding, ...]]] = [
        (binding, (binding,)) for binding in _bindings(tasks)
    ]
    if settings.reuse:
        by_steps: dict[str, list[_WholeTask]] = {}
        for whole in (_whole(task) for task in tasks if task.parts and task.pub.size):
            by_steps.setdefault(whole.steps, []).append(whole)
        groups = [_joined(alike) for alike in by_steps.values()]
    rng = np.random.default_rng(content["seed"])
    row_shots = {}
    pools = []
    for (central, members), was_cached, early in zip(
        groups, content["kept"], content["early"], strict=True
    ):
        task = central.task
        shots = central.task.pub.shots
        fold = FOLDS[settings.fold]
        most = max(count for other, count in wanted.items() if other.pub.shots == shots)
        count = wanted[task]
        fold_shots = settings.calibration_shots
        if fold_shots is None:
            affordable = limits.billed_shots(shots) // limits.billed_shots(1)
            count = min(count, affordable)
            fold_shots = limits.round_down(limits.billed_shots(shots) // min(most, affordable))
            fold_shots = _common_shots(shots, fold_shots, 2 * most, limits) if early else fold_shots
        if early:
            row_shots[shots] = min(fold_shots, shots)
        rows = RowLayout.covering(1, fold_shots, row_shots[shots] if early else fold_shots, limits)
        states = states_in_advance(central.parts.measurement_map, settings, count, rng, task.name)
        probes = [*fold, NO_GATES] if needs_readout(fold) else fold
        allocations = (
            Allocation(probe=probe, layout=rows, num_states=count, in_first_job=bool(early))
            for probe in probes
        )
        point = CalibrationPoint(
            binding=central,
            allocations=tuple(allocations),
            states=from_labels(early, len(early[0])) if early else states,
            deferred=was_cached,
        )
        pools.append(PoolPlan(members=members, points=(point,)))
    layouts = {
        task: RowLayout.covering(pub.size, pub.shots, row_shots.get(pub.shots, pub.shots), limits)
        for task, pub in ((task, task.pub) for task in tasks)
    }
    return Plan(
        layouts=layouts,
        pools=tuple(pools),
        notes=dict.fromkeys(tasks, ()),
        settings=settings,
        limits=limits,
        seed=content["seed"],
    )


def _bindings(tasks: Sequence[Task]) -> list[Binding]:
    return [Binding(task, n) for task in tasks if task.parts for n in range(task.pub.size)]


class _WholeTask(NamedTuple):
    """A task's most central binding, with a key for its instructions and with its angles."""

    central: Binding
    steps: str
    angles: Floats


def _joined(alike: Sequence[_WholeTask]) -> tuple[Binding, tuple[Binding, ...]]:
    """Return the most central binding of the tasks that have the most shots, and all bindings."""
    most = max(whole.central.task.pub.shots or 0 for whole in alike)
    candidates = [whole for whole in alike if (whole.central.task.pub.shots or 0) == most]
    central = candidates[most_central(np.array([whole.angles for whole in candidates]))].central
    return central, tuple(_bindings([whole.central.task for whole in alike]))


def _whole(task: Task) -> _WholeTask:
    """Describe a task by a key that holds every instruction and register in order."""
    binding = most_central(task.values)
    circuit = task.pub.circuit.assign_parameters(task.values[binding])
    steps = []
    angles: list[float] = []
    for item in circuit.data:
        is_delay = item.name == "delay"
        angles += [] if is_delay else item.params
        qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
        steps.append((item.name, item.label, qubits, item.params if is_delay else []))
    central = Binding(task, binding)
    return _WholeTask(
        central=central,
        steps=repr((steps, central.parts.measurement_map)),
        angles=np.array(angles, dtype=np.float64),
    )


def _common_shots(shots: int, most: int, circuits: int, limits: Limits) -> int:
    """Return shots for each fold whose multiples make up the PUB's, within 3× in all."""
    total = limits.billed_shots(shots)
    fewest_rows = ceil(total / most)
    repeats = range(fewest_rows, 2 * fewest_rows)
    divisors = [total // count for count in repeats if total % count == 0]
    for size in map(limits.round_down, [*divisors, *(ceil(total / count) for count in repeats)]):
        if (ceil(total / size) + circuits) * limits.billed_shots(size) <= 3 * total:
            return size
    return most
