"""Evaluates expressions, and reads and writes the parts of variables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np
from openqasm3 import ast

from ..limits import limit_bits
from . import arithmetic
from .arithmetic import MACHINE_BITS, as_bits, cast, integer, truth
from .bits import Bit, Bits, Measured, Reading, both, either
from .indexing import Indexer, name_and_indices
from .parsing import name_of
from .steps import Steps
from .values import Duration, Qubits, Type, Unsupported
from .variables import Cell, Scopes, Variable


class Evaluator(ABC):
    """The classical part of an interpreter.

    Attributes:
        line: The line of the present statement.
        truncated_at: The line of a division of integers that has lost a remainder, or 0.
    """

    def __init__(self) -> None:
        self.steps = Steps()
        self.scopes = Scopes()
        self.line = 0
        self.truncated_at = 0
        self._indexer = Indexer(self.whole, self.steps.spend)

    @abstractmethod
    def call(self, name: str, arguments: list[Any]) -> Any:
        """Return the value of a subroutine or a function at these expressions."""

    def value(self, node: Any) -> Any:
        match node:
            case ast.IntegerLiteral() | ast.FloatLiteral() | ast.BooleanLiteral():
                return node.value
            case ast.Identifier() | ast.IndexedIdentifier() | ast.IndexExpression():
                return self._read(node)
            case ast.BinaryExpression():
                return self._binary(node)
            case ast.UnaryExpression():
                return arithmetic.unary(node.op.name, self.value(node.expression))
            case ast.ImaginaryLiteral():
                return 1j * node.value
            case ast.BitstringLiteral():
                return Bits.of(node.value, node.width)
            case ast.DurationLiteral():
                return Duration(node.value, node.unit.name)
            case ast.ArrayLiteral():
                return [self.value(item) for item in node.values]
            case ast.Cast():
                return self.converted(node.argument, self.type_of(node.type))
            case ast.FunctionCall():
                return self.call(node.name.name, node.arguments)
            case ast.SizeOf():
                return self._size_of(node)
            case ast.Concatenation():
                return self._joined(self.value(node.lhs), self.value(node.rhs))
        raise Unsupported(f"{name_of(node)} cannot be read")

    def converted(self, node: Any, to: Type) -> Any:
        """Return an expression's value as this type."""
        if to.name in ("float", "angle", "complex"):
            return self.cast(self.value(node), to)
        with self._meant_as_integer():
            return self.cast(self.value(node), to)

    def cast(self, value: Any, to: Type) -> Any:
        if to.shape is None:
            self.steps.spend((to.size or 0) // MACHINE_BITS)
            return cast(value, to)
        array = np.empty(to.shape, dtype=object)
        items = np.array(value, dtype=object)
        if items.shape != to.shape:
            raise Unsupported(f"an array of shape {items.shape} is given for one of {to.shape}")
        self.steps.spend(array.size)
        for index in np.ndindex(to.shape):
            array[index] = self.cast(items[index], Type(to.name, to.size))
        return array

    def whole(self, node: Any) -> int:
        with self._meant_as_integer():
            return integer(self.value(node))

    def size(self, node: Any) -> int | None:
        """Return what stands in a declaration's brackets."""
        if node is None:
            return None
        if (size := self.whole(node)) < 1:
            raise Unsupported(f"a size must be at least 1, not {size}")
        limit_bits(size)
        return size

    def type_of(self, node: Any) -> Type:
        if isinstance(node, ast.ArrayType):
            item = self.type_of(node.base_type)
            shape = [self.size(n) or 0 for n in node.dimensions]
            limit_bits(prod(shape))
            return Type(item.name, item.size, tuple(shape))
        if isinstance(node, ast.StretchType):
            raise Unsupported("stretch cannot be read")
        return Type(name_of(node).removesuffix(" type"), self.size(getattr(node, "size", None)))

    def qubits(self, node: Any) -> Qubits:
        if not isinstance(qubits := self.value(node), Qubits):
            raise Unsupported("qubits are needed here")
        return qubits

    def cells(self, node: Any) -> list[Cell] | None:
        """Return the cells that a target names, or None if it is no part of a ``bit``."""
        if isinstance(node, ast.Concatenation):
            first = self.cells(node.lhs)
            second = self.cells(node.rhs)
            return first + second if first and second else None
        name, indices = name_and_indices(node)
        if name is None or name.startswith("$"):
            return None
        variable = self.scopes[name]
        if not isinstance(cells := variable.value, list):
            return None
        for index in indices:
            cells = [cells[place] for place in self._indexer.chosen(index, len(cells))[0]]
        self.steps.spend(len(cells))
        return cells

    def assign(self, target: Any, value: Any, call_began: int | None = None) -> None:
        """Store a value. ``call_began`` is the time of the call that returned it, if one did."""
        name, indices = name_and_indices(target)
        assert name is not None
        variable = self.scopes[name]
        if variable.is_constant or isinstance(variable.value, Qubits):
            raise Unsupported(f"{name!r} cannot be assigned to")
        if cells := self.cells(target):
            self.fill(cells, truth(value) if variable.type.name == "bool" else value, call_began)
            return
        if not indices:
            self.store(self.scopes.for_assignment(name, self.line), value)
            return
        self.scopes.require_unconditional(variable.context)
        if isinstance(array := variable.value, np.ndarray):
            self.steps.spend(array.size // 100)
            places = np.arange(array.size).reshape(array.shape)
            for index in indices:
                if not np.ndim(places):
                    raise Unsupported("the bits of an array's item cannot be assigned to")
                places = self._indexer.indexed(places, index)
            part_type = Type(variable.type.name, variable.type.size, np.shape(places) or None)
            array.flat[places] = self.cast(value, part_type)
        else:
            if len(indices) > 1:
                raise Unsupported("a register has one index")
            bits = list(as_bits(variable.value).items)
            chosen, _ = self._indexer.chosen(indices[0], len(bits))
            for place, bit in zip(chosen, cast(value, Type("bit", len(chosen))).items, strict=True):
                bits[place] = bit
            variable.value = cast(Bits(tuple(bits)), variable.type)

    def store(self, variable: Variable, value: Any) -> None:
        """Give a whole variable that is no ``bit`` its value."""
        if isinstance(variable.value, np.ndarray):  # a subroutine may share it
            variable.value[...] = self.cast(value, variable.type)
        else:
            variable.value = self.cast(value, variable.type)
        is_real = variable.type.name in ("float", "angle")
        variable.truncated_at = self.truncated_at if is_real else 0

    def fill(self, cells: Sequence[Cell], value: Any, call_began: int | None = None) -> None:
        """Store bits. Those that a call measured for itself are measured into the cells instead."""
        bits = cast(value, Type("bit", len(cells))).items
        for cell, bit in zip(cells, bits, strict=True):
            if isinstance(bit, Reading) and self._can_take_over(cell, bit, call_began):
                self.prepare_to_measure(cell)
                bit.wire.merged = cell.wire
                cell.wire.last_used = bit.wire.last_used
                cell.wire.writes += 1
                if bit.wire in self.scopes.surely_measured:
                    self.scopes.surely_measured.add(cell.wire)
            elif not cell.holds(bit):
                self.scopes.require_unconditional(cell.context)
                cell.assigned = None if bit is False and not cell.wire.writes else bit
                cell.line = self.line

    def prepare_to_measure(self, cell: Cell) -> None:
        """Let a cell hold what its wire does. An assigned value would be lost under a condition."""
        if cell.assigned is not None:
            self.scopes.require_unconditional(cell.context)
        cell.assigned = None

    def loop_values(self, node: Any) -> Sequence[Any]:
        if isinstance(node, ast.DiscreteSet):
            return [self.value(item) for item in node.values]
        if isinstance(node, ast.RangeDefinition):
            if node.start is None or node.end is None:
                raise Unsupported("the range of a for loop needs a start and an end")
            step = self._indexer.step(node)
            return range(
                self.whole(node.start), self.whole(node.end) + (1 if step > 0 else -1), step
            )
        collection = self.value(node)
        if isinstance(collection, Bits | Bit):
            return as_bits(collection).items
        if not isinstance(collection, np.ndarray):
            raise Unsupported("a for loop runs over a range, a set, bits or an array")
        return list(collection)

    @contextmanager
    def without_steps(self, where: str) -> Iterator[None]:
        """Refuse a subroutine that acts on qubits, where a circuit cannot run one."""
        before = self.steps.time
        yield
        if self.steps.time > before:
            raise Unsupported(f"a subroutine acts on qubits {where}")

    @contextmanager
    def _meant_as_integer(self) -> Iterator[None]:
        before = self.truncated_at
        yield
        self.truncated_at = before

    def _can_take_over(self, cell: Cell, bit: Reading, call_began: int | None) -> bool:
        """Say whether a call's own measurement may as well have gone into the cell."""
        if call_began is None or not bit.is_current:
            return False
        may_hold_a_one = cell.wire.writes or self.scopes.context.loops
        if bit.wire.needs_zero and may_hold_a_one:
            return False
        return bit.wire.declared >= call_began > cell.wire.last_used

    def _read(self, node: Any) -> Any:
        name, indices = name_and_indices(node)
        if name is None:
            return self._indexer.indexed(self.value(node.collection), node.index)
        if name.startswith("$"):
            return self.steps.physical_qubit(int(name[1:]))
        variable = self.scopes[name]
        if cells := self.cells(node):
            bits = tuple(cell.read(self.scopes) for cell in cells)
            return bits[0] if len(bits) == 1 else Bits(bits)
        if line := variable.undecided_at:
            raise Unsupported(
                f"{name!r} is read, whose assignment depends on a measurement (line {line})"
            )
        value = variable.value
        self.truncated_at = self.truncated_at or variable.truncated_at
        self.steps.spend((variable.type.size or 0) // MACHINE_BITS)
        for index in indices:
            value = self._indexer.indexed(value, index)
        if self.scopes.context.loops > variable.context.loops:
            variable.is_read_in_a_loop = True
            if any(map(arithmetic.is_measured, np.ravel(np.array(value, dtype=object)))):
                raise Unsupported("a loop that a measurement ends reads a copy of a measured bit")
        return value

    def _binary(self, node: ast.BinaryExpression) -> Any:
        symbol = node.op.name
        left = self.value(node.lhs)
        if symbol not in ("&&", "||"):
            right = self.value(node.rhs)
            result = arithmetic.binary(symbol, left, right)
            if symbol == "/" and arithmetic.loses_a_remainder(left, right):
                self.truncated_at = self.line
            return result
        first = truth(left)
        join = both if symbol == "&&" else either
        if not isinstance(first, Measured):
            return truth(self.value(node.rhs)) if first == (symbol == "&&") else first
        with self.without_steps(f"after a measured bit and {symbol}"):
            return join(first, truth(self.value(node.rhs)))

    def _size_of(self, node: ast.SizeOf) -> int:
        collection = self.value(node.target)
        if isinstance(collection, Qubits | Bits):
            return len(collection.positions if isinstance(collection, Qubits) else collection.items)
        axis = 0 if node.index is None else self.whole(node.index)
        if not 0 <= axis < np.ndim(collection):
            raise Unsupported(f"sizeof needs an array that has a dimension {axis}")
        return int(np.shape(collection)[axis])

    def _joined(self, first: Any, second: Any) -> Any:
        if isinstance(first, Qubits) and isinstance(second, Qubits):
            limit_bits(len(first.positions) + len(second.positions))
            return Qubits(first.positions + second.positions, is_register=True)
        raise Unsupported("++ is read only for registers of qubits or of bits")
