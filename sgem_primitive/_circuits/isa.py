"""Refuses a PUB that a device cannot run as it stands. Neither Runtime's client nor Aer does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CONTROL_FLOW_OP_NAMES, ParameterExpression
from qiskit.converters import circuit_to_dag
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import Target
from qiskit.transpiler.passes import GatesInBasis

from .gates import angle_key, evaluate
from .instructions import SLOW_FLIP

REMEDY = (
    "Transpile it for the backend first, or give "
    "pass_manager=generate_preset_pass_manager(backend=backend)."
)


def require_isa(circuit: QuantumCircuit, target: Target, name: str) -> None:
    if target.num_qubits is not None and circuit.num_qubits > target.num_qubits:
        raise ValueError(
            f"{name} has {circuit.num_qubits} qubits, but the device has {target.num_qubits}. "
            "Use a narrower circuit or a larger device."
        )
    in_basis = GatesInBasis(target=target)  # much faster than the loop, but names no culprit
    in_basis.run(circuit_to_dag(circuit, copy_operations=False))
    if in_basis.property_set["all_gates_in_basis"]:
        return
    for gate, qubits in _operations(circuit, range(circuit.num_qubits)):
        if not target.instruction_supported(gate, qubits):
            raise ValueError(
                f"{name} is not an ISA circuit: the device has no {gate!r} on qubits "
                f"{list(qubits)}. {REMEDY}"
            )


def require_valid_rzz(pub: SamplerPub, name: str) -> None:
    """IBM's devices calibrate rzz for angles in [0, π/2] only."""
    if "rzz" not in pub.circuit.count_ops():
        return
    parameters = list(pub.circuit.parameters)
    rows = pub.parameter_values.as_array(parameters).reshape(pub.size, len(parameters))
    columns = dict(zip(parameters, rows.T, strict=True))
    angles = [item.params[0] for item in pub.circuit.data if item.name == "rzz"]
    for angle in {angle_key(angle): angle for angle in angles}.values():
        for value in (
            evaluate(angle, columns) if isinstance(angle, ParameterExpression) else [angle]
        ):
            if not 0 <= value <= np.pi / 2 + 1e-10:
                raise ValueError(
                    f"{name} has an rzz angle of {value:.4g}, but the device takes 0 to π/2 only. "
                    "Transpile for the backend, which folds bound angles, or give a PUB with "
                    "parameters to Runtime's convert_to_rzz_valid_pub(primitive, pub)."
                )


def _operations(
    circuit: QuantumCircuit, physical: Sequence[int]
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The distinct operations, with those inside control flow."""
    index = dict(zip(circuit.qubits, physical, strict=True))
    for name, qubits in dict.fromkeys((item.name, item.qubits) for item in circuit.data):
        if name not in ("barrier", "store", "box", SLOW_FLIP):  # no Target lists these
            yield name, tuple(index[qubit] for qubit in qubits)
    if circuit.has_control_flow_op():
        for item in circuit.data:
            if item.name in CONTROL_FLOW_OP_NAMES:
                for block in item.operation.blocks:
                    yield from _operations(block, [index[qubit] for qubit in item.qubits])
