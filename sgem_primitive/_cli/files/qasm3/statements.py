"""Carries out a program's declarations, subroutines, conditions and loops."""

from __future__ import annotations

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
from .indexing import name_and_indices
from .outputs import registers_of
from .parsing import name_of, nodes_in
from .values import Duration, Qubits, Type, Unsupported, require_count
from .variables import Cell, Context

_INCLUDES = ("stdgates.inc", "qelib1.inc")


class Interpreter(ControlFlow):
    """Runs one program."""

    def __init__(self) -> None:
        super().__init__()
        self._outermost: dict[str, int] = {}  # each variable, with the line of its declaration
        self._outputs: dict[str, int] = {}
        self._unassigned_wires: list[Wire] = []
        self._num_bits = 0

    def circuit_of(self, program: ast.Program) -> QuantumCircuit:
        """Return the circuit, or raise ``Unsupported`` with the line at which it cannot be had."""
        try:
            try:
                self.run(program.statements)
            except Jump as jump:
                jump.require_unconditional(self.scopes.context)
        except (TooLarge, RecursionError):
            raise
        except Unsupported as refusal:
            raise Unsupported(f"line {self.line}: {refusal}") from refusal
        except Exception as error:  # its words would be about our code, and not about the program
            raise Unsupported(f"line {self.line}: this statement cannot be read") from error
        names = self._outputs or self._outermost
        registers = registers_of(names, self.scopes, bool(self._outputs), self.warn)
        if not registers and self._unassigned_wires:
            registers = {"loose_bits": self._unassigned_wires}
        try:
            return self.steps.circuit(registers)
        except QiskitError as error:
            raise Unsupported(error.message) from error

    def run(self, statements: Sequence[Any]) -> None:
        for statement in statements:
            self.line = statement.span.start_line
            self.truncated_at = 0
            self.steps.spend(1)
            self._run_one(statement)

    def call(self, name: str, arguments: list[Any]) -> Any:
        if (routine := self.subroutines.get(name)) is None:
            return arithmetic.function(name, [self.value(expression) for expression in arguments])
        require_count(name, "arguments", len(routine.arguments), len(arguments))
        given = []
        for argument in arguments:
            outer = self.truncated_at
            self.truncated_at = 0
            given.append((self.value(argument), self.truncated_at))
            self.truncated_at = outer
        contexts = list(map(self._context_of_array, routine.arguments, arguments))
        line = self.line
        outer = self.truncated_at
        returned = None
        with self.scopes.inner(of_routine=True):
            for parameter, (value, truncated_at) in zip(routine.arguments, given, strict=True):
                self.truncated_at = truncated_at
                self._bind(parameter, value)
            for parameter, context in zip(routine.arguments, contexts, strict=True):
                if context:
                    self.scopes[parameter.name.name].context = context
            try:
                self.run(routine.body)
            except Jump as jump:
                if jump.keyword != "return":
                    raise
                jump.require_unconditional(self.scopes.context)
                returned = jump.value
        self.line = line
        self.truncated_at = outer or self.truncated_at
        if routine.return_type is None:
            return None
        if returned is None:
            raise Unsupported(f"{name!r} ends without returning a value")
        return self.cast(returned, self.type_of(routine.return_type))

    def _context_of_array(self, parameter: Any, argument: Any) -> Context | None:
        """Return where the array was declared that a subroutine may change, if it takes one."""
        name, _ = name_and_indices(argument)
        if name is None or getattr(parameter, "access", None) != ast.AccessControl.mutable:
            return None
        if any(isinstance(node, ast.DiscreteSet) for node in nodes_in(argument)):
            raise Unsupported("a subroutine cannot change an array through a set of indices")
        return self.scopes[name].context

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
                self.subroutines[node.name.name] = node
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
        name = node.identifier.name
        type = self.type_of(node.type)
        initial = getattr(node, "init_expression", None)
        began = self.steps.time
        is_constant = isinstance(node, ast.ConstantDeclaration)
        is_measurement = initial is not None and not isinstance(initial, ast.Expression)
        value = None if initial is None or is_measurement else self.value(initial)
        if not (self.scopes.depth or is_constant):
            self._outermost[name] = self.line
        if isinstance(node, ast.IODeclaration):
            self._outputs[name] = self.line
        if type.name in ("bit", "bool") and type.shape is None and not is_constant:
            cells = self._new_cells(type.size or 1)
            self.scopes.declare(name, type, cells)
            if is_measurement:
                self.measure(initial, cells)
            elif initial is not None:
                self.assign(node.identifier, value, began)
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
        began = self.steps.time
        symbol = node.op.name.removesuffix("=")
        if symbol == "~":
            raise Unsupported("the operator '~=' cannot be read")
        source = node.rvalue
        if symbol:
            source = ast.BinaryExpression(ast.BinaryOperator[symbol], node.lvalue, source)
        self.assign(node.lvalue, self._returned(source), began)

    def _alias(self, node: ast.AliasStatement) -> None:
        if cells := self.cells(node.value):
            self.scopes.declare(node.target.name, Type("bit", len(cells)), cells)
        elif isinstance(qubits := self.value(node.value), Qubits):
            self.scopes.declare(node.target.name, Type("qubit"), qubits)
        else:
            raise Unsupported("let is read only for qubits and bits")

    def _measure(self, node: ast.QuantumMeasurementStatement) -> None:
        if node.target is None:
            readings = self._returned(node.measure).items
            self._unassigned_wires += [] if self.scopes.depth else [bit.wire for bit in readings]
        elif cells := self.cells(node.target):
            self.measure(node.measure, cells)
        else:
            self.assign(node.target, self._returned(node.measure))

    def _returned(self, node: Any) -> Any:
        """Return the value of an expression, or of a measurement into bits of its own."""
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
            if not isinstance(value, np.ndarray):
                raise Unsupported(f"{name!r} needs an array")
            item = self.type_of(parameter.type.base_type)
            is_constant = parameter.access.name != "mutable"
            self.scopes.declare(
                name, Type(item.name, item.size, np.shape(value)), value, is_constant
            )
        elif (declared := self.type_of(parameter.type)).name in ("bit", "bool"):
            self.scopes.declare(name, declared, self._new_cells(declared.size or 1))
            self.assign(parameter.name, value)
        else:
            self.store(self.scopes.declare(name, declared, None), value)
