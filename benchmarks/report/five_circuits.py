"""The picture of the five circuits of a default call."""

from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

# Each circuit's name, the state that it starts in, its gates, and what a Z string reads there.
_CIRCUITS = (
    ("yours", "|0⟩", ("U",), "z · r · g"),
    ("the check", "|0⟩", ("U", "U†", "U"), "z · r · g³"),
    ("the mirror", "|common outcome⟩", ("U†", "U"), "r · g²"),
    ("the control", "|common outcome⟩", ("U†", "U", "U†", "U"), "r · g⁴"),
    ("the readout", "|random state⟩", (), "r"),
)
_COLOURS = {"U": "#9ecae9", "U†": "#f6d38b", "measure": "#dddddd"}
_WIRES = (-0.18, 0, 0.18)


def five_circuits(figure: Figure) -> None:
    ax = figure.subplots()
    for row, (name, state, gates, reads) in enumerate(_CIRCUITS):
        height = -row
        boxes = [*gates, "measure"]
        ax.text(-4.2, height, name, va="center", size=12, weight="bold")
        ax.text(-0.1, height, state, va="center", ha="right", size=11)
        ax.hlines([height + wire for wire in _WIRES], 0, 1.2 * len(boxes) - 0.5, "k", lw=0.8)
        for place, label in enumerate(boxes):
            corner = (0.25 + 1.2 * place, height - 0.32)
            ax.add_patch(Rectangle(corner, 0.95, 0.64, fc=_COLOURS[label], ec="k", zorder=2))
            ax.text(corner[0] + 0.475, height, label, ha="center", va="center", size=9)
        ax.text(6.5, height, reads, va="center", size=12)
    ax.text(6.5, 0.55, "a Z string reads", size=11, style="italic")
    ax.set(xlim=(-4.3, 8.4), ylim=(-4.5, 0.85))
    ax.axis("off")
