"""The gates that a program may use without defining them, and the modifiers of any gate."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

from openqasm3 import ast
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import CUGate, get_standard_gate_name_mapping

from ..limits import MAX_QASM3_GATES, limit_gates
from ..own_gates import OWN_PREFIX
from .parsing import parse
from .values import Unsupported, require_count

_MAX_ROOT_QUBITS = 6  # a power that is no integer takes the gate's matrix

# The names that the specification, OpenQASM 2 and Amazon Braket have for Qiskit's gates.
_ALIASES = {
    **{name.upper(): name for name in ("cx", "u", "u1", "u2", "u3")},
    **dict.fromkeys(("phase", "phaseshift"), "p"),
    **dict.fromkeys(("cphase", "cphaseshift"), "cp"),
    **dict.fromkeys(("toffoli", "ccnot"), "ccx"),
    **{name: f"r{name}" for name in ("xx", "yy", "zz")},
    "cnot": "cx",
    "not": "x",
    "i": "id",
    "si": "sdg",
    "ti": "tdg",
    "v": "sx",
    "vi": "sxdg",
    "cv": "csx",
    "prx": "r",
    "c3sqrtx": "c3sx",
    "rc3x": "rcccx",
    "gphase": "global_phase",
}
_FURTHER_GATES = """
gate c3x a, b, c, d { ctrl(3) @ x a, b, c, d; }
gate c4x a, b, c, d, e { ctrl(4) @ x a, b, c, d, e; }
gate xy(t) a, b { xx_plus_yy(-t, 0) a, b; }
gate pswap(t) a, b { swap a, b; cx a, b; p(t) b; cx a, b; }
gate gpi(axis) a { u(pi, axis, pi - axis) a; }
gate gpi2(axis) a { r(pi / 2, axis) a; }
gate ms(s, t, turn) a, b { rz(-s) a; rz(-t) b; rxx(turn) a, b; rz(s) a; rz(t) b; }
gate cphaseshift00(t) a, b { x b; negctrl @ p(t) a, b; x b; }
gate cphaseshift01(t) a, b { negctrl @ p(t) a, b; }
gate cphaseshift10(t) a, b { negctrl @ p(t) b, a; }
gate cp00(t) a, b { cphaseshift00(t) a, b; }
gate cp01(t) a, b { cphaseshift01(t) a, b; }
gate cp10(t) a, b { cphaseshift10(t) a, b; }
"""


class SizedGate(NamedTuple):
    """A gate as Qiskit has it.

    Attributes:
        size: The gates that it expands to.
        levels: The levels of definitions below it.
        phase_gap: The global phase that the specification gives it beyond Qiskit's.
    """

    gate: Gate
    size: float = 1
    levels: int = 0
    phase_gap: Any = 0.0


@cache
def further_gates() -> dict[str, ast.QuantumGateDefinition]:
    return {definition.name.name: definition for definition in parse(_FURTHER_GATES).statements}


@cache
def _standard_gates() -> dict[str, Gate]:
    gates = get_standard_gate_name_mapping().items()
    return {name: gate for name, gate in gates if isinstance(gate, Gate)}


def standard_gate(name: str, angles: list[Any]) -> SizedGate:
    if (gate := _standard_gates().get(_ALIASES.get(name, name))) is None:
        raise Unsupported(f"the gate {name!r} is not defined")
    require_count(name, "angles", len(gate.params), len(angles))
    phase_gap = 0.0
    if name == "U":
        phase_gap = angles[0] / 2
    elif name in ("u2", "u3"):
        phase_gap = -(angles[-2] + angles[-1]) / 2
    return SizedGate(gate.base_class(*angles), phase_gap=phase_gap)


def defined_gate(name: str, angles: list[Any], definition: QuantumCircuit) -> Gate:
    gate = Gate(OWN_PREFIX + name, definition.num_qubits, angles)
    gate.definition = definition
    return gate


def modified(sized: SizedGate, modifier: str, argument: Any) -> SizedGate:
    """Apply ``inv``, ``pow``, ``ctrl`` or ``negctrl``."""
    gate = sized.gate
    if modifier == "inv":
        return sized._replace(gate=gate.inverse(), phase_gap=-sized.phase_gap)
    if modifier != "pow":
        if gate.base_class is CUGate:  # Qiskit would invert the controlled gate without its phase
            gate = defined_gate("controlled_u", [], gate.definition)
        state = 2**argument - 1 if modifier == "ctrl" else 0
        controlled = gate.control(argument, ctrl_state=state, annotated=False)
        return sized._replace(gate=controlled, phase_gap=0.0)
    size = sized.size * max(1, abs(argument))
    limit_gates(size, MAX_QASM3_GATES)
    return SizedGate(_power(gate, argument), size, sized.levels, argument * sized.phase_gap)


def _power(gate: Gate, exponent: float) -> Gate:
    if not gate.num_qubits:
        return standard_gate("gphase", [exponent * gate.params[0]]).gate
    if exponent != int(exponent):
        if gate.num_qubits > _MAX_ROOT_QUBITS:
            raise Unsupported(f"a pow that is no integer takes {_MAX_ROOT_QUBITS} qubits at most")
        return gate.power(exponent)
    repeated = QuantumCircuit(gate.num_qubits)
    once = gate if exponent > 0 else gate.inverse()
    for _ in range(abs(int(exponent))):
        repeated.append(once, repeated.qubits, copy=False)
    return defined_gate(f"{gate.name}_{exponent}", [], repeated)
