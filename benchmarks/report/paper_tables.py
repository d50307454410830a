"""Tables of the paper's experiments."""

from collections.abc import Callable

import numpy as np

from ..runner import grouped, results
from .markdown import interval, table

# Mean ΔQ on hardware with full and truncated matrices, from the table of Döbler et al.
PAPER = {
    2: (0.059, 0.059),
    3: (0.094, 0.095),
    4: (0.160, 0.160),
    5: (0.157, 0.154),
    7: (0.309, 0.308),
    "all": (0.146, 0.145),
}
PAPER_RULE = "t=0.001"


def paper() -> str:
    rows = results("paper")
    keys = ("full", PAPER_RULE)
    header = ["width", "circuits", "full", "truncated"]
    body = []
    for value, group in grouped(rows, "width").items():
        body.append(
            [value, len(group), *(interval([r["delta_q"][k] for r in group]) for k in keys)]
        )
    body.append(["all", len(rows), *(interval([r["delta_q"][k] for r in rows]) for k in keys)])
    header += ["paper: full", "paper: truncated"]
    return table(header, [[*line, *PAPER[line[0]]] for line in body])


def paper_rules() -> str:
    rows = results("paper")
    names = {
        "t=0.001": "ΔR rule, threshold 0.001",
        "t=0.01": "ΔR rule, threshold 0.01",
        "k=8": "8",
        "oracle": "the ideal output's peaks",
    }
    body = [
        [
            name,
            f"{np.mean([row['k'][rule] for row in rows]):.1f}",
            interval([row["delta_q"][rule] - row["delta_q"]["full"] for row in rows]),
        ]
        for rule, name in names.items()
    ]
    return table(["k chosen by", "mean k", "truncated − full, in ΔQ"], body)


def hundred() -> str:
    body = []
    for row in results("hundred"):
        raw, found = row["methods"].values()
        body.append([*row["case"].values(), raw["tvd"], found["tvd"]])
    return table(["qubits", "method", "k", "raw TVD", "TVD"], body)


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (paper, paper_rules, hundred)
}
