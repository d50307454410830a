"""Finds the parts of a design that exceed a provider's limit on the length of one circuit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit

from .._circuits.folding import plain_circuits, tripled_circuit
from .._circuits.frames import MIN_FRAMES
from .._circuits.twirling import twirl
from .._counts.outcomes import pack
from .._folds import INVERSE_FIRST
from .._transport.limits import Limits
from .policy import Policy
from .tasks import Task
from .twirl_choice import choose_twirl

_MOST_GROWTH = 16  # three passes, with up to four Z rotations for each gate, and a preparation


def within_length(task: Task, policy: Policy) -> Task:
    """Return the task, marked with what is too long to run.

    The twirl gains more than the check, so it is given up only if no fold fits with it.

    Raises:
        ValueError: If the user's own circuit is too long.
    """
    settings = policy.settings
    limits = policy.limits
    if (most := limits.max_operations) is None or not task.pub.size:
        return task
    values = dict(zip(task.pub.circuit.parameters, task.values[0].tolist(), strict=True))

    def bound(circuit: QuantumCircuit) -> QuantumCircuit:
        return circuit.assign_parameters(values, strict=False)

    if (operations := limits.count_operations(bound(task.pub.circuit))) > most:
        raise ValueError(
            f"{task.name} has {operations:,} operations, but the provider takes {most:,} in a "
            "circuit, Z rotations included. Shorten it."
        )
    if (parts := task.parts) is None or _MOST_GROWTH * (operations + len(parts.used)) <= most:
        return task

    def fits(circuits: list[QuantumCircuit], twirled: bool) -> bool:
        for circuit in map(bound, circuits):
            if twirled:
                rng = np.random.default_rng(0)
                rows = np.zeros(1, dtype=np.intp)
                circuit, table = twirl(
                    circuit, np.empty((1, 0)), rows, MIN_FRAMES, parts.gates, rng
                )
                circuit = circuit.assign_parameters(table[0])
            count = limits.count_operations(circuit)
            # Other frames keep some Z rotations that cancel in these.
            if count + twirled * count / MIN_FRAMES > most:
                return False
        return True

    ones = pack(np.ones((1, len(parts.measurement_map.qubits)), dtype=np.uint8))
    halves = next(plain_circuits(parts, INVERSE_FIRST, ones))
    wants_twirl = choose_twirl(task, policy).on
    twirled = wants_twirl and fits([parts.circuit, *halves], twirled=True)
    if not (twirled or fits(halves, twirled=False)):
        reason = f"a fold would exceed the provider's {most:,} operations in a circuit"
        return replace(task, parts=replace(parts, unfoldable_reason=reason))
    too_long = ["twirl"] if wants_twirl and not twirled else []
    if settings.wants_check and not fits([tripled_circuit(parts)], twirled):
        too_long.append("check")
    fold = settings.fold_for(checked=False)
    if fold.passes > 1 and not fits(next(plain_circuits(parts, fold, ones)), twirled):
        too_long.append(str(fold.name))
    return replace(task, too_long=tuple(too_long))


def length_notes(task: Task, limits: Limits) -> tuple[str, ...]:
    """Say what was left out of a task's design."""
    return tuple(
        f"the {name} was left out, as it would exceed the provider's {limits.max_operations:,} "
        "operations in a circuit"
        for name in task.too_long
    )
