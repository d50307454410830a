"""Follows conditional operations classically, for circuits whose every bit has a known value."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from qiskit.circuit import CASE_DEFAULT, CircuitInstruction, ClassicalRegister, Clbit, IfElseOp
from qiskit.circuit.classical import expr, types

from .._errors import CannotMitigate
from .gates import Steps
from .instructions import has_blocks, kind_of

Bits = Mapping[Clbit, int]

_FLIPS = {"x", "y"}
_KEEP_BITS = {"z", "s", "sdg", "t", "tdg", "rz", "p", "u1", "id", "cz", "cp", "rzz"}
_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    **dict.fromkeys(("BIT_AND", "LOGIC_AND"), operator.and_),
    **dict.fromkeys(("BIT_OR", "LOGIC_OR"), operator.or_),
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "SHIFT_LEFT": operator.lshift,
    "SHIFT_RIGHT": operator.rshift,
    "ADD": operator.add,
    "SUB": operator.sub,
    "MUL": operator.mul,
}


def chosen_block(operation: Any, bits: Bits) -> int | None:
    """Return the index of the block that an ``if_else`` or a ``switch`` runs, if it runs one.

    Raises:
        CannotMitigate: If the condition reads anything but classical bits.
    """
    if isinstance(operation, IfElseOp):
        condition = operation.condition
        if isinstance(condition, tuple):
            holds = _value(condition[0], bits) == condition[1]
        else:
            holds = bool(_value(condition, bits))
        if holds:
            return 0
        return 1 if len(operation.blocks) > 1 else None
    value = _value(operation.target, bits)
    cases = enumerate(labels for labels, _ in operation.cases_specifier())
    return next((i for i, labels in cases if value in labels or CASE_DEFAULT in labels), None)


def is_classical(item: CircuitInstruction) -> bool:
    """Say whether an instruction at most flips its qubit, whatever the state of any other."""
    if item.is_standard_gate():
        return item.name in _FLIPS or item.name in _KEEP_BITS
    return item.name in ("barrier", "delay")


def flipped_qubits(item: CircuitInstruction, bits: Bits) -> Iterator[Any]:
    """Yield a qubit for each flip in the chosen block, which is classical or folded to nothing."""
    operation = item.operation
    if (index := chosen_block(operation, bits)) is None:
        return
    block = operation.blocks[index]
    outer = dict(zip(block.qubits, item.qubits, strict=True))
    inner = {inner_bit: bits[bit] for inner_bit, bit in zip(block.clbits, item.clbits, strict=True)}
    if keeps_steps(list(block.data)):
        for step in block.data:
            if has_blocks(step):
                yield from (outer[qubit] for qubit in flipped_qubits(step, inner))
            elif step.name in _FLIPS:
                yield outer[step.qubits[0]]


def keeps_steps(steps: Steps) -> bool:
    """Say whether a block stays as it is in a calibration, apart from its own conditionals."""
    return all(has_blocks(step) or is_classical(step) for step in steps)


def fold_obstacle(item: CircuitInstruction) -> str:
    """Say why no calibration of this control flow has a known outcome, if none has."""
    operation = item.operation
    inner = [step for block in operation.blocks for step in block.data]
    kinds = {kind_of(step) for step in inner}
    nested = [fold_obstacle(step) for step in inner if has_blocks(step)]
    if kind_of(item) != "conditional":
        return f"its {item.name!r} has no fixed course"
    chosen_block(operation, defaultdict(int))  # refuses a condition that cannot be followed
    if kinds - {"gate", "wait", "ignored", "conditional"}:
        return f"its {item.name!r} holds more than gates"
    if nested and not all(keeps_steps(list(block.data)) for block in operation.blocks):
        return f"its {item.name!r} holds both gates and further conditions"
    return next(filter(None, nested), "")


def _value(node: Any, bits: Bits) -> int:
    if isinstance(node, Clbit):
        return bits[node]
    if isinstance(node, ClassicalRegister):
        return sum(bits[bit] << index for index, bit in enumerate(node))
    if isinstance(node, expr.Var) and not node.standalone:
        return _value(node.var, bits)
    if isinstance(node, expr.Value) and isinstance(node.value, int):
        return int(node.value)
    if isinstance(node, expr.Index):
        return _value(node.target, bits) >> _value(node.index, bits) & 1
    if isinstance(node, expr.Cast):
        value = _value(node.operand, bits)
        value = bool(value) if node.type.kind is types.Bool else value
    elif isinstance(node, expr.Unary) and node.op.name in ("BIT_NOT", "LOGIC_NOT"):
        value = ~_value(node.operand, bits)
    elif isinstance(node, expr.Binary) and node.op.name in _BINARY:
        value = _BINARY[node.op.name](_value(node.left, bits), _value(node.right, bits))
    else:
        raise CannotMitigate("a condition reads something other than classical bits")
    return int(value) & (1 << getattr(node.type, "width", 1)) - 1
