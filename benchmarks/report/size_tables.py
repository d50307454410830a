"""Markdown tables of the deep and wide workloads, and of the constants."""

from collections.abc import Callable, Iterator

import numpy as np

from ..runner import Row, grouped, results
from ..studies.constants import CONSTANTS, value_of
from .tables import WORSE_BY, column, gates, table

_ARMS = ("noiseless", "raw", "M3", "ZNE", "default")


def shots(rows: list[Row], arm: str, score: str = "tvd") -> np.ndarray:
    return column(rows, arm, score, "shots")


def errors(rows: list[Row], arm: str) -> float:
    return float(np.mean([row["errors"][arm] for row in rows]))


def _is_worse(row: Row) -> bool:
    raw, found = row["shots"]["raw"], row["shots"]["default"]
    return any(found[score] > raw[score] + WORSE_BY for score in raw)


def _of_shots(groups: dict[str, list[Row]], name: str) -> str:
    body = []
    for label, rows in groups.items():
        tvds = [float(shots(rows, arm).mean()) for arm in _ARMS]
        least, raw, *_, found = tvds
        body.append(
            [
                label,
                len(rows),
                gates(rows),
                *tvds,
                f"{(raw - least) / (found - least):.1f}×",
                (shots(rows, "ZNE") < shots(rows, "default")).sum(),
                sum(map(_is_worse, rows)),
                sum(row["verdict"] != "good" for row in rows),
            ]
        )
    arms = ["no noise", "raw", "M3", "ZNE", "ours", "gain"]
    return table([name, "circuits", "cz", *arms, "ZNE wins", "made worse", "warned"], body)


def chain_shots() -> str:
    body = []
    for width, rows in chains().items():
        for score, name in (("tvd", "TVD of ten bits"), ("far", "error of far ⟨ZZ⟩")):
            body.append([width, name, *(float(shots(rows, arm, score).mean()) for arm in _ARMS)])
    return table(["qubits", "score", "no noise", "raw", "M3", "ZNE", "ours"], body)


def chain_means() -> str:
    body = []
    for width, rows in (chains() | {"all": results("chains")}).items():
        means = [errors(rows, arm) for arm in ("raw", "M3", "ZNE", "twin", "default")]
        std, covered = (np.mean([row[key] for row in rows]) for key in ("std", "covered"))
        gain, good = min(means[2:4]) / means[-1], sum(row["verdict"] == "good" for row in rows)
        bars = f"{std / means[-1]:.2f}", f"{covered:.0%}", f"{good} of {len(rows)}"
        body.append([width, gates(rows), *means, f"{gain:.2f}×", *bars])
    arms = ["raw", "M3", "ZNE", "twin", "ours", "below the better peer"]
    return table(["qubits", "cz", *arms, "std / error", "95% intervals hold", "`good`"], body)


def _of_means(groups: dict[str, list[Row]], name: str) -> str:
    body = []
    for label, rows in groups.items():
        raw, m3, peer, found = (errors(rows, arm) for arm in _ARMS[1:])
        covered, std = [row["covered"] for row in rows], np.mean([row["std"] for row in rows])
        holds = [f"{np.mean(covered):.0%}", f"{min(covered):.0%}"]
        body.append(
            [label, raw, m3, peer, found, f"{peer / found:.2f}×", f"{std / found:.2f}", *holds]
        )
    bars = ["std / error", "95% intervals hold", "on the worst circuit"]
    return table([name, "raw", "M3", "ZNE", "ours", "below ZNE", *bars], body)


def _labelled(study: str, label: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in results(study):
        groups.setdefault(label(row["case"]), []).append(row)
    return groups


def deep() -> dict[str, list[Row]]:
    return _labelled("deep", lambda case: f"{case['width']}, {case['model']}")


def chains() -> dict[str, list[Row]]:
    return _labelled("chains", lambda case: f"{case['width']}, {case['device'].title()}")


def _budgets() -> dict[str, list[Row]]:
    return _labelled("budgets", lambda case: f"{case['shots']:,}")


def rules() -> str:
    body = []
    for row in results("rules"):
        case = row["case"]
        size = " × ".join(str(case[key]) for key in ("blocks", "width") if key in case)
        broken = [float(row["shots"][arm]["broken"]) for arm in _ARMS[1:]]
        tvds = [float(row["shots"][arm]["tvd"]) for arm in ("raw", "post-selected", "default")]
        body.append([case["kind"], size, row["gates"], *broken, *tvds])
    arms = ["broken: raw", "M3", "ZNE", "ours", "TVD: raw", "post-selected", "ours"]
    return table(["kind", "bits", "cz", *arms], body)


def scatter() -> str:
    body = []
    for kind, rows in (grouped(results("scatter"), "kind") | {"all": results("scatter")}).items():
        spread, stated = (np.mean([row[key] for row in rows]) for key in ("scatter", "shot_std"))
        means = [errors(rows, arm) for arm in ("raw", "ZNE", "default")]
        body.append([kind, *means, f"{spread / stated:.2f}"])
    return table(["kind", "raw", "ZNE", "ours", "scatter / `shot_std`"], body)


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
            cell * (cell != f"{same} / {same}")
            for cell, same in zip(cells(name), usual, strict=True)
        ]
        body.append([label, f"{low:g} / {high:g}", *changed])
    return table(["constant", "tried", *columns], body)


TABLES: dict[str, Callable[[], str]] = {
    "deep_shots": lambda: _of_shots(deep(), "qubits, model"),
    "deep_means": lambda: _of_means(deep(), "qubits, model"),
    "chain_means": chain_means,
    "chain_shots": chain_shots,
    "budget_shots": lambda: _of_shots(_budgets(), "shots"),
    "budget_means": lambda: _of_means(_budgets(), "shots"),
    "rules": rules,
    "scatter": scatter,
    "constants": constants,
}
