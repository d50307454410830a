"""Finds the measurements with which a circuit ends."""

from __future__ import annotations

from qiskit import QuantumCircuit
from qiskit.circuit import Clbit, Qubit

from .gates import Steps
from .instructions import KindedSteps, plain_name, resets_after_reading


def without_final_measurements(circuit: QuantumCircuit) -> QuantumCircuit:
    """Return the circuit less the measurements that nothing follows.

    Qiskit's own method also removes those that a later condition reads.
    """
    if not any(name.startswith("measure") for name in circuit.count_ops()):
        return circuit
    needed: set[Qubit | Clbit] = set()
    stripped = circuit.copy()
    for index in reversed(range(len(circuit.data))):
        item = circuit.data[index]
        if (
            plain_name(item) == "measure"
            and not resets_after_reading(item)
            and needed.isdisjoint((*item.qubits, *item.clbits))
        ):
            del stripped.data[index]
        elif item.name not in ("barrier", "delay"):
            needed.update(item.qubits, item.clbits)
    return stripped


def split_off_end(steps: KindedSteps) -> tuple[KindedSteps, Steps, bool]:
    """Separate the final measurements, and drop what follows a qubit's last one to no effect.

    Returns:
        The other steps, those measurements, and whether more than waiting was dropped.
    """
    first_read: dict[Qubit, int] = {}
    for time, (kind, item) in enumerate(steps):
        if kind == "measure":
            first_read.setdefault(item.qubits[0], time)
    start = min(first_read.values(), default=len(steps))
    read: set[Qubit] = set()  # later on, as is all that follows
    changed: set[Qubit | Clbit] = set()
    inner: KindedSteps = []
    final = []
    trailing = False
    for time in range(len(steps) - 1, start - 1, -1):
        kind, item = steps[time]
        after_reading = [first_read.get(qubit, time) < time for qubit in item.qubits]
        is_read_later = kind == "measure" and resets_after_reading(item) and item.qubits[0] in read
        if (
            kind == "measure"
            and not is_read_later
            and changed.isdisjoint((*item.qubits, *item.clbits))
        ):
            final.append(item)
            read.update(item.qubits)
        elif kind == "wait":
            if not all(after_reading) or not changed.isdisjoint(item.qubits):
                inner.append((kind, item))
        elif any(after_reading) and not (item.clbits or (read | changed).intersection(item.qubits)):
            trailing = True
        else:
            inner.append((kind, item))
            changed.update(item.qubits, item.clbits)
    return [*steps[:start], *reversed(inner)], final[::-1], trailing
