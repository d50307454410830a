"""Bounds how far an OpenQASM 3 program expands, from its syntax tree alone."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Any

from openqasm3 import ast
from openqasm3.visitor import QASMVisitor

from .limits import MAX_QASM3_GATES, TooLarge, limit_bits, limit_gates, limit_nesting

_MAX_EXPONENT = 4096
_OPERATORS: dict[str, Callable[[float, float], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": operator.mod,
    "**": operator.pow,
    "<<": lambda value, shift: value * 2**shift,
}


def expanded_size(program: ast.Program) -> float:
    """Return about how many gates a program expands to. What cannot be told counts as one.

    Raises:
        TooLarge: If it is past a limit.
    """
    sizer = _Sizer()
    size = sizer.block(program.statements)
    _Powers(sizer).visit(program)
    return size


class _Sizer:
    def __init__(self) -> None:
        self._values: dict[str, float] = {}
        self._widths: dict[str, float] = {}
        self._routines: dict[str, tuple[float, int]] = {}
        self._depth = self._deepest = 0

    def block(self, statements: Iterable[Any]) -> float:
        self._depth += 1
        self._reach(self._depth)
        total = 0.0
        for statement in statements:
            total += self._statement(statement)
            limit_gates(total, MAX_QASM3_GATES)
        self._depth -= 1
        return max(1, total)

    def value(self, node: Any) -> float:
        """The value of a constant expression, or 1."""
        if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral):
            return float(min(node.value, 1e300))
        if isinstance(node, ast.Identifier):
            return self._values.get(node.name, 1)
        if isinstance(node, ast.UnaryExpression):
            return -self.value(node.expression)
        if isinstance(node, ast.BinaryExpression) and node.op.name in _OPERATORS:
            left, right = self.value(node.lhs), self.value(node.rhs)
            if node.op.name in ("**", "<<") and abs(right) > _MAX_EXPONENT:
                raise TooLarge(f"has an exponent above the limit of {_MAX_EXPONENT}")
            try:
                return float(_OPERATORS[node.op.name](left, right).real)
            except OverflowError:
                raise TooLarge("has a constant above the limit of 1e308") from None
            except ZeroDivisionError:
                return 1
        return 1

    def _statement(self, node: Any) -> float:
        if isinstance(node, ast.QuantumGate):
            powers = [
                abs(self.value(m.argument)) for m in node.modifiers if m.modifier.name == "pow"
            ]
            size = self._call(node.name.name) * self._width(node.qubits)
            for power in powers:
                size *= max(1, power)
            return size
        if isinstance(node, ast.QuantumGateDefinition | ast.SubroutineDefinition):
            outer, self._deepest = self._deepest, self._depth
            self._routines[node.name.name] = self.block(node.body), self._deepest - self._depth
            self._deepest = outer
            return 0
        if isinstance(node, ast.ForInLoop):
            return self._turns(node) * self.block(node.block)
        if isinstance(node, ast.QubitDeclaration):
            self._declare(node.qubit.name, node.size)
        elif isinstance(node, ast.ClassicalDeclaration | ast.ConstantDeclaration):
            if isinstance(node.type, ast.BitType):
                self._declare(node.identifier.name, node.type.size)
            for dimension in getattr(node.type, "dimensions", ()):
                self._declare(node.identifier.name, dimension)
            self._values[node.identifier.name] = self.value(node.init_expression)
        bodies = [
            getattr(node, name, None)
            for name in ("if_block", "else_block", "block", "body", "statements")
        ]
        bodies += [case.statements for _, case in getattr(node, "cases", ())]
        calls = [getattr(node, name, None) for name in ("expression", "rvalue", "init_expression")]
        size = sum(self.block(body) for body in bodies if isinstance(body, list))
        size += sum(
            self._call(call.name.name) for call in calls if isinstance(call, ast.FunctionCall)
        )
        operands = getattr(node, "qubits", None) or getattr(
            getattr(node, "measure", None), "qubit", []
        )
        return size or self._width(operands if isinstance(operands, list) else [operands])

    def _turns(self, loop: ast.ForInLoop) -> float:
        span = loop.set_declaration
        if not isinstance(span, ast.RangeDefinition):
            return len(getattr(span, "values", [0]))
        start, end = self.value(span.start), self.value(span.end)
        self._values[loop.identifier.name] = max(start, end)  # an inner loop may run up to it
        return 1 + abs((end - start) / (self.value(span.step) or 1))

    def _call(self, name: str) -> float:
        size, levels = self._routines.get(name, (1, 0))
        self._reach(self._depth + levels)
        return size

    def _reach(self, depth: int) -> None:
        limit_nesting(depth)
        self._deepest = max(self._deepest, depth)

    def _declare(self, name: str, size: Any) -> None:
        self._widths[name] = self.value(size)
        limit_bits(sum(self._widths.values()))

    def _width(self, operands: Iterable[Any]) -> float:
        """A gate on a whole register is one for each of its qubits."""
        whole = (each.name for each in operands if isinstance(each, ast.Identifier))
        return max((self._widths.get(name, 1) for name in whole), default=1)


class _Powers(QASMVisitor):  # type: ignore[misc]
    """An exact power of huge integers would take for ever, wherever it stands."""

    def __init__(self, sizer: _Sizer) -> None:
        self._sizer = sizer

    def visit_BinaryExpression(self, node: ast.BinaryExpression) -> None:
        self._sizer.value(node)
