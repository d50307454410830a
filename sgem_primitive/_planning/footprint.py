"""Estimates what a circuit takes of a job's limits, from above."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from .._circuits.gates import angle_key
from .._circuits.instructions import flattened, has_blocks, plain_name, resets_after_reading
from .._circuits.twirl_rules import is_multiple_of_pi
from .._transport.limits import Limits
from .._transport.packing import RowLayout

# For an upload that is compressed and then encoded as text.
_INSTRUCTION_BYTES = 40
_PARAMETER_BYTES = 100
_NEW_VALUE_BYTES = 11
_REPEATED_VALUE_BYTES = 2.5
_REMEMBERED_VALUES = 8192  # a value counts as repeated if it is among so many before it
_TWIRLED_VALUES = 4  # of one angle: with either sign, and with or without half a turn
_LAYER_BYTES = 8000  # for each layer, in the template and samplex of Runtime's own twirl
_LAYER_QUBIT_BYTES = 300  # and for each qubit of that layer
_SHARED_ANGLES = 5  # for each frame: the twirl's quarter turns share so many parameters at most

# IBM's weights, from its guide to job limits. Any other pulse on one qubit weighs 2.
_WEIGHTS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_TWO_QUBIT_WEIGHT = 5
_INITIALISATION_WEIGHT = 50
_DECOUPLING_WEIGHT = 13  # XY4, the longest sequence, has four pulses and five delays
_ADDED_WEIGHT = 2  # an inverse or a twirl puts up to two Z rotations beside a pulse
_PREPARATION_WEIGHT = 7


@dataclass(frozen=True, kw_only=True)
class Footprint:
    """The size of one circuit.

    Attributes:
        instructions: All of them.
        parameters: The circuit's own.
        free_angles: The angles that are no quarter turn, so that no twirl can share them.
        distinct_angles: How many of those differ, once consecutive Z rotations are joined.
        layers: The depth in two-qubit gates.
        used_qubits: The qubits that it acts on.
        all_qubits: The device's.
        gate_load: The weight of the gates on the busiest qubit, once twirled or inverted.
        fixed_load: The most weight of measurements and resets on a qubit, which no fold repeats.
        waits: The most times that a qubit may have to wait, and so be decoupled.
        broadcasts: Its conditions, counted in conditions on one bit.
        is_dynamic: Whether it resets a qubit, or acts on one that it has measured.
    """

    instructions: int
    parameters: int
    free_angles: int
    distinct_angles: int
    layers: int
    used_qubits: int
    all_qubits: int
    gate_load: int
    fixed_load: int
    waits: int
    broadcasts: int
    is_dynamic: bool

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Footprint:
        gate_load, fixed_load, waits = (Counter[Qubit]() for _ in range(3))
        instructions = 0
        angles = 0
        broadcasts = 0.0
        is_dynamic = False
        for item, qubits in flattened(circuit):
            instructions += 1
            name = plain_name(item)
            if has_blocks(item):
                # IBM takes 2,400 conditions on one bit, or 300 on 60 bits.
                broadcasts += 1 + 7 * max(0, len(item.clbits) - 1) / 59
                is_dynamic = True
                continue
            angles += sum(not _is_quarter_turn(angle) for angle in item.params)
            load = fixed_load
            weight = _WEIGHTS.get(name)
            if name not in ("measure", "reset"):
                load = gate_load
            if weight is None:
                weight = (_TWO_QUBIT_WEIGHT if len(qubits) > 1 else 2) + _ADDED_WEIGHT
            if name not in ("barrier", "delay", "measure"):
                is_dynamic |= name == "reset" or any(qubit in fixed_load for qubit in qubits)
            if resets_after_reading(item):
                is_dynamic = True
                weight += _WEIGHTS["reset"]
            for qubit in qubits:
                load[qubit] += weight
                waits[qubit] += len(qubits) > 1 or name in ("measure", "delay")
        return cls(
            instructions=instructions,
            parameters=circuit.num_parameters,
            free_angles=angles,
            distinct_angles=min(angles, _distinct_angles(circuit)),
            layers=circuit.depth(lambda item: len(item.qubits) == 2 and not item.is_directive()),
            used_qubits=sum(
                bool(gate_load[qubit] or fixed_load[qubit]) for qubit in circuit.qubits
            ),
            all_qubits=circuit.num_qubits,
            gate_load=max(gate_load.values(), default=0),
            fixed_load=max(fixed_load.values(), default=0),
            waits=max(waits.values(), default=0),
            broadcasts=ceil(broadcasts),
            is_dynamic=is_dynamic,
        )

    def sized(self, layout: RowLayout, passes: int, limits: Limits) -> RowLayout:
        """Return the layout with the size of a circuit that holds these gates so many times."""
        shared = passes * self.free_angles
        shared += min(_SHARED_ANGLES * layout.frames, max(1, passes) * self.instructions)
        parameters = shared if layout.frames else self.parameters
        overhead = _INITIALISATION_WEIGHT + _PREPARATION_WEIGHT
        overhead += _DECOUPLING_WEIGHT * max(1, passes) * self.waits * limits.decouples
        return replace(
            layout,
            circuit_bytes=_INSTRUCTION_BYTES * passes * self.instructions
            + _PARAMETER_BYTES * parameters
            + self._samplex_bytes(passes, limits),
            row_bytes=ceil(self._value_bytes(layout, parameters) * parameters),
            qubit_instructions=passes * self.gate_load + self.fixed_load + overhead,
            broadcasts=self.broadcasts,
            alone=self.is_dynamic and limits.dynamic_runs_alone,
        )

    def _value_bytes(self, layout: RowLayout, parameters: int) -> float:
        """Return the bytes that one parameter value takes in an upload.

        The rows of a twirled binding repeat a few values, which compress well.
        """
        if not layout.frames:
            return _NEW_VALUE_BYTES
        remembered = min(_REMEMBERED_VALUES, max(1, parameters * layout.repeats))
        new = min(1, _TWIRLED_VALUES * self.distinct_angles / remembered)
        return new * _NEW_VALUE_BYTES + (1 - new) * _REPEATED_VALUE_BYTES

    def _samplex_bytes(self, passes: int, limits: Limits) -> int:
        layers = passes * self.layers * limits.twirls_gates + bool(limits.own_twirl)
        qubits = self.all_qubits if limits.twirls_idle_qubits else self.used_qubits
        return layers * (_LAYER_BYTES + _LAYER_QUBIT_BYTES * qubits)


def _distinct_angles(circuit: QuantumCircuit) -> int:
    """Count the distinct angles that the twirled circuit may have.

    The twirl adds up a run of Z rotations, so each such run may make an angle of its own.
    """
    angles: set[int] = set()
    runs: dict[Qubit, int] = {}
    for item, qubits in flattened(circuit):
        before = [runs.pop(qubit, 0) for qubit in qubits]
        if item.name == "rz":
            runs[qubits[0]] = hash((*before, angle_key(item.params[0])))
            angles.add(runs[qubits[0]])
        elif item.is_standard_gate():
            angles.update(hash(angle_key(angle)) for angle in item.params)
    return len(angles)


def _is_quarter_turn(angle: Any) -> bool:
    return isinstance(angle, float) and is_multiple_of_pi(2 * angle)
