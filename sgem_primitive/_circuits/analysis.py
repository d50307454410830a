"""Takes a circuit apart into stretches of invertible gates, and what lies between them."""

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
from .conditions import chosen_block, keeps_steps
from .gates import GateSet, Steps
from .instructions import Kind, has_blocks, kind_of
from .loops import unrolled
from .stretches import Stretch, split_off_waits

_Sorted = list[tuple[Kind, CircuitInstruction]]


@dataclass(frozen=True, eq=False)
class Stage:
    """A stretch of gates, and the measurements, resets and conditionals that follow it.

    Attributes:
        stretch: The gates.
        then: What follows, each with the place that it is the first to measure, or None.
        prepares: The places whose qubits a calibration sets before the stretch.
        waits: The delays and barriers between the gates and what follows. No twirl reaches them,
            so they count as part of the readout: every calibration has them once.
    """

    stretch: Stretch
    then: list[tuple[CircuitInstruction, int | None]]
    prepares: list[int]
    waits: Steps


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitParts:
    """A circuit in the form from which its calibrations are built.

    Attributes:
        circuit: The circuit, with its loops unrolled.
        gates: The gates on offer.
        preparations: The leading resets and ``initialize`` instructions.
        stages: One for a static circuit, ending in its measurements; more for a dynamic one.
        used: The qubits that a gate or a measurement acts on.
        measurement_map: Which classical bits hold which measurements.
        coupled: The pairs of places whose qubits a gate joins.
        is_plain: Whether it is gates followed by measurements, and nothing else.
        left_out: Why only the readout of its last measurements can be mitigated, if so.
    """

    circuit: QuantumCircuit
    gates: GateSet
    preparations: Steps
    stages: list[Stage]
    used: list[Qubit]
    measurement_map: MeasurementMap
    coupled: tuple[tuple[int, int], ...]
    is_plain: bool
    left_out: str = ""


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit less the measurements that nothing follows.

    Qiskit's own method also removes those that a later condition reads.
    """
    if "measure" not in circuit.count_ops():
        return circuit
    needed: set[Qubit | Clbit] = set()
    stripped = circuit.copy()
    for place in reversed(range(len(circuit.data))):
        item = circuit.data[place]
        if item.name == "measure" and needed.isdisjoint((*item.qubits, *item.clbits)):
            del stripped.data[place]
        elif item.name not in ("barrier", "delay"):
            needed.update(item.qubits, item.clbits)
    return stripped


def analyze_circuit(circuit: QuantumCircuit, gates: GateSet) -> CircuitParts:
    """Take a circuit apart.

    Raises:
        CannotMitigate: If it holds an instruction that is not understood or has no inverse, or
            measures nothing.
    """
    has_control_flow, circuit = circuit.has_control_flow_op(), unrolled(circuit)
    steps: _Sorted = [(kind, item) for item in circuit.data if (kind := kind_of(item)) != "ignored"]
    inner, final, trailing = _split_off_end(steps)
    obstacles = [_obstacle(item) for _, item in inner if has_blocks(item)]
    left_out = next(filter(None, obstacles), "")
    walk = _Walk(circuit, gates)
    if left_out:
        walk.skip(inner)
    else:
        for kind, item in inner:
            walk.add(kind, item)
    is_plain = not (has_control_flow or trailing or any(walk.boundaries.values()))
    return walk.finish(final, is_plain, left_out)


def _split_off_end(steps: _Sorted) -> tuple[_Sorted, Steps, bool]:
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
    inner: _Sorted = []
    final, trailing = [], False
    for time in range(len(steps) - 1, start - 1, -1):
        kind, item = steps[time]
        after_reading = [first_read.get(qubit, time) < time for qubit in item.qubits]
        if kind == "measure" and changed.isdisjoint((*item.qubits, *item.clbits)):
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


def _obstacle(item: CircuitInstruction) -> str:
    """Why no calibration of this control flow has a known outcome, if none has."""
    operation = item.operation
    inner = [step for block in operation.blocks for step in block.data]
    kinds = {kind_of(step) for step in inner}
    nested = [_obstacle(step) for step in inner if has_blocks(step)]
    if kind_of(item) != "conditional":
        return f"its {item.name!r} has no fixed course"
    chosen_block(operation, defaultdict(int))  # refuses a condition that cannot be followed
    if kinds - {"gate", "wait", "ignored", "conditional"}:
        return f"its {item.name!r} holds more than gates"
    if nested and not all(keeps_steps(list(block.data)) for block in operation.blocks):
        return f"its {item.name!r} holds both gates and further conditions"
    return next(filter(None, nested), "")


@dataclass
class _Reading:
    """A qubit between two changes of its state, as one or more measurements read it."""

    qubit: Qubit
    first_stage: int | None = None
    is_active: bool = False
    measurements: list[CircuitInstruction] = field(default_factory=list)


class _Walk:
    """Gives each instruction the earliest stage that its qubits and bits allow."""

    def __init__(self, circuit: QuantumCircuit, gates: GateSet) -> None:
        self._circuit, self._gates = circuit, gates
        self._bodies: dict[int, Steps] = defaultdict(list)
        self.boundaries: dict[int, list[tuple[CircuitInstruction, _Reading | None]]] = defaultdict(
            list
        )
        self._preparations: Steps = []
        self._gate_stage = dict.fromkeys(circuit.qubits, 0)
        self._boundary: dict[Qubit | Clbit, int] = defaultdict(int)
        self._readings = {qubit: _Reading(qubit) for qubit in circuit.qubits}
        self._writes: dict[Clbit, tuple[int, _Reading | None]] = {}
        self._used: set[Qubit] = set()
        self._joined: set[tuple[Qubit, ...]] = set()
        self._time = 0

    def add(self, kind: Kind, item: CircuitInstruction) -> None:
        qubits = item.qubits
        if kind in ("gate", "wait"):
            stage = self._gate_stage[qubits[0]] if len(qubits) == 1 else self._join(kind, qubits)
            self._boundary[qubits[0]] = stage
            self._bodies[stage].append(item)
            if kind == "gate":
                for qubit in qubits:
                    self._change(qubit, stage)
        elif kind in ("reset", "initialize") and self._used.isdisjoint(qubits):
            # Only a simulator runs initialize as it is, in one step that has no gates to fold.
            self._preparations.append(item)
            for qubit in qubits if kind == "initialize" else ():
                self._change(qubit, 0)
        elif kind == "initialize":
            raise CannotMitigate("it has a mid-circuit initialize, which has no inverse")
        else:
            self._add_boundary(kind, item, max(self._boundary[w] for w in (*qubits, *item.clbits)))

    def skip(self, steps: _Sorted) -> None:
        """Note only which qubits and bits these steps can change."""
        for kind, item in steps:
            for qubit in item.qubits if kind != "wait" else ():
                self._readings[qubit].is_active = True
            self._writes.update(dict.fromkeys(item.clbits, (0, None)))

    def finish(self, final: Steps, is_plain: bool, left_out: str) -> CircuitParts:
        last = max([*self._bodies, *(stage + 1 for stage in self.boundaries), 0])
        for item in final:
            self._add_boundary("measure", item, last)
        measurement_map, readings = self._measurement_map()
        if not any(readings):
            raise CannotMitigate(left_out or "it measures nothing into a classical register")
        places = {id(reading): place for place, reading in enumerate(readings) if reading}
        bodies = [split_off_waits(self._bodies[stage]) for stage in range(last + 1)]
        stages = [
            Stage(
                Stretch.of(body, self._gates),
                [(item, places.get(id(reading))) for item, reading in self.boundaries[stage]],
                [places[id(each)] for each in readings if each and each.first_stage == stage],
                waits,
            )
            for stage, (body, waits) in enumerate(bodies)
        ]
        latest = {each.qubit: places[id(each)] for each in readings if each}
        pairs = (pair for qubits in self._joined for pair in combinations(qubits, 2))
        coupled = {(latest[a], latest[b]) for a, b in pairs if a in latest and b in latest}
        return CircuitParts(
            circuit=self._circuit,
            gates=self._gates,
            preparations=self._preparations,
            stages=stages,
            used=[qubit for qubit in self._circuit.qubits if qubit in self._used],
            measurement_map=measurement_map,
            coupled=tuple(sorted(coupled)),
            is_plain=is_plain,
            left_out=left_out,
        )

    def _join(self, kind: Kind, qubits: Sequence[Qubit]) -> int:
        stage = max(map(self._gate_stage.__getitem__, qubits))
        for qubit in qubits:
            self._gate_stage[qubit] = self._boundary[qubit] = stage
        if kind == "gate":
            self._joined.add(tuple(qubits))
        return stage

    def _change(self, qubit: Qubit, stage: int) -> None:
        reading = self._readings[qubit]
        if reading.measurements:
            reading = self._readings[qubit] = _Reading(qubit)
        if reading.first_stage is None:
            reading.first_stage, reading.is_active = stage, True
            self._used.add(qubit)

    def _add_boundary(self, kind: Kind, item: CircuitInstruction, stage: int) -> None:
        first = None
        if kind == "measure":
            reading = self._readings[item.qubits[0]]
            first = None if reading.measurements else reading
            reading.first_stage = stage if reading.first_stage is None else reading.first_stage
            reading.measurements.append(item)
            self._time += 1
            self._writes[item.clbits[0]] = self._time, reading  # it replaces an earlier write
        else:
            for qubit in item.qubits:
                if kind == "reset" or self._readings[qubit].measurements:
                    self._readings[qubit] = _Reading(qubit)
                self._readings[qubit].is_active |= kind != "reset"
        self._used.update(item.qubits)
        self.boundaries[stage].append((item, first))
        # A calibration may have to set a qubit anew, so a stretch follows each measurement.
        for qubit in item.qubits:
            self._gate_stage[qubit] = stage + 1
            self._boundary[qubit] = stage + (kind != "measure")
        self._boundary.update(dict.fromkeys(item.clbits, stage))

    def _measurement_map(self) -> tuple[MeasurementMap, list[_Reading | None]]:
        """The map, and the reading at each place. A bit of unknown origin has a place and none."""
        reads: dict[Any, list[tuple[int, bool, str, int]]] = {}
        readings: dict[Any, _Reading | None] = {}
        keys: dict[Clbit, Any] = {}
        for register in self._circuit.cregs:
            # Qiskit's samplers misread a register whose bits are not consecutive in the circuit.
            indices = [self._circuit.find_bit(clbit).index for clbit in register]
            is_scattered = any(later != earlier + 1 for earlier, later in pairwise(indices))
            for bit, clbit in enumerate(register):
                if clbit in self._writes:
                    time, reading = self._writes[clbit]
                    key = keys[clbit] = id(reading) if reading else clbit
                    reads.setdefault(key, []).append((time, is_scattered, register.name, bit))
                    readings[key] = reading
        place, found = {key: index for index, key in enumerate(reads)}, list(readings.values())
        measurement_map = MeasurementMap(
            qubits=tuple(self._circuit.find_bit(r.qubit).index if r else -1 for r in found),
            active=tuple(index for index, r in enumerate(found) if r is None or r.is_active),
            registers={
                register.name: tuple(place[keys[bit]] if bit in keys else -1 for bit in register)
                for register in self._circuit.cregs
            },
            first_reads=tuple(min(times)[2:] for times in reads.values()),
        )
        return measurement_map, found
