"""Carries out a program's declarations, subroutines, conditions and loops."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from ..limits import TooLarge, limit_bits
from . import arithmetic
from .bits import Bits, Reading, Wire
from .control_flow import ControlFlow, Jump
from .gates import require_count
from .parsing import name_of
from .values import Duration, FileWarning, Qubits, Type, Unsupported
from .variables import Cell

_INCLUDES = ("stdgates.inc", "qelib1.inc")


class Interpreter(ControlFlow):
    """Runs one program."""

    def __init__(self) -> None:
        super().__init__()
        self._subroutines: dict[str, ast.SubroutineDefinition] = {}
        self._outputs: dict[str, list[Cell]] = {}
        self._num_bits = 0

    def circuit_of(self, program: ast.Program) -> QuantumCircuit:
        """Return the circuit, or raise ``Unsupported`` with the line at which it cannot be had."""
        try:
            try:
                self.run(program.statements)
            except Jump as jump:
                jump.require_unconditional(self.scopes.context)
            outputs = self._registers()
        except TooLarge:
            raise
        except (ArithmeticError, LookupError, QiskitError, TypeError, ValueError) as error:
            raise Unsupported(f"line {self.line}: {getattr(error, 'message', error)}") from error
        try:
            return self.steps.circuit(outputs)
        except QiskitError as error:
            raise Unsupported(error.message) from error

    def run(self, statements: Sequence[Any]) -> None:
        for statement in statements:
            self.line, self.truncated_at = statement.span.start_line, 0
            self.steps.spend(1)
            self._run_one(statement)

    def call(self, name: str, arguments: list[Any]) -> Any:
        if (routine := self._subroutines.get(name)) is None:
            return arithmetic.function(name, [self.value(each) for each in arguments])
        require_count(name, "arguments", len(routine.arguments), len(arguments))
        given = []
        for argument in arguments:
            outer, self.truncated_at = self.truncated_at, 0
            given.append((self.value(argument), self.truncated_at))
            self.truncated_at = outer
        line, outer, returned = self.line, self.truncated_at, None
        with self.scopes.inner(of_routine=True):
            for parameter, (value, truncated_at) in zip(routine.arguments, given, strict=True):
                self.truncated_at = truncated_at
                self._bind(parameter, value)
            try:
                self.run(routine.body)
            except Jump as jump:
                if jump.keyword != "return":
                    raise
                jump.require_unconditional(self.scopes.context)
                returned = jump.value
        self.line, self.truncated_at = line, outer or self.truncated_at
        if routine.return_type is None:
            return None
        return self.cast(returned, self.type_of(routine.return_type))

    def _run_one(self, node: Any) -> None:
        match node:
            case ast.QuantumGate() if node.duration is not None:
                raise Unsupported("a gate with a duration cannot be read")
            case ast.QuantumGate():
                self.apply_gate(node.name.name, node.arguments, node.modifiers, node.qubits)
            case ast.QuantumPhase():
                self.apply_gate("gphase", [node.argument], node.modifiers, node.qubits)
            case ast.QuantumMeasurementStatement():
                self._measure(node)
            case ast.QuantumReset():
                self.reset(node.qubits)
            case ast.QuantumBarrier():
                self.barrier(node.qubits)
            case ast.DelayInstruction():
                self.delay(node)
            case ast.QuantumGateDefinition():
                self.define_gate(node)
            case ast.SubroutineDefinition():
                self._subroutines[node.name.name] = node
            case ast.QubitDeclaration():
                qubits = self.steps.declare_qubits(node.qubit.name, self.size(node.size))
                self.scopes.declare(node.qubit.name, Type("qubit"), qubits)
            case ast.IODeclaration() if node.io_identifier.name == "input":
                raise Unsupported(
                    f"it has unbound parameters ({node.identifier.name}). Assign them values"
                )
            case ast.ClassicalDeclaration() | ast.ConstantDeclaration() | ast.IODeclaration():
                self._declare(node)
            case ast.ClassicalAssignment():
                self._assign(node)
            case ast.AliasStatement():
                self._alias(node)
            case ast.ExpressionStatement():
                self.value(node.expression)
            case ast.ReturnStatement():
                raise Jump("return", self.scopes.context, self._returned(node.expression))
            case ast.Include() if node.filename not in _INCLUDES:
                raise Unsupported(
                    f"{node.filename!r} cannot be included. Paste its definitions into the file."
                )
            case ast.Include() | ast.ExternDeclaration():
                pass  # the standard gates are always there, and a call of an extern is refused
            case _ if not self.run_control_flow(node):
                raise Unsupported(f"{name_of(node)} cannot be read")

    def _declare(self, node: Any) -> None:
        name, type = node.identifier.name, self.type_of(node.type)
        initial, began = getattr(node, "init_expression", None), self.steps.time
        is_constant = isinstance(node, ast.ConstantDeclaration)
        is_measurement = initial is not None and not isinstance(initial, ast.Expression)
        value = None if initial is None or is_measurement else self.value(initial)
        if type.name == "bit" and type.shape is None and not is_constant:
            cells = self._new_cells(type.size or 1)
            self.scopes.declare(name, type, cells)
            if not self.scopes.depth:
                self._outputs[name] = cells
            if is_measurement:
                self.measure(initial, cells)
            elif initial is not None:
                self.fill(cells, value, began)
            return
        value = self._returned(initial) if is_measurement else value
        variable = self.scopes.declare(name, type, None, is_constant)
        if value is None:  # the specification leaves it open, and other readers start from 0
            zero = Duration(0, "ns") if type.name == "duration" else 0
            value = zero if type.shape is None else np.full(type.shape, zero, dtype=object)
        self.store(variable, value)

    def _new_cells(self, count: int) -> list[Cell]:
        if not self.scopes.depth:
            self._num_bits += count
            limit_bits(self._num_bits)
        self.steps.spend(count)
        return [Cell(Wire(self.steps.time), self.scopes.context) for _ in range(count)]

    def _assign(self, node: ast.ClassicalAssignment) -> None:
        began, symbol = self.steps.time, node.op.name.removesuffix("=")
        combined = ast.BinaryExpression(
            ast.BinaryOperator[symbol or "=="], node.lvalue, node.rvalue
        )
        self.assign(node.lvalue, self.value(combined if symbol else node.rvalue), began)

    def _alias(self, node: ast.AliasStatement) -> None:
        if cells := self.cells(node.value):
            self.scopes.declare(node.target.name, Type("bit", len(cells)), cells)
        else:
            self.scopes.declare(node.target.name, Type("qubit"), self.qubits(node.value))

    def _measure(self, node: ast.QuantumMeasurementStatement) -> None:
        if node.target is None:
            self._returned(node.measure)
        elif cells := self.cells(node.target):
            self.measure(node.measure, cells)
        else:
            self.assign(node.target, self._returned(node.measure))

    def _returned(self, node: Any) -> Any:
        """The value of an expression, or of a measurement into bits of its own."""
        if node is None or isinstance(node, ast.Expression):
            return node and self.value(node)
        width = len(self.qubits(node.qubit).positions) if hasattr(node, "qubit") else 1
        self.measure(node, cells := self._new_cells(width))
        return Bits(tuple(Reading(cell.wire, 1) for cell in cells))

    def _bind(self, parameter: Any, value: Any) -> None:
        name = parameter.name.name
        if isinstance(parameter, ast.QuantumArgument):
            size = self.size(parameter.size)
            require_count(name, "qubits", size or 1, len(getattr(value, "positions", ())))
            self.scopes.declare(name, Type("qubit"), Qubits(value.positions, size is not None))
        elif isinstance(parameter.type, ast.ArrayReferenceType):
            item = self.type_of(parameter.type.base_type)
            is_constant = parameter.access.name != "mutable"
            self.scopes.declare(
                name, Type(item.name, item.size, np.shape(value)), value, is_constant
            )
        elif (own := self.type_of(parameter.type)).name == "bit":
            self.scopes.declare(name, own, cells := self._new_cells(own.size or 1))
            self.fill(cells, value)
        else:
            self.store(self.scopes.declare(name, own, None), value)

    def _registers(self) -> dict[str, Sequence[Wire]]:
        """The wires of each outermost ``bit``, with lone bits last."""
        registers: dict[str, Sequence[Wire]] = {}
        for name in sorted(self._outputs, key=lambda name: self.scopes[name].type.size is None):
            cells = self._outputs[name]
            assigned = [cell.line for cell in cells if cell.assigned is not None]
            if not assigned:
                registers[name] = [cell.wire for cell in cells]
            elif any(cell.wire.writes for cell in cells):
                self.line = assigned[0]
                raise Unsupported(
                    f"an assignment to {name!r} lasts, but results hold only measurements"
                )
            else:
                warnings.warn(
                    f"line {assigned[0]}: {name!r} is assigned and never measured into, so the "
                    "results leave it out.",
                    FileWarning,
                    stacklevel=1,
                )
        return registers
