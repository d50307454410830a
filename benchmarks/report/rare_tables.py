"""Markdown tables of what is rare: nearly simple truths, and diagonalisation."""

from collections.abc import Callable

import numpy as np

from ..runner import Row, grouped, results
from .tables import column, span, table

ARMS = ("raw", "M3", "ZNE", "default")


def mean_over_runs(rows: list[Row], arm: str, score: str) -> float:
    return float(np.mean([[run[score] for run in row["runs"][arm]] for row in rows]))


def _line(rows: list[Row]) -> list:
    ideal = float(np.mean([row["ideal"] for row in rows]))
    by_run = np.mean([[run["rare"] for run in row["runs"]["default"]] for row in rows], axis=0)
    error = by_run.std(ddof=1) / np.sqrt(len(by_run))
    return [
        span(row["case"]["width"] for row in rows),
        f"{ideal:.4f}",
        *(f"{mean_over_runs(rows, arm, 'rare') - ideal:+.4f}" for arm in ARMS[:-1]),
        f"{by_run.mean() - ideal:+.4f} ± {error:.4f}",
        " → ".join(f"{mean_over_runs(rows, arm, 'tvd'):.3f}" for arm in ("raw", "default")),
    ]


def rare() -> str:
    body = [
        [kind, *_line(rows)]
        for kind, own in grouped(results("rare"), "kind").items()
        for rows in grouped(own, "share").values()
    ]
    return table(["kind", "bits", "ideal", "bias: raw", "M3", "ZNE", "ours", "TVD"], body)


def rare_by_width() -> str:
    body = []
    for kind, least, most in (("event", 0.005, 0.02), ("pairs", 0.1, 0.1)):
        own = grouped(results("rare"), "kind")[kind]
        own = [row for row in own if least <= row["case"]["share"] <= most]
        for width, rows in grouped(own, "width").items():
            kept = [
                np.mean([mean_over_runs([row], arm, "rare") / row["ideal"] for row in rows])
                for arm in ARMS
            ]
            body.append([kind, width, *(f"{each:.2f}" for each in kept)])
    return table(["kind", "bits", "raw", "M3", "ZNE", "ours"], body)


def subspace() -> str:
    arms, body = ("noiseless", "plain", "raw", "default"), []
    for shots, rows in grouped(results("subspace"), "shots").items():
        for score, name in (("unseen", "ideal weight unseen"), ("energy", "energy error")):
            body.append(
                [f"{shots:,}", name, *(f"{column(rows, a, score).mean():.4f}" for a in arms)]
            )
    return table(["shots", "score", "no noise", "plain, 1.5× the shots", "raw", "ours"], body)


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (rare, rare_by_width, subspace)
}
