"""The README's table."""

from typing import Any

import numpy as np

from ..contest import EXPERT
from ..runner import Row, grouped, results
from .markdown import NONE, column, of_means, of_shots, table, times
from .size_tables import ARMS, deep

Scores = dict[str, np.ndarray]
"""Each arm's score in each run."""

_WITHOUT_EXPERT = ("raw", "M3", "ZNE", "default")
_MEANS = "error of ⟨Z⟩, ⟨ZZ⟩"


def _line(name: str, score: str, scores: Scores) -> list[Any]:
    """Ours is compared with whichever peer has the lowest mean."""
    peers = [each for arm, each in scores.items() if arm != "default"]
    cells = [float(scores[arm].mean()) if arm in scores else NONE for arm in ARMS]
    gain = times(min(peers, key=np.mean), scores["default"])
    return [name, score, len(scores["default"]), *cells, gain]


def _shots(rows: list[Row], arms: tuple[str, ...], score: str = "tvd") -> Scores:
    return {arm: of_shots(rows, arm, score) for arm in arms}


def _means(rows: list[Row]) -> Scores:
    return {arm: of_means(rows, arm) for arm in ARMS}


def _nearly_simple() -> Scores:
    """The errors of the rare share, in the runs in which the peers ran too."""
    errors: dict[str, list[float]] = {arm: [] for arm in _WITHOUT_EXPERT}
    for row in results("rare"):
        if row["case"]["share"]:
            for arm, runs in row["runs"].items():
                step = len(runs) // len(row["runs"]["ZNE"])
                errors[arm] += [abs(run["rare"] - row["ideal"]) for run in runs[::step]]
    return {arm: np.array(each) for arm, each in errors.items()}


def _small() -> Scores:
    rows = grouped(results("harsh"), "model")["harsh"]
    scores = {arm: column(rows, arm) for arm in (EXPERT, "ZNE", "default")}
    return scores | {
        "raw": column(rows, "default", "twirled_tvd"),
        "M3": column(rows, "M3, twirled"),
    }


def _task(name: str) -> Scores:
    """Its own remedy stands in the column of ZNE."""
    rows = grouped(results("tasks"), "task")[name]
    arms = {"raw": "plain", "M3": "M3", EXPERT: EXPERT, "ZNE": "remedy", "default": "default"}
    return {
        arm: np.array([row["scores"][own] for row in rows])
        for arm, own in arms.items()
        if own in rows[0]["scores"]
    }


def headlines() -> str:
    usual, severe, chains = deep()["10, harsh"], deep()["10, severe"], results("chains")
    body = [
        _line("deep circuits, 10 qubits", "TVD", _shots(usual, ARMS)),
        _line("", _MEANS, _means(usual)),
        _line("with 3× the errors", "TVD", _shots(severe, ARMS)),
        _line("deep chains, 50–100 qubits", "TVD of ten bits", _shots(chains, _WITHOUT_EXPERT)),
        _line("", "error of far ⟨ZZ⟩", _shots(chains, _WITHOUT_EXPERT, "far")),
        _line("nearly simple, 6–40 qubits", "error of the rare share", _nearly_simple()),
        _line("algorithms, 4–5 qubits", "TVD", _small()),
        _line("", _MEANS, _means(results("observables"))),
        _line("kernel matrix", "error of an entry", _task("kernel")),
        _line("tomography", "trace distance", _task("tomography")),
        _line("classical shadow", "trace distance", _task("shadows")),
    ]
    arms = ["raw", "M3", EXPERT, "ZNE or remedy", "ours", "best peer ÷ ours"]
    return table(["simulated", "lower is better", "runs", *arms], body)


TABLES = {"headlines": headlines}
