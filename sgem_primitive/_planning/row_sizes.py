"""Chooses the shots of a row. A job may hold one shot count only, so its parts share a size."""

from __future__ import annotations

from .._transport.limits import Limits
from .twirl_choice import MIN_FRAMES


def even_row_shots(own: int, *, wanted_rows: int, fewest_rows: int, limits: Limits) -> int:
    """Return a size of row that makes about so many rows of the circuit's own shots.

    A number of rows that divides the shots is best, and a multiple of 16 keeps the twirl balanced.
    If there is none, the shots are rounded up.

    >>> even_row_shots(4000, wanted_rows=64, fewest_rows=32, limits=Limits())  # 80 rows
    50
    """
    near = [*range(wanted_rows, 2 * wanted_rows), *range(wanted_rows - 1, fewest_rows - 1, -1)]
    divisors = [n for n in near if own % n == 0 and limits.billed_shots(own // n) == own // n]
    if rows := [n for n in divisors if n % MIN_FRAMES == 0] or divisors:
        return int(own // rows[0])
    return max(limits.billed_shots(1), limits.round_down(own // wanted_rows))


def fitting_row_shots(own: int, *, total: int, other_rows: int, limits: Limits) -> int:
    """Return the largest size of row at which the circuit and so many other rows fit the total.

    >>> fitting_row_shots(1000, total=1500, other_rows=4, limits=Limits())  # 8 + 4 rows
    125
    """
    fitting = (
        size
        for size in range((total - own) // other_rows, 0, -1)
        if limits.billed_shots(size) == size and (-(-own // size) + other_rows) * size <= total
    )
    return next(fitting, limits.billed_shots(1))
