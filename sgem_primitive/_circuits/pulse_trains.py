"""Finds the trains of pulses whose exact form matters, which a twirl may treat only as a whole.

They are the half turns of a decoupling sequence, whose phases cancel their errors, and the many
small turns that make a slow flip, as in IBM's leakage checks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby

from qiskit.circuit import CircuitInstruction, Qubit

from .gates import PHASES
from .twirl_rules import NO_X, is_half_turn

_TURNS = ("rx", "ry", "r")
_BETWEEN = {*PHASES, "z", "s", "sdg", "id", "delay"}


def pulse_trains(items: Sequence[CircuitInstruction]) -> Iterator[list[int]]:
    """Yield the positions of each train's pulses."""
    names = {item.name for item in items}
    if "delay" not in names and names.isdisjoint(_TURNS):
        return
    wires: dict[Qubit, list[int]] = defaultdict(list)
    for position, item in enumerate(items):
        # Our own barriers part the passes of a fold. The user's only keep a transpiler off.
        if item.name != "barrier" or item.label == NO_X:
            for qubit in item.qubits:
                wires[qubit].append(position)
    for wire in wires.values():
        for is_idle, group in groupby(
            wire, lambda n: _is_flip(items[n]) or items[n].name in _BETWEEN
        ):
            stretch = list(group)
            flips = [n for n in stretch if _is_flip(items[n])]
            if is_idle and len(flips) > 1 and any(items[n].name == "delay" for n in stretch):
                yield flips
            elif not is_idle:
                yield from _repeated_turns(stretch, items)


def _is_flip(item: CircuitInstruction) -> bool:
    return item.name in ("x", "y") or (item.is_standard_gate() and is_half_turn(item))


def _repeated_turns(stretch: list[int], items: Sequence[CircuitInstruction]) -> Iterator[list[int]]:
    for (name, _), group in groupby(stretch, lambda n: (items[n].name, items[n].params)):
        if name in _TURNS and len(repeated := list(group)) > 1:
            yield repeated
