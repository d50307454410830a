"""Foresees, from the errors that a device reports, circuits whose shots would be wasted.

These figures only warn. None of them enters a mitigated value.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from .._analysis.weighing import STANDS_OUT
from .._circuits.instructions import flattened, has_blocks, plain_name
from .._text import listing
from .tasks import Task

DEAD_ERROR = 0.35  # IBM reports 1 for a dead gate, and about a half for a dead readout
FAINT_SIGNAL = 0.25  # real errors are about twice those reported, and spread beyond their gate
_MIRROR_SHARE = 1 / 8  # of a PUB's shots

Errors = dict[tuple[str, tuple[int, ...]], float]
"""The reported error of each instruction on its qubits."""


def forecasts(task: Task, target: Target) -> Iterator[tuple[Hashable, str]]:
    """Yield each warning, after a key that is equal for warnings of the same trouble."""
    circuit = task.parts.circuit if task.parts else task.pub.circuit
    uses = Counter(_instructions(circuit))
    # A qubit that is only measured is set to 0, however badly it reads.
    in_gates = {qubit for name, qubits in uses if not _measures(name) for qubit in qubits}
    errors = {key: _reported(target, *key) for key in uses if in_gates.issuperset(key[1])}
    if dead := _dead_parts(errors):
        yield (
            tuple(dead),
            f"{task.name} uses what the device reports as dead: {listing(dead)}. The signal there "
            "will be lost, and no mitigation restores it. Transpile with an initial_layout that "
            "avoids them, or for another device.",
        )
    decays = dict.fromkeys(in_gates, 0.0)
    for (name, qubits), error in errors.items():
        for qubit in qubits if not _measures(name) and error < DEAD_ERROR else ():
            decays[qubit] += uses[name, qubits] * _decay(error, len(qubits))
    measured = sorted({qubits[0] for name, qubits in errors if _measures(name)})
    signal = np.exp(-np.median([decays[qubit] for qubit in measured])) if measured else 1.0
    if signal < _least_signal(task.pub.shots):
        yield (
            ("faint", *measured),
            f"{task.name} is so deep that, by the errors that the device reports, a typical bit "
            f"keeps {signal:.0%} of its signal at best. Mitigation cannot restore so little. Use "
            "fewer two-qubit gates or better qubits.",
        )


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


def _dead_parts(errors: Errors) -> list[str]:
    dead = {tuple(sorted(qubits)) for (_, qubits), error in errors.items() if error >= DEAD_ERROR}
    return [
        f"qubit {qubits[0]}" if len(qubits) == 1 else f"the coupler {'–'.join(map(str, qubits))}"
        for qubits in sorted(dead)
    ]


def _decay(error: float, width: int) -> float:
    """Return the decay that a gate of this average error gives each of its qubits' means."""
    return float(-np.log1p(-error * 2**width / (2**width - 1)))


def _least_signal(shots: int | None) -> float:
    """Return the share of a bit's signal below which so many shots cannot restore it.

    The mirror shows the signal squared, so very many shots can resolve a fainter one.
    """
    return min(FAINT_SIGNAL, float(np.sqrt(STANDS_OUT / np.sqrt(_MIRROR_SHARE * (shots or 1)))))
