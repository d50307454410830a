"""The paper's method and our default beside M3, on peaked and on broad outputs."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from tests.testbed.algorithms import BROAD

from ..runner import Row, results
from .markdown import column, table

_COLOURS = ("#e69f00", "#009e73", "#e8c0d8", "#cc79a7", "#0072b2")


def _by_output(rows: list[Row]) -> dict[str, dict[str, np.ndarray]]:
    """Each method's TVDs. Raw shots and M3 count with our twirl wherever that helps them."""
    broad = {kind.__name__ for kind in BROAD}
    groups = {
        "peaked": [row for row in rows if row["case"]["kind"] not in broad],
        "broad": [row for row in rows if row["case"]["kind"] in broad],
        "all": rows,
    }
    return {
        name: {
            "raw": min(column(own, "raw"), column(own, "default", "twirled_tvd"), key=np.mean),
            "M3": min(column(own, "M3"), column(own, "M3, twirled"), key=np.mean),
            "paper, k = 8": column(own, "sgem"),
            "paper, k by its rule": column(own, "sgem, auto"),
            "our default": column(own, "default"),
        }
        for name, own in groups.items()
    }


def output_table(rows: list[Row] | None = None) -> str:
    groups = _by_output(rows or results("outputs"))
    body = [
        [f"{name}, {len(tvds['raw'])} runs", *(float(each.mean()) for each in tvds.values())]
        for name, tvds in groups.items()
    ]
    return table(["TVD (simulated)", *groups["all"]], body)


def output_bars(figure: Figure, rows: list[Row] | None = None) -> None:
    ax = figure.subplots()
    groups = _by_output(rows or results("outputs"))
    del groups["all"]
    for place, (method, colour) in enumerate(zip(groups["peaked"], _COLOURS, strict=True)):
        tvds = [by_method[method] for by_method in groups.values()]
        centres = np.arange(len(groups)) + 0.16 * (place - 2)
        means = list(map(np.mean, tvds))
        errors = list(map(stats.sem, tvds))
        ax.bar(centres, means, 0.16, yerr=errors, label=method, color=colour)
    ax.set_xticks(range(len(groups)), [f"{name} outputs" for name in groups])
    ax.set(ylabel="distance from ideal (TVD)", title="Algorithms on 4 and 5 qubits (simulated)")
    ax.margins(y=0.2)
    ax.legend(ncols=5, loc="upper center")


TABLES = {"outputs": output_table}
