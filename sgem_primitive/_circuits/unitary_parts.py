"""A unitary part of a circuit, and the forms that it takes in each probe."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, Qubit

from .._probes import Probe
from .gates import GateSet, Steps
from .inverses import invert
from .twirl_rules import NO_X

GUARD_RADIANS = 0.02  # it spoils one shot in 10,000 for each qubit


@dataclass(frozen=True, eq=False)
class UnitaryPart:
    """Gates, barriers and delays.

    Attributes:
        body: The instructions.
        layers: The depth at which each of them ends.
        inverse: The steps that undo the body.
        inverse_layers: For each of those, the layer that it helps to undo.
        gates: The gates on offer.
    """

    body: Steps
    layers: list[int]
    inverse: Steps
    inverse_layers: list[int]
    gates: GateSet

    @classmethod
    def of(cls, body: Steps, gates: GateSet) -> UnitaryPart:
        """Invert the body, or raise ``CannotMitigate``."""
        depth: dict[Qubit, int] = defaultdict(int)
        layers = []
        for item in body:
            qubits = item.qubits
            layer = max(map(depth.__getitem__, qubits)) + (item.name != "barrier")
            for qubit in qubits:
                depth[qubit] = layer
            layers.append(layer)
        inverse = []
        undone = []
        for item, layer in zip(reversed(body), reversed(layers), strict=True):
            steps = invert(item, gates)
            inverse += steps
            undone += [layer] * len(steps)
        return cls(body, layers, inverse, undone, gates)

    def probed(self, probe: Probe, qubits: Sequence[Qubit]) -> Steps:
        """Return the steps that stand for this part in a probe: the gates and inverse in turn."""
        if not (self.body and probe.passes):
            return []
        if probe.input == "own":
            between = [*self._guard(self.body), *barriers_across(qubits, qubits, NO_X)]
            return self.body + [*between, *self.inverse, *between, *self.body] * (probe.passes // 2)
        forward = self.body
        inverse = self.inverse
        if probe.half is not None:
            middle = max(self.layers) // 2
            forward = list(compress(forward, (np.array(self.layers) > middle) == probe.half))
            inverse = list(
                compress(inverse, (np.array(self.inverse_layers) > middle) == probe.half)
            )
        if not forward:
            return []
        first, second = (inverse, forward) if probe.inverse_first else (forward, inverse)
        barriers = barriers_across(qubits, _waiting(self.body if probe.half else forward), NO_X)
        guard = self._guard(forward)
        fold = [*barriers, *first, *guard, *barriers, *second]
        return fold + [*guard, *fold] * (probe.passes // 2 - 1)

    def _guard(self, steps: Steps) -> Steps:
        """Return slight Z rotations, which stop an optimiser that has dropped the barriers."""
        if not self.gates.needs_guard:
            return []
        qubits = dict.fromkeys(q for step in steps if step.name != "barrier" for q in step.qubits)
        return [step for qubit in qubits for step in self.gates.phase(qubit, GUARD_RADIANS)]


def split_off_waits(steps: Steps) -> tuple[Steps, Steps]:
    """Separate the delays and barriers that no gate follows, if there is a delay among them."""
    followed: set[Qubit] = set()
    body = []
    waits = []
    for step in reversed(steps):
        if step.name in ("delay", "barrier") and followed.isdisjoint(step.qubits):
            waits.append(step)
        else:
            body.append(step)
            followed.update(step.qubits)
    return (body[::-1], waits[::-1]) if any(s.name == "delay" for s in waits) else (steps, [])


def barriers_across(
    qubits: Sequence[Qubit], together: Collection[Qubit], label: str | None = None
) -> Steps:
    """Return barriers, which keep an optimiser from cancelling gates against their inverses.

    The qubits that are not held together get one each, which makes none of them wait.
    """
    together = set(together)
    joined = [qubit for qubit in qubits if qubit in together]
    alone = [[qubit] for qubit in qubits if qubit not in together]
    return [
        CircuitInstruction(Barrier(len(group), label), group) for group in [joined, *alone] if group
    ]


def _waiting(steps: Steps) -> set[Qubit]:
    """Return the qubits that have to wait for others once these steps are done.

    A device schedules as late as possible, so any other qubit rests in |0> and suffers nothing.
    """
    tying = (step for step in steps if len(step.qubits) > 1 or step.name == "delay")
    return {qubit for step in tying if step.name != "barrier" for qubit in step.qubits}
