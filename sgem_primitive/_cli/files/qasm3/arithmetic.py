"""The language's operators, casts and functions."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

from qiskit.utils import apply_prefix

from ..limits import TooLarge
from .bits import Bit, Bits, Measured, all_of, both, compared, differ, either, negated
from .values import Angle, Counter, Duration, Type, Unsupported

_MAX_EXPONENT, _MAX_NUMBER = 4096, 1e308
_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    **_COMPARISONS,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "**": operator.pow,
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
}
_ON_BITS = {"&": both, "|": either, "^": differ}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "log")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "exp": lambda x: cmath.exp(x) if isinstance(x, complex) else math.exp(x),
    "sqrt": lambda x: cmath.sqrt(x) if isinstance(x, complex) else math.sqrt(x),
    "ceiling": lambda x: float(math.ceil(x)),
    "floor": lambda x: float(math.floor(x)),
    "abs": abs,
    "real": lambda x: complex(x).real,
    "imag": lambda x: complex(x).imag,
    "popcount": int.bit_count,
    "mod": lambda x, y: binary("%", x, y),
    "pow": lambda x, y: binary("**", x, y),
}


def number(value: Any) -> Any:
    """Return a value as one of Python's numbers."""
    if isinstance(value, int | float | complex):
        return int(value) if isinstance(value, bool) else value
    if isinstance(value, Bits) and (known := value.number) is not None:
        is_negative = value.is_signed and value.items[-1] is True
        return known - 2 ** len(value.items) if is_negative else known
    if isinstance(value, Bits | Measured | Counter):
        raise Unsupported("a number that depends on a measurement can only be a condition")
    raise Unsupported("a number is needed here")


def integer(value: Any) -> int:
    if not isinstance(found := number(value), int):
        raise Unsupported(f"an integer is needed here, not {found}")
    return found


def truth(value: Any) -> Bit:
    if isinstance(value, Measured):
        return value
    return negated(compared(value, "==", 0)) if is_measured(value) else number(value) != 0


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!" or (symbol == "~" and isinstance(value, bool | Measured)):
        return negated(truth(value))
    if symbol == "~":
        return (
            Bits(tuple(map(negated, value.items))) if isinstance(value, Bits) else ~integer(value)
        )
    return binary("*", value, -1)


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Apply an operator other than ``&&`` and ``||``. Integers divide as integers."""
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _of_durations(symbol, left, right)
    if isinstance(left, Counter) or isinstance(right, Counter):
        return _of_counters(symbol, left, right)
    on_bits = isinstance(left, Bits) or isinstance(right, Bits)
    if is_measured(left) or is_measured(right) or (on_bits and symbol in (*_ON_BITS, "<<", ">>")):
        return _of_bits(symbol, left, right)
    first, second = number(left), number(right)
    if symbol in ("**", "<<") and abs(second) > _MAX_EXPONENT:
        raise TooLarge(f"has an exponent above the limit of {_MAX_EXPONENT}")
    if symbol in ("/", "%") and isinstance(first, int) and isinstance(second, int):
        quotient = abs(first) // abs(second) * (1 if (first < 0) == (second < 0) else -1)
        return quotient if symbol == "/" else first - quotient * second
    found = _OPERATORS[symbol](first, second)
    if not abs(found) <= _MAX_NUMBER:
        raise TooLarge("has a constant above the limit of 1e308")
    angles = isinstance(first, Angle) + isinstance(second, Angle)
    wraps = angles and (symbol in ("+", "-") or (symbol in ("*", "/") and angles == 1))
    return Angle(found % math.tau) if wraps and isinstance(found, float) else found


def loses_a_remainder(left: Any, right: Any) -> bool:
    """Say whether dividing these gives another number than it would for floats."""
    return isinstance(left, int) and isinstance(right, int) and right != 0 and left % right != 0


def function(name: str, arguments: list[Any]) -> Any:
    """Call a function of the language itself."""
    if name in ("rotl", "rotr") and len(arguments) == 2 and isinstance(arguments[0], Bits):
        items = arguments[0].items
        cut = integer(arguments[1]) * (1 if name == "rotr" else -1) % len(items)
        return Bits(items[cut:] + items[:cut])
    if name not in _FUNCTIONS:
        raise Unsupported(f"the function {name!r} is not defined, or is extern")
    return _FUNCTIONS[name](*map(number, arguments))


def cast(value: Any, to: Type) -> Any:
    """Return a value as a variable of this type holds it."""
    if to.name == "duration":
        if not isinstance(value, Duration):
            raise Unsupported("a duration needs a unit")
        return value
    if to.name == "bool" or (to.name == "bit" and to.size is None):
        return truth(value)
    if to.name == "bit":
        if isinstance(value, Bits) and len(value.items) != to.size:
            raise Unsupported(f"{len(value.items)} bits are given where {to.size} are needed")
        return _as_bits(value, to.size or 1)
    if to.name in ("int", "uint") and isinstance(value, Bits | Measured) and is_measured(value):
        items = _as_bits(value, 1).items[: to.size]
        return Bits(items, is_signed=to.name == "int" and len(items) == to.size)
    if isinstance(value, Counter) and to.name in ("float", "angle"):
        return Counter(value.expression, is_integer=False)
    return _as_number(number(value), to, from_bits=isinstance(value, Bits))


def _as_number(value: Any, to: Type, from_bits: bool) -> Any:
    steps = 2 ** (to.size or 64)
    if to.name == "int":
        return (int(value) + steps // 2) % steps - steps // 2
    if to.name == "uint":
        return int(value) % steps
    if to.name == "angle":
        turns = value / steps if from_bits else float(value) / math.tau
        return Angle(math.tau * (round(turns * steps) % steps / steps))
    return float(value) if to.name == "float" else complex(value)


def is_measured(value: Any) -> bool:
    """Say whether a value depends on a measurement."""
    return isinstance(value, Measured) or (isinstance(value, Bits) and value.number is None)


def _as_bits(value: Any, width: int) -> Bits:
    """At least so many."""
    if isinstance(value, Bits):
        return Bits(value.items + (False,) * (width - len(value.items)))
    if isinstance(value, Measured):
        return Bits((value, *(False,) * (width - 1)))
    return Bits.of(integer(value), width)


def _of_bits(symbol: str, left: Any, right: Any) -> Any:
    if symbol in ("<<", ">>"):
        items, shift = _as_bits(left, 1).items, integer(right)
        if shift < 0 or getattr(left, "is_signed", False):
            raise Unsupported("a shift of bits must be unsigned")
        zeros = (False,) * min(shift, len(items))
        return Bits((zeros + items)[: len(items)] if symbol == "<<" else items[shift:] + zeros)
    if symbol in _COMPARISONS and not is_measured(left):
        return _of_bits(_MIRRORED.get(symbol, symbol), right, left)
    if symbol in _COMPARISONS and not is_measured(right):
        return compared(left if isinstance(left, Bits) else Bits((left,)), symbol, integer(right))
    if symbol not in (*_ON_BITS, "==", "!="):
        raise Unsupported(f"the operator {symbol!r} cannot act on measured bits")
    width = max(map(_width, (left, right)))
    pairs = zip(_as_bits(left, width).items, _as_bits(right, width).items, strict=True)
    found = [_ON_BITS.get(symbol, differ)(*pair) for pair in pairs]
    if symbol in ("==", "!="):
        return differ(all_of(list(map(negated, found))), symbol == "!=")
    return found[0] if width == 1 else Bits(tuple(found))


def _width(value: Any) -> int:
    if isinstance(value, Bits):
        return len(value.items)
    return 1 if isinstance(value, Measured) else max(1, integer(value).bit_length())


def _of_durations(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if ("dt" in (left.unit, right.unit) and left.unit != right.unit) or symbol == "*":
            raise Unsupported(f"the operator {symbol!r} cannot join {left.unit} and {right.unit}")
        scale = 1.0
        if left.unit != right.unit:
            scale = apply_prefix(1.0, right.unit) / apply_prefix(1.0, left.unit)
        found = binary(symbol, left.length, scale * right.length)
        return Duration(found, left.unit) if symbol in ("+", "-") else found
    if symbol == "*" and isinstance(right, Duration):
        left, right = right, left
    if symbol not in ("*", "/") or isinstance(right, Duration):
        raise Unsupported(f"the operator {symbol!r} cannot join a duration and a number")
    return Duration(float(binary(symbol, left.length, right)), left.unit)


def _of_counters(symbol: str, left: Any, right: Any) -> Counter:
    first, second = (
        each if isinstance(each, Counter) else Counter(number(each), isinstance(number(each), int))
        for each in (left, right)
    )
    is_integer = first.is_integer and second.is_integer
    if symbol not in ("+", "-", "*") and (symbol != "/" or is_integer):
        raise Unsupported(f"{symbol!r} cannot act on the counter of a loop that a measurement ends")
    return Counter(_OPERATORS[symbol](first.expression, second.expression), is_integer)
