"""Tables of whole tasks."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from ..contest import EXPERT
from ..runner import grouped, results
from .markdown import NONE, column, table

_ARMS = {
    "noiseless": "noiseless",
    "plain": "plain",
    "M3": "M3",
    EXPERT: EXPERT,
    "remedy": "remedy",
    "raw": "`pub.raw`",
    "default": "ours",
}
_HIGHER_IS_BETTER = ("maxcut",)  # its score is the chance of an optimum


def task_scores(task: str) -> dict[str, np.ndarray]:
    """Each arm's scores. M3 and the task's own remedy count with our twirl if that helps them."""
    rows = grouped(results("tasks"), "task")[task]
    scores = {arm: np.array([row["scores"][arm] for row in rows]) for arm in rows[0]["scores"]}
    best = max if task in _HIGHER_IS_BETTER else min
    for arm in scores.keys() & {"M3", "remedy"}:
        scores[arm] = best(scores[arm], scores.pop(f"{arm}, twirled"), key=np.mean)
    return scores


def tasks() -> str:
    body = []
    for task, rows in grouped(results("tasks"), "task").items():
        scores = task_scores(task)
        cells = [
            f"{scores[arm].mean():.3f}±{stats.sem(scores[arm]):.3f}" if arm in scores else NONE
            for arm in _ARMS
        ]
        body.append([task, f"{np.mean([row['overhead'] for row in rows]):.2f}×", *cells])
    return table(["task", "shots", *_ARMS.values()], body)


def variational() -> str:
    body = []
    for problem, rows in grouped(results("variational"), "problem").items():
        of = partial(column, rows, part="arms")
        for arm in rows[0]["arms"]:
            cost = of(arm, "shots").sum() / of("plain", "shots").sum()
            gaps = of(arm, "end") - of("plain", "end")
            body.append(
                [
                    problem if arm == "plain" else "",
                    arm,
                    f"{cost:.2f}",
                    _with_standard_error(gaps) if gaps.any() else "0",
                    f"{of(arm, 'reported_error').mean():+.2f}",
                    f"{of(arm, 'last_error').mean():.2f}",
                ]
            )
    columns = [
        "shots",
        "final gap, less plain's",
        "reported value's bias",
        "last evaluation's error",
    ]
    return table(["problem", "sampler", *columns], body)


def _with_standard_error(values: np.ndarray) -> str:
    return f"{values.mean():+.3f}±{stats.sem(values):.3f}"


def steps() -> str:
    rows = results("steps")
    body = []
    of = partial(column, rows, part="arms")

    def rms(values: np.ndarray) -> float:
        return float(np.sqrt(np.mean(values**2)))

    for arm in rows[0]["arms"]:
        body.append(
            [
                f"`{arm}`" if "=" in arm else arm,
                f"{of(arm, 'shots').mean():.2f}×",
                f"{of(arm, 'jobs').mean():.0f}",
                _with_standard_error(of(arm, "bias")),
                f"{rms(of(arm, 'scatter')) / rms(of('plain', 'scatter')):.2f}",
            ]
        )
    return table(["sampler", "shots", "jobs", "bias", "scatter over plain's"], body)


def drift() -> str:
    rows = results("drift")
    body = []
    for arm in rows[0]["arms"]:
        misses = column(rows, arm, "misses", part="arms")
        body.append([arm, *(f"{each.mean():.1f} ({each.max():.1f})" for each in misses.T)])
    return table(["calls after the change", *map(str, range(1, len(body[0])))], body)


def sweeps() -> str:
    body = []
    for spacing, rows in grouped(results("sweeps"), "spacing").items():
        errors = [np.mean([row[key] for row in rows]) for key in ("raw_error", "error")]
        wrong, points = (sum(row[key] for row in rows) for key in ("wrong", "points"))
        body.append([spacing, *errors, f"{wrong}/{points}"])
    return table(["angles", "raw error", "error", "off by over 0.1 and 4 `std`"], body)


def hamiltonians() -> str:
    body = []
    for problem, rows in grouped(results("hamiltonians"), "problem").items():
        mean = {key: np.mean([row[key] for row in rows]) for key in rows[0] if key != "case"}
        errors = [f"{mean[key]:.4f}" for key in ("raw_error", "error", "std")]
        held = sum(row["error"] <= 1.96 * row["std"] for row in rows)
        body.append([problem, f"{mean['groups']:.0f}", *errors, f"{held}/{len(rows)}"])
    return table(
        ["Hamiltonian", "groups", "raw error", "error", "`stds`", "95% intervals hold"], body
    )


TABLES: dict[str, Callable[[], str]] = {
    each.__name__: each for each in (tasks, variational, steps, drift, sweeps, hamiltonians)
}
