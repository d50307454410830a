"""Foresees, from the errors that a device reports, circuits whose shots would be wasted.

These figures only warn. None of them enters a mitigated value.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from .._analysis.weighing import STANDS_OUT
from .._circuits.instructions import flattened, has_blocks, plain_name
from .._findings import Finding, Kind
from .._text import listing
from .tasks import Task

DEAD_ERROR = 0.35  # IBM reports 1 for a dead gate, and about a half for a dead readout
FAINT_SIGNAL = 0.25  # real errors are about twice those reported, and spread beyond their gate
_MIRROR_SHARE = 1 / 8  # of a PUB's shots


def forecasts(task: Task, target: Target) -> Iterator[Finding]:
    """Yield what the user should be warned of. Each text follows the task's name."""
    circuit = task.parts.circuit if task.parts else task.pub.circuit
    uses = Counter(_instructions(circuit))
    # A qubit that is only measured is set to 0, however badly it reads.
    in_gates = {qubit for name, qubits in uses if not _measures(name) for qubit in qubits}
    errors = {key: _reported(target, *key) for key in uses if in_gates.issuperset(key[1])}
    if dead := sorted(
        {tuple(sorted(key[1])) for key, error in errors.items() if error >= DEAD_ERROR}
    ):
        parts = listing(list(map(_part_name, dead)))
        yield Finding(Kind.DEAD_PARTS, (), {"parts": parts}, tuple(chain.from_iterable(dead)))
    decays = dict.fromkeys(in_gates, 0.0)
    for (name, qubits), error in errors.items():
        for qubit in qubits if not _measures(name) and error < DEAD_ERROR else ():
            decays[qubit] += uses[name, qubits] * _decay(error, len(qubits))
    measured = sorted({qubits[0] for name, qubits in errors if _measures(name)})
    signal = np.exp(-np.median([decays[qubit] for qubit in measured])) if measured else 1.0
    if signal < _least_signal(task.pub.shots):
        yield Finding(Kind.TOO_DEEP, (), {"signal": float(signal)}, tuple(measured))


def _instructions(circuit: QuantumCircuit) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Yield each gate's and measurement's name and qubits. Every branch counts as taken."""
    index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    for item, qubits in flattened(circuit):
        if (
            qubits
            and not has_blocks(item)
            and plain_name(item) not in ("barrier", "delay", "reset")
        ):
            yield item.name, tuple(index[qubit] for qubit in qubits)


def _measures(name: str) -> bool:
    return name.partition("_")[0] == "measure"


def _reported(target: Target, name: str, qubits: tuple[int, ...]) -> float:
    by_qubits = target.get(name) or {}
    properties = by_qubits.get(qubits) or by_qubits.get(None)
    return float(getattr(properties, "error", None) or 0)


def _part_name(qubits: tuple[int, ...]) -> str:
    return f"qubit {qubits[0]}" if len(qubits) == 1 else f"the coupler {'–'.join(map(str, qubits))}"


def _decay(error: float, width: int) -> float:
    """Return the decay that a gate of this average error gives each of its qubits' means."""
    return float(-np.log1p(-error * 2**width / (2**width - 1)))


def _least_signal(shots: int | None) -> float:
    """Return the share of a bit's signal below which so many shots cannot restore it.

    The mirror shows the signal squared, so very many shots can resolve a fainter one.
    """
    return min(FAINT_SIGNAL, float(np.sqrt(STANDS_OUT / np.sqrt(_MIRROR_SHARE * (shots or 1)))))
