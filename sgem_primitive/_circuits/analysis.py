"""Takes a circuit apart into leading resets, invertible gates and terminal measurements."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from .._counts.measurement_map import MeasurementMap
from .._errors import CannotMitigate
from .gates import GateSet, Steps


@dataclass(frozen=True, eq=False)
class CircuitParts:
    circuit: QuantumCircuit
    gates: GateSet
    resets: Steps
    preparations: Steps
    """The leading resets and ``initialize`` instructions."""
    body: Steps
    layers: list[int]
    """The depth at which each instruction of the body ends."""
    inverse: Steps
    """Undoes the body."""
    inverse_layers: list[int]
    """For each of its steps, the layer that it helps to undo."""
    measurements: Steps
    used: list[Qubit]
    measurement_map: MeasurementMap


def analyze_circuit(circuit: QuantumCircuit, gates: GateSet) -> CircuitParts:
    """Raises ``CannotMitigate`` if the circuit is not a unitary followed by measurements."""
    if circuit.has_control_flow_op():
        raise CannotMitigate("it has control flow, which cannot be inverted")
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    depth = dict.fromkeys(index, 0)
    active: set[Qubit] = set()
    measured: set[Qubit] = set()
    resets, preparations, body, layers, measurements = [], [], [], [], []
    for item in circuit.data:
        name, qubits = item.name, item.qubits
        if not measured and len(qubits) == 1 and item.is_standard_gate():  # most gates, quickly
            qubit = qubits[0]
            active.add(qubit)
            depth[qubit] = layer = depth[qubit] + 1
            body.append(item)
            layers.append(layer)
            continue
        if name == "measure":
            measured.add(qubits[0])
            measurements.append(item)
            continue
        if name in ("barrier", "delay"):
            if measured.issuperset(qubits):
                continue
        elif not qubits or item.is_directive():  # such as a global phase, or Aer's save
            continue
        elif not measured.isdisjoint(qubits):
            number = index[next(qubit for qubit in qubits if qubit in measured)]
            raise CannotMitigate(f"it has a mid-circuit measurement of qubit {number}")
        elif name in ("reset", "initialize"):
            if not active.isdisjoint(qubits):
                raise CannotMitigate(f"it has a mid-circuit {name} of qubit {index[qubits[0]]}")
            # Only a simulator runs initialize as it is, in one step that has no gates to fold.
            resets.append(item) if name == "reset" else active.update(qubits)
            preparations.append(item)
            continue
        elif item.clbits:
            raise CannotMitigate(f"its {name!r} instruction is a mid-circuit measurement")
        else:
            active.update(qubits)
        layer = max(map(depth.__getitem__, qubits)) + (name != "barrier")
        for qubit in qubits:
            depth[qubit] = layer
        body.append(item)
        layers.append(layer)

    measurement_map = _measurement_map(circuit, measurements, active)
    inverse, undone = [], []
    for item, layer in zip(reversed(body), reversed(layers), strict=True):
        steps = gates.inverse(item)
        inverse += steps
        undone += [layer] * len(steps)
    used = [qubit for qubit in index if qubit in active or qubit in measured]
    return CircuitParts(
        circuit,
        gates,
        resets,
        preparations,
        body,
        layers,
        inverse,
        undone,
        measurements,
        used,
        measurement_map,
    )


def _measurement_map(
    circuit: QuantumCircuit, measurements: Steps, active: set[Qubit]
) -> MeasurementMap:
    # A later write to a classical bit replaces an earlier one.
    writes = {item.clbits[0]: (time, item.qubits[0]) for time, item in enumerate(measurements)}
    reads: dict[Qubit, list[tuple[int, str, int]]] = {}
    for register in circuit.cregs:
        for bit, clbit in enumerate(register):
            if clbit in writes:
                time, qubit = writes[clbit]
                reads.setdefault(qubit, []).append((time, register.name, bit))
    if not reads:
        raise CannotMitigate("it measures nothing into a classical register")
    place = {qubit: position for position, qubit in enumerate(reads)}
    return MeasurementMap(
        qubits=tuple(circuit.find_bit(qubit).index for qubit in reads),
        active=tuple(place[qubit] for qubit in reads if qubit in active),
        registers={
            register.name: tuple(place[writes[c][1]] if c in writes else -1 for c in register)
            for register in circuit.cregs
        },
        first_reads=tuple(min(times)[1:] for times in reads.values()),
    )
