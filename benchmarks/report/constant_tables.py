"""The table of what each tuned constant is worth."""

from collections.abc import Iterator

import numpy as np

from ..runner import grouped, results
from ..studies.constants import CONSTANTS, value_of
from .markdown import table


def constants() -> str:
    rows = results("constants")
    groups = grouped(rows, "group")
    columns = {
        "TVD, small": (groups["small"] + groups["few shots"], "tvd", ".3f"),
        "TVD, deep": (groups["deep"], "tvd", ".3f"),
        "TVD, wide": (groups["wide"], "tvd", ".3f"),
        "error of the rare share": (rows, "rare", ".4f"),
        "error of means": (rows, "error", ".4f"),
    }

    def cells(name: str) -> Iterator[str]:
        for own, score, form in columns.values():
            trials = [[each[score] for each in row[name]] for row in own if score in row[name][0]]
            yield " / ".join(format(mean, form) for mean in np.mean(trials, axis=0))

    usual = list(cells("as set"))
    body = [["as set", "", *usual]]
    for name, (low, high) in CONSTANTS.items():
        label = f"`{name}` = {value_of(name):g}"
        changed = [
            "" if cell == f"{same} / {same}" else cell
            for cell, same in zip(cells(name), usual, strict=True)
        ]
        body.append([label, f"{low:g} / {high:g}", *changed])
    return table(["constant", "tried", *columns], body)


TABLES = {"constants": constants}
