"""Bits, each of which is known when the program is read or depends on measurements."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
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
        merged: The wire that takes its place, once a subroutine has returned it there.
    """

    declared: int
    own: Clbit = field(default_factory=Clbit)
    writes: int = 0
    last_used: int = -1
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
    """Several bits, the lowest first. A cast to ``int`` makes them signed."""

    items: tuple[Bit, ...]
    is_signed: bool = False

    @classmethod
    def of(cls, number: int, width: int) -> Bits:
        return cls(tuple(bool(number >> place & 1) for place in range(width)))

    @property
    def number(self) -> int | None:
        """Their unsigned value, if all are known."""
        if any(isinstance(bit, Measured) for bit in self.items):
            return None
        return sum(1 << place for place, bit in enumerate(self.items) if bit)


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
    """Join them by halves, which keeps a long condition shallow."""
    if len(bits) <= 2:
        return both(bits[0], all_of(bits[1:])) if bits else True
    return both(all_of(bits[: len(bits) // 2]), all_of(bits[len(bits) // 2 :]))


def readings_in(bit: Bit) -> Iterator[Reading]:
    if isinstance(bit, Reading):
        yield bit
    elif not isinstance(bit, bool):
        for each in bit.operands if isinstance(bit, Formula) else bit.bits:
            yield from readings_in(each)


def as_condition(bit: Measured, registers: dict[tuple[Clbit, ...], Any]) -> Any:
    """Return it in Qiskit's terms: if that will do, as a bit or a register and its value."""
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
            *(_expression(each, registers) for each in bit.operands)
        )
    if register := _register_of(bit.bits, registers):
        return getattr(expr, bit.operation)(register, bit.number)
    return _expression(_bit_by_bit(bit), registers)


def _bit_by_bit(comparison: Comparison) -> Bit:
    pairs = list(
        zip(comparison.bits, Bits.of(comparison.number, len(comparison.bits)).items, strict=True)
    )
    if comparison.operation == "equal":
        return all_of([differ(own, not wanted) for own, wanted in pairs])
    is_less: Bit = False
    for own, wanted in pairs:
        is_less = (either if wanted else both)(negated(own), is_less)
    return is_less


def compared(bits: Bits, symbol: str, number: int) -> Bit:
    """Compare bits that depend on measurements with a whole number."""
    size, items = 2 ** len(bits.items), bits.items
    if symbol in ("!=", ">="):
        return negated(compared(bits, "==" if symbol == "!=" else "<", number))
    if symbol in ("<=", ">"):
        return compared(bits, "<" if symbol == "<=" else ">=", number + 1)
    if symbol == "==":
        # The specification's own examples compare a signed cast with its unsigned value.
        number += size if bits.is_signed and -size // 2 <= number < 0 else 0
        if not 0 <= number < size:
            return False
        if len(items) == 1:
            return differ(items[0], not number)
    elif bits.is_signed:  # flipping the sign adds half the range
        items, number = (*items[:-1], negated(items[-1])), number + size // 2
    if symbol == "<" and not 0 < number < size:
        return number > 0
    terms = _limited(sum(getattr(bit, "terms", 1) for bit in items))
    return Comparison("equal" if symbol == "==" else "less", items, number, terms)


def require_current(bit: Bit) -> None:
    """Refuse a value that was kept from a bit which has been measured into since."""
    if any(reading.writes != reading.wire.writes for reading in readings_in(bit)):
        raise Unsupported("a condition uses a copy of a bit that has been measured into again")


def _formula(operation: str, *operands: Measured) -> Formula:
    return Formula(operation, operands, _limited(1 + sum(each.terms for each in operands)))


def _limited(terms: int) -> int:
    if terms > MAX_CONDITION_TERMS:
        raise TooLarge(f"has a condition of more than the limit of {MAX_CONDITION_TERMS:,} terms")
    return terms
