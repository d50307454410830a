"""Tables of what a call costs in money and time, and of what cheaper designs lose."""

from collections.abc import Callable

from ..runner import results
from .markdown import NONE, column, interval, table


def ion_trap() -> str:
    rows = results("ion_trap")
    body = [
        [arm, f"{column(rows, arm, 'circuits').mean():.0f}", interval(column(rows, arm))]
        for arm in rows[0]["methods"]
    ]
    return table(["design", "circuits", "TVD"], body)


def bill() -> str:
    (row,) = results("bill")
    units = {
        "seconds": ("IBM", "device seconds"),
        "gate_shots": ("IonQ", "gates times shots"),
        "circuits": ("IonQ, if its least price is for each circuit", "circuits"),
        "credits": ("Quantinuum", "credits"),
        "tasks_and_shots": ("Braket with no program sets, on Forte", "tasks and shots"),
    }
    body = [
        [*names, *(f"{row[arm][unit]:.1f}×" for arm in ("default", "random"))]
        for unit, names in units.items()
    ]
    return table(["provider", "bills", "default", '`states="random"`'], body)


def speed() -> str:
    """Each row has our seconds, a peer's, and the peak memory, as far as they were measured."""
    body = []
    for row in results("solving"):
        name = "`solving`: {width} bits, {shots:,} shots".format(**row["case"])
        body.append([name, row["seconds"], row.get("m3_seconds"), row.get("peak_gigabytes")])
    for row in results("estimating"):
        name = "`estimating`: {width} bits".format(**row["case"])
        body.append([name, row["first"], None, row["peak_gigabytes"]])
    for row in results("many_circuits"):
        entries = row["case"]["entries"]
        form = "bound" if row["case"]["bound"] else "unbound"
        name = f"`many_circuits`: {entries:,}, {form}"
        body.append([name, entries * row["seconds_each"], None, row["peak"]])
    for row in results("step_time"):
        steps = row["case"]["steps"]
        body.append([f"`step_time`: step {steps // 5}", None, None, row["early_peak"]])
        body.append([f"`step_time`: each of {steps}", row["seconds_each"], None, row["peak"]])
    for row in results("wall_time"):
        name = "`wall_time`: {name}, {width} qubits".format(**row["case"])
        body.append([name, row["default"], row["plain"], None])
    cells = [[name, *(f"{x:.2f}" if x else NONE for x in figures)] for name, *figures in body]
    return table(["study", "seconds", "peer's", "peak GB"], cells)


TABLES: dict[str, Callable[[], str]] = {each.__name__: each for each in (ion_trap, bill, speed)}
