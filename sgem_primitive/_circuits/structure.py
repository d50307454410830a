"""Recognises circuits that differ in their angles alone."""

from __future__ import annotations

from hashlib import sha256
from numbers import Real

import numpy as np
from qiskit import QuantumCircuit

from .._counts.outcomes import Floats
from .analysis import CircuitParts


def structure_of(parts: CircuitParts, values: Floats) -> tuple[str, Floats]:
    """Return a digest of the gates, qubits and measurement map, and the gates' angles."""
    circuit: QuantumCircuit = parts.circuit
    if circuit.num_parameters:
        circuit = circuit.assign_parameters(values)
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    steps, angles = [], []
    for item in circuit.data:
        fixed = []
        if item.name == "delay":
            fixed = [*item.params, item.operation.unit]
        elif item.name != "initialize":  # it is not folded
            for parameter in item.params:
                if isinstance(parameter, Real):
                    angles.append(parameter)
                elif isinstance(parameter, np.ndarray | complex):
                    angles.extend(np.ravel([np.real(parameter), np.imag(parameter)]))
                else:
                    fixed.append(parameter)
        qubits = [index[qubit] for qubit in item.qubits]
        steps.append((item.name, item.label, qubits, fixed, len(angles)))
    digest = sha256(repr((steps, parts.measurement_map)).encode()).hexdigest()
    return digest, np.array(angles, dtype=np.float64)


def angle_distance(first: Floats, second: Floats) -> float:
    """The root mean square change of the angles that differ at all, in radians.

    Transpiled circuits hold many constant angles, which would dilute a plain mean. A count of
    one eighth of all angles at least keeps a single angle's move from passing for a large one.
    """
    moves = np.abs(np.angle(np.exp(1j * (first - second))))
    return float(np.sqrt((moves**2).sum() / max(1, (moves > 1e-9).sum(), len(moves) / 8)))


def most_central(rows: Floats) -> int:
    """The row of angles nearest to the mean of all."""
    points = np.exp(1j * rows)
    return int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())
