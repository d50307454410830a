"""What the two variational examples share: their flags, the optimiser's loop and its picture."""

import argparse
from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize

COLOURS = {"ideal": "#444444", "raw": "#e69f00", "mitigated": "#0072b2"}


def parse_flags(description: str, picture: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--qubits", type=int, default=4, choices=range(3, 8))
    parser.add_argument("--steps", type=int, default=40, help="the most evaluations")
    parser.add_argument("--output", default=picture, help="where to draw the convergence")
    return parser.parse_args()


def optimise(
    energies: Callable[[np.ndarray], dict[str, float]],
    start: np.ndarray,
    flags: argparse.Namespace,
    title: str,
) -> np.ndarray:
    """Minimise the mitigated energy, and draw all three energies along that one path."""
    path = []

    def objective(point: np.ndarray) -> float:
        path.append(energies(point))
        shown = "  ".join(f"{name} {value:7.3f}" for name, value in path[-1].items())
        print(f"step {len(path):3}  {shown}", flush=True)
        return path[-1]["mitigated"]

    options = {"maxiter": max(flags.steps, len(start) + 2), "rhobeg": 0.3}
    best = minimize(objective, start, method="COBYLA", options=options).x

    figure = Figure(figsize=(7, 4), layout="constrained")
    ax = figure.subplots()
    for name, colour in COLOURS.items():
        ax.plot(range(1, len(path) + 1), [step[name] for step in path], ".-", label=name, c=colour)
    ax.set(xlabel="evaluation", ylabel="energy", title=f"{title} (simulated)")
    ax.legend()
    figure.savefig(flags.output, dpi=130)
    for name in ("raw", "mitigated"):
        error = np.mean([abs(step[name] - step["ideal"]) for step in path])
        print(f"mean error, {name}: {error:.3f}")
    print(f"Drew {flags.output}.")
    return best
