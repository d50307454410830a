"""Recognises circuits that suffer the same noise: those that differ in their angles alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import groupby
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import (
    CircuitInstruction,
    ControlledGate,
    Gate,
    IfElseOp,
    Instruction,
    Parameter,
    ParameterExpression,
)
from qiskit.circuit.classical import expr

from .._counts.outcomes import Floats
from .gates import PHASES
from .instructions import has_blocks
from .parts import CircuitParts

_LIKE_PULSES = 2  # in a row on one qubit, which make any turn
_LIKE_LAST_PULSES = 4  # a change of basis may follow them
_SPARE_SHARE = 0.15  # of all pulses, where a two-qubit gate counts as four

Angles = Mapping[Hashable, float]


@dataclass(frozen=True, eq=False)
class Structure:
    """What determines the noise of a circuit at some angles.

    Attributes:
        digest: It is equal for circuits with the same two-qubit gates, delays, measurements and
            conditions on each qubit. Names, the order of independent gates, further readings of a
            qubit and Z rotations are left out. So are short runs of pulses on one qubit, which a
            transpiler or a change of basis varies with the angles.
        pulses: The number of one-qubit pulses.
        spare_pulses: By how many that may change before the noise is no longer about the same.
        angles: Each gate's angles, by its place among the steps that the digest holds.
    """

    digest: str
    pulses: int
    spare_pulses: float
    angles: Angles

    @classmethod
    def of(cls, parts: CircuitParts, values: Mapping[Parameter, float]) -> Structure:
        wires = _Wires.of(parts, values)
        steps = {qubit: _without_short_runs(wire) for qubit, wire in wires.steps.items()}
        content = [(qubit, steps[qubit]) for qubit in sorted(steps) if steps[qubit]]
        digest = sha256(repr((content, readout_of(parts))).encode()).hexdigest()
        is_pulse = [isinstance(step, _Pulse) for wire in wires.steps.values() for step, _ in wire]
        pulses = sum(is_pulse)
        other_steps = len(is_pulse) - sum(is_pulse)
        spare_pulses = _LIKE_PULSES * len(wires.steps) + (pulses + 2 * other_steps) * _SPARE_SHARE
        return cls(digest, pulses, spare_pulses, dict(wires.angles))

    def is_like(self, other: Structure) -> bool:
        """Say whether both have the same digest, and about as many pulses."""
        spare_pulses = max(self.spare_pulses, other.spare_pulses)
        return self.digest == other.digest and abs(self.pulses - other.pulses) <= spare_pulses

    def angle_distance(self, other: Structure) -> float:
        """Return the root mean square change of the angles that differ at all, in radians.

        Transpiled circuits hold many constant angles, which would dilute a plain mean. A count of
        a tenth of all angles at least keeps a single angle's move from passing for a large one.
        """
        first, second = angle_table([self, other])
        moves = np.abs(np.angle(np.exp(1j * (first - second))))
        return float(np.sqrt((moves**2).sum() / max(1, (moves > 1e-9).sum(), len(moves) / 10)))


def angle_table(structures: Sequence[Structure]) -> Floats:
    """Return the angles by structure and place. Where a gate is missing, its angle is 0."""
    places = list(dict.fromkeys(place for structure in structures for place in structure.angles))
    return np.array(
        [[structure.angles.get(place, 0.0) for place in places] for structure in structures]
    )


def readout_of(parts: CircuitParts) -> Hashable:
    """Return what is equal for circuits whose last measurements read the same qubits alike."""
    last = parts.segments[-1]
    kinds = sorted((n, item.name, item.label or "") for item, n in last.then if n is not None)
    # A delay after a qubit's last gate counts as part of its readout.
    waiting = {parts.circuit.find_bit(i.qubits[0]).index for i in last.waits if i.name == "delay"}
    measurement_map = parts.measurement_map
    return measurement_map.qubits, measurement_map.active, tuple(kinds), tuple(sorted(waiting))


def _without_short_runs(steps: list[Any]) -> list[Any]:
    runs = [list(run) for _, run in groupby(steps, lambda step: isinstance(step[0], _Pulse))]
    remaining = []
    for run in runs:
        most = _LIKE_LAST_PULSES if run is runs[-1] else _LIKE_PULSES
        if not isinstance(run[0][0], _Pulse) or len(run) > most:
            remaining += run
    return remaining


def timing_parameters(circuit: QuantumCircuit) -> set[Parameter]:
    """Return the parameters that set the length of a delay, and so the noise."""
    if not circuit.num_parameters:
        return set()
    parameters: set[Parameter] = set()
    for item in circuit.data:
        if item.name == "delay":
            parameters.update(getattr(item.params[0], "parameters", ()))
        for block in item.operation.blocks if has_blocks(item) else ():
            parameters |= timing_parameters(block)
    return parameters


class _Pulse(str):
    """The name of a standard gate on one qubit that has no label for noise to hang on."""


class _Wires:
    """Each qubit's steps, and the angles of its gates with that of the Z rotations after each."""

    def __init__(self, values: Mapping[Parameter, float]) -> None:
        self._values = values
        self.steps: dict[int, list[Any]] = defaultdict(list)
        self.angles: dict[Hashable, float] = defaultdict(float)
        # For each qubit, its steps so far other than pulses, and the pulses since the last of them.
        self._places: dict[int, tuple[int, int]] = defaultdict(lambda: (0, 0))

    @classmethod
    def of(cls, parts: CircuitParts, values: Mapping[Parameter, float]) -> _Wires:
        wires = cls(values)
        circuit = parts.circuit
        index = {bit: n for bits in (circuit.qubits, circuit.clbits) for n, bit in enumerate(bits)}
        wires.add([item for item in parts.preparations if item.name != "initialize"], index)
        for segment in parts.segments:
            wires.add(segment.unitary.body + segment.waits, index)
            if segment is not parts.segments[-1]:
                wires.add([item for item, _ in segment.then], index)
        return wires

    def add(self, items: Iterable[CircuitInstruction], index: Mapping[Any, int]) -> None:
        for item in items:
            qubits = [index[qubit] for qubit in item.qubits]
            if item.is_standard_gate():
                angles = [self._number(parameter) for parameter in item.params]
                if item.name in PHASES and item.label is None:
                    self.angles[qubits[0], self._places[qubits[0]]] += angles[0]
                elif len(qubits) == 1 and item.label is None:
                    self._append(qubits, _Pulse(item.name), angles)
                else:
                    self._append(qubits, (item.name, item.label), angles)
            elif has_blocks(item):
                self._append(qubits, (item.name, _condition(item.operation, index)))
                for block in item.operation.blocks:
                    self._add_inner(block, item, index)
                    self._append(qubits, "end of block")
            elif item.name == "delay":
                self._append(qubits, (self._number(item.params[0]), item.operation.unit))
            elif (
                type(item.operation) in (Gate, Instruction, ControlledGate)
                and item.operation.definition
            ):
                self._append(qubits, item.label)  # its name is often made up anew on each call
                self._add_inner(item.operation.definition, item, index)
            else:
                self._add_other(item, qubits, index)

    def _add_other(
        self, item: CircuitInstruction, qubits: list[int], index: Mapping[Any, int]
    ) -> None:
        angles: list[float] = []
        fixed = [index[clbit] for clbit in item.clbits], getattr(item.operation, "operator", None)
        settings: list[Any] = [item.name, item.label if item.name != "barrier" else None, fixed]
        for parameter in map(self._number, item.params):
            if isinstance(parameter, Real):
                angles.append(float(parameter))
            elif isinstance(parameter, np.ndarray | complex):
                angles.extend(np.ravel([np.real(parameter), np.imag(parameter)]))
            else:
                settings.append(parameter)
        self._append(qubits, (settings, len(angles)), angles)

    def _add_inner(
        self, inner: QuantumCircuit, item: CircuitInstruction, index: Mapping[Any, int]
    ) -> None:
        pairs = zip([*inner.qubits, *inner.clbits], [*item.qubits, *item.clbits], strict=True)
        self.add(inner.data, {inner_bit: index[outer] for inner_bit, outer in pairs})

    def _append(self, qubits: list[int], step: Any, angles: Iterable[float] = ()) -> None:
        for qubit in qubits:
            self.steps[qubit].append((step, qubits))
            others, pulses = self._places[qubit]
            place = (others, pulses + 1) if isinstance(step, _Pulse) else (others + 1, 0)
            self._places[qubit] = place
            self.angles[qubit, place] = 0.0  # that of the Z rotations that follow
        for number, angle in enumerate(angles):
            self.angles[qubits[0], self._places[qubits[0]], number] = angle

    def _number(self, parameter: Any) -> Any:
        if isinstance(parameter, ParameterExpression):
            return parameter.bind_all(self._values)
        return float(parameter) if isinstance(parameter, Real) else parameter


def _condition(operation: Any, index: Mapping[Any, int]) -> Any:
    """A condition in terms of the indices of its bits, since their registers' names can change."""

    def plain(node: Any) -> Any:
        if isinstance(node, expr.Var):
            return plain(node.var)
        if isinstance(node, expr.Expr):
            fields = ("op", "value", "operand", "left", "right", "target", "index")
            return [plain(getattr(node, name)) for name in fields if hasattr(node, name)]
        if isinstance(node, Iterable):
            return [plain(operand) for operand in node]
        return repr(node) if isinstance(node, int) else index.get(node, repr(node))

    if isinstance(operation, IfElseOp):
        return plain(operation.condition)
    return plain(operation.target), [labels for labels, _ in operation.cases_specifier()]


def most_central(rows: Floats) -> int:
    """Return the row of angles nearest to the mean of all."""
    points = np.exp(1j * rows)
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
