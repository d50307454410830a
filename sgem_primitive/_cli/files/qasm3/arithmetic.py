"""The language's operators, casts and functions."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Callable
from typing import Any

from qiskit.utils import apply_prefix

from ..limits import TooLarge
from .bits import Bit, Bits, Measured, are_equal, both, compared, differ, either, is_less, negated
from .values import Counter, Duration, Type, Unsupported, require_count

_MAX_EXPONENT = 4096
_MAX_NUMBER = 1e308
MACHINE_BITS = 64  # of a type that is declared with no size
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
}
_OPERATOR_FUNCTIONS = {"mod": "%", "pow": "**"}


def number(value: Any) -> Any:
    """Return a value as one of Python's numbers."""
    if isinstance(value, int | float | complex):
        return int(value) if isinstance(value, bool) else value
    if isinstance(value, Bits) and (known := value.number) is not None:
        return math.tau * (known / 2 ** len(value.items)) if value.kind == "angle" else known
    if isinstance(value, Counter):
        raise Unsupported("the counter of a loop that a measurement ends can only set an angle")
    if isinstance(value, Bits | Measured):
        raise Unsupported("a number that depends on a measurement can only be a condition")
    raise Unsupported("a number is needed here")


def real(value: Any) -> float:
    if isinstance(known := number(value), complex):
        raise Unsupported(f"a real number is needed here, not {known}")
    return float(known)


def integer(value: Any) -> int:
    if not isinstance(known := number(value), int):
        raise Unsupported(f"an integer is needed here, not {known}")
    return known


def truth(value: Any) -> Bit:
    if isinstance(value, Measured):
        return value
    return negated(compared(value, "==", 0)) if is_measured(value) else number(value) != 0


def unary(symbol: str, value: Any) -> Any:
    if symbol == "!" or (symbol == "~" and isinstance(value, bool | Measured)):
        return negated(truth(value))
    if symbol == "~" and isinstance(value, Bits):
        return Bits(tuple(map(negated, value.items)), value.kind)
    if symbol == "~":
        return ~integer(value)
    negative = binary("*", value, -1)
    return cast(negative, _type_of(value)) if _is_sized_integer(value) else negative


def binary(symbol: str, left: Any, right: Any) -> Any:
    """Apply an operator other than ``&&`` and ``||``.

    Two sized integers give the wider one's type, and wrap at its width. With a number that has no
    size they give one that has none. An angle stays an angle of its width.
    """
    if isinstance(left, Duration) or isinstance(right, Duration):
        return _of_durations(symbol, left, right)
    if isinstance(left, Counter) or isinstance(right, Counter):
        return _of_counters(symbol, left, right)
    if symbol in ("<<", ">>") and isinstance(left, Bits | Bit):
        return _shifted(as_bits(left), symbol, integer(right))
    if symbol in _ON_BITS and any(isinstance(operand, Bits | Bit) for operand in (left, right)):
        first, second = _of_one_type(left, right)
        items = tuple(map(_ON_BITS[symbol], first.items, second.items))
        return items[0] if len(items) == 1 else Bits(items, first.kind)
    if is_measured(left) or is_measured(right):
        return _compared(symbol, left, right)
    if angles := [operand for operand in (left, right) if _is_angle(operand)]:
        return _of_angles(symbol, left, right, max(map(_type_of, angles), key=_rank))
    result = _of_numbers(symbol, number(left), number(right))
    if _is_sized_integer(left) and _is_sized_integer(right) and symbol not in _COMPARISONS:
        return cast(result, max(_type_of(left), _type_of(right), key=_rank))
    return result


def loses_a_remainder(left: Any, right: Any) -> bool:
    """Say whether dividing these known values gives another number than it would for floats."""
    are_whole = all(
        isinstance(operand, int) or _is_sized_integer(operand) for operand in (left, right)
    )
    return are_whole and number(left) % number(right) != 0


def function(name: str, arguments: list[Any]) -> Any:
    """Call a function of the language itself."""
    takes_two = name in ("rotl", "rotr", *_OPERATOR_FUNCTIONS)
    if not (takes_two or name in ("popcount", *_FUNCTIONS)):
        raise Unsupported(f"the function {name!r} is not defined, or is extern")
    require_count(name, "arguments", 1 + takes_two, len(arguments))
    first = arguments[0]
    if name in _OPERATOR_FUNCTIONS:
        return binary(_OPERATOR_FUNCTIONS[name], *arguments)
    if name == "popcount":
        return sum(map(number, as_bits(first).items))
    if name in ("rotl", "rotr"):
        if not isinstance(first, Bits):
            raise Unsupported(f"{name} needs a value that is declared with a size")
        cut = integer(arguments[1]) * (1 if name == "rotr" else -1) % len(first.items)
        return Bits(first.items[cut:] + first.items[:cut], first.kind)
    argument = number(first)
    try:
        return _FUNCTIONS[name](argument)
    except (OverflowError, TypeError, ValueError):
        raise Unsupported(f"{name} has no value at {argument}") from None


def cast(value: Any, to: Type) -> Any:
    """Return a value as a variable of this type holds it."""
    width = to.size or MACHINE_BITS
    if to.name == "duration":
        if not isinstance(value, Duration):
            raise Unsupported("a duration needs a unit")
        return value
    if to.name == "bool" or (to.name == "bit" and to.size is None):
        return truth(value)
    if isinstance(value, Counter) and to.name in ("float", "angle"):
        return Counter(value.expression, is_integer=False)
    if to.name in ("float", "complex"):
        return real(value) if to.name == "float" else complex(number(value))
    if to.name == "bit":
        if isinstance(value, Bits) and value.kind == "bit" and len(value.items) != width:
            raise Unsupported(f"{len(value.items)} bits are given where {width} are needed")
        return as_bits(value).resized(width, "bit")
    if to.name == "angle" and not (isinstance(value, Bits) and value.kind == "bit"):
        return Bits.of(round(real(value) / math.tau % 1 * 2**width), width, "angle")
    if isinstance(value, Bits | Measured) and not _is_angle(value):
        sized = as_bits(value).resized(width, to.name)
    else:
        sized = Bits.of(value if isinstance(value, int) else int(real(value)), width, to.name)
    has_width = to.size or to.name == "angle" or is_measured(sized)
    return sized if has_width else sized.number


def is_measured(value: Any) -> bool:
    """Say whether a value depends on a measurement."""
    return isinstance(value, Measured) or (isinstance(value, Bits) and value.number is None)


def _is_angle(value: Any) -> bool:
    return isinstance(value, Bits) and value.kind == "angle"


def _is_sized_integer(value: Any) -> bool:
    return isinstance(value, Bits) and value.kind in ("int", "uint")


def _type_of(bits: Bits) -> Type:
    return Type(bits.kind, len(bits.items))


def _rank(type: Type) -> tuple[int | None, int]:
    """Order types as they are promoted: the wider one wins, and then the unsigned one."""
    return type.size, ("bit", "int", "uint", "angle").index(type.name)


def as_bits(value: Any) -> Bits:
    """Return the bits of a value. An integer that has no size gets at least the machine's."""
    if isinstance(value, Bits | Bit):
        return value if isinstance(value, Bits) else Bits((value,))
    whole = integer(value)
    return Bits.of(whole, max(MACHINE_BITS, whole.bit_length() + 1), "int")


def _of_one_type(left: Any, right: Any) -> tuple[Bits, Bits]:
    """Promote two operands. A plain integer takes the other one's type, if that can hold it."""
    first = as_bits(left)
    second = as_bits(right)
    common = max(_type_of(first), _type_of(second), key=_rank)
    for plain, sized in ((left, second), (right, first)):
        if type(plain) is int and cast(plain, _type_of(sized)).number == plain:
            common = _type_of(sized)
    assert common.size is not None
    return first.resized(common.size, common.name), second.resized(common.size, common.name)


def _shifted(bits: Bits, symbol: str, places: int) -> Bits:
    if places < 0:
        raise Unsupported("a shift cannot be negative")
    width = len(bits.items)
    places = min(places, width)
    if symbol == "<<":
        return Bits(((False,) * places + bits.items)[:width], bits.kind)
    return Bits(bits.items[places:] + (bits.filler,) * places, bits.kind)


def _compared(symbol: str, left: Any, right: Any) -> Bit:
    """Compare two values, of which at least one depends on a measurement."""
    if symbol not in _COMPARISONS or _is_angle(left) or _is_angle(right):
        raise Unsupported(f"the operator {symbol!r} cannot act on measured bits")
    if not is_measured(left):
        return _compared(_MIRRORED.get(symbol, symbol), right, left)
    if not is_measured(right):
        return compared(as_bits(left), symbol, integer(right))
    # One more bit holds the sign of both, and flipping that orders them as unsigned integers.
    width = 1 + max(len(as_bits(operand).items) for operand in (left, right))
    widened = (as_bits(operand).resized(width, "int").items for operand in (left, right))
    first, second = ((*items[:-1], negated(items[-1])) for items in widened)
    if symbol in ("==", "!="):
        return differ(are_equal(first, second), symbol == "!=")
    is_below = is_less(first, second) if symbol in ("<", ">=") else is_less(second, first)
    return differ(is_below, symbol in (">=", "<="))


def _of_angles(symbol: str, left: Any, right: Any, angle: Type) -> Any:
    """Apply an operator to an angle, which divides as the unsigned integer of its bits."""
    if symbol == "/" and _is_angle(left) and (_is_angle(right) or isinstance(number(right), int)):
        divisor = cast(right, angle).number if _is_angle(right) else number(right)
        quotient = _of_numbers("/", cast(left, angle).number, divisor)
        return quotient if _is_angle(right) else Bits.of(quotient, len(left.items), "angle")
    if symbol in ("+", "-", "==", "!="):
        left = cast(left, angle)
        right = cast(right, angle)
    result = _of_numbers(symbol, number(left), number(right))
    is_scaled = symbol in ("*", "/") and _is_angle(left) != _is_angle(right)
    return cast(result, angle) if symbol in ("+", "-") or is_scaled else result


def _of_numbers(symbol: str, first: Any, second: Any) -> Any:
    """Apply an operator to Python's numbers. Integers divide as integers, towards zero."""
    if symbol in ("**", "<<") and abs(second) > _MAX_EXPONENT:
        raise TooLarge(f"has an exponent above the limit of {_MAX_EXPONENT}")
    if symbol in ("/", "%") and second == 0:
        raise Unsupported("a number is divided by zero")
    if symbol in ("/", "%") and isinstance(first, int) and isinstance(second, int):
        quotient = abs(first) // abs(second) * (1 if (first < 0) == (second < 0) else -1)
        return quotient if symbol == "/" else first - quotient * second
    try:
        result = _OPERATORS[symbol](first, second)
    except OverflowError:
        result = math.inf
    except (TypeError, ValueError, ZeroDivisionError):
        raise Unsupported(f"the operator {symbol!r} cannot join {first} and {second}") from None
    if not abs(result) <= _MAX_NUMBER:
        raise TooLarge("has a constant above the limit of 1e308")
    return result


def _of_durations(symbol: str, left: Any, right: Any) -> Any:
    if isinstance(left, Duration) and isinstance(right, Duration):
        if ("dt" in (left.unit, right.unit) and left.unit != right.unit) or symbol == "*":
            raise Unsupported(f"the operator {symbol!r} cannot join {left.unit} and {right.unit}")
        scale = 1.0
        if left.unit != right.unit:
            scale = apply_prefix(1.0, right.unit) / apply_prefix(1.0, left.unit)
        length = binary(symbol, left.length, scale * right.length)
        return Duration(length, left.unit) if symbol in ("+", "-") else length
    if symbol == "*" and isinstance(right, Duration):
        left, right = right, left
    if symbol not in ("*", "/") or isinstance(right, Duration):
        raise Unsupported(f"the operator {symbol!r} cannot join a duration and a number")
    return Duration(float(binary(symbol, left.length, right)), left.unit)


def _of_counters(symbol: str, left: Any, right: Any) -> Counter:
    first, second = (
        operand
        if isinstance(operand, Counter)
        else Counter(number(operand), isinstance(number(operand), int))
        for operand in (left, right)
    )
    is_integer = first.is_integer and second.is_integer
    if symbol not in ("+", "-", "*") and (symbol != "/" or is_integer):
        raise Unsupported(f"{symbol!r} cannot act on the counter of a loop that a measurement ends")
    return Counter(_OPERATORS[symbol](first.expression, second.expression), is_integer)
