"""The cells and columns that all tables are made of."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from tests.testbed.metrics import half_width, ratio_interval

from ..runner import Row

WORSE_BY = 0.02
NONE = "–"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Padded, so that it reads well in a terminal too."""
    lines = [
        [f"{c:.3f}" if isinstance(c, float) else str(c) for c in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def column(rows: list[Row], arm: str, score: str = "tvd", part: str = "methods") -> np.ndarray:
    return np.array([row[part][arm][score] for row in rows])


def of_shots(rows: list[Row], arm: str, score: str = "tvd") -> np.ndarray:
    """A score of the returned shots, in the studies of deep and wide circuits."""
    return column(rows, arm, score, "shots")


def of_means(rows: list[Row], arm: str) -> np.ndarray:
    """The mean error of Z strings in each row."""
    return np.array([row["errors"][arm] for row in rows])


def span(numbers: Iterable[float], form: str = ",") -> str:
    ordered = sorted(numbers)
    return "–".join(dict.fromkeys(format(each, form) for each in (ordered[0], ordered[-1])))


def gates(rows: list[Row]) -> str:
    return span(row["gates"] for row in rows)


def interval(values: Any) -> str:
    return f"{np.mean(values):.3f}±{half_width(values):.3f}"


def times(above: Any, below: Any) -> str:
    ratio, low, high = ratio_interval(above, below)
    return f"{ratio:.2f} ({low:.2f}–{high:.2f})"


def is_worse(rows: list[Row], arm: str = "default") -> np.ndarray:
    return column(rows, arm) > column(rows, "raw") + WORSE_BY
