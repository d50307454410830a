"""Offline devices with other providers' gate sets."""

from qiskit.circuit import Measure, Parameter
from qiskit.transpiler import Target


def target_of(num_qubits, *gates):
    """A device that runs these gates, at any angles, on any qubits."""
    target = Target(num_qubits=num_qubits)
    for gate in (*gates, Measure()):
        angles = [Parameter(f"angle{place}") for place in range(len(gate.params))]
        target.add_instruction(gate.base_class(*angles))
    return target
