"""Markdown tables of the results."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from ..metrics import half_width, ratio_interval
from ..runner import Row, grouped, results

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


def contest(rows: list[Row]) -> str:
    header = ["method", "TVD", "Hellinger fidelity", "ΔQ", "made worse", "circuits", "shots", "ms"]
    body = []
    for method in rows[0]["methods"]:
        cost = [column(rows, method, key).mean() for key in ("circuits", "shots", "seconds")]
        scores = [interval(column(rows, method, key)) for key in ("tvd", "fidelity", "delta_q")]
        spent = [f"{cost[0]:.0f}", f"{cost[1]:,.0f}", f"{1000 * cost[2]:.0f}"]
        body.append([method, *scores, worse(rows, method), *spent])
    return table(header, body)


def ratios(rows: list[Row]) -> str:
    rivals = {"raw": "raw", "M3, equal shots for the circuit": "M3", "M3, equal budget": "M3 3x"}
    ours = column(rows, "pooled")
    body = [[name, times(column(rows, method), ours)] for name, method in rivals.items()]
    return table(["against", "pooled's mean TVD is lower by"], body)


def by(study: str, field: str) -> str:
    rows = results(study)
    methods = [m for m in ("raw", "M3", "pooled", "pooled mirror") if m in rows[0]["methods"]]
    body = [
        [
            value,
            *(interval(column(group, method)) for method in methods),
            times(column(group, "M3"), column(group, "pooled")),
            worse(group, "pooled"),
            (column(group, "pooled", "verdict") != "good").sum(),
        ]
        for value, group in grouped(rows, field).items()
    ]
    return table([field, *methods, "M3 ÷ pooled", "pooled made worse", "warned"], body)


def paper(field: str) -> str:
    rows, keys = results("paper"), ("full", PAPER_RULE, "pooled", "M3")
    header, body = [field, "circuits", "full", "truncated", "pooled", "M3"], []
    for value, group in grouped(rows, field).items():
        body.append(
            [value, len(group), *(interval([r["delta_q"][k] for r in group]) for k in keys)]
        )
    if field == "device":
        return table(header, body)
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
        body.append([*cells, *tvds, row["methods"]["pooled"]["verdict"]])
    return table([*rows[0]["case"], *rows[0]["methods"], "verdict"], body)


def hundred() -> str:
    body = []
    for row in results("hundred"):
        raw, found = row["methods"].values()
        body.append(
            [*row["case"].values(), raw["tvd"], found["tvd"], found["delta_q"], row["verdict"]]
        )
    return table(["qubits", "method", "k", "raw TVD", "TVD", "ΔQ", "verdict"], body)


def terms() -> str:
    body = [
        [
            row["case"]["device"],
            kind.replace("_", "-"),
            *row[kind].values(),
            f"{row[kind]['M3'] / row[kind]['pooled']:.1f}×",
        ]
        for row in results("terms")
        for kind in ("one_body", "two_body")
    ]
    return table(["device", "terms", "raw", "M3", "pooled", "M3 ÷ pooled"], body)


def coverage() -> str:
    body = [
        [
            row["case"]["kind"],
            *(f"{min(row[c]):.1%} to {max(row[c]):.1%}" for c in ("own_mean", "ideal")),
        ]
        for row in results("coverage")
    ]
    return table(["circuit", "holds the estimator's mean", "holds the ideal value"], body)


def variational() -> str:
    rows, body = results("variational"), []
    for kind, group in (grouped(rows, "kind") | {"both": rows}).items():
        of = partial(column, group, part="arms")
        for arm in group[0]["arms"]:
            error, calls = of(arm, "path_error"), of(arm, "calls")
            cost = of(arm, "shots") / calls / (of("plain", "shots") / of("plain", "calls"))
            gains = [times(of(rival, "path_error"), error) for rival in ("plain", "M3")]
            body.append(
                [
                    kind,
                    arm,
                    interval(error),
                    *(gains if arm.startswith("pooled") else ["", ""]),
                    f"{cost.mean():.2f}× ({cost.max():.2f})" * bool(cost.any()),
                    of(arm, "most_jobs_per_later_call").max() or "",
                    interval(of(arm, "final_ratio")),
                ]
            )
    header = ["ansatz", "sampler", "energy error", "below plain", "below M3", "shots (most)"]
    return table([*header, "jobs a call", "final quality"], body)


def solving() -> str:
    body = []
    for row in results("solving"):
        m3, peak = row.get("m3_seconds"), row.get("peak_gigabytes")
        beside = [f"{m3:.2f}", f"{m3 / row['seconds']:.0f}×"] if m3 else ["", ""]
        size = [row["case"]["width"], f"{row['case']['shots']:,}"]
        body.append([*size, row["seconds"], *beside, f"{peak:.2f}" if peak else ""])
    return table(["qubits", "shots", "seconds", "M3's seconds", "faster by", "peak GB"], body)


def gates() -> str:
    body = [
        [f"{r['case']['gates']:,}", f"{r['native_gates']:,}", r["seconds"], r["transpile_seconds"]]
        for r in results("gates")
    ]
    return table(["gates", "after transpiling", "our seconds", "the transpiler's seconds"], body)


def headlines() -> str:
    def line(name: str, rows: list[Row], error: Callable[[Row, str], float]) -> list[Any]:
        return [
            name,
            *(float(np.mean([error(r, m) for r in rows])) for m in ("raw", "M3", "pooled")),
        ]

    def tvd(row: Row, method: str) -> float:
        return row["methods"][method]["tvd"]

    def energy(row: Row, method: str) -> float:
        return row["arms"][method.replace("raw", "plain")]["path_error"]

    suite = results("suite")
    wide = [
        r for r in results("peaked") if (r["case"]["device"], r["case"]["width"]) == ("torino", 50)
    ]
    body = [
        line(f"{len(suite)} algorithm circuits, 4–6 qubits: TVD", suite, tvd),
        line("QAOA, 10–16 qubits: TVD", results("broad"), tvd),
        line("GHZ-like states, 50 qubits: TVD", wide, tvd),
        line(
            "Ising chain, 40 qubits: error of ⟨ZZ⟩", results("terms"), lambda r, m: r["two_body"][m]
        ),
        line("Optimiser's path, 5–8 qubits: error of the energy", results("variational"), energy),
    ]
    return table(["simulated; lower is better", "Sampler", "M3", "MitigatedSampler"], body)


TABLES: dict[str, Callable[[], str]] = {
    "suite": lambda: contest(results("suite")),
    "ratios": lambda: ratios(results("suite")),
    "kinds": partial(by, "suite", "kind"),
    "devices": partial(by, "suite", "device"),
    "noise": partial(by, "noise", "noise"),
    "depth": partial(by, "depth", "repeats"),
    "width": partial(by, "width", "width"),
    "shots": partial(by, "shots", "shots"),
    "wider": partial(by, "wider", "width"),
    "paper_widths": partial(paper, "width"),
    "paper_devices": partial(paper, "device"),
    "broad": partial(each_case, "broad"),
    "peaked": partial(each_case, "peaked"),
    **{
        f.__name__: f
        for f in (paper_rules, hundred, terms, coverage, variational, solving, gates, headlines)
    },
}
