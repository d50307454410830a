"""Pictures of a result. They need matplotlib, which the ``plot`` extra installs.

Each function draws on ``ax``, or on a new figure, and returns the figure.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from ._counts.outcomes import Outcomes, to_labels
from ._counts.parsing import CountsLike, common_width, parse_counts, read_counts
from ._numerics.assignment import assignment_matrix
from ._numerics.choosing_k import scan_k
from ._results.distributions import average
from ._results.labels import captions, likeliest
from ._results.pub_result import MitigatedPubResult, contents_of
from ._results.solved_pub import Loc
from ._results.views import BindingView
from ._settings import valid_count

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.colors import PowerNorm
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error

__all__ = ["plot_assignment_matrix", "plot_histogram", "plot_k_scan"]

_COLOURS = {"raw": "#e69f00", "mitigated": "#0072b2", "ideal": "#444444"}
_MAX_NAMED_STATES = 32
_MAX_SCANNED_STATES = 64


def plot_histogram(
    pub: MitigatedPubResult,
    ideal: CountsLike | None = None,
    *,
    loc: Loc = None,
    max_strings: int = 16,
    ax: Axes | None = None,
) -> Figure:
    """Raw, mitigated and optionally ideal probabilities of the likeliest strings.

    The rest share one last row. Wide strings are named by the bits in which they differ.
    """
    views = _views(pub, loc)
    raw = average([view.raw for view in views])
    series = {"raw": raw, "mitigated": average([view.distribution for view in views])}
    if ideal is not None:
        series["ideal"] = average([_parse_ideal(ideal, raw.width)])
    distributions = [outcomes.to_dict() for outcomes in series.values()]
    names, columns, others = likeliest(distributions, valid_count("max_strings", max_strings))
    if others:
        names.append(f"{others:,} other{'s' * (others > 1)}")
    figure, ax = _canvas(ax, (8, 1.4 + 0.32 * len(names)))
    height = 0.8 / len(columns)
    for index, (name, bars) in enumerate(zip(series, columns, strict=True)):
        rows = np.arange(len(names)) - 0.4 + (index + 0.5) * height
        ax.barh(rows, bars, height, label=name, color=_COLOURS[name])
    ax.set_yticks(range(len(names)), names, fontfamily="monospace", fontsize=9)
    title = f"{raw.width} bits, verdict: {pub.report(loc).verdict}"
    ax.set(xlabel="probability", title=title, ylim=(len(names) - 0.5, -0.5))
    ax.legend()
    return figure


def plot_assignment_matrix(
    pub: MitigatedPubResult, *, loc: Loc = None, ax: Axes | None = None
) -> Figure:
    """How often each calibrated state was read as each other, averaged over the halves."""
    view = _one_binding(pub, loc)
    _, calibration = view.system()
    matrix = assignment_matrix(calibration)
    figure, ax = _canvas(ax, (7.5, 6.5))
    # Errors are far rarer than the diagonal, and a linear scale would show them all as white.
    image = ax.imshow(matrix, cmap="Blues", norm=PowerNorm(0.4, vmin=0, vmax=1))
    figure.colorbar(image, ax=ax, label="probability", ticks=[0, 0.01, 0.05, 0.2, 0.5, 1])
    if len(matrix) <= _MAX_NAMED_STATES:
        names = captions(to_labels(view.strings_on_bits(calibration.states), view.raw.width))
        ax.set_xticks(range(len(names)), names, rotation=90, fontfamily="monospace", fontsize=8)
        ax.set_yticks(range(len(names)), names, fontfamily="monospace", fontsize=8)
    ax.set(xlabel="prepared", ylabel="measured", title=f"Assignment matrix, k = {len(matrix)}")
    return figure


def plot_k_scan(
    pub: MitigatedPubResult,
    ideal: CountsLike | None = None,
    *,
    loc: Loc = None,
    ax: Axes | None = None,
) -> Figure:
    """ΔR against k, and ΔQ if the ideal output is given, for up to 64 calibrated states."""
    view = _one_binding(pub, loc)
    raw, method = view.raw, view.method
    steps = [view.on_bits(step) for step in scan_k(*view.system(_MAX_SCANNED_STATES), method)]
    curves = {"ΔR (distance from raw)": [raw.distance(step) for step in steps]}
    if ideal is not None:
        truth = _parse_ideal(ideal, raw.width)
        curves["ΔQ (gain towards ideal)"] = [raw.distance(truth) - s.distance(truth) for s in steps]
    figure, ax = _canvas(ax, (6.5, 4))
    for (name, curve), colour in zip(curves.items(), _COLOURS.values(), strict=False):
        ax.plot(range(1, len(steps) + 1), curve, marker="o", label=name, color=colour)
    ax.axhline(0, color="grey", linewidth=0.5)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(
        xlabel="calibrated states, k", ylabel="Euclidean distance", title=f"method: {method.name}"
    )
    ax.legend()
    return figure


def _canvas(ax: Axes | None, inches: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        return pyplot.subplots(figsize=inches, layout="constrained")
    return cast(Figure, ax.figure), ax


def _views(pub: Any, loc: Loc) -> list[BindingView]:
    if not isinstance(pub, MitigatedPubResult):
        raise TypeError(
            f"Plot one PUB of a MitigatedSampler, such as result[0], not a {type(pub).__name__}."
        )
    return contents_of(pub).views(loc)


def _one_binding(pub: MitigatedPubResult, loc: Loc) -> BindingView:
    view, *others = _views(pub, loc)
    if others:
        raise ValueError(f"The PUB is a sweep of shape {pub.data.shape}. Pick a binding with loc=.")
    return view


def _parse_ideal(ideal: CountsLike, width: int) -> Outcomes:
    (ideal,) = read_counts([("ideal", ideal)])
    found = common_width([("ideal", ideal)], default=width)
    if found != width:
        raise ValueError(f"ideal has {found} bits, but the registers hold {width}.")
    return parse_counts(ideal, width, "ideal")
