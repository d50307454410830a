"""Inverses, state preparation and basis changes in the gates that a device has."""

from __future__ import annotations

from functools import cache
from math import pi
from typing import Any
from uuid import uuid4

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Parameter, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from .._errors import CannotMitigate

Steps = list[CircuitInstruction]

_MAX_NEIGHBOURS = 12  # with both directions; more than this is a device that couples all to all
_TURNS_FROM_Z = (("rx", ()), ("ry", ()), ("u3", (0, 0)), ("u", (0, 0)), ("r", (0,)))
_SELF_INVERSE = {"x", "y", "z", "h", "id", "cx", "cy", "cz", "ecr", "swap", "barrier", "delay"}
_ROTATIONS = {"rz", "rx", "ry", "p", "u1", "rzz"}
_REVERSED_BY_Z = {"sx", "sxdg", "iswap"}
_FIXED_PHASES = {"s": pi / 2, "sdg": -pi / 2, "t": pi / 4, "tdg": -pi / 4}
PHASES = ("rz", "p", "u1")
_ION_GATES = {"gpi": "GPIGate", "gpi2": "GPI2Gate", "ms": "MSGate", "zz": "ZZGate"}


@cache
def gate_class(name: str) -> Any:
    return get_standard_gate_name_mapping()[name].base_class


def _step(name: str, qubit: Qubit, *angles: Any) -> CircuitInstruction:
    return CircuitInstruction(gate_class(name)(*angles), (qubit,))


def is_ion_gate(item: CircuitInstruction) -> bool:
    """Say whether this is one of IonQ's native gates, and not another that shares its name."""
    return item.name in _ION_GATES and type(item.operation).__name__ == _ION_GATES[item.name]


def fresh_parameter(circuit: QuantumCircuit, name: str) -> Parameter:
    """Return a parameter of this name, or of a longer one if the circuit has that already."""
    return Parameter(f"{name}_{uuid4().hex}" if circuit.has_parameter(name) else name)


class GateSet:
    """The gates on offer for one circuit.

    They are the target's. Without a target they are the circuit's own, since a simulator runs
    any other gate without noise. A Z rotation is no pulse, so it is then always on offer.
    """

    def __init__(self, circuit: QuantumCircuit, target: Target | None) -> None:
        self._target = target
        self._own = set(circuit.count_ops())
        self._index = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        self._half_turns: dict[Qubit, tuple[Steps, Steps]] = {}

    @property
    def has_target(self) -> bool:
        return self._target is not None

    @property
    def limits_rzz(self) -> bool:
        """Whether ``rzz`` takes no negative angle."""
        return self.has_target

    @property
    def phase_name(self) -> str | None:
        """The Z rotation on offer, if there is one. The circuit's own comes first."""
        offered = self._own if self._target is None else self._target.operation_names
        names = sorted(
            (name for name in PHASES if name in offered), key=lambda n: n not in self._own
        )
        return next(iter(names), None)

    def neighbours(self) -> list[list[int]]:
        """Return, for each of the circuit's qubits, those that the device couples it to."""
        found: list[list[int]] = [[] for _ in self._index]
        pairs = self._target.qargs if self._target is not None else None
        for pair in pairs or ():
            if pair and len(pair) == 2 and max(pair) < len(found):
                found[pair[0]].append(pair[1])
                found[pair[1]].append(pair[0])
        return [each if len(each) <= _MAX_NEIGHBOURS else [] for each in found]

    def inverse(self, item: CircuitInstruction) -> Steps:
        """Undo an instruction with the same pulses wherever that can be done."""
        name = item.name
        if name in ("barrier", "delay"):
            return [item]
        if not item.is_standard_gate():
            return self._library_inverse(item)
        if name in _SELF_INVERSE:
            return [item]
        qubit = item.qubits[0]
        if name == "rzz" and self._target is not None:  # devices take angles in [0, π/2] only
            return [*self.flip(qubit), item, *self.flip(qubit)]
        if name in _ROTATIONS:
            return [item.replace(params=[-item.params[0]])]
        if name in _REVERSED_BY_Z:
            if (turns := self._half_turns.get(qubit)) is None:
                turns = self._half_turns[qubit] = self.phase(qubit, pi), self.phase(qubit, -pi)
            return [*turns[0], item, *turns[1]]
        if name in _FIXED_PHASES and not self._has(item.operation.inverse().name, qubit):
            return [item, *self.phase(qubit, -2 * _FIXED_PHASES[name])]
        return self._library_inverse(item)

    def phase(self, qubit: Qubit, angle: Any) -> Steps:
        name = next((name for name in PHASES if self._has(name, qubit)), "rz")
        return self._native(_step(name, qubit, angle))

    def no_turn(self, qubit: Qubit, zero: Any = 0.0) -> Steps:
        """A rotation by an angle that is 0. It is about Z, and so no pulse, if that is on offer."""
        if self.phase_name is None:
            for name, others in _TURNS_FROM_Z:
                if self._has(name, qubit):
                    return [_step(name, qubit, zero, *others)]
        return self.phase(qubit, zero)

    def flip(self, qubit: Qubit) -> Steps:
        """An X gate."""
        if not self._has("x", qubit):
            if self._has("sx", qubit):
                return [_step("sx", qubit)] * 2
            if self._has("rx", qubit):
                return [_step("rx", qubit, pi)]
            for name in ("u3", "u"):
                if self._has(name, qubit):
                    return [_step(name, qubit, pi, 0, pi)]
        return self._native(_step("x", qubit))

    def switch(self, qubit: Qubit, angle: Parameter) -> Steps | None:
        """Prepare |0> at angle 0 and |1> at angle π, if the gates on offer can."""
        if self._has("sx", qubit) and any(self._has(name, qubit) for name in PHASES):
            return [_step("sx", qubit), *self.phase(qubit, pi - angle), _step("sx", qubit)]
        for name, others in _TURNS_FROM_Z:
            if self._has(name, qubit):
                return [_step(name, qubit, angle, *others)]
        return None

    def to_z(self, qubit: Qubit, pauli: str) -> Steps:
        """Rotate so that a measurement reads the Pauli X or Y."""
        if self._has("sx", qubit):
            return [*(self.phase(qubit, pi / 2) if pauli == "X" else []), _step("sx", qubit)]
        turn = self.phase(qubit, -pi / 2) if pauli == "Y" else []
        for name, angles in (("u2", (0, pi)), ("ry", (-pi / 2,)), ("u", (pi / 2, 0, pi))):
            if self._has(name, qubit) and not self._has("h", qubit):
                return [*turn, _step(name, qubit, *angles)]
        return [*turn, *self._native(_step("h", qubit))]

    def _has(self, name: str, *qubits: Qubit) -> bool:
        if self._target is None:
            return name in self._own
        return bool(self._target.instruction_supported(name, tuple(map(self._index.get, qubits))))

    def _library_inverse(self, item: CircuitInstruction) -> Steps:
        operation = item.operation
        try:
            inverse = operation.inverse() if hasattr(operation, "inverse") else operation.adjoint()
        except (QiskitError, AttributeError, NotImplementedError) as error:
            raise CannotMitigate(f"its {item.name!r} instruction has no inverse") from error
        if item.label is not None and hasattr(inverse, "to_mutable"):  # noise can hang on a label
            inverse = inverse.to_mutable()
            inverse.label = item.label
        return self._native(CircuitInstruction(inverse, item.qubits))

    def _native(self, item: CircuitInstruction) -> Steps:
        """Keep an instruction that the device has, and synthesise any other on the same qubits."""
        if self._target is None or self._has(item.name, *item.qubits):
            return [item]
        qubits = list(self._index)
        single = QuantumCircuit(qubits)
        single.append(item)
        try:
            native = transpile(
                single,
                target=self._target,
                initial_layout=list(range(len(qubits))),
                routing_method="none",
                optimization_level=1,
            )
        except QiskitError as error:
            raise CannotMitigate(f"the device's gates cannot express {item.name!r}") from error
        return [
            step.replace(qubits=[qubits[native.find_bit(q).index] for q in step.qubits])
            for step in native.data
        ]
