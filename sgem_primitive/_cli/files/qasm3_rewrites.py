"""Rewrites an OpenQASM 3 syntax tree into the forms that the importers take."""

from __future__ import annotations

from typing import Any

from openqasm3 import ast
from openqasm3.visitor import QASMTransformer

from .own_gates import OWN_PREFIX


class _OwnGates(QASMTransformer):  # type: ignore[misc]
    def __init__(self) -> None:
        self._own: set[str] = set()

    def visit_QuantumGateDefinition(self, node: ast.QuantumGateDefinition) -> Any:
        self.generic_visit(node)
        self._own.add(node.name.name)
        node.name.name = OWN_PREFIX + node.name.name
        return node

    def visit_QuantumGate(self, node: ast.QuantumGate) -> Any:
        if node.name.name in self._own:
            node.name.name = OWN_PREFIX + node.name.name
        return node


class _PlainBits(QASMTransformer):  # type: ignore[misc]
    """Rewrites two idioms of the specification that neither library takes.

    ``int[2](c) == 1`` becomes ``c == 1``, and bit ``n[i]`` of an integer becomes a shift.
    """

    def __init__(self) -> None:
        self._types: dict[str, Any] = {}

    def visit_ClassicalDeclaration(self, node: Any) -> Any:
        self._types[node.identifier.name] = node.type
        return self.generic_visit(node)

    visit_ConstantDeclaration = visit_ClassicalDeclaration

    def visit_BinaryExpression(self, node: ast.BinaryExpression) -> Any:
        left = node.lhs
        if (
            node.op.name == "=="
            and isinstance(left, ast.Cast)
            and self._is(left.argument, ast.BitType)
        ):
            node.lhs = left.argument
        return self.generic_visit(node)

    def visit_IndexExpression(self, node: ast.IndexExpression) -> Any:
        index = node.index[0] if isinstance(node.index, list) else None
        if not (
            isinstance(index, ast.Expression)
            and self._is(node.collection, ast.IntType | ast.UintType)
        ):
            return self.generic_visit(node)
        shifted = ast.BinaryExpression(ast.BinaryOperator[">>"], node.collection, index)
        bit = ast.BinaryExpression(ast.BinaryOperator["&"], shifted, ast.IntegerLiteral(1))
        bit.span = shifted.span = node.span
        return bit

    def _is(self, node: Any, kind: Any) -> bool:
        return isinstance(node, ast.Identifier) and isinstance(self._types.get(node.name), kind)


def normalised(program: ast.Program) -> ast.Program:
    """Return the program with the standard gates included, and its own kept apart from those.

    Raises:
        ValueError: If it includes any other file.
    """
    statements = []
    for statement in _OwnGates().visit(_PlainBits().visit(program)).statements:
        if not isinstance(statement, ast.Include):
            statements.append(statement)
        elif statement.filename not in ("stdgates.inc", "qelib1.inc"):
            raise ValueError(
                f"line {statement.span.start_line}: {statement.filename!r} cannot be included. "
                "Paste its definitions into the file."
            )
    return ast.Program([ast.Include("stdgates.inc"), *statements], version="3.0")
