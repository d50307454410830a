"""Figures of the results."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..runner import grouped, results
from .five_circuits import five_circuits
from .markdown import of_shots
from .outputs import output_bars
from .paper_tables import PAPER_RULE
from .size_tables import deep
from .split_inverse import split_inverse

COLOURS = {"raw": "#e69f00", "M3": "#009e73", "pooled": "#0072b2", "sgem": "#cc79a7"}
BARS = {
    "raw": ("raw", COLOURS["raw"]),
    "M3": ("M3", COLOURS["M3"]),
    "ZNE": ("ZNE", COLOURS["sgem"]),
    "default": ("MitigatedSampler", COLOURS["pooled"]),
}


def deep_circuits(figure: Figure) -> None:
    ax = figure.subplots()
    rows = deep()["10, harsh"]
    centres = np.arange(len(rows))
    for index, (arm, (label, colour)) in enumerate(BARS.items()):
        ax.bar(centres + 0.2 * (index - 1.5), of_shots(rows, arm), 0.2, label=label, color=colour)
    ax.hlines(
        of_shots(rows, "noiseless"), centres - 0.4, centres + 0.4, "k", lw=1, label="no noise"
    )
    names = [f"{row['case']['kind'].replace('_', ' ')}, {row['gates']} cz" for row in rows]
    ax.set_xticks(centres, names, rotation=30, ha="right")
    ax.set(ylabel="distance from ideal (TVD)", title="10 qubits (simulated), all twirled")
    ax.margins(y=0.18)
    ax.legend(ncols=5, loc="upper center")


def paper_gains(figure: Figure) -> None:
    (left, right) = figure.subplots(1, 2)
    rows = results("paper")
    curves = {
        "full": ("full", "black", 3),
        "truncated": (PAPER_RULE, COLOURS["sgem"], 1.5),
    }
    for name, (key, colour, width) in curves.items():
        left.plot(sorted(row["delta_q"][key] for row in rows), label=name, c=colour, lw=width)
    left.axhline(0, color="grey", linewidth=0.5)
    left.set(xlabel="circuits, sorted for each method", ylabel="ΔQ", title="Gain (simulated)")
    left.legend()
    groups = grouped(rows, "width")
    right.plot(list(groups), [2**width for width in groups], "o-", c="black", label="full")
    ks = [np.mean([row["k"][PAPER_RULE] for row in group]) for group in groups.values()]
    right.plot(list(groups), ks, "o-", c=COLOURS["sgem"], label="truncated, mean k")
    right.set(xlabel="qubits", ylabel="rows of the matrix", yscale="log", title="Matrix size")
    right.set_xticks(list(groups))
    right.legend()


def paper_scan(figure: Figure) -> None:
    rows = [row for row in results("paper") if "scan" in row]
    for ax, (key, name) in zip(figure.subplots(1, 2), _SCORES.items(), strict=True):
        for row in rows:
            ax.plot(range(1, len(row["scan"][key]) + 1), row["scan"][key], ".-", lw=0.8)
        ax.axvline(4, color="grey", linestyle=":")
        ax.set(xlabel="k", ylabel=name, xticks=range(2, 17, 2))
    figure.suptitle(f"{len(rows)} random 5-qubit circuits with four ideal outcomes (simulated)")


def hundred(figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    rows = {
        (r["case"]["method"], r["case"]["k"]): r
        for r in results("hundred")
        if r["case"]["qubits"] == "first"
    }
    ideal, raw, _ = np.transpose(list(rows["sgem", 8]["peaks"].values()))
    bars = {"ideal": (ideal, "#444444", 1), "raw": (raw, COLOURS["raw"], 1)}
    for (method, k), row in rows.items():
        found = [peak[2] for peak in row["peaks"].values()]
        bars[f"{method}, k = {k}"] = (found, COLOURS[method], 0.5 if k == 4 else 1)
    for place, (name, (heights, colour, alpha)) in enumerate(bars.items()):
        left.bar(
            np.arange(4) + 0.14 * (place - 2.5),
            heights,
            0.14,
            label=name,
            color=colour,
            alpha=alpha,
        )
    left.set_xticks(range(4), [f"0…0{key}" for key in rows["sgem", 8]["peaks"]])
    left.set(ylabel="probability")
    left.legend(fontsize=8)
    for key, name in _SCORES.items():
        right.plot(range(1, 9), rows["sgem", 8]["scan"][key], "o-", label=name)
    right.set(xlabel="k", ylabel="distance, with sgem")
    right.legend()
    figure.suptitle("The first 100 qubits of Kyiv (simulated)")


_SCORES = {"delta_q": "ΔQ", "delta_r": "ΔR"}


def save(draw: Callable[[Figure], None], path: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    draw(figure)
    figure.savefig(path, dpi=110, metadata={"Software": None})


def draw_all(folder: Path) -> None:
    drawings = five_circuits, split_inverse, output_bars, deep_circuits, paper_gains, paper_scan
    for draw in (*drawings, hundred):
        save(draw, folder / f"{draw.__name__}.png")
