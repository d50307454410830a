"""State preparation and basis changes in the gates that a device has."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from math import pi
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, Qubit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from .._counts.outcomes import Floats
from .._errors import CannotMitigate
from .instructions import has_blocks

Steps = list[CircuitInstruction]

_MAX_NEIGHBOURS = 12  # with both directions; more than this is a device that couples all to all
_TURNS_FROM_Z = (("rx", ()), ("ry", ()), ("u3", (0, 0)), ("u", (0, 0)), ("r", (0,)))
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


def _names_in(circuit: QuantumCircuit) -> Iterator[str]:
    yield from circuit.count_ops()
    for item in circuit.data if circuit.has_control_flow_op() else ():
        for block in item.operation.blocks if has_blocks(item) else ():
            yield from _names_in(block)


@dataclass(frozen=True)
class DeviceRules:
    """What a ``Target`` does not say.

    Attributes:
        limits_rzz: Whether ``rzz`` takes angles from 0 to π/2 only.
        may_drop_barriers: Whether the provider may drop barriers and then optimise.
    """

    limits_rzz: bool = False
    may_drop_barriers: bool = False


class GateSet:
    """The gates on offer for one circuit.

    They are the target's. Without a target they are the circuit's own, since a simulator runs
    any other gate without noise. A Z rotation is no pulse, so it is then always on offer.
    """

    def __init__(
        self, circuit: QuantumCircuit, target: Target | None, rules: DeviceRules | None = None
    ) -> None:
        self._circuit = circuit
        self._target = target
        self._rules = rules or DeviceRules()
        self._own = set(_names_in(circuit))
        self._index = {qubit: index for index, qubit in enumerate(circuit.qubits)}
        self._half_turns: dict[Qubit, tuple[Steps, Steps]] = {}

    @property
    def has_target(self) -> bool:
        return self._target is not None

    @property
    def limits_rzz(self) -> bool:
        """Whether ``rzz`` takes no negative angle."""
        return self._rules.limits_rzz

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
        by_qubit: list[list[int]] = [[] for _ in self._index]
        pairs = self._target.qargs if self._target is not None else None
        for pair in pairs or ():
            if pair and len(pair) == 2 and max(pair) < len(by_qubit):
                by_qubit[pair[0]].append(pair[1])
                by_qubit[pair[1]].append(pair[0])
        return [coupled if len(coupled) <= _MAX_NEIGHBOURS else [] for coupled in by_qubit]

    @property
    def needs_guard(self) -> bool:
        """Whether barriers may be dropped before an optimiser runs, and a free turn can stop it."""
        return self._rules.may_drop_barriers and bool(self.phase_name or not self.has_target)

    def half_turns(self, qubit: Qubit) -> tuple[Steps, Steps]:
        """Return the steps of a Z rotation by π, and those of one by −π."""
        if (turns := self._half_turns.get(qubit)) is None:
            turns = self._half_turns[qubit] = self.phase(qubit, pi), self.phase(qubit, -pi)
        return turns

    def phase(self, qubit: Qubit, angle: Any) -> Steps:
        """Return the steps of a Z rotation by an angle."""
        name = next((name for name in PHASES if self.has(name, qubit)), "rz")
        return self.native(_step(name, qubit, angle))

    def no_turn(self, qubit: Qubit, zero: Any = 0.0) -> Steps:
        """Return a rotation by 0. It is about Z, and so no pulse, if that is on offer."""
        if self.phase_name is None:
            for name, others in _TURNS_FROM_Z:
                if self.has(name, qubit):
                    return [_step(name, qubit, zero, *others)]
            if "gpi2" in self._ion_gates:
                return [self._ion_step("gpi2", qubit, axis) for axis in (zero, 0.5)]
        return self.phase(qubit, zero)

    def flip(self, qubit: Qubit) -> Steps:
        """Return the steps of an X gate."""
        if not self.has("x", qubit):
            if self.has("sx", qubit):
                return [_step("sx", qubit)] * 2
            if self.has("rx", qubit):
                return [_step("rx", qubit, pi)]
            if self.has("r", qubit):
                return [_step("r", qubit, pi, 0)]
            if "gpi" in self._ion_gates:
                return [self._ion_step("gpi", qubit, 0.0)]
            for name in ("u3", "u"):
                if self.has(name, qubit):
                    return [_step(name, qubit, pi, 0, pi)]
        return self.native(_step("x", qubit))

    def switch(self, qubit: Qubit, angle: Parameter) -> Steps | None:
        """Prepare |0> at angle 0 and |1> at angle π, if the gates on offer can."""
        if self.has("sx", qubit) and any(self.has(name, qubit) for name in PHASES):
            return [_step("sx", qubit), *self.phase(qubit, pi - angle), _step("sx", qubit)]
        for name, others in _TURNS_FROM_Z:
            if self.has(name, qubit):
                return [_step(name, qubit, angle, *others)]
        if "gpi2" in self._ion_gates:
            axes = (0.0, 0.5 - angle / (2 * pi))
            return [self._ion_step("gpi2", qubit, axis) for axis in axes]
        return None

    def to_z(self, qubit: Qubit, pauli: str) -> Steps:
        """Rotate so that a measurement reads the Pauli X or Y."""
        if self.has("sx", qubit):
            return [*(self.phase(qubit, pi / 2) if pauli == "X" else []), _step("sx", qubit)]
        axis = 0.75 if pauli == "X" else 0.0  # in turns
        if self.has("r", qubit):
            return [_step("r", qubit, pi / 2, 2 * pi * axis)]
        if "gpi2" in self._ion_gates:
            return [self._ion_step("gpi2", qubit, axis)]
        if pauli == "Y" and self.has("rx", qubit):
            return [_step("rx", qubit, pi / 2)]
        turn = self.phase(qubit, -pi / 2) if pauli == "Y" else []
        for name, angles in (
            ("u2", (0, pi)),
            ("ry", (-pi / 2,)),
            ("u", (pi / 2, 0, pi)),
            ("u3", (pi / 2, 0, pi)),
        ):
            if self.has(name, qubit) and not self.has("h", qubit):
                return [*turn, _step(name, qubit, *angles)]
        return [*turn, *self.native(_step("h", qubit))]

    def has(self, name: str, *qubits: Qubit) -> bool:
        """Say whether a gate is on offer on these qubits."""
        if self._target is None:
            return name in self._own
        return bool(self._target.instruction_supported(name, tuple(map(self._index.get, qubits))))

    @cached_property
    def _ion_gates(self) -> dict[str, Any]:
        """The classes of those of IonQ's gates that are on offer."""
        if self._target is not None:
            names = _ION_GATES.keys() & set(self._target.operation_names)
            operations = [self._target.operation_from_name(name) for name in names]
        else:
            operations = [item.operation for item in self._circuit.data if is_ion_gate(item)]
        return {gate.name: type(gate) for gate in operations}

    def _ion_step(self, name: str, qubit: Qubit, axis: Any) -> CircuitInstruction:
        return CircuitInstruction(self._ion_gates[name](axis), (qubit,))

    def native(self, item: CircuitInstruction) -> Steps:
        """Keep an instruction that the device has, and synthesise any other on the same qubits."""
        if self._target is None or self.has(item.name, *item.qubits):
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


def angle_key(angle: float | ParameterExpression) -> Hashable:
    """Return what is equal for equal angles of one circuit.

    Qiskit cannot hash every expression: one that is constant and negative, as 0·θ − 1 is, fails.
    """
    if not isinstance(angle, ParameterExpression) or isinstance(angle, Parameter):
        return angle
    try:
        hash(angle)
    except OverflowError:
        return str(angle)
    return angle  # type: ignore[no-any-return]


def evaluate(expression: ParameterExpression, given: Mapping[Parameter, Floats]) -> Floats:
    """Return an expression's value for each binding, from each parameter's column of values."""
    if isinstance(expression, Parameter):
        return given[expression]
    used = list(expression.parameters)
    rows, inverse = np.unique([given[parameter] for parameter in used], axis=1, return_inverse=True)
    values = [expression.bind_all(dict(zip(used, row, strict=True))) for row in rows.T.tolist()]
    return np.real(values).astype(np.float64)[inverse.ravel()]
