"""Carries out conditions and loops: at once if their course is known, and else on the device."""

from __future__ import annotations

from abc import ABC
from collections.abc import Sequence
from typing import Any

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter

from ..limits import MAX_QASM3_GATES, limit_gates
from .arithmetic import integer, is_measured, truth
from .bits import Bits, compared, either
from .jumps import may_jump_by_measurement
from .operations import Operations
from .parsing import nodes_in
from .steps import Step, run
from .values import Counter, Type, Unsupported
from .variables import Context


class Jump(Exception):
    """A ``break``, ``continue``, ``return`` or ``end`` on its way out."""

    def __init__(self, keyword: str, context: Context, value: Any = None) -> None:
        self.keyword = keyword
        self.context = context
        self.value = value

    def require_unconditional(self, target: Context) -> None:
        if self.context != target:
            raise Unsupported(f"this {self.keyword} depends on a measurement")


class ControlFlow(Operations, ABC):
    """The part of an interpreter that decides what runs."""

    def __init__(self) -> None:
        super().__init__()
        self.subroutines: dict[str, ast.SubroutineDefinition] = {}
        self._is_in_devices_loop = False  # the innermost one

    def run_control_flow(self, node: Any) -> bool:
        """Carry out a statement if it is control flow, and say whether it was."""
        match node:
            case ast.BranchingStatement():
                self._branch(truth(self.value(node.condition)), node.if_block, node.else_block)
            case ast.SwitchStatement():
                self._switch(node)
            case ast.ForInLoop():
                self._for(node)
            case ast.WhileLoop():
                self._while(node)
            case ast.BreakStatement() | ast.ContinueStatement():
                self._jump("break" if isinstance(node, ast.BreakStatement) else "continue")
            case ast.EndStatement():
                raise Jump("end", self.scopes.context)
            case ast.Box() if node.annotations or node.duration:
                raise Unsupported("a box with a duration or an annotation cannot be read")
            case ast.CompoundStatement() | ast.Box():
                with self.scopes.inner():
                    self.run(node.body if isinstance(node, ast.Box) else node.statements)
            case _:
                return False
        return True

    def _bodies(self, *paths: Sequence[Any]) -> list[list[Step]]:
        """Return the steps of blocks of which a measurement chooses exactly one."""
        before = self.scopes.surely_measured
        bodies = []
        measured = []
        for statements in paths:
            self.scopes.surely_measured = set(before)
            self.steps.spend(len(before) // 100)
            with self.steps.block() as body, self.scopes.inner(branches=1):
                self.run(statements)
            bodies.append(body)
            measured.append(self.scopes.surely_measured)
        self.scopes.surely_measured = set.intersection(*measured)
        return bodies

    def _branch(self, holds: Any, then: Sequence[Any], otherwise: Sequence[Any]) -> None:
        if isinstance(holds, bool):
            with self.scopes.inner():
                self.run(then if holds else otherwise)
            return
        condition = self.steps.condition(holds)
        first, second = self._bodies(then, otherwise)

        def step(circuit: QuantumCircuit) -> None:
            with circuit.if_test(condition()) as else_:
                run(first, circuit)
            if second:
                with else_:
                    run(second, circuit)

        self.steps.add(step)

    def _switch(self, node: ast.SwitchStatement) -> None:
        target = self.value(node.target)
        default = node.default.statements if node.default else []
        cases = [(list(map(self.whole, labels)), block.statements) for labels, block in node.cases]
        if not is_measured(target):
            chosen = next(
                (statements for labels, statements in cases if integer(target) in labels), default
            )
            self._branch(True, chosen, ())
            return
        bits = target if isinstance(target, Bits) else Bits((target,))
        conditions = []
        for labels, _ in cases:
            holds: Any = False
            for label in labels:
                holds = either(holds, compared(bits, "==", label))
            conditions.append(self.steps.condition(holds))
        *bodies, last = self._bodies(*(statements for _, statements in cases), default)

        def step(circuit: QuantumCircuit, first: int = 0) -> None:
            if first == len(cases):
                run(last, circuit)
                return
            with circuit.if_test(conditions[first]()) as else_:
                run(bodies[first], circuit)
            if first + 1 < len(cases) or last:
                with else_:
                    step(circuit, first + 1)

        self.steps.add(step)

    def _for(self, node: ast.ForInLoop) -> None:
        values = self.loop_values(node.set_declaration)
        name = node.identifier.name
        type = self.type_of(node.type)
        if self._may_jump_by_measurement(node.block):
            self._devices_for(node, values)
            return
        self.steps.spend(len(values))
        for value in values:
            if not self._turn(node.block, (name, type, value)):
                break

    def _devices_for(self, node: ast.ForInLoop, values: Sequence[Any]) -> None:
        limit_gates(len(values), MAX_QASM3_GATES)
        indices = values if isinstance(values, range) else tuple(map(integer, values))
        counter = Parameter(f"{node.identifier.name}_{self.steps.time}_{self.scopes.depth}")
        with self.scopes.inner(loops=1):
            self.scopes.declare(node.identifier.name, Type("int"), Counter(counter, True), True)
            body = self._devices_body(node.block)
        is_used = node.identifier in nodes_in(node.block)  # Aer cannot bind one that is not

        def step(circuit: QuantumCircuit) -> None:
            with circuit.for_loop(indices, counter if is_used else None):
                run(body, circuit)

        self.steps.add(step)

    def _while(self, node: ast.WhileLoop) -> None:
        line = self.line
        may_jump = self._may_jump_by_measurement(node.block)
        while isinstance(holds := self._loop_condition(node, line), bool):
            self.steps.spend(1)
            if holds and may_jump:
                break
            if not (holds and self._turn(node.block)):
                return
        with self.scopes.inner(loops=1):
            condition = self.steps.condition(self._loop_condition(node, line))
            body = self._devices_body(node.block)

        def step(circuit: QuantumCircuit) -> None:
            with circuit.while_loop(condition()):
                run(body, circuit)

        self.steps.add(step)

    def _loop_condition(self, node: ast.WhileLoop, line: int) -> Any:
        self.line = line
        with self.without_steps("in the condition of a while loop"):
            return truth(self.value(node.while_condition))

    def _turn(
        self, statements: Sequence[Any], counter: tuple[str, Type, Any] | None = None
    ) -> bool:
        """Run a loop's body once, and say whether the loop goes on."""
        outer = self._is_in_devices_loop
        self._is_in_devices_loop = False
        try:
            with self.scopes.inner():
                if counter:
                    name, type, value = counter
                    self.store(self.scopes.declare(name, type, None), value)
                self.run(statements)
        except Jump as jump:
            if jump.keyword not in ("break", "continue"):
                raise
            jump.require_unconditional(self.scopes.context)
            return jump.keyword == "continue"
        finally:
            self._is_in_devices_loop = outer
        return True

    def _devices_body(self, statements: Sequence[Any]) -> list[Step]:
        outer = self._is_in_devices_loop
        self._is_in_devices_loop = True
        body, _ = self._bodies(statements, ())  # it may take no turn
        self._is_in_devices_loop = outer
        return body

    def _jump(self, keyword: str) -> None:
        if not self._is_in_devices_loop:
            raise Jump(keyword, self.scopes.context)
        self.steps.add(
            QuantumCircuit.break_loop if keyword == "break" else QuantumCircuit.continue_loop
        )

    def _may_jump_by_measurement(self, body: Sequence[Any]) -> bool:
        return may_jump_by_measurement(body, self.scopes, self.subroutines, self.steps.spend)
