"""Tables of how far the verdict, the error estimate and the error bars can be believed."""

from collections.abc import Callable
from math import ceil
from typing import NamedTuple

import numpy as np

from ..runner import Row, grouped, results
from ..studies.intervals import STATISTICS
from ..studies.widths import SHOTS
from .markdown import NONE, WORSE_BY, table

GROWN = 1.2
CLEAR_GAIN = 0.7  # a result with under this share of the raw error is clearly better


class _Judged(NamedTuple):
    """Of some results, our true and estimated TVD, the raw one, and whether each is good."""

    error: np.ndarray
    estimate: np.ndarray
    raw: np.ndarray
    is_good: np.ndarray

    @classmethod
    def of(cls, rows: list[Row]) -> "_Judged":
        figures = []
        for row in rows:
            if "methods" in row:
                own = row["methods"]["default"]
                error = own["tvd"]
                raw = own["twirled_tvd"]
            else:
                own = row
                error = row["shots"]["default"]["tvd"]
                raw = row["shots"]["raw"]["tvd"]
            if own["estimated_error"]:
                is_good = own["verdict"] == "good"
                figures.append((error, own["estimated_error"], raw, is_good))
        return cls(*map(np.array, zip(*figures, strict=True)))


def _sets() -> dict[str, list[Row]]:
    sets = {
        "deep": results("deep"),
        "chains": results("chains"),
        "small": results("harsh") + results("suite") + results("shots"),
        "dynamic": results("dynamic"),
        "repeated": results("depth"),
    }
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
                f"{own.is_good.sum()}/{len(ratios)}",
                f"{np.median(ratios):.2f}",
                (ratios[own.is_good] > 2).sum(),
                f"{ratios[own.is_good].max(initial=0):.1f}",
                f"{(is_bad & own.is_good).sum()}/{is_bad.sum()}",
                f"{(is_sound & ~own.is_good).sum()}/{is_sound.sum()}",
            ]
        )
    ratios = ["median ratio", "`good`, but over 2", "worst if `good`"]
    return table(["circuits", "`good`", *ratios, "missed", "false alarms"], body)


def error_bars() -> str:
    body = []
    for kind, rows in grouped(results("error_bars"), "group").items():
        means = [row["means"] for row in rows]
        held = np.sort([each["held"] for each in means])
        cells = [
            f"{held.mean():.0%}",
            f"{held[: ceil(len(held) / 10)].mean():.0%}",
            _width(means),
            f"{1 - np.mean([row['believed_share'] for row in rows]):.0%}",
            _width([row["believed"] for row in rows if "believed" in row]),
        ]
        statistics = [row["statistics"] for row in rows if "statistics" in row]
        if statistics:
            cells += [f"{np.mean([each['held'] for each in statistics]):.0%}", _width(statistics)]
        body.append([kind, len(rows), *cells, *[NONE] * (7 - len(cells))])
    of_means = ["hold", "worst tenth", "width", "with a reason", "width of the rest"]
    return table(["kind", "circuits", *of_means, "`estimate`: hold", "width"], body)


def _width(scores: list[Row]) -> str:
    """The RMS stated error over the RMS true one."""
    stated, true = (sum(each[key] for each in scores) for key in ("variance", "square_error"))
    return f"{np.sqrt(stated / true):.2f}"


def widths() -> str:
    body = []
    rows = results("widths")
    for family, own in (grouped(rows, "group") | {"all": rows}).items():
        cells = []
        for alike in grouped(own, "shots").values():
            stds, errors = (np.array([row[key] for row in alike]) for key in ("std", "error"))
            width = np.linalg.norm(stds) / np.linalg.norm(errors)
            held = np.mean([row["held"] for row in alike])
            cells += [f"{width:.1f} ({(stds / errors).max():.1f})", f"{held:.0%}"]
        by_circuit = [
            alike
            for each in grouped(own, "group").values()
            for alike in grouped(each, "kind").values()
        ]
        grown = sum(alike[-1]["std"] > GROWN * alike[0]["std"] for alike in by_circuit)
        body.append([family, *cells, f"{grown}/{len(by_circuit)}"])
    headings = [name for shots in SHOTS for name in (f"{shots:,}: width", "hold")]
    return table(["family", *headings, "grown"], body)


def intervals() -> str:
    rows = results("intervals")
    body = []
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
    rows = results("dead_couplers")
    silent, means, flagged, far = (
        sum(row[key] for row in rows) for key in ("silent", "means", "flagged_far", "far")
    )
    warned = sum(row["verdict"] != "good" for row in rows)
    body = [[f"{warned}/{len(rows)}", f"{silent}/{means}", f"{flagged}/{far}"]]
    return table(["chains warned of", "means wrong with no reason", "far, but flagged"], body)


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (estimates, error_bars, widths, intervals, dead_couplers)
}
