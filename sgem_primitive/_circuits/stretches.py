"""Keeps each ``stretch`` within one barrier region, as IBM requires, when a circuit is folded."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Qubit
from qiskit.circuit.classical import expr

from .gates import Steps


def with_own_stretches(steps: Steps, circuit: QuantumCircuit, source: QuantumCircuit) -> Steps:
    """Return the steps with a stretch of its own in each region, which the circuit then declares.

    Args:
        steps: They may repeat the delays of ``source``, with barriers between.
        circuit: An empty copy of ``source``, which is to take the steps.
        source: The user's circuit, or one of its blocks.
    """
    if not source.num_stretches:
        return steps
    last_barriers: dict[Qubit, int] = {}
    by_region: dict[tuple[expr.Stretch, int], expr.Stretch] = {}
    used: set[expr.Stretch] = set()

    def in_region(stretch: expr.Stretch, region: int) -> expr.Stretch:
        if (stretch, region) not in by_region:
            is_taken = stretch in used
            used.add(stretch)
            name = f"sgem_{stretch.name}_{region}"
            by_region[stretch, region] = circuit.add_stretch(name) if is_taken else stretch
        return by_region[stretch, region]

    renamed = []
    for position, step in enumerate(steps):
        if step.name == "barrier":
            last_barriers.update(dict.fromkeys(step.qubits, position))
        elif step.name == "delay" and isinstance(duration := step.params[0], expr.Expr):
            region = last_barriers.get(step.qubits[0], -1)
            duration = _replaced(duration, lambda stretch, at=region: in_region(stretch, at))
            step = step.replace(operation=Delay(duration))
        renamed.append(step)
    return renamed


def _replaced(node: Any, replace: Callable[..., expr.Stretch]) -> Any:
    """Return an expression of durations with each stretch replaced."""
    if isinstance(node, expr.Stretch):
        return replace(node)
    if isinstance(node, expr.Binary):
        left, right = (_replaced(side, replace) for side in (node.left, node.right))
        return expr.Binary(node.op, left, right, node.type)
    if isinstance(node, expr.Unary):
        return expr.Unary(node.op, _replaced(node.operand, replace), node.type)
    if isinstance(node, expr.Cast):
        return expr.Cast(_replaced(node.operand, replace), node.type, implicit=node.implicit)
    return node
