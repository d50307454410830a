"""Writes out loops of fixed length. Qiskit's own pass fails on an ``if`` without ``else``."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import BreakLoopOp, ContinueLoopOp, ForLoopOp, Parameter, WhileLoopOp

from .instructions import has_blocks

MAX_UNROLLED_DEPTH = 10_000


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
