"""Carries out the statements that act on qubits."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit

from ..limits import limit_nesting
from .arithmetic import real
from .expressions import Evaluator
from .gates import SizedGate, defined_gate, further_gates, modified, standard_gate
from .steps import run
from .values import Counter, Duration, FileWarning, Qubits, Type, Unsupported, require_count
from .variables import Cell

_DIVISION_WARNING = (
    "integers divide as integers, as in 1/2 = 0, and that changes an angle. Write 1.0/2 if you "
    "mean a half."
)
_PHASE_WARNING = (
    "the specification gives U, u2 and u3 another global phase than Qiskit and Braket do, and "
    "under this control that matters. It is read as they read it."
)


class Operations(Evaluator, ABC):
    """The quantum part of an interpreter."""

    def __init__(self) -> None:
        super().__init__()
        # A gate's body sees only the gates that were defined before it.
        self._definitions: dict[str, tuple[int, ast.QuantumGateDefinition]] = {}
        self._visible_gates: int | None = None
        self._built: dict[Any, SizedGate] = {}
        self._deepest = 0
        self._phase_gap: Any = 0.0  # of the gates so far in the definition that is being expanded
        self._warned: set[str] = set()

    @abstractmethod
    def run(self, statements: Sequence[Any]) -> None:
        """Carry out statements in the present scope."""

    def warn(self, line: int, message: str) -> None:
        """Say once that a line may not do what its author meant."""
        if (text := f"line {line}: {message}") not in self._warned:
            self._warned.add(text)
            warnings.warn(text, FileWarning, stacklevel=1)

    def define_gate(self, node: ast.QuantumGateDefinition) -> None:
        if (name := node.name.name) in self._definitions:
            raise Unsupported(f"the gate {name!r} is already defined")
        self._definitions[name] = len(self._definitions), node

    def apply_gate(
        self, name: str, angles: list[Any], modifiers: list[Any], operands: list[Any]
    ) -> None:
        qubits = list(map(self.qubits, operands))
        sized = self._gate(name, list(map(self._angle, angles)))
        for modifier in reversed(modifiers):
            kind = modifier.modifier.name
            argument = None
            if kind == "pow":
                argument = real(self._real_valued(modifier.argument))
            elif kind != "inv":
                argument = self.size(modifier.argument) or 1
                if argument > len(qubits):
                    raise Unsupported(f"{name!r} has more controls than qubits")
                if not _is_whole_turns(sized.phase_gap):
                    self.warn(self.line, _PHASE_WARNING)
            sized = modified(sized, kind, argument)
        gate = sized.gate
        if not gate.num_qubits:
            self.steps.add(lambda circuit: _turn_phase(circuit, gate.params[0]))
            return
        for targets in _broadcast(name, qubits, gate.num_qubits):
            self.steps.add(
                partial(QuantumCircuit.append, instruction=gate, qargs=targets), sized.size
            )
            self._phase_gap += sized.phase_gap

    def measure(self, node: Any, cells: Sequence[Cell]) -> None:
        if not isinstance(node, ast.QuantumMeasurement):
            raise Unsupported("a calibrated measurement cannot be read")
        qubits = self.qubits(node.qubit).positions
        if len(qubits) != len(cells):
            raise Unsupported(f"{len(qubits)} qubits are measured into {len(cells)} bits")
        for qubit, cell in zip(qubits, cells, strict=True):
            self.prepare_to_measure(cell)
            self.steps.measure(qubit, cell.wire)
            self.scopes.surely_measured.add(cell.wire)

    def reset(self, operand: Any) -> None:
        qubits = self.qubits(operand).positions
        self.steps.add(lambda circuit: circuit.reset(qubits), len(qubits))

    def barrier(self, operands: list[Any]) -> None:
        qubits = self._distinct(operands)
        self.steps.add(lambda circuit: circuit.barrier(*qubits))

    def delay(self, node: ast.DelayInstruction) -> None:
        length, unit = self.duration(node.duration)
        qubits = self._distinct(node.qubits)
        self.steps.add(lambda c: c.delay(length, qubits or None, unit), len(qubits) or 1)

    def duration(self, node: Any) -> tuple[float, str]:
        duration: Duration = self.converted(node, Type("duration"))
        if duration.length < 0 or (duration.unit == "dt" and duration.length % 1):
            raise Unsupported(f"a duration cannot be {duration.length} {duration.unit}")
        return int(duration.length) if duration.unit == "dt" else duration.length, duration.unit

    def _distinct(self, operands: list[Any]) -> list[int]:
        qubits = [qubit for operand in operands for qubit in self.qubits(operand).positions]
        self.steps.spend(len(qubits) or len(self.steps.all_qubits.positions))
        return list(dict.fromkeys(qubits))

    def _angle(self, node: Any) -> Any:
        angle = self._real_valued(node)
        return angle.expression if isinstance(angle, Counter) else real(angle)

    def _real_valued(self, node: Any) -> Any:
        """Return an expression's value, and warn if a division in it has lost a remainder."""
        self.truncated_at = 0
        value = self.value(node)
        if self.truncated_at:
            self.warn(self.truncated_at, _DIVISION_WARNING)
        return value

    def _gate(self, name: str, angles: list[Any]) -> SizedGate:
        position, node = self._definitions.get(name, (0, None))
        if node is None or (self._visible_gates is not None and position >= self._visible_gates):
            position = 0
            node = further_gates().get(name)
        key = name, node is not None and id(node), *angles
        if key not in self._built:
            self._built[key] = (
                self._expanded(node, position, angles) if node else standard_gate(name, angles)
            )
        self._deepest = max(self._deepest, self.scopes.depth + self._built[key].levels)
        limit_nesting(self._deepest)
        return self._built[key]

    def _expanded(
        self, node: ast.QuantumGateDefinition, position: int, angles: list[Any]
    ) -> SizedGate:
        name = node.name.name
        steps = self.steps
        require_count(name, "angles", len(node.arguments), len(angles))
        outer = self._visible_gates, self._deepest, self._phase_gap, steps.gates, self.line
        self._phase_gap = 0.0
        self._visible_gates = position
        self._deepest = self.scopes.depth + 1
        steps.gates = 0
        with self.scopes.inner(of_gate=True), steps.block() as body:
            for argument, angle in zip(node.arguments, angles, strict=True):
                given = angle if isinstance(angle, float) else Counter(angle, is_integer=False)
                self.scopes.declare(argument.name, Type("float"), given, is_constant=True)
            for place, argument in enumerate(node.qubits):
                self.scopes.declare(argument.name, Type("qubit"), Qubits((place,), False))
            self.run(node.body)
        run(body, definition := QuantumCircuit(len(node.qubits)))
        sized = SizedGate(
            defined_gate(name, angles, definition),
            size=max(1, steps.gates),
            levels=self._deepest - self.scopes.depth,
            phase_gap=self._phase_gap,
        )
        self._visible_gates, self._deepest, self._phase_gap, steps.gates, self.line = outer
        return sized


def _is_whole_turns(phase: Any) -> bool:
    return isinstance(phase, float) and abs(math.remainder(phase, math.tau)) < 1e-9


def _broadcast(name: str, operands: list[Qubits], width: int) -> list[tuple[int, ...]]:
    """Return the qubits of each application of a gate. Registers go side by side."""
    if len(operands) != width:
        # Some exporters list several applications at once, as in "h a, b".
        qubits = [qubit for operand in operands for qubit in operand.positions]
        if not qubits or len(qubits) % width:
            require_count(name, "qubits", width, len(operands))
        applications = [tuple(qubits[n : n + width]) for n in range(0, len(qubits), width)]
    else:
        lengths = {len(operand.positions) for operand in operands if operand.is_register} or {1}
        if len(lengths) > 1:
            raise Unsupported(f"{name!r} acts on registers of different lengths")
        applications = [
            tuple(operand.positions[n if operand.is_register else 0] for operand in operands)
            for n in range(lengths.pop())
        ]
    if any(len(set(targets)) < width for targets in applications):
        raise Unsupported(f"{name!r} is given the same qubit twice")
    return applications


def _turn_phase(circuit: QuantumCircuit, angle: Any) -> None:
    circuit.global_phase += angle
