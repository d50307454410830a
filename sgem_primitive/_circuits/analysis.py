"""Takes a circuit apart into unitary parts, and what lies between them."""

from __future__ import annotations

from qiskit import QuantumCircuit

from .conditions import fold_obstacle
from .endings import split_off_end
from .gates import GateSet
from .instructions import KindedSteps, has_blocks, kind_of
from .loops import unrolled
from .parts import CircuitParts
from .segmenting import Segmenter


def analyze_circuit(circuit: QuantumCircuit, gates: GateSet) -> CircuitParts:
    """Take a circuit apart.

    Raises:
        CannotMitigate: If it holds an instruction that is not understood or has no inverse, or
            measures nothing.
    """
    has_control_flow = circuit.has_control_flow_op()
    circuit = unrolled(circuit)
    steps: KindedSteps = [
        (kind, item) for item in circuit.data if (kind := kind_of(item)) != "ignored"
    ]
    inner, final, trailing = split_off_end(steps)
    obstacles = [fold_obstacle(item) for _, item in inner if has_blocks(item)]
    unfoldable_reason = next(filter(None, obstacles), "")
    walk = Segmenter(circuit, gates)
    if unfoldable_reason:
        walk.skip(inner)
    else:
        for kind, item in inner:
            walk.add(kind, item)
    is_plain = not (has_control_flow or trailing or any(walk.boundaries.values()))
    return walk.finish(final, is_plain, unfoldable_reason)
