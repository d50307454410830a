"""Foresees whether a measurement may end a loop, so that the device has to run it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

from openqasm3 import ast

from .arithmetic import is_measured
from .indexing import name_and_indices
from .parsing import nodes_in
from .variables import Scopes

_LOOPS = (ast.ForInLoop, ast.WhileLoop)
_JUMPS = (ast.BreakStatement, ast.ContinueStatement)


def may_jump_by_measurement(
    body: Sequence[Any],
    scopes: Scopes,
    subroutines: Mapping[str, ast.SubroutineDefinition],
    spend: Callable[[int], None],
) -> bool:
    """Say whether a loop's own ``break`` or ``continue`` lies under a condition on measured bits.

    Those are the bits that hold a measurement now, and those that the loop can give one.
    """

    def nodes(tree: Any, stop: Any = ()) -> list[Any]:
        spend(len(listed := list(nodes_in(tree, stop))) // 10)
        return listed

    def storage(name: str) -> set[Hashable]:
        """An alias shares the cells of its register."""
        value = getattr(scopes.find(name), "value", None)
        return set(value) if isinstance(value, list) else {name}

    def depends_on_measurement(node: Any) -> bool:
        if not isinstance(node, ast.Identifier):
            return isinstance(node, ast.QuantumMeasurement)
        value = getattr(scopes.find(node.name), "value", None)
        holds_one = any(cell.is_measured for cell in value) if isinstance(value, list) else False
        return holds_one or is_measured(value) or bool(storage(node.name) & measured)

    conditions = [
        node.condition if isinstance(node, ast.BranchingStatement) else node.target
        for node in nodes(body, stop=_LOOPS)
        if isinstance(node, ast.BranchingStatement | ast.SwitchStatement)
        and any(isinstance(inner, _JUMPS) for inner in nodes(node, stop=_LOOPS))
    ]
    if not conditions:
        return False
    reached = nodes(body)
    uncalled = dict(subroutines)
    for node in reached:  # it grows by each subroutine that it calls
        if isinstance(node, ast.FunctionCall):
            reached += nodes(uncalled.pop(node.name.name, None))
    writes = [write for node in reached for write in _writes(node)]
    measured: set[Hashable] = set()
    while new := {
        place
        for name, source in writes
        if any(map(depends_on_measurement, nodes(source)))
        for place in storage(name) - measured
    }:
        measured |= new
    return any(map(depends_on_measurement, nodes(conditions)))


def _writes(node: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the name to which a statement gives a value, with what that value comes from."""
    match node:
        case ast.QuantumMeasurementStatement(target=target, measure=source):
            yield name_and_indices(target)[0], source
        case ast.ClassicalAssignment(lvalue=target, rvalue=source):
            yield name_and_indices(target)[0], source
        case ast.ClassicalDeclaration(identifier=target, init_expression=source):
            yield target.name, source
        case ast.AliasStatement(target=target, value=source):
            yield target.name, source
            yield name_and_indices(source)[0], target
        case ast.SubroutineDefinition(name=target, body=source):
            yield target.name, source
