"""Bits, each of which is known when the program is read or depends on measurements."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from qiskit.circuit import Clbit
from qiskit.circuit.classical import expr

from ..limits import TooLarge
from .values import Unsupported

MAX_CONDITION_TERMS = 10_000


@dataclass(eq=False)
class Wire:
    """A classical bit of the circuit.

    Attributes:
        declared: The number of steps there were when it was declared.
        writes: The measurements into it so far.
        last_used: The number of steps there were when one last wrote or read it.
        needs_zero: Whether it was read where no measurement into it need have run.
        merged: The wire that takes its place, once a subroutine has returned it there.
    """

    declared: int
    own: Clbit = field(default_factory=Clbit)
    writes: int = 0
    last_used: int = -1
    needs_zero: bool = False
    merged: Wire | None = None

    @property
    def clbit(self) -> Clbit:
        return self.merged.clbit if self.merged else self.own


@dataclass(frozen=True, eq=False)
class Reading:
    """What a wire holds after so many measurements into it."""

    wire: Wire
    writes: int
    terms = 1

    @property
    def is_current(self) -> bool:
        """Whether the wire still holds this reading."""
        return self.writes == self.wire.writes and self.wire.merged is None


@dataclass(frozen=True, eq=False)
class Formula:
    """An operation of ``qiskit.circuit.classical.expr`` on bits that depend on measurements."""

    operation: str
    operands: tuple[Measured, ...]
    terms: int


@dataclass(frozen=True, eq=False)
class Comparison:
    """Some bits as an unsigned integer, compared with a number by an operation of ``expr``."""

    operation: str
    bits: tuple[Bit, ...]
    number: int
    terms: int


Measured = Reading | Formula | Comparison
Bit = bool | Measured


@dataclass(frozen=True, eq=False)
class Bits:
    """A value that has a width: its bits, the lowest first, and the keyword of its type."""

    items: tuple[Bit, ...]
    kind: str = "bit"  # or "int", "uint" or "angle"

    @classmethod
    def of(cls, number: int, width: int, kind: str = "bit") -> Bits:
        """Return the lowest bits of a number, in two's complement."""
        digits = format(number % 2**width, f"0{width}b")
        return cls(tuple(digit == "1" for digit in reversed(digits)), kind)

    @cached_property
    def number(self) -> int | None:
        """The value of the bits as an integer, or None if one depends on a measurement."""
        if not all(isinstance(bit, bool) for bit in self.items):
            return None
        unsigned = int("".join("01"[bool(bit)] for bit in reversed(self.items)), 2)
        return unsigned - (bool(self.filler) << len(self.items))

    @property
    def filler(self) -> Bit:
        """The bit that stands above the highest: the sign of an ``int``, and else 0."""
        return self.kind == "int" and self.items[-1]

    def resized(self, width: int, kind: str) -> Bits:
        """Return the bits cut or extended to a width, as another type."""
        return Bits((self.items + (self.filler,) * width)[:width], kind)


def negated(bit: Bit) -> Bit:
    if isinstance(bit, bool):
        return not bit
    if isinstance(bit, Formula) and bit.operation == "logic_not":
        return bit.operands[0]
    return _formula("logic_not", bit)


def both(first: Bit, second: Bit) -> Bit:
    if isinstance(first, bool):
        return first and second
    return both(second, first) if isinstance(second, bool) else _formula("logic_and", first, second)


def either(first: Bit, second: Bit) -> Bit:
    if isinstance(first, bool):
        return first or second
    return (
        either(second, first) if isinstance(second, bool) else _formula("logic_or", first, second)
    )


def differ(first: Bit, second: Bit) -> Bit:
    if isinstance(first, bool):
        return negated(second) if first else second
    return differ(second, first) if isinstance(second, bool) else _formula("bit_xor", first, second)


def all_of(bits: list[Bit]) -> Bit:
    """Return the AND of the bits. They are joined by halves, which keeps a condition shallow."""
    if len(bits) <= 2:
        return both(bits[0], all_of(bits[1:])) if bits else True
    return both(all_of(bits[: len(bits) // 2]), all_of(bits[len(bits) // 2 :]))


def readings_in(bit: Bit) -> Iterator[Reading]:
    if isinstance(bit, Reading):
        yield bit
    elif not isinstance(bit, bool):
        for operand in bit.operands if isinstance(bit, Formula) else bit.bits:
            yield from readings_in(operand)


def as_condition(bit: Measured, registers: dict[tuple[Clbit, ...], Any]) -> Any:
    """Return a measured bit in Qiskit's terms: as a bit or register and its value, if it can."""
    if isinstance(bit, Reading):
        return bit.wire.clbit, True
    if isinstance(bit, Formula) and bit.operation == "logic_not":
        if isinstance(operand := bit.operands[0], Reading):
            return operand.wire.clbit, False
    elif isinstance(bit, Comparison) and bit.operation == "equal":
        register = _register_of(bit.bits, registers)
        return (register, bit.number) if register else _expression(bit, registers)
    return _expression(bit, registers)


def _register_of(bits: tuple[Bit, ...], registers: dict[tuple[Clbit, ...], Any]) -> Any:
    """Return the register that these bits are, or None."""
    clbits = tuple(bit.wire.clbit for bit in bits if isinstance(bit, Reading))
    return registers.get(clbits) if len(clbits) == len(bits) else None


def _expression(bit: Bit, registers: dict[tuple[Clbit, ...], Any]) -> Any:
    if isinstance(bit, bool | Reading):
        return expr.lift(bit if isinstance(bit, bool) else bit.wire.clbit)
    if isinstance(bit, Formula):
        return getattr(expr, bit.operation)(
            *(_expression(operand, registers) for operand in bit.operands)
        )
    if register := _register_of(bit.bits, registers):
        return getattr(expr, bit.operation)(register, bit.number)
    return _expression(_bit_by_bit(bit), registers)


def _bit_by_bit(comparison: Comparison) -> Bit:
    bits = comparison.bits
    wanted = Bits.of(comparison.number, len(comparison.bits)).items
    return are_equal(bits, wanted) if comparison.operation == "equal" else is_less(bits, wanted)


def are_equal(first: Sequence[Bit], second: Sequence[Bit]) -> Bit:
    return all_of([negated(differ(*pair)) for pair in zip(first, second, strict=True)])


def is_less(first: Sequence[Bit], second: Sequence[Bit]) -> Bit:
    """Compare two unsigned integers. The highest bit in which they differ decides."""
    so_far: Bit = False
    for bit, other in zip(first, second, strict=True):
        so_far = either(both(negated(bit), other), both(either(negated(bit), other), so_far))
    return so_far


def compared(bits: Bits, symbol: str, number: int) -> Bit:
    """Compare bits that depend on measurements with a whole number."""
    items = bits.items
    is_signed = bits.filler is not False
    while items[-1] is False:  # a widened register is still compared as a register
        items = items[:-1]
    size = 2 ** len(items)
    if symbol in ("!=", ">="):
        return negated(compared(bits, "==" if symbol == "!=" else "<", number))
    if symbol in ("<=", ">"):
        return compared(bits, "<" if symbol == "<=" else ">=", number + 1)
    if symbol == "==":
        # The specification's own examples compare a signed cast with its unsigned value.
        number += size if is_signed and -size // 2 <= number < 0 else 0
        if not 0 <= number < size:
            return False
        if len(items) == 1:
            return differ(items[0], not number)
    elif is_signed:  # flipping the sign adds half the range
        items = (*items[:-1], negated(items[-1]))
        number += size // 2
    if symbol == "<" and not 0 < number < size:
        return number > 0
    terms = _limited(sum(getattr(bit, "terms", 1) for bit in items))
    return Comparison("equal" if symbol == "==" else "less", items, number, terms)


def require_current(bit: Bit) -> None:
    """Refuse a value that was kept from a bit which has been measured into since."""
    if any(not reading.is_current for reading in readings_in(bit)):
        raise Unsupported("a condition uses a copy of a bit that has been measured into again")


def _formula(operation: str, *operands: Measured) -> Formula:
    return Formula(operation, operands, _limited(1 + sum(operand.terms for operand in operands)))


def _limited(terms: int) -> int:
    if terms > MAX_CONDITION_TERMS:
        raise TooLarge(f"has a condition of more than the limit of {MAX_CONDITION_TERMS:,} terms")
    return terms
