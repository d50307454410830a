"""A sized value keeps its width and its sign, whether its bits are known or measured."""

from math import pi

import pytest

from ..qasm import outcomes

# Each condition is on three bits c, with the numbers 0 to 7 for which it holds.
CONDITIONS = {
    "~uint[3](c) == 2": {5},
    "~uint[4](c) == 10": {5},
    "(uint[3](c) << 1) == 2": {1, 5},
    "(uint[8](c) << 3) == 40": {5},
    "(uint(c) << 3) > 40": {6, 7},
    "((uint[2](c[1]) << 1) | uint[2](c[0])) == 2": {2, 6},
    "(c[1] << 1) == 0": set(range(8)),
    "uint[2](c) == 1": {1, 5},
    "int[3](c) < 0": {4, 5, 6, 7},
    "int[4](c) < 0": set(),
    "(int[3](c) >> 1) == -2": {4, 5},
    "int[8](int[3](c)) == -3": {5},
    "uint[4](int[3](c)) == 13": {5},
    "(int[3](c) & 0xF) == 13": {5},
    "~(c & 3) == 6": {1, 5},
    "rotl(uint[3](c), 1) == 1": {4},
    "rotr(uint[4](c), 1) == 8": {1},
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_known_and_measured_bits_give_the_same_answer(read, condition):
    wanted = CONDITIONS[condition]
    measured = read(
        f"qubit[3] q; qubit f; bit[3] c; bit d; h q; c = measure q; if ({condition}) x f;"
        "d = measure f;"
    )
    assert outcomes(measured, 128) == {f"{int(n in wanted)} {n:03b}" for n in range(8)}
    known = read(
        f"qubit[8] q; bit[8] d; for uint[3] n in [0:7] {{ bit[3] c = bit[3](n);"
        f"if ({condition}) x q[n]; }} d = measure q;"
    )
    assert outcomes(known, 1) == {f"{sum(1 << n for n in wanted):08b}"}


DECLARED = """
angle[4] a = 7 * (pi / 8); angle[4] b = pi / 8; angle[4] c = 5 * (pi / 4); uint[4] two = 2;
angle[4] nine = 9 * (pi / 8); uint[6] u = 37; uint[2] three = 3; int[8] minus = -8; angle any = 1;
"""
VALUES = {
    # From the specification's own examples.
    "a + b": pi,
    "b - a": 5 * pi / 4,
    "a / two": 3 * pi / 8,
    "two * c": pi / 2,
    "c / b": 10,
    "-b": 15 * pi / 8,
    "nine << 2": pi / 2,
    "nine >> 2": pi / 4,
    "popcount(u)": 3,
    "rotl(u, 3)": 44,
    # From its rules.
    "three + three": 2,
    "three + two": 5,
    "three + 1": 4,
    "2 ** three": 8,
    "-three": 1,
    "minus >> 1": -4,
    "minus / 4": -2,
    "popcount(minus)": 5,
    "angle[2](nine)": pi,
    "uint[4](bit[4](a))": 7,
    'angle[2]("01")': pi / 2,
    "int(a[3]) + int(a[2])": 1,
    "any / 2": 0.5,
    "int(any == 1.0)": 1,
}


@pytest.mark.parametrize("expression", VALUES)
def test_an_expression_has_the_value_that_the_specification_gives(read, expression):
    circuit = read(f"qubit q; {DECLARED} rx({expression}) q; bit out = measure q;")
    assert circuit.data[0].params == [pytest.approx(VALUES[expression])]


def test_a_widened_register_is_still_compared_as_a_register(read):
    """IBM's devices take this form best."""
    circuit = read("qubit[2] q; bit[2] c = measure q; if (int(c) == 2) x q[0];")
    assert circuit.data[-1].operation.condition == (circuit.cregs[0], 2)
