"""Undoes a gate as it will really be run, with the same pulses wherever that can be done."""

from __future__ import annotations

from math import pi
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, ControlledGate, Gate, Instruction
from qiskit.circuit.library import PauliEvolutionGate, UnitaryGate
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator, SparsePauliOp, random_statevector
from qiskit.synthesis import SuzukiTrotter

from .._errors import CannotMitigate
from .gates import GateSet, Steps, gate_class, is_ion_gate
from .instructions import SLOW_FLIP

MAX_MATRIX_QUBITS = 8
MAX_VERIFIED_QUBITS = 12

_SELF_INVERSE = {"x", "y", "z", "h", "id", "cx", "cy", "cz", "ecr", "swap"}
_ROTATIONS = {"rz", "rx", "ry", "p", "u1", "rzz"}
_REVERSED_BY_Z = {"sx", "sxdg", "iswap"}
_FIXED_PHASES = {"s": pi / 2, "sdg": -pi / 2, "t": pi / 4, "tdg": -pi / 4}
_EVERYWHERE = {"u", "cx", *_ROTATIONS, *_SELF_INVERSE} - {"ecr"}
_COMPOSITES = (Gate, Instruction, ControlledGate)


def invert(item: CircuitInstruction, gates: GateSet) -> Steps:
    """Return the steps that undo a gate, a barrier or a delay.

    Raises:
        CannotMitigate: If no inverse can be found, verified and expressed in the gates on offer.
    """
    name = item.name
    if not item.is_standard_gate():
        if name in ("barrier", "delay", SLOW_FLIP):
            return [item]
        return _ion_inverse(item) if is_ion_gate(item) else _other_inverse(item, gates)
    if name in _SELF_INVERSE:
        return [item]
    qubit = item.qubits[0]
    if name == "rzz" and gates.limits_rzz:
        return [*gates.flip(qubit), item, *gates.flip(qubit)]
    if name in _ROTATIONS:
        return [_with_angles(item, -item.params[0])]
    if name == "r":  # some devices take no negative angle, for this and for rxx
        theta, phi = item.params
        return [_with_angles(item, theta, _wrapped(phi + pi, 2 * pi))]
    if name in _REVERSED_BY_Z or (name == "rxx" and gates.has_target and gates.phase_name):
        before, after = gates.half_turns(qubit)
        return [*before, item, *after]
    if name in _FIXED_PHASES and not gates.has(item.operation.inverse().name, qubit):
        return [item, *gates.phase(qubit, -2 * _FIXED_PHASES[name])]
    return _other_inverse(item, gates)


def _with_angles(item: CircuitInstruction, *angles: Any) -> CircuitInstruction:
    """Return the same gate at other angles.

    ``item.replace(params=...)`` would keep the old angles in a cached ``operation``.
    """
    return CircuitInstruction(gate_class(item.name)(*angles, label=item.label), item.qubits)


def _ion_inverse(item: CircuitInstruction) -> Steps:
    """Return the inverse of one of IonQ's gates, whose angles are in turns.

    Half a turn of the first axis reverses a pulse.
    """
    first, *others = item.params
    changed = {"gpi": first, "zz": -first}.get(item.name, _wrapped(first + 0.5, 1))
    return [CircuitInstruction(type(item.operation)(changed, *others), item.qubits)]


def _wrapped(angle: Any, period: float) -> Any:
    return angle % period if isinstance(angle, float) else angle


def _other_inverse(item: CircuitInstruction, gates: GateSet) -> Steps:
    """Return the inverse of a gate that has no rule of its own.

    It tries in turn a gate that is known to run, a matrix, and the gates of the definition.
    """
    operation = item.operation
    inverse = _evolution_inverse(operation) or _own_inverse(item)
    if inverse is not None and not (gates.has_target or gates.has(inverse.name)):
        inverse = None  # nothing says that the sampler can run it
    if inverse is None and not _is_composite(operation) and _has_matrix(item):
        inverse = UnitaryGate(Operator(operation).adjoint(), check_input=False)
    if inverse is None:
        return _definition_inverse(item, gates)
    if item.label is not None and hasattr(inverse, "to_mutable"):  # noise can hang on a label
        inverse = inverse.to_mutable()
        inverse.label = item.label
    return gates.native(CircuitInstruction(inverse, item.qubits))


def _evolution_inverse(operation: Any) -> PauliEvolutionGate | None:
    """Return the inverse of a ``PauliEvolutionGate``, or None for any other operation.

    One sampler runs the exact evolution and another its product formula. This undoes both.
    """
    if not isinstance(operation, PauliEvolutionGate):
        return None
    operator = operation.operator
    synthesis = operation.synthesis
    if not (isinstance(synthesis, SuzukiTrotter) and synthesis.preserve_order):
        raise CannotMitigate("its PauliEvolutionGate has a synthesis with no known inverse")
    if synthesis.order == 1:  # the higher orders are their own mirror image
        operator = (
            [*map(_reversed, operator[::-1])] if isinstance(operator, list) else _reversed(operator)
        )
    return PauliEvolutionGate(operator, -operation.time, synthesis=synthesis)


def _reversed(operator: Any) -> Any:
    if isinstance(operator, SparsePauliOp):
        return operator[::-1]
    return type(operator).from_terms(list(operator)[::-1], operator.num_qubits)


def _own_inverse(item: CircuitInstruction) -> Any:
    """Return Qiskit's inverse of a gate if it is verified, or else None.

    A composite gate gets None, since its inverse is only as good as those of its parts.
    """
    operation = item.operation
    if _is_composite(operation):
        return None
    try:
        inverse = operation.inverse() if hasattr(operation, "inverse") else operation.adjoint()
    except (QiskitError, AttributeError, NotImplementedError):
        return None
    return inverse if item.is_standard_gate() or _undoes(inverse, item) else None


def _undoes(inverse: Any, item: CircuitInstruction) -> bool:
    width = len(item.qubits)
    if width > MAX_VERIFIED_QUBITS:  # only a plain multi-controlled gate is taken on trust
        base = getattr(item.operation, "base_gate", None)
        return base is not None and CircuitInstruction(base).is_standard_gate()
    both = QuantumCircuit(width)
    both.append(item.operation, range(width))
    both.append(inverse, range(width))
    both.assign_parameters(np.linspace(0.3, 1.3, both.num_parameters), inplace=True)
    probe = random_statevector(2**width, seed=0)
    try:
        return bool(probe.evolve(both).equiv(probe))
    except QiskitError:  # an opaque gate has no matrix
        return False


def _is_composite(operation: Any) -> bool:
    return type(operation) in _COMPOSITES or getattr(operation, "name", "") == "annotated"


def _has_matrix(item: CircuitInstruction) -> bool:
    operation = item.operation
    known = hasattr(operation, "__array__") or getattr(operation, "definition", None) is not None
    return known and len(item.qubits) <= MAX_MATRIX_QUBITS and not item.is_parameterized()


def _definition_inverse(item: CircuitInstruction, gates: GateSet) -> Steps:
    definition = _definition(item)
    outer = dict(zip(definition.qubits, item.qubits, strict=True))
    steps = []
    for inner in reversed(definition.data):
        if not inner.qubits:
            continue
        inner = inner.replace(qubits=[outer[qubit] for qubit in inner.qubits])
        if gates.has_target:
            steps += [step for undoing in invert(inner, gates) for step in gates.native(undoing)]
        elif inner.is_standard_gate() and not (inner.name in _EVERYWHERE or gates.has(inner.name)):
            steps += _definition_inverse(inner, gates)
        elif inner.name == "u" or isinstance(inner.operation, PauliEvolutionGate):
            inverse = _evolution_inverse(inner.operation) or inner.operation.inverse()
            steps.append(CircuitInstruction(inverse, inner.qubits))
        else:
            steps += invert(inner, gates)
    return steps


def _definition(item: CircuitInstruction) -> QuantumCircuit:
    operation = item.operation
    if item.name == "annotated":
        alone = QuantumCircuit(len(item.qubits))
        alone.append(operation, alone.qubits)
        definition = transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
        if not _undoes(definition.inverse().to_instruction(), item):
            raise CannotMitigate("its annotated operation has no verified inverse")
        return definition
    if (definition := getattr(operation, "definition", None)) is None:
        raise CannotMitigate(f"its {item.name!r} instruction has no inverse")
    return definition
