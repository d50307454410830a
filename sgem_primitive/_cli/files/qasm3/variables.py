"""Variables, and the scopes in which they live."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import e, pi, tau
from typing import Any

from ..limits import limit_nesting
from .bits import Bit, Measured, Reading, Wire
from .values import Type, Unsupported

_CONSTANTS = {"pi": pi, "π": pi, "tau": tau, "τ": tau, "euler": e, "ℇ": e}


@dataclass(frozen=True)
class Context:
    """How many conditions and loops that the device decides lie around a statement."""

    branches: int = 0
    loops: int = 0


@dataclass(eq=False)
class Cell:
    """One bit of a variable. It holds what its wire does, unless a value has been assigned.

    Attributes:
        context: The context of its declaration.
        line: The line of the assignment.
    """

    wire: Wire
    context: Context
    assigned: Bit | None = None
    line: int = 0

    @property
    def is_measured(self) -> bool:
        """Whether what it holds now depends on a measurement."""
        return (
            self.wire.writes > 0 if self.assigned is None else isinstance(self.assigned, Measured)
        )

    def read(self, scopes: Scopes) -> Bit:
        is_repeated = scopes.context.loops > self.context.loops
        if is_repeated and isinstance(self.assigned, Measured):
            raise Unsupported("a loop that a measurement ends reads a copy of a measured bit")
        if self.assigned is not None or not (self.wire.writes or is_repeated):
            return self.assigned or False
        if self.wire not in scopes.surely_measured:
            if self.context.loops:  # its wire would still hold what the last turn measured
                raise Unsupported("a loop that a measurement ends cannot set a bit back to 0")
            self.wire.needs_zero = True
        return Reading(self.wire, self.wire.writes)

    def holds(self, bit: Bit) -> bool:
        """Say whether a bit is just what this cell's wire shows now."""
        is_own = isinstance(bit, Reading) and (bit.wire, bit.writes) == (
            self.wire,
            self.wire.writes,
        )
        return is_own and self.assigned is None


@dataclass(eq=False)
class Variable:
    """A name's type and value. That of a ``bit`` or a ``bool`` is its cells.

    Attributes:
        context: The context of its declaration.
        truncated_at: The line of a division of integers whose remainder its value lacks, or 0.
        undecided_at: The line of an assignment that a measurement may have skipped, or 0.
        is_read_in_a_loop: Whether a loop that the device runs has read it from outside.
    """

    type: Type
    value: Any
    context: Context
    is_constant: bool = False
    truncated_at: int = 0
    undecided_at: int = 0
    is_read_in_a_loop: bool = False


class Scopes:
    """The variables that the present statement sees.

    Attributes:
        surely_measured: The wires that have been measured into on every path to this statement.
    """

    def __init__(self) -> None:
        self.context = Context()
        self.depth = 0
        self.surely_measured: set[Wire] = set()
        built_in = {
            name: Variable(Type("float"), x, Context(), True) for name, x in _CONSTANTS.items()
        }
        self._constants = ChainMap(built_in)
        self._global = self._visible = self._constants.new_child()

    def find(self, name: str) -> Variable | None:
        return self._visible.get(name)

    def __getitem__(self, name: str) -> Variable:
        if (variable := self.find(name)) is None:
            raise Unsupported(f"{name!r} is not defined")
        return variable

    def declare(self, name: str, type: Type, value: Any, is_constant: bool = False) -> Variable:
        if name in self._visible.maps[0]:
            raise Unsupported(f"{name!r} is already defined")
        self._visible[name] = Variable(type, value, self.context, is_constant)
        if is_constant and not self.depth:
            self._constants[name] = self._visible[name]
        return self._visible[name]

    @contextmanager
    def inner(
        self,
        *,
        of_routine: bool = False,
        of_gate: bool = False,
        branches: int = 0,
        loops: int = 0,
    ) -> Iterator[None]:
        """Open a scope. A subroutine's sees only the outermost, and a gate's its constants."""
        outer = self._visible, self.context, self.depth
        seen = self._global if of_routine else self._visible
        self._visible = (self._constants if of_gate else seen).new_child()
        self.context = replace(
            self.context,
            branches=self.context.branches + branches,
            loops=self.context.loops + loops,
        )
        self.depth += 1
        limit_nesting(self.depth)
        try:
            yield
        finally:
            self._visible, self.context, self.depth = outer

    def for_assignment(self, name: str, line: int) -> Variable:
        """Return the variable that takes a whole new value.

        Under a condition on measurements that is a stand-in, which ends with its block. The
        variable itself then has no value until it is assigned again.
        """
        variable = self[name]
        is_seen_next_turn = variable.is_read_in_a_loop and self.context.loops
        if self.context == variable.context or variable.type.shape or is_seen_next_turn:
            self.require_unconditional(variable.context)
            variable.undecided_at = 0
            return variable
        variable.undecided_at = line
        return self.declare(name, variable.type, None)

    def require_unconditional(self, declared: Context) -> None:
        """Refuse to change what was declared outside the present conditions."""
        if self.context != declared:
            raise Unsupported("an assignment depends on a measurement")
