"""Pauli twirling with no extra pulse: every randomisation is a binding of one circuit.

The device's state is the circuit's own, up to a Pauli frame and a pending Z rotation on each
qubit. A free Z rotation before a pulse sets the frame's Z bit, and pulses such as ``sx`` turn that
into an X bit. The frame stays on a qubit while it waits, and has no X when the qubit is measured.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache, reduce
from math import pi, tau
from operator import xor
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression

from .._counts.outcomes import Floats, Indices
from .frames import CodeSource, FrameBits, XConstraints, span
from .gates import GateSet, angle_key, evaluate, fresh_parameter, gate_class
from .twirl_rules import (
    DIAGONAL_ANGLES,
    NO_X,
    frame_phase_gate,
    is_half_turn,
    pulse_trains,
    rule_of,
)

Angle = Any
"""A float, or an array with an entry for each row."""

_FREE_RULES = {"sx", "h", "euler", "rotation", "r"}


def twirl(
    circuit: QuantumCircuit,
    values: Floats,
    binding_of_row: Indices,
    num_frames: int,
    gates: GateSet,
    rng: np.random.Generator,
    frame_of_row: Indices | None = None,
) -> tuple[QuantumCircuit, Floats]:
    """Return a circuit with the same pulses, and the values that randomise it in each row.

    Args:
        circuit: A circuit for which ``frame_phase_gate`` does not return None.
        values: Its parameter values, with shape (bindings, parameters).
        binding_of_row: For each row, the binding that it runs.
        num_frames: The number of balanced randomisations, a power of two.
        gates: The gates on offer.
        rng: It draws the frames.
        frame_of_row: For each row, its frame modulo ``num_frames``. By default they take turns.

    Returns:
        The circuit, and its values with shape (rows, parameters). Without noise, each row has
        exactly the output of its binding.
    """
    frames = np.arange(len(binding_of_row)) if frame_of_row is None else frame_of_row
    bits = FrameBits(num_frames, frames % num_frames)
    codes = CodeSource(num_frames, rng)
    return _Twirler(circuit, values, binding_of_row, bits, codes, gates).build()


class _Twirler:
    """Walks through a circuit. Each rule of ``twirl_rules`` is the method of that name.

    For each qubit, ``_x`` and ``_z`` hold the codes of its frame, and ``_pending`` the angle of a Z
    rotation that has not been emitted yet. ``_forced`` and the two flags of a train describe the
    instruction in hand.
    """

    def __init__(
        self,
        circuit: QuantumCircuit,
        values: Floats,
        binding_of_row: Indices,
        bits: FrameBits,
        codes: CodeSource,
        gates: GateSet,
    ) -> None:
        self._circuit = circuit
        self._limits_rzz = gates.limits_rzz
        self._binding_of_row = binding_of_row
        self._given = dict(zip(circuit.parameters, values.T, strict=True))
        self._evaluated: dict[Hashable, Floats] = {}
        self._bits = bits
        self._sign = cache(lambda code: 1 - 2 * bits[code])
        self._half_turn = cache(lambda code: pi * bits[code])
        self._codes = codes
        name = frame_phase_gate(circuit, gates)
        self._phase_gate = gate_class(name) if name else None
        self._qubits = list(circuit.qubits)
        self._neighbours = [set(coupled) for coupled in gates.neighbours()]
        self._x = [0] * circuit.num_qubits
        self._z = [0] * circuit.num_qubits
        self._pending: list[Angle] = [0.0] * circuit.num_qubits
        self._columns: dict[Parameter, Floats] = {}
        self._parameters: dict[Hashable, Parameter] = {}
        self._phases: dict[Hashable, Any] = {}
        self._twirled = circuit.copy_empty_like()
        self._twirled.global_phase = 0
        self._append = self._twirled._append  # Qiskit's documented fast path
        self._forced: list[int] | None = None
        self._is_in_train = False
        self._continues_train = False

    def build(self) -> tuple[QuantumCircuit, Floats]:
        index = {qubit: position for position, qubit in enumerate(self._qubits)}
        indices: dict[Any, list[int]] = {}
        steps = []
        for item in self._circuit.data:
            if (qubits := indices.get(key := item.qubits)) is None:
                qubits = indices[key] = [index[qubit] for qubit in key]
                if len(qubits) == 2:
                    self._neighbours[qubits[0]].add(qubits[1])
                    self._neighbours[qubits[1]].add(qubits[0])
            steps.append((rule_of(item), item, qubits))
        rules: dict[str, Callable[..., None]] = {
            rule: getattr(self, f"_{rule}") for rule in {step[0] for step in steps}
        }
        trains = list(pulse_trains([item for _, item, _ in steps]))
        in_trains = {position for train in trains for position in train}
        firsts = {train[0] for train in trains}
        for position, forced in enumerate(self._closures(steps, in_trains)):
            rule, item, qubits = steps[position]
            self._forced = forced
            self._is_in_train = position in in_trains
            self._continues_train = self._is_in_train and position not in firsts
            rules[rule](item, *qubits)
        columns = [
            self._columns[parameter] if parameter in self._columns else self._value(parameter)
            for parameter in self._twirled.parameters
        ]
        return self._twirled, np.array(columns).reshape(-1, len(self._binding_of_row)).T

    def _closures(
        self, steps: Sequence[tuple[str, CircuitInstruction, list[int]]], in_trains: set[int]
    ) -> list[list[int] | None]:
        """Return, for each step, the qubits whose X bits it must take the XOR of.

        That closes the frame before a measurement. It is None for a step that may choose freely.
        """
        constraints = XConstraints(len(self._qubits))
        forced: list[list[int] | None] = [None] * len(steps)
        for position in range(len(steps) - 1, -1, -1):
            rule, item, qubits = steps[position]
            if rule == "phase" or position in in_trains:
                continue
            if rule == "ecr" or (rule in _FREE_RULES and not is_half_turn(item)):
                forced[position] = constraints.before_free_gate(qubits[-1])
            elif rule == "cx":
                constraints.before_cx(*qubits)
            elif rule in ("swap", "iswap"):
                constraints.before_swap(*qubits)
            elif rule == "rzz" and self._limits_rzz:
                constraints.require(*qubits)
            elif rule == "reset":
                constraints.release(*qubits)
            elif rule in ("measure", "opaque") or item.label == NO_X:
                for qubit in qubits:
                    constraints.release(qubit)
                    constraints.require(qubit)
        return forced

    def _phase(self, item: CircuitInstruction, qubit: int) -> None:
        self._pending[qubit] = self._pending[qubit] + self._value(item.params[0])

    def _transparent(self, item: CircuitInstruction, *qubits: int) -> None:
        self._append(item)

    def _measure(self, item: CircuitInstruction, qubit: int) -> None:
        self._append(item)
        self._x[qubit] = 0
        self._z[qubit] = 0
        self._pending[qubit] = 0.0

    _reset = _measure

    def _opaque(self, item: CircuitInstruction, *qubits: int) -> None:
        for qubit in qubits:
            self._set_z(qubit, 0)
        self._append(item)

    def _conditional_pauli(self, item: CircuitInstruction, *qubits: int) -> None:
        for qubit in qubits:
            self._set_z(qubit, self._z[qubit])
        self._append(item)

    def _pauli(self, item: CircuitInstruction, qubit: int) -> None:
        self._randomise_z(qubit)
        self._append(item)

    def _diagonal(self, item: CircuitInstruction, qubit: int) -> None:
        self._append(item)
        if (x := self._x[qubit]) and item.name != "z":  # under an X it turns the wrong way
            turn = 2 * DIAGONAL_ANGLES[item.name] * self._bits[x]
            self._pending[qubit] = self._pending[qubit] + turn

    def _sx(self, item: CircuitInstruction, qubit: int) -> None:
        x = self._next_x(qubit)
        self._set_z(qubit, self._x[qubit] ^ x)
        self._append(item)
        self._x[qubit] = x

    def _h(self, item: CircuitInstruction, qubit: int) -> None:
        x = self._next_x(qubit)
        self._set_z(qubit, x)
        self._append(item)
        self._x[qubit], self._z[qubit] = x, self._x[qubit]

    def _rotation(self, item: CircuitInstruction, qubit: int) -> None:
        """Twirl ``rx`` or ``ry``. Half a turn more is a Pauli, and still one pulse."""
        if self._is_in_train:
            self._set_z(qubit, 0)
        else:
            self._randomise_z(qubit)
        about_y = item.name == "ry"
        toggle = self._toggle(item, qubit)
        sign = self._sign(self._z[qubit] ^ (self._x[qubit] if about_y else 0))
        self._emit(item, self._turn(sign * self._value(item.params[0]) + self._half_turn(toggle)))
        self._x[qubit] ^= toggle
        if about_y:
            self._z[qubit] ^= toggle

    def _euler(self, item: CircuitInstruction, qubit: int) -> None:
        """Twirl Rz(φ) Ry(θ) Rz(λ), which absorbs any frame and can give any other."""
        *given, phi, lam = map(self._value, item.params)
        x = self._x[qubit]
        toggle = self._toggle(item, qubit)
        z = self._z[qubit] if self._is_in_train else self._codes.unlike([x ^ toggle])
        theta = self._turn(self._sign(x) * (given or [pi / 2])[0] + self._half_turn(toggle))
        mirrored = pi * (theta < 0)
        phi = self._sign(x ^ toggle) * phi + self._half_turn(toggle ^ z) + mirrored
        lam = self._sign(x) * (lam + self._pending[qubit]) + self._half_turn(self._z[qubit])
        self._emit(item, *[abs(theta)] * len(given), _centred(phi), _centred(lam + mirrored))
        self._x[qubit] = x ^ toggle
        self._z[qubit] = z
        self._pending[qubit] = 0.0

    def _r(self, item: CircuitInstruction, qubit: int) -> None:
        """Twirl a turn by θ about an axis at φ. Half a turn less leaves an X, and Rz(2φ)."""
        self._randomise_z(qubit)
        *given, phi = map(self._value, item.params)
        unit = 1 if given else tau  # IonQ counts in turns
        toggle = self._toggle(item, qubit)
        phi = unit * phi - self._pending[qubit]
        theta = self._turn((given or [pi / 2])[0] - self._half_turn(toggle))
        axis = self._in_frame(phi, qubit) + pi * (theta < 0)
        self._emit(item, *[abs(theta)] * len(given), axis % tau / unit)
        self._x[qubit] ^= toggle
        self._pending[qubit] = (self._pending[qubit] + 2 * phi * self._bits[toggle]) % tau

    def _phased(self, item: CircuitInstruction, *qubits: int) -> None:
        """Twirl IonQ's ``gpi`` or ``ms``, whose first parameters are the axes in turns."""
        angles = [self._value(parameter) for parameter in item.params]
        for position, qubit in enumerate(qubits):
            axis = self._in_frame(tau * angles[position] - self._pending[qubit], qubit)
            angles[position] = axis / tau % 1
        self._emit(item, *angles)

    def _cz(self, item: CircuitInstruction, first: int, second: int) -> None:
        self._randomise_pair(first, second)
        self._append(item)
        self._z[first] ^= self._x[second]
        self._z[second] ^= self._x[first]

    def _cx(self, item: CircuitInstruction, control: int, target: int) -> None:
        self._randomise_pair(control, target)
        self._append(item)
        self._x[target] ^= self._x[control]
        self._z[control] ^= self._z[target]

    def _ecr(self, item: CircuitInstruction, control: int, target: int) -> None:
        xs = [self._x[control], self._x[target]]
        x = self._next_x(target, xs[0] ^ xs[1])
        self._set_z(target, z := x ^ xs[0] ^ xs[1])
        self._randomise_z(control, xs[1], z)
        self._append(item)
        self._x[target] = x
        self._z[control] ^= xs[0] ^ z

    def _swap(self, item: CircuitInstruction, first: int, second: int) -> None:
        self._randomise_pair(first, second)
        self._append(item)
        for bits in (self._x, self._z):
            bits[first], bits[second] = bits[second], bits[first]

    def _iswap(self, item: CircuitInstruction, first: int, second: int) -> None:
        self._swap(item, first, second)
        for qubit in (first, second):
            self._z[qubit] ^= self._x[first] ^ self._x[second]

    def _rzz(self, item: CircuitInstruction, first: int, second: int) -> None:
        self._randomise_pair(first, second)
        self._negated_by(self._x[first] ^ self._x[second], item)

    def _rxx(self, item: CircuitInstruction, first: int, second: int) -> None:
        self._randomise_z(first, self._x[second])
        self._set_z(second, self._z[first])  # equal Zs keep the angle within a device's range
        self._negated_by(self._z[first] ^ self._z[second], item)

    def _negated_by(self, code: int, item: CircuitInstruction) -> None:
        if code:
            self._emit(item, self._sign(code) * self._value(item.params[0]))
        else:
            self._append(item)

    def _next_x(self, qubit: int, *also_unlike: int) -> int:
        """Return the X bit to leave on a qubit: unlike its neighbours', unless it must close."""
        x = self._x
        if self._forced is not None:
            return reduce(xor, (x[other] for other in self._forced), 0)
        return self._codes.unlike(
            [x[qubit], *also_unlike, *(x[n] for n in self._neighbours[qubit])]
        )

    def _toggle(self, item: CircuitInstruction, qubit: int) -> int:
        """Return the code by which a pulse changes its qubit's X bit.

        It is 0 in a train, and for a half turn, which would become no pulse at all.
        """
        if self._is_in_train or is_half_turn(item):
            return 0
        return self._next_x(qubit) ^ self._x[qubit]

    def _turn(self, angle: Angle) -> Angle:
        """Return the shortest pulse for an angle. In a train the sign matters, so it stays."""
        return angle if self._is_in_train else _centred(angle)

    def _randomise_pair(self, first: int, second: int) -> None:
        self._randomise_z(first, self._x[second])
        self._randomise_z(second, self._x[first], self._z[first])

    def _randomise_z(self, qubit: int, *others: int) -> None:
        """Give a qubit a Z bit that is independent of the other bits at its gate."""
        z = self._z[qubit]
        if not self._continues_train:
            z = self._codes.unlike(span([self._x[qubit], *others]))
        self._set_z(qubit, z)

    def _set_z(self, qubit: int, z: int) -> None:
        """Carry out the pending rotation and change the Z bit, if there is a gate to do it."""
        if self._phase_gate is None:
            return
        angle = self._pending[qubit]
        x = self._x[qubit]
        flip = self._z[qubit] ^ z
        self._z[qubit] = z
        self._pending[qubit] = 0.0
        if not isinstance(angle, float):
            gate = self._phase_gate(self._parameter(self._sign(x) * angle + self._half_turn(flip)))
            self._append(CircuitInstruction(gate, (self._qubits[qubit],)))
            return
        quarters = angle / (pi / 2)
        if abs(quarters - (whole := round(quarters))) < 1e-12:
            # Negating a quarter turn adds half a turn, so Clifford angles share few parameters.
            angle = whole % 4 * pi / 2
            flip = flip ^ x * (whole % 2)
            x = 0
        if angle or flip:
            if (gate := self._phases.get(key := (angle, x, flip))) is None:
                column = self._sign(x) * angle + self._half_turn(flip) if x or flip else angle
                gate = self._phases[key] = self._phase_gate(self._parameter(column))
            self._append(CircuitInstruction(gate, (self._qubits[qubit],)))

    def _in_frame(self, axis: Angle, qubit: int) -> Angle:
        return self._sign(self._x[qubit]) * axis + self._half_turn(self._z[qubit])

    def _emit(self, item: CircuitInstruction, *angles: Angle) -> None:
        operation = item.operation.to_mutable()
        operation.params = [self._parameter(angle) for angle in angles]
        self._append(CircuitInstruction(operation, item.qubits))

    def _parameter(self, angle: Angle) -> Parameter | float:
        """Return a parameter with these values. Equal columns share one, to shrink the upload."""
        if isinstance(angle, float):
            return angle
        if (parameter := self._parameters.get(key := angle.tobytes())) is None:
            parameter = self._parameters[key] = fresh_parameter(
                self._circuit, f"sgem_twirl_{len(self._columns)}"
            )
            self._columns[parameter] = angle
        return parameter

    def _value(self, angle: float | ParameterExpression) -> Angle:
        if not isinstance(angle, ParameterExpression):
            return float(angle)
        if (key := angle_key(angle)) not in self._evaluated:
            self._evaluated[key] = evaluate(angle, self._given)[self._binding_of_row]
        return self._evaluated[key]


def _centred(angle: Angle) -> Angle:
    return pi - (pi - angle) % tau
