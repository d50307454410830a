"""A picture of the paper's calibration circuits, as the library builds them."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from qiskit import QuantumCircuit

from sgem_primitive import calibration_circuits

_STATE = "011"


def split_inverse(figure: Figure) -> None:
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx([0, 1], [1, 2])
    circuit.x(2)
    circuit.measure_all()
    halves = calibration_circuits(circuit, method="sgem", states=[_STATE])
    axes = figure.subplots(3)
    _draw(axes[0], circuit, "your circuit")
    for ax, name, (_, folded) in zip(axes[1:], ("first", "second"), halves, strict=True):
        _draw(ax, folded, f"{name} half,\nfor the state {_STATE}")


def _draw(ax: Axes, circuit: QuantumCircuit, title: str) -> None:
    """Draw one gate a column. Qiskit's own drawer would need a further package."""
    ax.set(xlim=(-0.5, 6.5), ylim=(circuit.num_qubits - 0.4, -0.6))
    ax.axis("off")
    ax.text(-0.7, 1, title, ha="right", va="center")
    column = 0
    for item in circuit.data:
        rows = [circuit.find_bit(qubit).index for qubit in item.qubits]
        if item.name == "barrier":
            ax.axvline(column - 0.5, color="grey", linestyle=":")
        elif item.name == "cx":
            ax.plot([column] * 2, rows, "k", marker="o", markevery=[0])
            ax.plot(column, rows[1], "k", marker=r"$\oplus$", markersize=13, markeredgewidth=0.3)
        else:
            label = "read" if item.name == "measure" else item.name.upper()
            box = {"facecolor": "white", "boxstyle": "square"}
            ax.text(column, rows[0], label, ha="center", va="center", bbox=box, fontsize=8)
        column += item.name not in ("barrier", "measure")
    ax.hlines(range(circuit.num_qubits), -0.5, column, "k", linewidth=0.6, zorder=0)
