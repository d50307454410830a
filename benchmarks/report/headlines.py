"""The README's table, and the tables of the error estimate and of Runtime's own mitigation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runner import Row, grouped, results
from .size_tables import deep, errors, shots
from .tables import column, gates, harsh, span, table

_PEERS = ("raw", "M3", "ZNE", "default")
_TVD, _MEANS = "TVD", "error of ⟨Z⟩, ⟨ZZ⟩"


def _bits(row: Row) -> int:
    return row.get("qubits") or row["case"]["width"] * row["case"].get("blocks", 1)


def _line(name: str, rows: list[Row], score: str, figures: list[float]) -> list[Any]:
    """The best figure is bold, and so is any that ties with it as printed."""
    cells = [f"{each:.3f}" if max(figures) < 1 else f"{each:.2f}" for each in figures]
    cells = [f"**{cell}**" if cell == min(cells, key=float) else cell for cell in cells]
    return [name, span(map(_bits, rows)), gates(rows), score, *cells]


def headlines() -> str:
    def of_shots(rows: list[Row], score: str = "tvd") -> list[float]:
        return [shots(rows, arm, score).mean() for arm in _PEERS]

    def of_means(rows: list[Row]) -> list[float]:
        return [errors(rows, arm) for arm in _PEERS]

    def of_small(rows: list[Row], m3: str) -> list[float]:
        raw = column(rows, "default", "twirled_tvd")
        return [raw.mean(), *(column(rows, arm).mean() for arm in (m3, "ZNE", "default"))]

    usual, severe, wide = deep()["10, harsh"], deep()["10, severe"], results("chains")
    ruled, chains = results("rules"), grouped(results("broad"), "width")[100]
    small, suite, dynamic = results("observables"), results("suite"), results("dynamic")
    energies = [np.mean([abs(row[arm]["energy"]) for row in chains]) for arm in _PEERS]
    body = [
        _line("deep circuits", usual, _TVD, of_shots(usual)),
        _line("", usual, _MEANS, of_means(usual)),
        _line("with 3× the errors, leakage, drift", severe, _TVD, of_shots(severe)),
        _line("", severe, _MEANS, of_means(severe)),
        _line("deep, connected chains", wide, "TVD of ten bits", of_shots(wide)),
        _line("", wide, _MEANS, of_means(wide)),
        _line(
            "a parity, syndrome or number", ruled, "share that breaks it", of_shots(ruled, "broken")
        ),
        _line("shallow QAOA on a chain", chains, "error of the energy", energies),
        _line("small algorithms", harsh(), _TVD, of_small(harsh(), "M3, twirled")),
        _line("", small, _MEANS, of_means(small)),
        _line("small algorithms, Aer's models", suite, _TVD, of_small(suite, "M3")),
        _line("dynamic circuits", dynamic, _TVD, of_small(dynamic, "M3, twirled")),
    ]
    sizes = ["qubits", "two-qubit gates", "lower is better"]
    return table(["simulated", *sizes, "raw", "M3", "ZNE", "ours"], body)


def decoupling() -> str:
    arms, body = ("raw", "raw, decoupled", "default", "default, decoupled"), []
    for model, rows in grouped(results("decoupling"), "model").items():
        change = column(rows, arms[3]) - column(rows, arms[2])
        sizes = [span(map(_bits, rows)), gates(rows)]
        means = [float(column(rows, arm).mean()) for arm in arms]
        counts = (change < -0.01).sum(), (change > 0.01).sum()
        body.append([f"{rows[0]['case']['device']}, {model}", len(rows), *sizes, *means, *counts])
    names = ["Sampler", "with decoupling", "ours", "with decoupling", "helped", "harmed"]
    return table(["device", "circuits", "qubits", "two-qubit gates", *names], body)


def resilience() -> str:
    rows = results("resilience")
    names = {
        "level 0": "Runtime, `resilience_level=0`",
        "level 1": "Runtime, `resilience_level=1` (readout)",
        "level 2": "Runtime, `resilience_level=2` (ZNE)",
        "default": "`MitigatedEstimator`",
    }
    best = [min(names, key=row["errors"].get) for row in rows]
    body = [
        [name, errors(rows, arm), f"{best.count(arm)} of {len(rows)}"]
        for arm, name in names.items()
    ]
    return table([f"{span(map(_bits, rows))} qubits, {gates(rows)} cx", _MEANS, "best on"], body)


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (headlines, decoupling, resilience)
}
