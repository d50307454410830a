"""Shows the scores of ``sgem validate`` as a table and as a picture."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from .scoring import METHODS, Entry

_COLOURS = ("#e69f00", "#009e73", "#cc79a7", "#0072b2")
_BAR_WIDTH = 0.2


def score_table(entries: Sequence[Entry]) -> str:
    headings = "".join(f"{name:>13}" for name in (*METHODS, "our estimate"))
    lines = [
        "Lower is better. All columns come from the same twirled shots.",
        f"{'circuit':15}{'qubits':>6}{'2q':>5}{headings}  verdict",
    ]
    for score, alike in groupby(entries, itemgetter("score")):
        lines += ["", f"{score}:"]
        for entry in alike:
            figures = [*map(entry["errors"].get, METHODS), entry["estimated_error"]]
            cells = "".join(
                f"{'-' if figure is None else f'{figure:.3f}':>13}" for figure in figures
            )
            size = f"{len(set(entry['qubits'] or ())):6}{entry['two_qubit_gates']:5}"
            lines.append(f"{entry['name']:15}{size}{cells}  {entry['verdict']}")
    return "\n".join(lines)


def correction_text(correction: Entry | None) -> str:
    """Say how much of the correction was wrong, beside what the error bars assume."""
    if correction is None:
        return "No gate error was corrected, so the error bars' allowance could not be tested."
    return (
        "Of the correction for gate errors in {means} known means, {wrong_share:.0%} was wrong "
        "beyond shot noise.\nThese shots resolve about {resolution:.0%}. Error bars "
        'assume {assumed_share:.0%}, as error_parts["assumed"].'
    ).format(**correction)


def draw_scores(entries: Sequence[Entry], title: str, path: Path) -> None:
    """Draw a panel for each kind of score."""
    from matplotlib.figure import Figure

    panels = {score: list(alike) for score, alike in groupby(entries, itemgetter("score"))}
    figure = Figure(figsize=(12, 4.2), layout="constrained")
    widths = [len(alike) for alike in panels.values()]
    (axes,) = figure.subplots(1, len(panels), width_ratios=widths, squeeze=False)
    for ax, (score, alike) in zip(axes, panels.items(), strict=True):
        centres = np.arange(len(alike))
        for index, (name, colour) in enumerate(zip(METHODS, _COLOURS, strict=True)):
            heights = [entry["errors"][name] or 0 for entry in alike]
            positions = centres + _BAR_WIDTH * (index - 1.5)
            ax.bar(positions, heights, _BAR_WIDTH, label=name, color=colour)
        estimates = [entry["estimated_error"] or np.nan for entry in alike]
        ax.plot(positions, estimates, "k_", ms=18, label="our estimate")
        ax.set_xticks(centres, [f"{entry['name']}\n({entry['kind']})" for entry in alike])
        ax.set(ylabel=score, xlim=(-0.55, len(alike) - 0.45))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.suptitle(title)
    figure.savefig(path, dpi=130)
