"""What one shot of a circuit takes of a device: two-qubit gates, and time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target
from qiskit.utils import apply_prefix

from .._circuits.folding import plain_circuits, tripled_circuit
from .._circuits.instructions import has_blocks
from .._circuits.loops import unrolled
from .._circuits.structure import timing_parameters
from .._counts.outcomes import pack
from .._folds import NO_GATES, Fold
from .tasks import Task

SECONDS_FOR_A_JOB = 2.0  # IBM's guide "Estimate job run time"


class ShotLoad(NamedTuple):
    """The seconds are None if the target lacks a duration. Every branch counts as taken."""

    two_qubit_gates: int
    seconds: float | None


def shot_load(task: Task, part: str | int, fold: Fold, target: Target | None) -> ShotLoad:
    """Return the load of a task's ``"circuit"``, its ``"check"``, its ``"readout"`` or a half."""
    circuit = task.parts.circuit if task.parts else unrolled(task.pub.circuit)
    if task.parts and part == "check":
        circuit = tripled_circuit(task.parts)
    elif task.parts and part != "circuit":
        ones = pack(np.ones((1, len(task.parts.measurement_map.qubits)), dtype=np.uint8))
        fold, half = (fold, part) if isinstance(part, int) else (NO_GATES, 0)
        circuit = next(plain_circuits(task.parts, fold, ones))[half]
    if timing_parameters(circuit):
        values = task.values.sum(axis=0) / max(1, task.pub.size)
        means = dict(zip(task.pub.circuit.parameters, values, strict=True))
        circuit = circuit.assign_parameters(means, strict=False)
    circuit = _flattened(circuit)
    gates = sum(len(item.qubits) == 2 and item.name != "barrier" for item in circuit.data)
    try:
        return ShotLoad(
            gates, None if target is None else circuit.estimate_duration(target) or None
        )
    except QiskitError:
        return ShotLoad(gates, None)


def _flattened(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit as Qiskit can time it: branches in a row, delays in seconds or dt."""
    if not (circuit.has_control_flow_op() or "delay" in circuit.count_ops()):
        return circuit
    flat = QuantumCircuit(circuit.qubits, circuit.clbits)
    for item in circuit.data:
        if has_blocks(item):
            for block in item.operation.blocks:
                flat.compose(_flattened(block), item.qubits, item.clbits, inplace=True)
        elif item.name == "delay" and (unit := item.operation.unit).endswith("s"):
            flat.delay(apply_prefix(float(item.params[0]), unit), item.qubits, unit="s")
        elif item.name not in ("store", "break_loop", "continue_loop") and item.qubits:
            is_stretch = item.name == "delay" and item.operation.unit == "expr"
            flat.append(Barrier(1) if is_stretch else item.operation, item.qubits, item.clbits)
    return flat
