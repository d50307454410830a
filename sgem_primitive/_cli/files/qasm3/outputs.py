"""Decides which bits a program's outcomes hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from .bits import Bits, Measured, Reading, Wire
from .values import Unsupported
from .variables import Cell, Scopes, Variable


def registers_of(
    lines: Mapping[str, int], scopes: Scopes, are_outputs: bool, warn: Callable[[int, str], None]
) -> dict[str, Sequence[Wire]]:
    """Return the wires of each variable that measurements give its value, with lone bits last.

    Args:
        lines: The names of the variables, with the lines that declare them.
        scopes: The scopes at the program's end.
        are_outputs: Whether the program declares them as outputs. If not, only a ``bit`` is missed.
        warn: It is told the line of each variable that is left out, and why.
    """
    registers: dict[str, Sequence[Wire]] = {}
    taken: set[Wire] = set()
    computed = []
    # A variable that was measured into comes before any copy of it.
    for name in sorted(lines, key=lambda name: not _is_measured_into(scopes[name])):
        variable = scopes[name]
        cells = variable.value if isinstance(variable.value, list) else []
        wires = _wires_of(variable)
        line = next((cell.line for cell in cells if cell.assigned is not None), lines[name])
        is_wanted = are_outputs or (variable.type.name == "bit" and cells)
        is_free = len(set(wires) - taken) == len(wires) > 0
        if is_free and (is_wanted or all(wire.writes for wire in wires)):
            registers[name] = wires
            taken.update(wires)
        elif is_wanted and any(cell.wire.writes for cell in cells):
            raise Unsupported(
                f"line {line}: an assignment to {name!r} lasts, but results hold only measurements"
            )
        elif _depends_on_measurements(variable) and variable.type.name != "bit":
            computed.append(name)
        elif is_wanted:
            warn(
                line, f"{name!r} is assigned and never measured into, so the results leave it out."
            )
    if computed and (are_outputs or not registers):
        raise Unsupported(
            f"line {lines[computed[0]]}: {computed[0]!r} is computed from measured bits, but "
            "results hold only measurements. Measure into a bit register, and compute it from that"
        )
    order = sorted(lines, key=lambda name: scopes[name].type.size is None)
    return {name: registers[name] for name in order if name in registers}


def _depends_on_measurements(variable: Variable) -> bool:
    if isinstance(variable.value, list):
        return any(isinstance(cell, Cell) and cell.is_measured for cell in variable.value)
    items = variable.value.items if isinstance(variable.value, Bits) else [variable.value]
    return bool(variable.undecided_at) or any(isinstance(item, Measured) for item in items)


def _is_measured_into(variable: Variable) -> bool:
    return isinstance(variable.value, list) and all(c.assigned is None for c in variable.value)


def _wires_of(variable: Variable) -> list[Wire]:
    """Return the wires that hold a variable's bits, or none unless each has one."""
    if isinstance(variable.value, list):
        bits = [
            Reading(cell.wire, cell.wire.writes) if cell.assigned is None else cell.assigned
            for cell in variable.value
        ]
    elif isinstance(variable.value, Bits) and not variable.undecided_at:
        bits = list(variable.value.items)
    else:
        return []
    wires = [bit.wire for bit in bits if isinstance(bit, Reading) and bit.is_current]
    return wires if len(wires) == len(bits) else []
