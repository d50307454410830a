"""Takes a circuit apart into unitary parts and what lies between, and maps its measurements."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Clbit, Qubit

from .._counts.measurement_map import MeasurementMap
from .._errors import CannotMitigate
from .conditions import fold_obstacle
from .gates import GateSet, Steps
from .instructions import (
    KindedSteps,
    StepKind,
    has_blocks,
    kind_of,
    plain_name,
    resets_after_reading,
    unrolled,
)
from .parts import CircuitParts, Segment
from .unitary_parts import UnitaryPart, split_off_waits


def analyze_circuit(circuit: QuantumCircuit, gates: GateSet) -> CircuitParts:
    """Take a circuit apart.

    Raises:
        CannotMitigate: If it holds an instruction that is not understood or has no inverse, or
            measures nothing.
    """
    has_control_flow = circuit.has_control_flow_op()
    circuit = unrolled(circuit)
    steps: KindedSteps = [
        (kind, item) for item in circuit.data if (kind := kind_of(item)) != "ignored"
    ]
    inner, final, trailing = split_off_end(steps)
    obstacles = [fold_obstacle(item) for _, item in inner if has_blocks(item)]
    unfoldable_reason = next(filter(None, obstacles), "")
    walk = Segmenter(circuit, gates)
    if unfoldable_reason:
        walk.skip(inner)
    else:
        for kind, item in inner:
            walk.add(kind, item)
    is_plain = not (has_control_flow or trailing or any(walk.boundaries.values()))
    return walk.finish(final, is_plain, unfoldable_reason)


@dataclass
class _Measurement:
    """A qubit between two changes of its state, as one or more measurements read it."""

    qubit: Qubit
    first_segment: int | None = None
    is_active: bool = False
    instructions: list[CircuitInstruction] = field(default_factory=list)


class Segmenter:
    """Gives each instruction the earliest segment that its qubits and bits allow."""

    def __init__(self, circuit: QuantumCircuit, gates: GateSet) -> None:
        self._circuit = circuit
        self._gates = gates
        self._bodies: dict[int, Steps] = defaultdict(list)
        self.boundaries: dict[int, list[tuple[CircuitInstruction, _Measurement | None]]] = (
            defaultdict(list)
        )
        self._preparations: Steps = []
        self._gate_segment = dict.fromkeys(circuit.qubits, 0)
        self._boundary: dict[Qubit | Clbit, int] = defaultdict(int)
        self._measurements = {qubit: _Measurement(qubit) for qubit in circuit.qubits}
        self._writes: dict[Clbit, tuple[int, _Measurement | None]] = {}
        self._used: set[Qubit] = set()
        self._joined: set[tuple[Qubit, ...]] = set()
        self._time = 0

    def add(self, kind: StepKind, item: CircuitInstruction) -> None:
        """Put the next instruction of the circuit into its segment."""
        qubits = item.qubits
        if kind in ("gate", "wait"):
            segment = (
                self._gate_segment[qubits[0]] if len(qubits) == 1 else self._join(kind, qubits)
            )
            self._boundary[qubits[0]] = segment
            self._bodies[segment].append(item)
            if kind == "gate":
                for qubit in qubits:
                    self._change(qubit, segment)
        elif kind in ("reset", "initialize") and self._used.isdisjoint(qubits):
            # Only a simulator runs initialize as it is, in one step that has no gates to fold.
            self._preparations.append(item)
            for qubit in qubits if kind == "initialize" else ():
                self._change(qubit, 0)
        elif kind == "initialize":
            raise CannotMitigate("it has a mid-circuit initialize, which has no inverse")
        else:
            self._add_boundary(kind, item, max(self._boundary[w] for w in (*qubits, *item.clbits)))

    def skip(self, steps: KindedSteps) -> None:
        """Note only which qubits and bits these steps can change."""
        for kind, item in steps:
            for qubit in item.qubits if kind != "wait" else ():
                self._measurements[qubit].is_active = True
            self._writes.update(dict.fromkeys(item.clbits, (0, None)))

    def finish(self, final: Steps, is_plain: bool, unfoldable_reason: str) -> CircuitParts:
        """Add the final measurements, and return the circuit's parts."""
        last = max([*self._bodies, *(segment + 1 for segment in self.boundaries), 0])
        for item in final:
            self._add_boundary("measure", item, last)
        measurement_map, measurements = self._measurement_map()
        if not any(measurements):
            raise CannotMitigate(
                unfoldable_reason or "it measures nothing into a classical register"
            )
        indices = {
            id(measurement): index for index, measurement in enumerate(measurements) if measurement
        }
        bodies = [split_off_waits(self._bodies[segment]) for segment in range(last + 1)]
        segments = []
        for segment, (body, waits) in enumerate(bodies):
            then = [(item, indices.get(id(begun))) for item, begun in self.boundaries[segment]]
            prepares = [
                index
                for index, measurement in enumerate(measurements)
                if measurement and measurement.first_segment == segment
            ]
            segments.append(Segment(UnitaryPart.of(body, self._gates), then, prepares, waits))
        latest = {
            measurement.qubit: indices[id(measurement)]
            for measurement in measurements
            if measurement
        }
        pairs = (pair for qubits in self._joined for pair in combinations(qubits, 2))
        coupled = {(latest[a], latest[b]) for a, b in pairs if a in latest and b in latest}
        return CircuitParts(
            circuit=self._circuit,
            gates=self._gates,
            preparations=self._preparations,
            segments=segments,
            used=[qubit for qubit in self._circuit.qubits if qubit in self._used],
            measurement_map=measurement_map,
            coupled=tuple(sorted(coupled)),
            is_plain=is_plain,
            unfoldable_reason=unfoldable_reason,
        )

    def _join(self, kind: StepKind, qubits: Sequence[Qubit]) -> int:
        """Bring the qubits of one instruction into the same segment, and return that segment."""
        segment = max(map(self._gate_segment.__getitem__, qubits))
        for qubit in qubits:
            self._gate_segment[qubit] = self._boundary[qubit] = segment
        if kind == "gate":
            self._joined.add(tuple(qubits))
        return segment

    def _change(self, qubit: Qubit, segment: int) -> None:
        """Note that a qubit's state changes, so that its next reading is a new measurement."""
        measurement = self._measurements[qubit]
        if measurement.instructions:
            measurement = self._measurements[qubit] = _Measurement(qubit)
        if measurement.first_segment is None:
            measurement.first_segment = segment
            measurement.is_active = True
            self._used.add(qubit)

    def _add_boundary(self, kind: StepKind, item: CircuitInstruction, segment: int) -> None:
        """Add a measurement, a reset or a conditional, which ends the segment of its qubits."""
        first = None
        if kind == "measure":
            measurement = self._measurements[item.qubits[0]]
            first = None if measurement.instructions else measurement
            measurement.first_segment = (
                segment if measurement.first_segment is None else measurement.first_segment
            )
            measurement.instructions.append(item)
            self._time += 1
            self._writes[item.clbits[0]] = self._time, measurement  # it replaces an earlier write
            if resets_after_reading(item):
                self._measurements[item.qubits[0]] = _Measurement(item.qubits[0])
        else:
            for qubit in item.qubits:
                if kind == "reset" or self._measurements[qubit].instructions:
                    self._measurements[qubit] = _Measurement(qubit)
                self._measurements[qubit].is_active |= kind != "reset"
        self._used.update(item.qubits)
        self.boundaries[segment].append((item, first))
        # A calibration may have to set a qubit anew, so a segment ends at each measurement.
        for qubit in item.qubits:
            self._gate_segment[qubit] = segment + 1
            self._boundary[qubit] = segment + (kind != "measure" or resets_after_reading(item))
        self._boundary.update(dict.fromkeys(item.clbits, segment))

    def _measurement_map(self) -> tuple[MeasurementMap, list[_Measurement | None]]:
        """Return the measurement map, and its measurements in order.

        A bit that is written inside control flow has None for its measurement.
        """
        reads: dict[Any, list[tuple[int, bool, str, int]]] = {}
        measurements: dict[Any, _Measurement | None] = {}
        keys: dict[Clbit, Any] = {}
        for register in self._circuit.cregs:
            # Qiskit's samplers misread a register whose bits are not consecutive in the circuit.
            indices = [self._circuit.find_bit(clbit).index for clbit in register]
            is_scattered = any(later != earlier + 1 for earlier, later in pairwise(indices))
            for bit, clbit in enumerate(register):
                if clbit in self._writes:
                    time, measurement = self._writes[clbit]
                    key = keys[clbit] = id(measurement) if measurement else clbit
                    reads.setdefault(key, []).append((time, is_scattered, register.name, bit))
                    measurements[key] = measurement
        number = {key: index for index, key in enumerate(reads)}
        in_order = list(measurements.values())
        measurement_map = MeasurementMap(
            qubits=tuple(
                self._circuit.find_bit(reading.qubit).index if reading else -1
                for reading in in_order
            ),
            active=tuple(
                index
                for index, reading in enumerate(in_order)
                if reading is None or reading.is_active
            ),
            registers={
                register.name: tuple(number[keys[bit]] if bit in keys else -1 for bit in register)
                for register in self._circuit.cregs
            },
            first_reads=tuple(min(times)[2:] for times in reads.values()),
        )
        return measurement_map, in_order


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit less the measurements that nothing follows.

    Qiskit's own method also removes those that a later condition reads.
    """
    if not any(name.startswith("measure") for name in circuit.count_ops()):
        return circuit
    needed: set[Qubit | Clbit] = set()
    stripped = circuit.copy()
    for index in reversed(range(len(circuit.data))):
        item = circuit.data[index]
        if (
            plain_name(item) == "measure"
            and not resets_after_reading(item)
            and needed.isdisjoint((*item.qubits, *item.clbits))
        ):
            del stripped.data[index]
        elif item.name not in ("barrier", "delay"):
            needed.update(item.qubits, item.clbits)
    return stripped


def split_off_end(steps: KindedSteps) -> tuple[KindedSteps, Steps, bool]:
    """Separate the final measurements, and drop what follows a qubit's last one to no effect.

    Returns:
        The other steps, those measurements, and whether more than waiting was dropped.
    """
    first_read: dict[Qubit, int] = {}
    for time, (kind, item) in enumerate(steps):
        if kind == "measure":
            first_read.setdefault(item.qubits[0], time)
    start = min(first_read.values(), default=len(steps))
    read: set[Qubit] = set()  # later on, as is all that follows
    changed: set[Qubit | Clbit] = set()
    inner: KindedSteps = []
    final = []
    trailing = False
    for time in range(len(steps) - 1, start - 1, -1):
        kind, item = steps[time]
        after_reading = [first_read.get(qubit, time) < time for qubit in item.qubits]
        is_read_later = kind == "measure" and resets_after_reading(item) and item.qubits[0] in read
        if (
            kind == "measure"
            and not is_read_later
            and changed.isdisjoint((*item.qubits, *item.clbits))
        ):
            final.append(item)
            read.update(item.qubits)
        elif kind == "wait":
            if not all(after_reading) or not changed.isdisjoint(item.qubits):
                inner.append((kind, item))
        elif any(after_reading) and not (item.clbits or (read | changed).intersection(item.qubits)):
            trailing = True
        else:
            inner.append((kind, item))
            changed.update(item.qubits, item.clbits)
    return [*steps[:start], *reversed(inner)], final[::-1], trailing
