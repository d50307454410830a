"""Fits what a call adds to a provider's limits on one circuit, which it measures on samples."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from math import ceil

import numpy as np
from qiskit import QuantumCircuit

from .._circuits.folding import probe_circuit
from .._circuits.frames import MIN_FRAMES
from .._circuits.twirling import twirl
from .._findings import Findings, Kind
from .._probes import CHECK, CIRCUIT, CONTROL, INVERSE_FIRST, Probe, needs_readout
from .._transport.limits import CircuitLimit
from .policy import Policy, choose_twirl
from .tasks import Task

_MOST_GROWTH = 21  # four passes, with up to four Z rotations for each gate, and a preparation
_MORE_DIGITS = 1e-6 / 3  # other bindings' angles may take longer to write than the first one's


def within_length(task: Task, policy: Policy) -> Task:
    """Return the task, marked with what is too long to run and with the size of its circuits.

    Raises:
        ValueError: If the user's own circuit is too long.
    """
    if not task.pub.size:
        return task
    for limit in policy.limits.circuit_limits:
        task = _within(limit, task, policy)
    if (count := policy.limits.count_bytes) is None:
        return task
    is_twirled = choose_twirl(task, policy).on

    @cache
    def row_bytes(probe: Probe) -> int:
        return _longest(task, [probe], is_twirled, count)

    return replace(task, row_bytes=row_bytes)


def _within(limit: CircuitLimit, task: Task, policy: Policy) -> Task:
    """The twirl gains more than the check, so it is given up only if no fold fits with it."""
    settings = policy.settings
    length = limit.count(task.pub.circuit.assign_parameters(task.values[0]))
    if length > limit.most:
        raise ValueError(
            f"{task.name} has {length:,} {limit.unit}, but the provider takes {limit}. Shorten it."
        )
    parts = task.parts
    if parts is None or _MOST_GROWTH * (length + len(parts.used)) <= limit.most:
        return task

    def fits(probes: Iterable[Probe], is_twirled: bool) -> bool:
        return _longest(task, probes, is_twirled, limit.count) <= limit.most

    wants_twirl = choose_twirl(task, policy).on
    is_twirled = wants_twirl and fits([CIRCUIT, *INVERSE_FIRST], is_twirled=True)
    if not (is_twirled or fits(INVERSE_FIRST, is_twirled=False)):
        reason = f"a fold would exceed the provider's {limit}"
        return replace(task, parts=replace(parts, unfoldable_reason=reason))
    too_long = ["twirl"] if wants_twirl and not is_twirled else []
    if settings.wants_check and not fits([CHECK], is_twirled):
        too_long.append(CHECK.name)
    if policy.wants_control and not fits([CONTROL], is_twirled):
        too_long.append(CONTROL.name)
    fold = settings.fold_for(checked=False)
    if needs_readout(fold) and not fits(fold, is_twirled):
        too_long.append(fold[0].name)
    return replace(task, too_long={**task.too_long, **dict.fromkeys(too_long, str(limit))})


def _longest(
    task: Task,
    probes: Iterable[Probe],
    is_twirled: bool,
    count: Callable[[QuantumCircuit], int],
) -> int:
    """Return the greatest length that a row of any of these probes can have."""
    angles = (task.values[0] + _MORE_DIGITS).tolist()
    values = dict(zip(task.pub.circuit.parameters, angles, strict=True))
    lengths = []
    for probe in probes:
        circuit = probe_circuit(task.parts, probe) if task.parts else task.pub.circuit
        circuit = circuit.assign_parameters(values, strict=False)
        if is_twirled and task.parts:
            rng = np.random.default_rng(0)
            rows = np.zeros(1, dtype=np.intp)
            circuit, row = twirl(circuit, np.empty((1, 0)), rows, MIN_FRAMES, task.parts.gates, rng)
            circuit = circuit.assign_parameters(row[0] + _MORE_DIGITS)
        lengths.append(count(circuit))
    # Other frames keep some Z rotations that cancel in these.
    return ceil(max(lengths) * (1 + is_twirled / MIN_FRAMES))


def length_notes(task: Task) -> Findings:
    """Say what a provider's limits leave out for a task."""
    return tuple(Kind.LEFT_OUT(part=name, limit=limit) for name, limit in task.too_long.items())
