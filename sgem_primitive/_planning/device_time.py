"""What one shot of a circuit takes of a device: two-qubit gates, and time."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.exceptions import QiskitError
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix

from .._circuits.folding import probe_circuit
from .._circuits.instructions import has_blocks, unrolled
from .._circuits.structure import timing_parameters
from .._probes import Probe
from .._transport.limits import Limits
from .tasks import Task

SECONDS_FOR_A_JOB = 2.0  # IBM's guide "Estimate job run time"


class ShotLoad(NamedTuple):
    """The seconds are None if the target lacks a duration. Every branch counts as taken."""

    two_qubit_gates: int
    seconds: float | None


def shot_load(task: Task, probe: Probe, target: Target | None, limits: Limits) -> ShotLoad:
    """Return the load of one shot of a probe of the task's circuit."""
    circuit = probe_circuit(task.parts, probe) if task.parts else unrolled(task.pub.circuit)
    if timing_parameters(circuit):
        values = task.values.sum(axis=0) / max(1, task.pub.size)
        means = dict(zip(task.pub.circuit.parameters, values, strict=True))
        circuit = circuit.assign_parameters(means, strict=False)
    circuit = _flattened(circuit)
    gates = sum(map(_is_two_qubit_gate, circuit.data))
    try:
        seconds = target and circuit.estimate_duration(target)
    except QiskitError:
        seconds = None
    return ShotLoad(gates, seconds + _twirl_seconds(circuit, target, limits) if seconds else None)


def _twirl_seconds(circuit: QuantumCircuit, target: Target, limits: Limits) -> float:
    """Return the most that Runtime's own twirl adds to a circuit's duration.

    It puts two pulses before each layer, and a layer waits for its slowest gate.
    """
    if not limits.own_twirl:
        return 0.0
    pulses = _durations(target["sx"].values()) if "sx" in target else [0.0]
    seconds = 2 * max(pulses) * (1 + circuit.depth(lambda item: item.name == "measure"))
    if not limits.twirls_gates:
        return float(seconds)
    gates = _durations(
        target[item.name].get(tuple(circuit.find_bit(qubit).index for qubit in item.qubits))
        for item in filter(_is_two_qubit_gate, circuit.data)
    )
    each_layer = 2 * max(pulses) + max(gates) - min(gates)
    return float(seconds + each_layer * circuit.depth(_is_two_qubit_gate))


def _durations(instructions: Iterable[InstructionProperties | None]) -> list[float]:
    return [each.duration for each in instructions if each and each.duration] or [0.0]


def _is_two_qubit_gate(item: CircuitInstruction) -> bool:
    return len(item.qubits) == 2 and item.name != "barrier"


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
