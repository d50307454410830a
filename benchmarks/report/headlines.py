"""The README's table."""

from typing import Any

import numpy as np

from ..contest import EXPERT
from ..loops import PEERS, ising_ground_energy
from ..runner import Row, grouped, results
from .markdown import column, of_means, of_shots, table, times
from .size_tables import ARMS, deep
from .task_tables import task_scores

Scores = dict[str, np.ndarray]
"""Each arm's score in each run."""

_WITHOUT_EXPERT = ("raw", "M3", "ZNE", "default")
_MEANS = "error of ⟨Z⟩, ⟨ZZ⟩"


def _line(name: str, score: str, scores: Scores) -> list[Any]:
    """Ours is compared with whichever peer has the lowest mean."""
    ours = scores["default"]
    best = min(scores.keys() - {"default"}, key=lambda arm: (scores[arm].mean(), arm))
    peer = f"{scores[best].mean():.3f} {best}"
    return [
        name,
        score,
        float(scores["raw"].mean()),
        peer,
        float(ours.mean()),
        times(scores[best], ours),
    ]


def _shots(rows: list[Row], arms: tuple[str, ...]) -> Scores:
    return {arm: of_shots(rows, arm) for arm in arms}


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
    scores = task_scores(name)
    peers = {arm: scores[arm] for arm in ("M3", EXPERT, "remedy", "default") if arm in scores}
    return peers | {"raw": scores["plain"]}


def _loop(score: str, best_possible: float = 0) -> Scores:
    """A score of the VQE's whole loops, under both optimisers."""
    rows = [row for row in results("variational") if row["case"]["problem"].startswith("VQE")]
    scores = {
        arm: column(rows, arm, score, part="arms") - best_possible for arm in (*PEERS, "default")
    }
    m3 = min(scores["M3"], scores["M3, twirled"], key=np.mean)
    return {"raw": scores["plain"], "M3": m3, "default": scores["default"]}


def headlines() -> str:
    usual = deep()["10, harsh"]
    chains = results("chains")
    body = [
        _line("deep circuits, 10 qubits", "TVD", _shots(usual, ARMS)),
        _line("", _MEANS, _means(usual)),
        _line("deep chains, 50–100 qubits", "TVD of ten bits", _shots(chains, _WITHOUT_EXPERT)),
        _line("nearly simple, 6–40 qubits", "error of the rare share", _nearly_simple()),
        _line("algorithms, 4–5 qubits", "TVD", _small()),
        _line("", _MEANS, _means(results("observables"))),
        _line("VQE loop, 4 qubits", "gap at its final angles", _loop("end", ising_ground_energy())),
        _line("", "error of that energy", _loop("last_error")),
        _line("kernel matrix", "error of an entry", _task("kernel")),
        _line("tomography", "trace distance", _task("tomography")),
        _line("classical shadow", "trace distance", _task("shadows")),
    ]
    return table(["simulated", "lower is better", "raw", "best peer", "ours", "peer ÷ ours"], body)


TABLES = {"headlines": headlines}
