"""Markdown tables of the deep and wide workloads, and of the constants."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..runner import Row, grouped, results
from ..studies.constants import CONSTANTS, value_of
from .tables import WORSE_BY, column, table

_ARMS = ("noiseless", "raw", "default")


def shots(rows: list[Row], arm: str, score: str = "tvd") -> np.ndarray:
    return column(rows, arm, score, "shots")


def errors(rows: list[Row], arm: str) -> float:
    return float(np.mean([row["errors"][arm] for row in rows]))


def gates(rows: list[Row]) -> str:
    counts = sorted(row["gates"] for row in rows)
    return "–".join(map(str, dict.fromkeys((counts[0], counts[-1]))))


def _change(rows: list[Row], score: str) -> str:
    return " → ".join(f"{shots(rows, arm, score).mean():.3f}" for arm in ("raw", "default"))


def _is_worse(row: Row) -> bool:
    raw, found = row["shots"]["raw"], row["shots"]["default"]
    return any(found[score] > raw[score] + WORSE_BY for score in raw)


def _of_shots(groups: dict[str, list[Row]], name: str) -> str:
    body = []
    for label, rows in groups.items():
        least, raw, found = (shots(rows, arm).mean() for arm in _ARMS)
        body.append(
            [
                label,
                len(rows),
                gates(rows),
                float(least),
                _change(rows, "tvd"),
                f"{(raw - least) / (found - least):.1f}×",
                _change(rows, "scattered"),
                _change(rows, "many_body"),
                sum(map(_is_worse, rows)),
                sum(row["verdict"] != "good" for row in rows),
            ]
        )
    scores = ["noiseless TVD", "TVD", "gain", "scattered bits", "many-body"]
    return table([name, "circuits", "cz", *scores, "made worse", "warned"], body)


def _of_means(groups: dict[str, list[Row]], name: str) -> str:
    body = []
    for label, rows in groups.items():
        raw, peer, found = (errors(rows, arm) for arm in ("raw", "ZNE", "default"))
        covered, std = [row["covered"] for row in rows], np.mean([row["std"] for row in rows])
        holds = [f"{np.mean(covered):.0%}", f"{min(covered):.0%}"]
        body.append([label, raw, peer, found, f"{peer / found:.2f}×", f"{std / found:.2f}", *holds])
    bars = ["std / error", "95% intervals hold", "on the worst circuit"]
    return table([name, "raw", "ZNE", "ours", "below ZNE", *bars], body)


def _labelled(study: str, label: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in results(study):
        groups.setdefault(label(row["case"]), []).append(row)
    return groups


def deep() -> dict[str, list[Row]]:
    return _labelled("deep", lambda case: f"{case['width']}, {case['model']}")


def blocks() -> dict[str, list[Row]]:
    return _labelled("blocks", lambda case: str(case["width"] * case["blocks"]))


def _budgets() -> dict[str, list[Row]]:
    return _labelled("budgets", lambda case: f"{case['shots']:,}")


def rules() -> str:
    body = []
    for row in results("rules"):
        case = row["case"]
        size = " × ".join(str(case[key]) for key in ("blocks", "width") if key in case)
        changes = [_change([row], score) for score in ("broken", "tvd")]
        body.append([case["kind"], size, row["gates"], *changes, row["verdict"]])
    return table(["kind", "bits", "cz", "rule broken", "TVD", "verdict"], body)


def scatter() -> str:
    body = []
    for kind, rows in (grouped(results("scatter"), "kind") | {"all": results("scatter")}).items():
        spread, stated = (np.mean([row[key] for row in rows]) for key in ("scatter", "shot_std"))
        means = [errors(rows, arm) for arm in ("raw", "ZNE", "default")]
        body.append([kind, *means, f"{spread / stated:.2f}"])
    return table(["kind", "raw", "ZNE", "ours", "scatter / `shot_std`"], body)


def constants() -> str:
    groups: dict[str, list[Row]] = {"narrow": [], "wide": [], "dynamic": []}
    for row in (rows := results("constants")):
        bits = row["case"].get("width", 0) * row["case"].get("blocks", 1)
        groups["wide" if bits > 10 else "narrow" if bits else "dynamic"].append(row)
    columns = {
        "TVD, 10 bits": (groups["narrow"], "tvd", ".3f"),
        "TVD, wide": (groups["wide"], "tvd", ".3f"),
        "rule broken": (rows, "broken", ".3f"),
        "error of means": (rows, "error", ".4f"),
        "intervals hold": (rows, "covered", ".0%"),
        "estimate, dynamic": (groups["dynamic"], "estimate", ".3f"),
        "warned": (rows, "warned", ".0%"),
    }

    def cells(name: str) -> Iterator[str]:
        for own, score, form in columns.values():
            trials = [[each[score] for each in row[name]] for row in own if score in row[name][0]]
            yield " / ".join(format(mean, form) for mean in np.mean(trials, axis=0))

    usual = list(cells("as set"))
    body = [["as set", "", "", *usual]]
    for name, (low, high, reason) in CONSTANTS.items():
        label = f"`{name.lstrip('_')}` = {value_of(name):g}"
        changed = [
            cell * (cell != f"{same} / {same}")
            for cell, same in zip(cells(name), usual, strict=True)
        ]
        body.append([label, reason, f"{low:g} / {high:g}", *changed])
    return table(["constant", "is", "tried", *columns], body)


def headlines() -> str:
    narrow, ruled = deep()["10, harsh"], results("rules")
    wide = [row for row in results("blocks") if row["case"]["blocks"] <= 6]

    def scores(rows: list[Row], score: str) -> list[Any]:
        least, raw, found = (float(shots(rows, arm, score).mean()) for arm in _ARMS)
        return [gates(rows), least, raw, "", found]

    means = [errors(narrow, arm) for arm in ("raw", "ZNE", "default")]
    body = [
        ["10 qubits: TVD", *scores(narrow, "tvd")],
        ["10 qubits: error of ⟨Z⟩ and ⟨ZZ⟩", gates(narrow), "", *means],
        ["20 and 60 qubits: TVD of ten bits", *scores(wide, "tvd")],
        ["18 to 31 qubits: shots that break a rule", *scores(ruled, "broken")],
    ]
    arms = ["no noise", "raw, twirled", "ZNE, twirled", "ours"]
    return table(["deep circuits, simulated harsh device", "cz", *arms], body)


TABLES: dict[str, Callable[[], str]] = {
    "deep_shots": lambda: _of_shots(deep(), "qubits, model"),
    "deep_means": lambda: _of_means(deep(), "qubits, model"),
    "blocks": lambda: _of_shots(blocks(), "bits"),
    "budget_shots": lambda: _of_shots(_budgets(), "shots"),
    "budget_means": lambda: _of_means(_budgets(), "shots"),
    "size_headlines": headlines,
    "rules": rules,
    "scatter": scatter,
    "constants": constants,
}
