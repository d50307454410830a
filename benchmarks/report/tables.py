"""Markdown tables of the results."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ..metrics import half_width, ratio_interval
from ..runner import Row, grouped, results
from ..studies.comparison import VARIATIONAL

WORSE_BY = 0.02
# Mean ΔQ on hardware with full and truncated matrices, from the table of Döbler et al.
PAPER = {
    2: (0.059, 0.059),
    3: (0.094, 0.095),
    4: (0.160, 0.160),
    5: (0.157, 0.154),
    7: (0.309, 0.308),
    "all": (0.146, 0.145),
}
PAPER_RULE = "t=0.001"


def table(header: Iterable[str], rows: Iterable[Iterable[Any]]) -> str:
    """Padded, so that it reads well in a terminal too."""
    lines = [
        [f"{c:.3f}" if isinstance(c, float) else str(c) for c in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def column(rows: list[Row], method: str, score: str = "tvd", part: str = "methods") -> np.ndarray:
    return np.array([row[part][method][score] for row in rows])


def span(numbers: Iterable[int]) -> str:
    ordered = sorted(numbers)
    return "–".join(f"{each:,}" for each in dict.fromkeys((ordered[0], ordered[-1])))


def gates(rows: list[Row]) -> str:
    return span(row["gates"] for row in rows)


def interval(values: Any) -> str:
    return f"{np.mean(values):.3f} ± {half_width(values):.3f}"


def times(above: Any, below: Any) -> str:
    ratio, low, high = ratio_interval(above, below)
    return f"{ratio:.1f}×" + f" ({low:.1f}–{high:.1f})" * (len(above) > 1)


def worse(rows: list[Row], method: str) -> str:
    return f"{(column(rows, method) > column(rows, 'raw') + WORSE_BY).sum()} of {len(rows)}"


def summary(rows: list[Row]) -> str:
    body = [
        [
            method,
            f"{column(rows, method, 'shots').mean():,.0f}",
            interval(column(rows, method)),
            times(column(rows, "M3"), column(rows, method)),
            worse(rows, method),
        ]
        for method in rows[0]["methods"]
    ]
    return table(["method", "shots", "TVD", "below M3", "made worse"], body)


def harsh(model: str = "harsh") -> list[Row]:
    return grouped(results("harsh"), "model")[model]


def by(rows: list[Row], field: str) -> str:
    body = [
        [value, len(group), *_against_peers(group)] for value, group in grouped(rows, field).items()
    ]
    return table([field, "circuits", *_AGAINST_PEERS], body)


_AGAINST_PEERS = ["raw", "M3", "ZNE", "ours", "made worse", "of those, `good`", "warned"]


def _against_peers(rows: list[Row]) -> list[Any]:
    is_worse = column(rows, "default") > column(rows, "raw") + WORSE_BY
    is_good = column(rows, "default", "verdict") == "good"
    return [
        *(float(column(rows, method).mean()) for method in ("raw", "M3", "ZNE", "default")),
        is_worse.sum(),
        (is_worse & is_good).sum(),
        (~is_good).sum(),
    ]


def models() -> str:
    variational = [row for row in harsh() if row["case"]["kind"] in VARIATIONAL]
    groups = grouped(results("harsh"), "model") | {"harsh, variational and Trotter": variational}
    return table(
        ["model", "circuits", *_AGAINST_PEERS],
        [[name, len(g), *_against_peers(g)] for name, g in groups.items()],
    )


def observables() -> str:
    rows = results("observables")
    errors = [float(np.mean([row["errors"][arm] for row in rows])) for arm in rows[0]["errors"]]
    std, covered = (float(np.mean([row[key] for row in rows])) for key in ("std", "covered"))
    arms = ["raw", "M3", "ZNE", "ours", "ours, clipped"]
    return table(
        [*arms, "our mean `std`", "95% intervals hold"], [[*errors, std, f"{covered:.0%}"]]
    )


def broad() -> str:
    def error(rows: list[Row], arm: str, key: str) -> float:
        """The energy and the four-body figure are errors already."""
        ideal = [row["ideal"][key] if key in ("cvar", "best") else 0 for row in rows]
        return float(np.abs(np.subtract([row[arm][key] for row in rows], ideal)).mean())

    body = []
    for width, rows in grouped(results("broad"), "width").items():
        energies = [f"{error(rows, arm, 'energy'):.2f}" for arm in ("raw", "M3", "ZNE", "default")]
        changes = [
            " → ".join(f"{error(rows, arm, key):.{digits}f}" for arm in ("raw", "default"))
            for key, digits in (("cvar", 2), ("four_body", 3), ("best", 1))
        ]
        distinct = " / ".join(f"{error(rows, a, 'distinct'):,.0f}" for a in ("ideal", "default"))
        body.append([width, gates(rows), *energies, *changes, distinct])
    scores = ["CVaR", "four-body", "best string", "distinct, ideal / ours"]
    return table(["qubits", "two-qubit gates", "energy: raw", "M3", "ZNE", "ours", *scores], body)


def depth() -> str:
    body = []
    for repeats, group in grouped(results("depth"), "repeats").items():
        cells = [repeats]
        for rows in grouped(group, "shots").values():
            estimate = np.nanmean(column(rows, "default", "estimated_error").astype(float))
            cells += [
                f"{column(rows, 'raw').mean():.2f} → {column(rows, 'default').mean():.2f}",
                f"{estimate:.2f}",
            ]
        body.append(
            [*cells, worse(group, "default"), (column(group, "default", "verdict") != "good").sum()]
        )
    return table(
        ["repeats", "4,000 shots", "estimate", "10⁶ shots", "estimate", "made worse", "warned"],
        body,
    )


def paper() -> str:
    rows, keys = results("paper"), ("full", PAPER_RULE)
    header, body = ["width", "circuits", "full", "truncated"], []
    for value, group in grouped(rows, "width").items():
        body.append(
            [value, len(group), *(interval([r["delta_q"][k] for r in group]) for k in keys)]
        )
    body.append(["all", len(rows), *(interval([r["delta_q"][k] for r in rows]) for k in keys)])
    header += ["paper: full", "paper: truncated"]
    return table(header, [[*line, *PAPER[line[0]]] for line in body])


def paper_rules() -> str:
    rows = results("paper")
    names = {
        "t=0.001": "ΔR rule, threshold 0.001",
        "t=0.01": "ΔR rule, threshold 0.01",
        "k=8": "8",
        "oracle": "the ideal output's peaks",
    }
    body = [
        [
            name,
            f"{np.mean([row['k'][rule] for row in rows]):.1f}",
            interval([row["delta_q"][rule] - row["delta_q"]["full"] for row in rows]),
        ]
        for rule, name in names.items()
    ]
    return table(["k chosen by", "mean k", "truncated − full, in ΔQ"], body)


def each_case(study: str) -> str:
    rows, body = results(study), []
    for row in rows:
        cells = [
            {True: "yes", False: "no"}[v] if isinstance(v, bool) else v
            for v in row["case"].values()
        ]
        tvds = [float(entry["tvd"]) for entry in row["methods"].values()]
        body.append([*cells, *tvds, row["methods"]["default"]["verdict"]])
    return table([*rows[0]["case"], "raw", "M3", "ours", "verdict"], body)


def hundred() -> str:
    body = []
    for row in results("hundred"):
        raw, found = row["methods"].values()
        body.append(
            [*row["case"].values(), raw["tvd"], found["tvd"], found["delta_q"], row["verdict"]]
        )
    return table(["qubits", "method", "k", "raw TVD", "TVD", "ΔQ", "verdict"], body)


def variational() -> str:
    rows, body = results("variational"), []
    of = partial(column, rows, part="arms")
    for arm in rows[0]["arms"]:
        error, calls = of(arm, "path_error"), of(arm, "calls")
        cost = of(arm, "shots") / calls / (of("plain", "shots") / of("plain", "calls"))
        gain = times(of("plain", "path_error"), error) * (arm in ("M3", "reuse"))
        spent = f"{cost.mean():.2f}× ({cost.max():.2f})" * bool(cost.any())
        body.append([arm, interval(error), gain, spent, interval(of(arm, "final_ratio"))])
    return table(["sampler", "energy error", "below plain", "shots (most)", "final quality"], body)


def solving() -> str:
    body = []
    for row in results("solving"):
        m3, peak = row.get("m3_seconds"), row.get("peak_gigabytes")
        beside = [f"{m3:.2f}", f"{m3 / row['seconds']:.0f}×"] if m3 else ["", ""]
        size = [row["case"]["width"], f"{row['case']['shots']:,}"]
        body.append([*size, row["seconds"], *beside, f"{peak:.2f}" if peak else ""])
    return table(["qubits", "shots", "seconds", "M3's seconds", "faster by", "peak GB"], body)


def measurements(study: str, *names: str) -> str:
    """A study's cases and figures as they stand, under these headings."""
    body = []
    for row in results(study):
        figures = [f"{value:.2f}" for key, value in row.items() if key != "case"]
        cells = [f"{c:,}" if isinstance(c, int) else c for c in row["case"].values()] + figures
        body.append(cells + [""] * (len(names) - len(cells)))
    return table(names, body)


TABLES: dict[str, Callable[[], str]] = {
    "ablation": lambda: summary(harsh()),
    "suite": lambda: summary(results("suite")),
    "shots": lambda: by(results("shots"), "shots"),
    "dynamic": lambda: by(results("dynamic"), "kind"),
    "peaked": partial(each_case, "peaked"),
    "redrawing": partial(measurements, "redrawing", "shots", "seconds", "peak GB"),
    "wall_time": partial(
        measurements, "wall_time", "backend", "qubits", "layers", "Sampler", "ours", "ratio"
    ),
    "estimating": partial(
        measurements, "estimating", "bits", "seconds", "a second statistic", "peak GB"
    ),
    "own_work": partial(measurements, "own_work", "qubits", "cz", "transpiling", "ours", "ratio"),
    "reading": partial(measurements, "reading", "file", "size", "MB", "seconds", "peak GB"),
    **{
        f.__name__: f
        for f in (
            models,
            observables,
            broad,
            depth,
            paper,
            paper_rules,
            hundred,
            variational,
            solving,
        )
    },
}
