"""Simulates dynamic circuits exactly, with a density matrix for each classical record."""

from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgem_primitive._circuits.conditions import chosen_block

from .gates import Floats, Gate, fuse

_KETS = np.array([[1.0, 0, 0, 1], [1, 0, 0, -1]])  # |0><0| and |1><1| in the Pauli basis


def is_dynamic(gates: list[Gate]) -> bool:
    measured = set()
    for gate in gates:
        if gate.branches or gate.name == "reset":
            return True
        if gate.name == "measure":
            measured.update(gate.qubits)
        elif gate.name != "rz" and measured.intersection(gate.qubits):
            return True
    return False


def record_probabilities(
    gates: list[Gate], bindings: int, readout_rates: Floats
) -> tuple[list[Any], NDArray[np.bool_], Floats]:
    """Return the classical bits, their possible values, and each binding's chance of those.

    A qubit is traced out after its last use, which keeps the many final records small.
    """
    qubits = sorted({qubit for gate in gates for qubit in gate.qubits})
    clbits = list(dict.fromkeys(bit for gate in gates for bit in gate.clbits))
    last_use = {qubit: gate for gate in gates for qubit in gate.qubits}
    state = np.ones(bindings)
    for _ in qubits:
        state = np.multiply.outer(state, _KETS[0])
    states = {(0,) * len(clbits): state}
    waiting = []
    for gate in gates:
        if not (gate.branches or gate.name == "measure"):
            waiting.append(gate)
            continue
        blocks = fuse(waiting, qubits)
        waiting = []
        following: dict[tuple[int, ...], Any] = defaultdict(float)
        for record, state in states.items():
            state = _evolve(state, blocks, qubits)
            if gate.branches:
                branch = chosen_block(gate.operation, dict(zip(clbits, record, strict=True)))
                body = [] if branch is None else gate.branches[branch]
                following[record] = _evolve(state, fuse(body, qubits), qubits)
                continue
            (qubit,) = gate.qubits
            place = clbits.index(gate.clbits[0])
            up, down = readout_rates[qubit]
            kept = np.ones((2, 1)) if last_use[qubit] is gate else _KETS
            for bit, chances in enumerate([(1 - up, down), (up, 1 - down)]):
                matrix = np.einsum("s,sa,sb->ab", chances, kept, _KETS) / 2
                outcome = (*record[:place], bit, *record[place + 1 :])
                following[outcome] += _evolve(state, [[[qubit], matrix[None]]], qubits)
        states = following
    weights = np.array([state.reshape(bindings, -1)[:, 0] for state in states.values()]).clip(0).T
    return clbits, np.array(list(states), dtype=bool), weights / weights.sum(axis=1, keepdims=True)


def _evolve(state: Floats, blocks: list[list], qubits: list[int]) -> Floats:
    for on, matrix in blocks:
        axes = [1 + qubits.index(qubit) for qubit in on]
        front = range(1, 1 + len(on))
        moved = np.moveaxis(state, axes, front)
        if moved.shape[1] == 1:  # traced out already
            continue
        result = matrix @ moved.reshape(len(state), matrix.shape[2], -1)
        sizes = [4, 4] if len(on) == 2 else [matrix.shape[1]]
        state = np.moveaxis(
            result.reshape(len(state), *sizes, *moved.shape[1 + len(on) :]), front, axes
        )
    return state
