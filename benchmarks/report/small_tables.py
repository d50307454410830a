"""Tables of the small algorithms, and of Runtime's own mitigation."""

from collections.abc import Callable

import numpy as np

from ..runner import Row, grouped, results
from .markdown import NONE, column, interval, is_worse, of_means, of_shots, table

_PEERS = ("raw", "M3", "ZNE", "default")


def summary(rows: list[Row]) -> str:
    body = [
        [
            arm,
            f"{column(rows, arm, 'shots').mean():,.0f}",
            interval(column(rows, arm)),
            f"{is_worse(rows, arm).sum()}/{len(rows)}",
        ]
        for arm in rows[0]["methods"]
    ]
    return table(["method", "shots", "TVD", "made worse"], body)


def ablation() -> str:
    return summary(grouped(results("harsh"), "model")["harsh"])


def suite() -> str:
    return summary(results("suite"))


def models() -> str:
    groups = grouped(results("harsh"), "model") | {"dynamic": results("dynamic")}
    body = []
    del groups["harsh"]  # the ablation has it
    for name, rows in groups.items():
        tvds = [float(column(rows, arm).mean()) for arm in _PEERS]
        body.append([name, *tvds, f"{is_worse(rows).sum()}/{len(rows)}"])
    return table(["TVD", "raw", "M3", "ZNE", "ours", "made worse"], body)


def observables() -> str:
    rows = results("observables")
    names = {"default": "ours", "clipped": "ours, clipped"}
    errors = {names.get(a, a): float(of_means(rows, a).mean()) for a in rows[0]["errors"]}
    covered = np.mean([row["covered"] for row in rows])
    return table([*errors, "95% intervals hold"], [[*errors.values(), f"{covered:.0%}"]])


def shots() -> str:
    body = []
    for count, rows in grouped(results("shots"), "shots").items():
        tvds = [float(column(rows, arm).mean()) for arm in ("raw", "ZNE", "default")]
        body.append([5, f"{count:,}", *tvds, NONE, NONE])
    for count, rows in grouped(results("budgets"), "shots").items():
        tvds = [float(of_shots(rows, arm).mean()) for arm in ("raw", "ZNE", "default")]
        errors = [f"{of_means(rows, arm).mean():.4f}" for arm in ("ZNE", "default")]
        body.append([8, f"{count:,}", *tvds, *errors])
    return table(["qubits", "shots", "TVD: raw", "ZNE", "ours", "means: ZNE", "ours"], body)


def depth() -> str:
    body = []
    for repeats, group in grouped(results("depth"), "repeats").items():
        ours = [float(column(rows, "default").mean()) for rows in grouped(group, "shots").values()]
        warned = (column(group, "default", "verdict") != "good").sum()
        body.append([repeats, float(column(group, "raw").mean()), *ours, f"{warned}/{len(group)}"])
    return table(["repeats", "raw", "4,000 shots", "10⁶ shots", "warned"], body)


def decoupling() -> str:
    arms = ("raw", "raw, decoupled", "default", "default, decoupled")
    body = []
    for model, rows in grouped(results("decoupling"), "model").items():
        tvds = [float(column(rows, arm).mean()) for arm in arms]
        body.append([f"{rows[0]['case']['device'].title()}, {model}", *tvds])
    return table(["device", "Sampler", "Sampler, decoupled", "ours", "ours, decoupled"], body)


def resilience() -> str:
    rows = results("resilience")
    errors = [float(of_means(rows, a).mean()) for a in ("level 0", "level 1", "level 2", "default")]
    return table(["level 0", "level 1 (readout)", "level 2 (ZNE)", "ours"], [errors])


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each
    for each in (ablation, suite, models, observables, shots, depth, decoupling, resilience)
}
