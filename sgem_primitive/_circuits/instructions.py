"""Sorts instructions into the kinds that mitigation understands, and writes loops out.

Any other instruction leaves a circuit raw. Qiskit's own pass for loops fails on an ``if`` without
``else``.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from qiskit import QuantumCircuit
from qiskit.circuit import (
    AnnotatedOperation,
    Barrier,
    BreakLoopOp,
    CircuitInstruction,
    ContinueLoopOp,
    ControlFlowOp,
    Delay,
    ForLoopOp,
    Gate,
    IfElseOp,
    Measure,
    Parameter,
    Qubit,
    Reset,
    SwitchCaseOp,
    WhileLoopOp,
)
from qiskit.circuit.library import Initialize
from qiskit.quantum_info import Clifford

from .._errors import CannotMitigate

StepKind = Literal[
    "gate", "wait", "ignored", "measure", "reset", "initialize", "conditional", "other control flow"
]
KindedSteps = list[tuple[StepKind, CircuitInstruction]]

_TYPES: tuple[tuple[type | tuple[type, ...], StepKind], ...] = (
    ((Barrier, Delay), "wait"),
    (Measure, "measure"),
    (Reset, "reset"),
    (Initialize, "initialize"),
    ((IfElseOp, SwitchCaseOp), "conditional"),
    ((ControlFlowOp, BreakLoopOp, ContinueLoopOp), "other control flow"),
    ((Gate, Clifford, AnnotatedOperation), "gate"),
)
SLOW_FLIP = "xslow"  # the X of IBM's leakage checks, which has no definition
_IBM_VARIANT = re.compile(r"(measure|reset)_\w+")
MAX_UNROLLED_DEPTH = 10_000


def plain_name(item: CircuitInstruction) -> str:
    """Return an instruction's name, but ``measure`` or ``reset`` for IBM's variants of those."""
    match = None if item.is_standard_gate() else _IBM_VARIANT.fullmatch(item.name)
    if match and (len(item.qubits), len(item.clbits)) == (1, int(match[1] == "measure")):
        return match[1] if getattr(item.operation, "definition", None) is None else str(item.name)
    return str(item.name)


def resets_after_reading(item: CircuitInstruction) -> bool:
    """Say whether a measurement leaves its qubit in |0>."""
    return bool(item.name.startswith("measure_reset"))


def has_blocks(item: CircuitInstruction) -> bool:
    """Say whether an instruction is control flow with a body, which a jump is not."""
    return bool(item.is_control_flow()) and item.name not in ("break_loop", "continue_loop")


def flattened(
    circuit: QuantumCircuit, outer: Sequence[Qubit] | None = None
) -> Iterator[tuple[CircuitInstruction, Sequence[Qubit]]]:
    """Yield each instruction, also inside control flow, with its qubits in the outer circuit."""
    to_outer = None if outer is None else dict(zip(circuit.qubits, outer, strict=True))
    for item in circuit.data:
        qubits = item.qubits if to_outer is None else [to_outer[qubit] for qubit in item.qubits]
        yield item, qubits
        for block in item.operation.blocks if has_blocks(item) else ():
            yield from flattened(block, qubits)


def kind_of(item: CircuitInstruction) -> StepKind:
    """Return an instruction's kind. A ``gate`` is unitary, and an ``ignored`` one has no effect.

    Raises:
        CannotMitigate: If nothing is known of what it does to qubits or classical bits.
    """
    if item.is_standard_gate():
        return "gate" if item.qubits else "ignored"
    operation = item.operation
    name = item.name
    if has_blocks(item) and not any(block.data for block in operation.blocks):
        return "ignored"
    for types, kind in _TYPES:
        if isinstance(operation, types):
            return "ignored" if kind == "gate" and not item.qubits else kind
    if name.startswith("save_") and type(operation).__module__.startswith("qiskit_aer"):
        return "ignored"
    if plain_name(item) != name:
        return "measure" if item.clbits else "reset"
    if name == "store" or item.clbits:
        raise CannotMitigate(
            f"its {name!r} instruction writes bits that no calibration accounts for"
        )
    definition = getattr(operation, "definition", None)
    if definition is not None and {*map(kind_of, definition.data)} <= {"gate", "wait", "ignored"}:
        return "gate"
    raise CannotMitigate(f"its {name!r} instruction is not known to be unitary")


def unrolled(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with its loops of fixed length written out, and the same parameters."""
    if not circuit.has_control_flow_op():
        return circuit
    written = _written_out(circuit)
    # A loop of no steps takes its parameters with it. No measurement sees the global phase.
    for parameter in set(circuit.parameters) - set(written.parameters):
        written.global_phase += parameter
    return written


def _written_out(circuit: QuantumCircuit) -> QuantumCircuit:
    if not circuit.has_control_flow_op():
        return circuit
    written = circuit.copy_empty_like()
    for item in circuit.data:
        if not has_blocks(item):
            written.append(item)
        elif _has_fixed_course(loop := item.operation):
            indices, counter, body = loop.params
            for index in indices:
                is_used = counter is not None and counter in body.parameters
                step = body.assign_parameters({counter: index}) if is_used else body
                written.compose(_written_out(step), item.qubits, item.clbits, inplace=True)
        else:
            blocks = [_written_out(block) for block in item.operation.blocks]
            written.append(item.operation.replace_blocks(blocks), item.qubits, item.clbits)
    return written


def _has_fixed_course(operation: Any) -> bool:
    if not isinstance(operation, ForLoopOp):
        return False
    indices, counter, body = operation.params
    return (
        isinstance(indices, range | tuple)
        and isinstance(counter, Parameter | None)
        and not (body.num_vars or body.num_stretches or _jumps(body))
        and len(indices) * body.depth() <= MAX_UNROLLED_DEPTH
    )


def _jumps(body: QuantumCircuit) -> bool:
    """Say whether a loop's body breaks or continues that loop, and not only an inner one."""
    for item in body.data:
        operation = item.operation
        if isinstance(operation, BreakLoopOp | ContinueLoopOp):
            return True
        is_branch = has_blocks(item) and not isinstance(operation, ForLoopOp | WhileLoopOp)
        if is_branch and any(map(_jumps, operation.blocks)):
            return True
    return False
