"""Markdown tables of how far the verdict, the error estimate and the error bars can be believed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..runner import Row, grouped, results
from ..studies.intervals import STATISTICS
from .tables import WORSE_BY, table

CLEAR_GAIN = 0.7  # a result with under this share of the raw error is clearly better


class _Judged(NamedTuple):
    """Of some results, the true and the estimated TVD, ours and raw, and whether each is good."""

    error: np.ndarray
    estimate: np.ndarray
    raw: np.ndarray
    raw_estimate: np.ndarray
    is_good: np.ndarray

    @classmethod
    def of(cls, rows: list[Row]) -> "_Judged":
        figures = []
        for row in rows:
            if "methods" in row:
                own = row["methods"]["default"]
                error, raw = own["tvd"], own["twirled_tvd"]
            else:
                own, error, raw = row, row["shots"]["default"]["tvd"], row["shots"]["raw"]["tvd"]
            if own["estimated_error"]:
                is_good = own["verdict"] == "good"
                figures.append((error, own["estimated_error"], raw, own["raw_error"], is_good))
        return cls(*map(np.array, zip(*figures, strict=True)))


def _sets() -> dict[str, list[Row]]:
    sets = {
        f"8–14 qubits, {name}": rows for name, rows in grouped(results("deep"), "model").items()
    }
    sets["chains of 50–100 qubits"] = results("chains")
    for model, rows in grouped(results("harsh"), "model").items():
        sets[f"4–5 qubits, {model}"] = rows
    sets["4–6 qubits, Aer's"] = results("suite")
    sets["256–65,536 shots"] = results("shots")
    sets["dynamic, harsh"] = results("dynamic")
    sets["4 qubits, repeated"] = results("depth")
    return sets | {"all": [row for rows in sets.values() for row in rows]}


def estimates() -> str:
    body = []
    for name, rows in _sets().items():
        own = _Judged.of(rows)
        ratios = own.error / own.estimate
        is_bad = (ratios > 2) | (own.error > own.raw + WORSE_BY)
        is_sound = (ratios <= 2) & (own.error < CLEAR_GAIN * own.raw)
        body.append(
            [
                name,
                f"{own.is_good.sum()} of {len(ratios)}",
                f"{np.median(ratios):.2f}",
                f"{np.median(own.raw / own.raw_estimate):.2f}",
                (ratios[own.is_good] > 2).sum(),
                f"{ratios[own.is_good].max(initial=0):.1f}",
                f"{(is_bad & own.is_good).sum()} of {is_bad.sum()}",
                f"{(is_sound & ~own.is_good).sum()} of {is_sound.sum()}",
            ]
        )
    ratios = ["median ratio", "that of raw", "`good`, ratio over 2", "worst if `good`"]
    return table(["circuits", "`good`", *ratios, "missed", "false alarms"], body)


def intervals() -> str:
    rows, body = results("intervals"), []
    for index, name in enumerate(STATISTICS):
        scatter, error, shot_std, std, covered = (
            np.array([row[key][index] for row in rows if row["error"][index]])
            for key in ("scatter", "error", "shot_std", "std", "covered")
        )
        ratios = [
            f"{np.median(each):.2f} ({each.min():.2f}–{each.max():.2f})"
            for each in (scatter / shot_std, std / error)
        ]
        body.append([name, *ratios, f"{covered.mean():.0%}"])
    return table(["value", "scatter / `shot_std`", "`std` / RMS error", "95% intervals hold"], body)


def dead_couplers() -> str:
    body = [
        [
            row["case"]["kind"],
            row["verdict"],
            row["lost_bits"],
            f"{row['silent']} of {row['means']}",
            f"{row['flagged_far']} of {row['far']}",
        ]
        for row in results("dead_couplers")
    ]
    return table(
        ["chain", "verdict", "lost bits", "wrong with no reason", "far, but flagged"], body
    )


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (estimates, intervals, dead_couplers)
}
