"""Markdown tables of what a call costs, and of what cheaper designs lose."""

from collections.abc import Callable

import numpy as np

from ..runner import grouped, results
from .tables import column, interval, table, worse


def hamiltonians() -> str:
    body = []
    for problem, rows in grouped(results("hamiltonians"), "problem").items():
        mean = {key: np.mean([row[key] for row in rows]) for key in rows[0] if key != "case"}
        held = sum(row["error"] <= 1.96 * row["std"] for row in rows)
        counts = [f"{mean[key]:,.0f}" for key in ("groups", "shots", "circuits", "jobs")]
        errors = [f"{mean[key]:.4f}" for key in ("raw_error", "error", "shot_std", "std")]
        body.append([problem, *counts, *errors, f"{held} of {len(rows)}"])
    errors = ["raw error", "error", "`shot_stds`", "`stds`", "intervals hold"]
    return table(["Hamiltonian", "groups", "shots", "circuits", "jobs", *errors], body)


def ion_trap() -> str:
    rows = results("ion_trap")
    body = [
        [
            arm,
            f"{column(rows, arm, 'circuits').mean():.0f}",
            interval(column(rows, arm)),
            worse(rows, arm),
        ]
        for arm in rows[0]["methods"]
    ]
    return table(["design", "circuits", "TVD", "made worse"], body)


def bill() -> str:
    (row,) = results("bill")
    units = {
        "seconds": ("IBM", "device seconds"),
        "gate_shots": ("IonQ", "gates times shots"),
        "circuits": ("IonQ, if its least price is for each circuit", "circuits"),
        "credits": ("Quantinuum", "credits"),
        "tasks_and_shots": ("Braket with no program sets, on Forte", "tasks and shots"),
    }
    body = [
        [*names, *(f"{row[arm][unit]:.1f}×" for arm in ("default", "random"))]
        for unit, names in units.items()
    ]
    return table(["provider", "bills", "default", '`states="random"`'], body)


TABLES: dict[str, Callable[[], str]] = {
    "hamiltonians": hamiltonians,
    "ion_trap": ion_trap,
    "bill": bill,
}
