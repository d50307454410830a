"""Recognises circuits that suffer the same noise: those that differ in their angles alone."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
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


def structure_of(parts: CircuitParts, values: Mapping[Parameter, float]) -> tuple[str, Floats]:
    """Return a digest of what determines a binding's noise, and its gates' angles.

    That is each qubit's sequence of pulses, delays, measurements and conditions. Names, the order
    of independent gates, further readings of a qubit and Z rotations are left out.
    """
    wires = _Wires.of(parts, values)
    angles = [angle for qubit in sorted(wires.steps) for angle in wires.angles[qubit]]
    return _digest(wires.steps, parts), np.array(angles, float)


def skeleton_of(parts: CircuitParts, values: Mapping[Parameter, float]) -> str:
    """Return such a digest that also leaves out short runs of pulses on one qubit.

    They have little error, and a transpiler or a change of basis varies them with the angles.
    """
    steps = _Wires.of(parts, values).steps
    return _digest({qubit: _without_short_runs(own) for qubit, own in steps.items()}, parts)


def _without_short_runs(steps: list[Any]) -> list[Any]:
    runs = [list(run) for _, run in groupby(steps, lambda step: isinstance(step[0], _Pulse))]
    kept = []
    for run in runs:
        most = _LIKE_LAST_PULSES if run is runs[-1] else _LIKE_PULSES
        if not isinstance(run[0][0], _Pulse) or len(run) > most:
            kept += run
    return kept


def _digest(steps: Mapping[int, list[Any]], parts: CircuitParts) -> str:
    content = [(qubit, steps[qubit]) for qubit in sorted(steps) if steps[qubit]]
    measured = parts.measurement_map.qubits, parts.measurement_map.active
    return sha256(repr((content, measured)).encode()).hexdigest()


def timing_parameters(circuit: QuantumCircuit) -> set[Parameter]:
    """Return the parameters that set the length of a delay, and so the noise."""
    if not circuit.num_parameters:
        return set()
    found: set[Parameter] = set()
    for item in circuit.data:
        if item.name == "delay":
            found.update(getattr(item.params[0], "parameters", ()))
        for block in item.operation.blocks if has_blocks(item) else ():
            found |= timing_parameters(block)
    return found


class _Pulse(str):
    """The name of a standard gate on one qubit that has no label for noise to hang on."""


class _Wires:
    """Each qubit's steps, and the angles of its gates with that of the Z rotations after each."""

    def __init__(self, values: Mapping[Parameter, float]) -> None:
        self._values = values
        self.steps: dict[int, list[Any]] = defaultdict(list)
        self.angles: dict[int, list[float]] = defaultdict(lambda: [0.0])

    @classmethod
    def of(cls, parts: CircuitParts, values: Mapping[Parameter, float]) -> _Wires:
        wires, circuit = cls(values), parts.circuit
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
                    self.angles[qubits[0]][-1] += angles[0]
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
        self.add(inner.data, {own: index[outer] for own, outer in pairs})

    def _append(self, qubits: list[int], step: Any, angles: Iterable[float] = ()) -> None:
        for qubit in qubits:
            self.steps[qubit].append((step, qubits))
            self.angles[qubit] += [*(angles if qubit == qubits[0] else ()), 0.0]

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
            return [plain(each) for each in node]
        return repr(node) if isinstance(node, int) else index.get(node, repr(node))

    if isinstance(operation, IfElseOp):
        return plain(operation.condition)
    return plain(operation.target), [labels for labels, _ in operation.cases_specifier()]


def angle_distance(first: Floats, second: Floats) -> float:
    """Return the root mean square change of the angles that differ at all, in radians.

    Transpiled circuits hold many constant angles, which would dilute a plain mean. A count of
    a tenth of all angles at least keeps a single angle's move from passing for a large one.
    """
    moves = np.abs(np.angle(np.exp(1j * (first - second))))
    return float(np.sqrt((moves**2).sum() / max(1, (moves > 1e-9).sum(), len(moves) / 10)))


def most_central(rows: Floats) -> int:
    """Return the row of angles nearest to the mean of all."""
    points = np.exp(1j * rows)
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
