"""Turns many bound circuits that differ only in their angles into one circuit and its values.

It is then analysed and twirled once, which saves most of the time and memory of a large call.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, ParameterVector

from .._counts.outcomes import Floats
from .gates import PHASES, gate_class

LEAST_FAMILY = 16
_ROTATIONS = {*PHASES, "rx", "ry", "r", "u", "u2", "u3", "rxx", "rzz"}


def as_templates(circuits: Sequence[QuantumCircuit]) -> dict[int, tuple[QuantumCircuit, Floats]]:
    """Return, by position, a parametrised circuit and its values for each member of a family."""
    similar: dict[Hashable, list[int]] = defaultdict(list)
    for position, circuit in enumerate(circuits if len(circuits) >= LEAST_FAMILY else ()):
        if not circuit.num_parameters:
            registers = tuple((register.name, *register) for register in circuit.cregs)
            size = circuit.num_qubits, circuit.num_clbits, len(circuit.data)
            # A result names its circuit's metadata, so a circuit that has any stays apart.
            similar[size, registers, id(circuit) if circuit.metadata else None].append(position)
    families: dict[Hashable, dict[int, Floats]] = defaultdict(dict)
    for key, positions in similar.items():
        for position in positions if len(positions) >= LEAST_FAMILY else ():
            if taken_apart := _steps_and_angles(circuits[position]):
                families[key, taken_apart[0]][position] = taken_apart[1]
    templates: dict[int, tuple[QuantumCircuit, Floats]] = {}
    for angles in (family for family in families.values() if len(family) >= LEAST_FAMILY):
        table = np.array(list(angles.values()))
        varies = (table != table[0]).any(axis=0)
        template = _with_parameters(circuits[next(iter(angles))], varies.tolist())
        templates |= {position: (template, row[varies]) for position, row in angles.items()}
    return templates


def _steps_and_angles(circuit: QuantumCircuit) -> tuple[Hashable, Floats] | None:
    """Return a circuit's steps without their angles, and the angles apart.

    It is None for a circuit with an instruction that is not one of Qiskit's standard ones.
    """
    steps = list[Hashable]()
    angles = list[float]()
    for item in circuit.data:
        name = item.name
        fixed = item.params
        if item.is_standard_gate() and name in _ROTATIONS:
            angles += fixed
            fixed = []
        elif name == "delay":
            fixed = [*fixed, item.operation.unit]
        elif not (item.is_standard_gate() or name in ("measure", "barrier", "reset")):
            return None
        steps.append((name, item.label, item.qubits, item.clbits, *fixed))
    return (tuple(circuit.qubits), tuple(circuit.clbits), tuple(steps)), np.array(angles, float)


def _with_parameters(circuit: QuantumCircuit, varies: list[bool]) -> QuantumCircuit:
    """Return the circuit with a parameter in place of each angle that varies."""
    parameters = iter(ParameterVector("sgem_angle", sum(varies)))
    flags = iter(varies)
    template = circuit.copy_empty_like()
    for item in circuit.data:
        if item.is_standard_gate() and item.name in _ROTATIONS:
            angles = [next(parameters) if next(flags) else angle for angle in item.params]
            item = CircuitInstruction(gate_class(item.name)(*angles, label=item.label), item.qubits)
        template.append(item)
    return template
