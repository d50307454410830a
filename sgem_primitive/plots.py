"""Pictures of a result. They need matplotlib, which the ``plot`` extra installs.

Each function draws on ``ax``, or on a new figure, and returns the figure.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ._analysis.analyse import Loc
from ._analysis.binding import MitigatedBinding
from ._analysis.means import BindingMeans
from ._analysis.mitigation import scan_k
from ._analysis.paper import assignment_matrix
from ._counts.outcomes import Outcomes, to_labels
from ._counts.parsing import CountsLike, average, common_width, parse_counts, read_counts
from ._results.pub_result import MitigatedPubResult, contents_of
from ._settings import valid_count
from ._text import captions, counted, likeliest

try:
    from matplotlib import pyplot
    from matplotlib.axes import Axes
    from matplotlib.colors import PowerNorm
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError as error:
    raise ImportError("Plots need matplotlib. Install it: pip install matplotlib") from error

__all__ = ["plot_assignment_matrix", "plot_bits", "plot_histogram", "plot_k_scan"]

_COLOURS = {"raw": "#e69f00", "mitigated": "#0072b2", "ideal": "#444444"}
_LOST = "#c1121f"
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
    bindings = _bindings(pub, loc)
    raw = average([binding.raw for binding in bindings])
    series = {"raw": raw, "mitigated": average([binding.distribution for binding in bindings])}
    if ideal is not None:
        series["ideal"] = average([_parse_ideal(ideal, raw.width)])
    distributions = [outcomes.to_dict() for outcomes in series.values()]
    names, columns, others = likeliest(distributions, valid_count("max_strings", max_strings))
    if others:
        names.append(counted(others, "other"))
    # Any place within may hold a bar, but only our own figure is sure to have room outside.
    outside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
    legend_place = outside if ax is None else {}
    figure, ax = _canvas(ax, (8, 1.4 + 0.32 * len(names)))
    height = 0.8 / len(columns)
    for index, (name, bars) in enumerate(zip(series, columns, strict=True)):
        rows = np.arange(len(names)) - 0.4 + (index + 0.5) * height
        ax.barh(rows, bars, height, label=name, color=_COLOURS[name])
    ax.set_yticks(range(len(names)), names, fontfamily="monospace", fontsize=9)
    title = f"{raw.width} bits, verdict: {pub.report(loc).verdict}"
    ax.set(xlabel="probability", title=title, ylim=(len(names) - 0.5, -0.5))
    ax.legend(**legend_place)
    return figure


def plot_assignment_matrix(
    pub: MitigatedPubResult, *, loc: Loc = None, ax: Axes | None = None
) -> Figure:
    """How often each calibrated state was read as each other, averaged over the halves."""
    binding = _one_binding(pub, loc)
    _, calibration = binding.system()
    matrix = assignment_matrix(calibration)
    figure, ax = _canvas(ax, (7.5, 6.5))
    # Errors are far rarer than the diagonal, and a linear scale would show them all as white.
    image = ax.imshow(matrix, cmap="Blues", norm=PowerNorm(0.4, vmin=0, vmax=1))
    figure.colorbar(image, ax=ax, label="probability", ticks=[0, 0.01, 0.05, 0.2, 0.5, 1])
    if len(matrix) <= _MAX_NAMED_STATES:
        names = captions(to_labels(binding.strings_on_bits(calibration.states), binding.raw.width))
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
    binding = _one_binding(pub, loc)
    raw = binding.raw
    method = binding.method
    steps = [binding.on_bits(step) for step in scan_k(*binding.system(_MAX_SCANNED_STATES), method)]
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


def plot_bits(
    pub: MitigatedPubResult,
    ideal: Sequence[float] | None = None,
    *,
    loc: Loc = None,
    ax: Axes | None = None,
) -> Figure:
    """Each bit's raw and mitigated ⟨Z⟩ with its error bar, above the signal that the bit kept.

    A bit whose signal is lost is marked with its qubit. ``ideal`` gives each bit's ideal ⟨Z⟩.
    """
    binding = _one_binding(pub, loc)
    bits = np.arange(binding.raw.width)
    means = BindingMeans(binding.pub, binding.index)
    if ideal is not None and np.shape(ideal) != bits.shape:
        raise ValueError(f"ideal must list a mean for each of the {len(bits)} bits, bit 0 first.")
    expectations = [means.expectation([((bit,), 1.0)]) for bit in bits.tolist()]
    values, errors = np.array(
        [(expectation.value, expectation.std) for expectation in expectations]
    ).T
    figure, ax = _canvas(ax, (min(13, 6 + len(bits) / 14), 5))
    below = _split_off_bottom(figure, ax)
    style: dict[str, Any] = {"linestyle": "", "markersize": 6 if len(bits) < 30 else 3.5}
    ax.plot(bits, binding.raw.z_means(), marker="s", color=_COLOURS["raw"], label="raw", **style)
    ax.errorbar(
        bits, values, errors, marker="o", color=_COLOURS["mitigated"], label="mitigated", **style
    )
    if ideal is not None:
        ax.hlines(ideal, bits - 0.45, bits + 0.45, _COLOURS["ideal"], label="ideal", zorder=3)
    below.bar(bits, means.signals(), color=_COLOURS["mitigated"], alpha=0.5)
    _mark_lost(binding, ax, below)
    ax.tick_params(labelbottom=False)
    ax.set_ylabel("⟨Z⟩")
    ax.set_title(f"{len(bits)} bits, verdict: {binding.report.verdict}", loc="left")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    below.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    below.set(xlabel="bit", ylabel="signal kept", ylim=(0, 1.05), xlim=(-0.7, len(bits) - 0.3))
    return figure


def _split_off_bottom(figure: Figure, ax: Axes) -> Axes:
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("ax is divided into two panels, so it must come from subplots().")
    panels = place.subgridspec(2, 1, height_ratios=(3, 1), hspace=0.05)
    ax.set_subplotspec(panels[0])
    return figure.add_subplot(panels[1], sharex=ax)


def _mark_lost(binding: MitigatedBinding, above: Axes, below: Axes) -> None:
    if (measurement_map := binding.pub.measurement_map) is None:
        return
    for number, bit in enumerate(binding.report.lost_bits):
        band: dict[str, Any] = {"color": _LOST, "alpha": 0.15, "linewidth": 0}
        above.axvspan(bit - 0.5, bit + 0.5, label=None if number else "lost", **band)
        below.axvspan(bit - 0.5, bit + 0.5, **band)
        qubit = measurement_map.qubits[measurement_map.measurements[bit]]
        below.text(
            bit, 0.5, f"qubit {qubit}", c=_LOST, size=7, ha="center", va="center", rotation=90
        )


def _canvas(ax: Axes | None, inches: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        return pyplot.subplots(figsize=inches, layout="constrained")
    return cast(Figure, ax.figure), ax


def _bindings(pub: Any, loc: Loc) -> list[MitigatedBinding]:
    if not isinstance(pub, MitigatedPubResult):
        raise TypeError(
            f"Plot one PUB of a MitigatedSampler, such as result[0], not a {type(pub).__name__}."
        )
    return contents_of(pub).at(loc)


def _one_binding(pub: MitigatedPubResult, loc: Loc) -> MitigatedBinding:
    binding, *others = _bindings(pub, loc)
    if others:
        raise ValueError(f"The PUB is a sweep of shape {pub.data.shape}. Pick a binding with loc=.")
    return binding


def _parse_ideal(ideal: CountsLike, width: int) -> Outcomes:
    (ideal,) = read_counts([("ideal", ideal)])
    ideal_width = common_width([("ideal", ideal)], default=width)
    if ideal_width != width:
        raise ValueError(f"ideal has {ideal_width} bits, but the registers hold {width}.")
    return parse_counts(ideal, width, "ideal")
