"""Samples deep circuits on ``cz`` devices, with one state vector for each shot.

A ``cz``, its coherent error and crosstalk are all diagonal. So a circuit is a list of *steps*, each
on one qubit: the ZZ phases that it has gathered with its neighbours, a Pauli error, its pulses, and
another Pauli error. Coherent errors are exact, and so meet the real twirl. Relaxation enters as its
Pauli twirl.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from .compiled import LANES, call
from .gates import Gate

MAX_QUBITS = 14
_NEIGHBOURS = 3
_LEAK = 16
_PAULI_CODES = np.array([0, 1, 3, 2])  # of I, X, Y and Z
_BRIEF_RADIANS = 1.5e-3  # crosstalk during a gate or two, which is taken to come before the pulses


def trajectory_shots(
    gates: list[Gate],
    width: int,
    shape: tuple[int, int],
    rng: np.random.Generator,
    *,
    scale: float = 1.0,
    leakage: float = 0.0,
) -> NDArray[np.bool_]:
    """Return the qubits before readout, with shape (bindings, shots, width).

    Args:
        gates: The gates and the errors between them.
        width: Their qubits.
        shape: The bindings and the shots of each.
        rng: It draws the errors.
        scale: It multiplies the rates of the Pauli errors.
        leakage: The chance that a ``cz`` leaks a qubit, which then ignores pulses and reads 1.
    """
    (bindings, shots) = shape
    steps = _Steps(gates, width, leakage)
    padded = -(-shots // LANES) * LANES
    count = len(steps.qubits)
    qubits = np.array(steps.qubits, np.int32)
    phases = np.array(steps.phases, np.complex64)
    matrices = np.empty((bindings, count, 2, 2), np.complex64)
    for index, matrix in enumerate(steps.matrices):
        matrices[:, index] = matrix
    rates, slots, codes = steps.error_table()
    outcomes = np.empty((bindings, padded), np.int32)
    for row in range(bindings):
        events = np.repeat(np.arange(len(rates)), rng.poisson(scale * padded * rates))
        errors = np.zeros((padded, count), np.uint8)
        hit = rng.integers(padded, size=len(events))
        np.bitwise_xor.at(errors, (hit[:, None], slots[events]), codes[events])
        arrays = (
            qubits,
            phases,
            matrices[row],
            errors,
            rng.random(padded, np.float32),
            outcomes[row],
        )
        call("trajectories.c", "run_row", width, count, padded, *arrays)
    return outcomes[:, :shots, None] >> np.arange(width) & 1 == 1


class _Steps:
    """Gathers gates into steps."""

    def __init__(self, gates: list[Gate], width: int, leakage: float) -> None:
        self.qubits = []
        self.phases = []
        self.matrices = []
        self._pending = [np.eye(2)] * width
        self._is_pulsed = [False] * width
        self._zz: list[dict[int, float]] = [defaultdict(float) for _ in range(width)]
        self._steps_of: list[list[int]] = [[] for _ in range(width)]
        self._errors: list[tuple] = []
        for gate in gates:
            (self._one if len(gate.qubits) == 1 else self._two)(gate)
            for qubit in gate.qubits if gate.name == "cz" and leakage else ():
                self._add_error([leakage / 2], [qubit], np.array([[_LEAK]]))
        for qubit in range(width):
            self._flush(qubit)

    def error_table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each possible error's rate, and its two steps with the code that it sets in each."""
        rates = [np.zeros(0)]
        slots = [np.zeros((0, 2), int)]
        codes = [np.zeros((0, 2), np.uint8)]
        for own_rates, places, own_codes in self._errors:
            steps = [self._steps_of[qubit][index] for qubit, index in places]
            rates.append(own_rates)
            slots.append(np.tile((steps * 2)[:2], (len(own_rates), 1)))
            codes.append(np.hstack([own_codes, 0 * own_codes])[:, :2].astype(np.uint8))
        return np.concatenate(rates), np.concatenate(slots), np.concatenate(codes)

    def _one(self, gate: Gate) -> None:
        (qubit,) = gate.qubits
        if gate.name == "rz":
            turn = np.exp(0.5j * np.multiply.outer(gate.angles, [-1, 1]))
            self._pending[qubit] = turn[..., None] * self._pending[qubit]
        elif gate.name != "noise":
            self._pending[qubit] = gate.standard(0).to_matrix() @ self._pending[qubit]
            self._is_pulsed[qubit] = True
        if gate.error is not None:
            self._pending[qubit] = gate.error.unitary @ self._pending[qubit]
            codes = _PAULI_CODES[1:, None] << 2 * self._is_pulsed[qubit]
            self._add_error(gate.error.flips[1:], [qubit], codes)

    def _two(self, gate: Gate) -> None:
        if gate.name not in ("cz", "noise"):
            raise ValueError(f"Trajectories take cz, not {gate.name}.")
        angles = np.angle(np.diag(gate.error.unitary)) if gate.error else np.zeros(4)
        angles = angles + np.pi * (gate.name == "cz") * np.array([0, 0, 0, 1])
        *singles, zz = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]) @ angles / 4
        for qubit in gate.qubits:
            if gate.name == "cz" or (self._is_pulsed[qubit] and abs(zz) > _BRIEF_RADIANS):
                self._flush(qubit)
        for qubit, other, single in zip(gate.qubits, gate.qubits[::-1], singles, strict=True):
            self._zz[qubit][other] += zz
            if single:
                turn = np.exp(1j * single * np.array([[1], [-1]]))
                self._pending[qubit] = turn * self._pending[qubit]
        if gate.name == "cz" and gate.error:
            codes = _PAULI_CODES[np.arange(1, 16)[:, None] // [1, 4] % 4]
            self._add_error(gate.error.flips[1:], gate.qubits, codes)

    def _add_error(self, rates, qubits, codes) -> None:
        self._errors.append((rates, [(q, len(self._steps_of[q])) for q in qubits], codes))

    def _flush(self, qubit: int) -> None:
        neighbours = list(self._zz[qubit])
        zz = np.zeros(_NEIGHBOURS)
        for place, other in enumerate(neighbours):
            zz[place] = self._zz[qubit].pop(other)
            del self._zz[other][qubit]
        signs = 1 - 2 * (np.arange(2**_NEIGHBOURS)[:, None] >> np.arange(_NEIGHBOURS) & 1)
        self._steps_of[qubit].append(len(self.qubits))
        self.qubits.append([qubit, *neighbours, *[-1] * (_NEIGHBOURS - len(neighbours))])
        self.phases.append(np.exp(1j * signs @ zz))
        self.matrices.append(self._pending[qubit])
        self._pending[qubit] = np.eye(2)
        self._is_pulsed[qubit] = False
