"""Estimates what a circuit takes of a job's limits, from above."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

from .._circuits.instructions import has_blocks
from .._circuits.twirl_rules import is_multiple_of_pi
from .._transport.limits import Limits
from .._transport.packing import RowLayout

# For an upload that is compressed and then encoded as text.
_INSTRUCTION_BYTES, _PARAMETER_BYTES, _VALUE_BYTES = 40, 100, 11
_SHARED_ANGLES = 5  # for each frame: the twirl's quarter turns share so many parameters at most

# IBM's weights, from its guide to job limits. Any other pulse on one qubit weighs 2.
_WEIGHTS = {"barrier": 0, "rz": 1, "delay": 1, "measure": 10, "reset": 17}
_TWO_QUBIT_WEIGHT, _INITIALISATION_WEIGHT = 5, 50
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
        gate_load: The weight of the gates on the busiest qubit, once twirled or inverted.
        fixed_load: The most weight of measurements and resets on a qubit, which no fold repeats.
        waits: The most times that a qubit may have to wait, and so be decoupled.
        broadcasts: Its conditions, counted in conditions on one bit.
        is_dynamic: Whether it resets a qubit, or acts on one that it has measured.
    """

    instructions: int
    parameters: int
    free_angles: int
    gate_load: int
    fixed_load: int
    waits: int
    broadcasts: int
    is_dynamic: bool

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> Footprint:
        gate_load, fixed_load, waits = (Counter[Qubit]() for _ in range(3))
        instructions, angles, broadcasts, is_dynamic = 0, 0, 0.0, False
        for item, qubits in _flattened(circuit):
            instructions += 1
            name = item.name.partition("_")[0]  # IBM numbers its kinds of measurement
            if has_blocks(item):
                # IBM takes 2,400 conditions on one bit, or 300 on 60 bits.
                broadcasts += 1 + 7 * max(0, len(item.clbits) - 1) / 59
                is_dynamic = True
                continue
            angles += sum(not _is_quarter_turn(angle) for angle in item.params)
            load, weight = fixed_load, _WEIGHTS.get(name)
            if name not in ("measure", "reset"):
                load = gate_load
            if weight is None:
                weight = (_TWO_QUBIT_WEIGHT if len(qubits) > 1 else 2) + _ADDED_WEIGHT
            if name not in ("barrier", "delay", "measure"):
                is_dynamic |= name == "reset" or any(qubit in fixed_load for qubit in qubits)
            for qubit in qubits:
                load[qubit] += weight
                waits[qubit] += len(qubits) > 1 or name in ("measure", "delay")
        return cls(
            instructions=instructions,
            parameters=circuit.num_parameters,
            free_angles=angles,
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
            + _PARAMETER_BYTES * parameters,
            row_bytes=_VALUE_BYTES * parameters,
            qubit_instructions=passes * self.gate_load + self.fixed_load + overhead,
            broadcasts=self.broadcasts,
            alone=self.is_dynamic and limits.dynamic_runs_alone,
        )


def _flattened(
    circuit: QuantumCircuit, outer: Any = None
) -> Iterator[tuple[CircuitInstruction, Any]]:
    """Each instruction, also inside control flow, with its qubits in the outermost circuit."""
    to_outer = None if outer is None else dict(zip(circuit.qubits, outer, strict=True))
    for item in circuit.data:
        qubits = item.qubits if to_outer is None else [to_outer[qubit] for qubit in item.qubits]
        yield item, qubits
        for block in item.operation.blocks if has_blocks(item) else ():
            yield from _flattened(block, qubits)


def _is_quarter_turn(angle: Any) -> bool:
    return isinstance(angle, float) and is_multiple_of_pi(2 * angle)
