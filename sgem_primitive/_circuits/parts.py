"""A circuit in the form from which its calibrations are built."""

from __future__ import annotations

from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Qubit

from .._counts.measurement_map import MeasurementMap
from .gates import GateSet, Steps
from .unitary_parts import UnitaryPart


@dataclass(frozen=True, eq=False)
class Segment:
    """A unitary part, and the measurements, resets and conditionals that follow it.

    Attributes:
        unitary: The gates.
        then: What follows, each with the index of the measurement that it begins, or None.
        prepares: The measurements whose qubits a calibration sets before the gates.
        waits: The delays and barriers between the gates and what follows. No twirl reaches them,
            so they count as part of the readout: every calibration has them once.
    """

    unitary: UnitaryPart
    then: list[tuple[CircuitInstruction, int | None]]
    prepares: list[int]
    waits: Steps


@dataclass(frozen=True, eq=False, kw_only=True)
class CircuitParts:
    """A circuit taken apart.

    Attributes:
        circuit: The circuit, with its loops unrolled.
        gates: The gates on offer.
        preparations: The leading resets and ``initialize`` instructions.
        segments: One for a static circuit, ending in its measurements; more for a dynamic one.
        used: The qubits that a gate or a measurement acts on.
        measurement_map: Which classical bits hold which measurements.
        coupled: The pairs of measurements whose qubits a gate joins.
        is_plain: Whether it is gates followed by measurements, and nothing else.
        unfoldable_reason: Why only the readout of its last measurements can be mitigated, if so.
    """

    circuit: QuantumCircuit
    gates: GateSet
    preparations: Steps
    segments: list[Segment]
    used: list[Qubit]
    measurement_map: MeasurementMap
    coupled: tuple[tuple[int, int], ...]
    is_plain: bool
    unfoldable_reason: str = ""
