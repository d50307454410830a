"""Settles what a file's own gates are: a standard gate if they equal it, and their parts if not."""

from __future__ import annotations

from typing import Any

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Operator

from ..._circuits.instructions import has_blocks
from .limits import is_defined_by_user

OWN_PREFIX = "own__"
"""It keeps a file's own gates apart from the standard ones until they have been compared."""


def resolve_own_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit with no gate that the transpiler could mistake by its name.

    Qiskit's exporters define ``ecr``, ``rzz`` and others in the file, and a device has to get those
    as they are.
    """
    standard = get_standard_gate_name_mapping()
    resolved = circuit.copy_empty_like()
    verdicts: dict[Any, Any] = {}

    def standard_twin(operation: Any) -> Any:
        twin = standard.get(operation.name.removeprefix(OWN_PREFIX))
        if twin is None or (twin.num_qubits, len(twin.params)) != (
            operation.num_qubits,
            len(operation.params),
        ):
            return None
        try:
            twin = twin.base_class(*operation.params)
            return twin if Operator(twin).equiv(Operator(operation)) else None
        except (QiskitError, TypeError):  # it has no matrix, or free parameters
            return None

    def add(item: CircuitInstruction) -> None:
        operation = None if item.is_standard_gate() else item.operation
        if has_blocks(item):
            blocks = map(resolve_own_gates, item.operation.blocks)
            item = item.replace(operation=item.operation.replace_blocks(blocks))
        elif is_defined_by_user(operation) and item.operation.definition is not None:
            if (key := (item.name, repr(item.params))) not in verdicts:
                verdicts[key] = standard_twin(operation)
            if verdicts[key] is None:
                inner = item.operation.definition
                outer = dict(
                    zip([*inner.qubits, *inner.clbits], [*item.qubits, *item.clbits], strict=True)
                )
                for step in inner.data:
                    add(
                        step.replace(
                            qubits=[outer[q] for q in step.qubits],
                            clbits=[outer[c] for c in step.clbits],
                        )
                    )
                return
            item = item.replace(operation=verdicts[key])
        resolved.append(item, copy=False)

    for item in circuit.data:
        add(item)
    return resolved
