"""Says how each instruction treats a Pauli frame, and whether a circuit can be twirled.

Some *trains* of pulses may be twirled only as a whole: the half turns of a decoupling sequence,
whose phases cancel their errors, and the many small turns of a slow flip in IBM's leakage checks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from math import pi

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, IfElseOp, ParameterExpression, Qubit, SwitchCaseOp

from .._findings import Finding, Kind
from .gates import PHASES, GateSet, is_ion_gate
from .instructions import SLOW_FLIP, plain_name

NO_X = "sgem_no_x"
"""The label of a barrier that no X frame may cross.

A qubit has no X frame before its first ``sx`` or after its last, so its relaxation there is not
twirled. A calibration has to leave the same gates so in each pass, or it shows a decay that the
circuit lacks.
"""

DIAGONAL_ANGLES = {"z": pi, "s": pi / 2, "sdg": -pi / 2, "t": pi / 4, "tdg": -pi / 4}
_RULES = {
    **dict.fromkeys(PHASES, "phase"),
    **dict.fromkeys(DIAGONAL_ANGLES, "diagonal"),
    **dict.fromkeys(("sx", "sxdg"), "sx"),
    **dict.fromkeys(("x", "y"), "pauli"),
    **dict.fromkeys(("u", "u2", "u3"), "euler"),
    **dict.fromkeys(("rx", "ry"), "rotation"),
    **{name: name for name in ("h", "r", "cx", "cz", "ecr", "swap", "iswap", "rzz", "rxx")},
    "id": "transparent",
}
_OTHER_RULES = {
    "barrier": "transparent",
    "delay": "transparent",
    "measure": "measure",
    "reset": "reset",
}
_ION_RULES = {"gpi": "phased", "gpi2": "r", "ms": "phased", "zz": "rzz"}
# These sets of gates keep a frame's Z part in their own angles, so they need no Z rotation.
_SELF_SUFFICIENT = (
    {"r", "gpi", "gpi2", "ms", "zz", "cz", "rzz"},
    {"u", "u2", "u3", "rx", "ry", "x", "y", "z", "cx", "cz", "swap", "rzz", "rxx"},
)
_NO_PULSE = {"barrier", "delay", "measure", "reset", "id", "global_phase"}
_NO_GATE = {"initialize", "store", *_NO_PULSE}
_TURNS = ("rx", "ry", "r")
_BETWEEN = {*PHASES, "z", "s", "sdg", "id", "delay"}


def rule_of(item: CircuitInstruction) -> str:
    """Return the name of an instruction's rule. An ``opaque`` one must meet no frame at all."""
    name = item.name
    if item.is_standard_gate():
        return "opaque" if name in PHASES and item.label else _RULES.get(name, "opaque")
    if rule := _OTHER_RULES.get(plain_name(item)):
        return rule
    if is_ion_gate(item):
        return _ION_RULES[name]
    if isinstance(operation := item.operation, IfElseOp | SwitchCaseOp):
        inner = [step for block in operation.blocks for step in block.data]
        return "conditional_pauli" if all(map(_is_pauli, inner)) else "opaque"
    return "opaque"


def is_multiple_of_pi(angle: float | ParameterExpression) -> bool:
    return not isinstance(angle, ParameterExpression) and abs((angle / pi + 0.5) % 1 - 0.5) < 1e-9


def is_half_turn(item: CircuitInstruction) -> bool:
    """Say whether a gate is a pulse with a free angle, and that angle a multiple of π."""
    return item.name in ("rx", "ry", "r", "u", "u3") and is_multiple_of_pi(item.params[0])


def frame_phase_gate(circuit: QuantumCircuit, gates: GateSet) -> str | None:
    """Return the Z rotation to twirl with, "" if none is needed, or None if none is on offer."""
    if name := gates.phase_name:
        return name
    used = set(map(plain_name, circuit.data)) - _NO_PULSE
    if any(used <= names for names in _SELF_SUFFICIENT):
        return ""
    return None if gates.has_target else "rz"


def twirl_notes(circuit: QuantumCircuit, gates: GateSet) -> Iterator[Finding]:
    """Yield a note for each kind of gate in the circuit that the twirl does not cover in full."""
    names = circuit.count_ops().keys() - _NO_GATE
    if unknown := names - _RULES.keys():
        untwirled = {item.name for item in circuit.data if item.name in unknown and _is_left(item)}
        if untwirled:
            yield Kind.UNTWIRLED_GATES(gates=", ".join(sorted(untwirled)))
    if partial := names & ({"rxx", "rzz"} if gates.limits_rzz else {"rxx"}):
        yield Kind.PARTLY_TWIRLED_GATES(gates=" and ".join(sorted(partial)))


def _is_left(item: CircuitInstruction) -> bool:
    """Say whether a gate is left untwirled, and the user should hear of that."""
    return rule_of(item) == "opaque" and not item.is_directive() and item.name != SLOW_FLIP


def _is_pauli(item: CircuitInstruction) -> bool:
    if item.name in PHASES:
        return is_multiple_of_pi(item.params[0])
    return item.name in ("x", "y", "z", "id", "barrier", "delay")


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
