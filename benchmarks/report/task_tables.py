"""Tables of whole tasks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from ..contest import EXPERT
from ..runner import grouped, results
from .markdown import NONE, column, interval, table

_ARMS = {
    "noiseless": "noiseless",
    "plain": "plain",
    "M3": "M3",
    EXPERT: EXPERT,
    "remedy": "remedy",
    "raw": "`pub.raw`",
    "default": "ours",
}


def tasks() -> str:
    body = []
    for task, rows in grouped(results("tasks"), "task").items():
        cells = []
        for arm in _ARMS:
            scores = [row["scores"][arm] for row in rows if arm in row["scores"]]
            cells.append(f"{np.mean(scores):.3f}±{stats.sem(scores):.3f}" if scores else NONE)
        body.append([task, f"{np.mean([row['overhead'] for row in rows]):.2f}×", *cells])
    return table(["task", "shots", *_ARMS.values()], body)


def variational() -> str:
    rows, body = results("variational"), []
    of = partial(column, rows, part="arms")
    plain_shots = of("plain", "shots") / of("plain", "calls")
    for arm in rows[0]["arms"]:
        cost = of(arm, "shots") / of(arm, "calls") / plain_shots
        spent = f"{cost.mean():.2f}×" if cost.any() else NONE
        body.append([arm, spent, interval(of(arm, "path_error")), interval(of(arm, "final_ratio"))])
    return table(["sampler", "shots", "energy error", "final quality"], body)


def hamiltonians() -> str:
    body = []
    for problem, rows in grouped(results("hamiltonians"), "problem").items():
        mean = {key: np.mean([row[key] for row in rows]) for key in rows[0] if key != "case"}
        errors = [f"{mean[key]:.4f}" for key in ("raw_error", "error", "std")]
        held = sum(row["error"] <= 1.96 * row["std"] for row in rows)
        body.append([problem, f"{mean['groups']:.0f}", *errors, f"{held}/{len(rows)}"])
    return table(
        ["Hamiltonian", "groups", "raw error", "error", "`stds`", "95% intervals hold"], body
    )


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (tasks, variational, hamiltonians)
}
