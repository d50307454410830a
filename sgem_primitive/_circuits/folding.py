"""Builds the circuit of each probe.

On a known state, each unitary part is replaced by its fold, which does nothing. All measurements,
resets and conditions stay, and qubits are flipped so that the chosen outcome results.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Parameter, Qubit

from .._counts.outcomes import Bytes, Floats, Indices, pack, unpack
from .._probes import CIRCUIT, Probe
from .conditions import flipped_qubits, keeps_steps
from .gates import Steps, fresh_parameter
from .instructions import has_blocks, kind_of, plain_name, resets_after_reading
from .parts import CircuitParts
from .stretches import with_own_stretches
from .unitary_parts import UnitaryPart, barriers_across


@dataclass(frozen=True, eq=False)
class Template:
    """A circuit, and the values of its parameters for each binding that it serves."""

    circuit: QuantumCircuit
    values: Floats
    bindings: Indices


def templates(
    parts: CircuitParts, probe: Probe, states: Bytes, values: Floats
) -> Iterator[Template]:
    """Cover pairs of a state and the user's parameter values with as few circuits as possible.

    A simulator's and a device's cost grows with the circuits far more than with their bindings.
    """
    columns = dict(zip(parts.circuit.parameters, values.T, strict=True))
    if probe.input == "own":
        yield from _bound(probe_circuit(parts, probe), columns, np.arange(len(values)))
        return
    flips = _flips(parts, states)
    switched, angles = _switched_preparation(parts, flips)
    columns.update(angles)
    if switched is not None:
        groups = [(switched, np.arange(len(flips)))]
    else:
        distinct, inverse = np.unique(flips, axis=0, return_inverse=True)
        groups = [
            (_preparation(parts, row_flips), np.flatnonzero(inverse.ravel() == index))
            for index, row_flips in enumerate(distinct)
        ]
    for preparation, bindings in groups:
        yield from _bound(_on_known_state(parts, probe, preparation), columns, bindings)


def probe_circuit(parts: CircuitParts, probe: Probe, state: Bytes | None = None) -> QuantumCircuit:
    """Return a probe's circuit with no parameter of ours. By default a known state is all ones."""
    if probe == CIRCUIT:
        return parts.circuit
    if probe.input != "own":
        if state is None:
            state = pack(np.ones(len(parts.measurement_map.qubits), dtype=np.uint8))
        return _on_known_state(parts, probe, _preparation(parts, _flips(parts, state[None])[0]))
    steps = list(parts.preparations)
    for segment in parts.segments:
        steps += segment.unitary.probed(probe, _qubits_of(parts, segment.unitary)) + segment.waits
        steps += [_rewritten(parts, item, probe) for item, _ in segment.then]
    return _circuit(parts, "sgem_check", steps)


def _on_known_state(
    parts: CircuitParts, probe: Probe, preparation: dict[int, Steps]
) -> QuantumCircuit:
    steps = [item for item in parts.preparations if item.name != "initialize"]
    for segment in parts.segments:
        qubits = _qubits_of(parts, segment.unitary)
        steps += [
            step for measurement in segment.prepares for step in preparation.get(measurement, ())
        ]
        steps += (
            segment.unitary.probed(probe, qubits) + segment.waits + barriers_across(qubits, qubits)
        )
        steps += [_rewritten(parts, item, probe) for item, _ in segment.then]
    if len(parts.segments) > 1:
        steps = _without_unread_conditionals(steps)
    if all(plain_name(step) in ("barrier", "delay", "measure") for step in steps):
        steps[:0] = parts.gates.no_turn(parts.used[0])  # some providers want at least one gate
    return _circuit(parts, "sgem_calibration", steps)


def _without_unread_conditionals(steps: Steps) -> Steps:
    """Drop the conditionals on qubits that no later measurement reads.

    They cannot change a calibration's outcome, and Aer fails to load a circuit with one.
    """
    read: set[Qubit] = set()
    needed = []
    for step in reversed(steps):
        if not has_blocks(step):
            read.update(step.qubits if step.clbits else ())
        elif read.isdisjoint(step.qubits):
            continue
        needed.append(step)
    return needed[::-1]


def _qubits_of(parts: CircuitParts, unitary: UnitaryPart) -> list[Qubit]:
    """Return the qubits that get barriers around a unitary part.

    In a dynamic circuit those without a gate get none, as that would make them wait.
    """
    if len(parts.segments) == 1:
        return parts.used
    in_gates = {qubit for step in unitary.body if step.name != "barrier" for qubit in step.qubits}
    return [qubit for qubit in parts.used if qubit in in_gates]


def _rewritten(parts: CircuitParts, item: CircuitInstruction, probe: Probe) -> CircuitInstruction:
    """Return an instruction with the gates in its conditional blocks rewritten too.

    Blocks that only flip qubits stay as they are, since they can be followed classically.
    """
    if not has_blocks(item):
        return item
    blocks = []
    for block in item.operation.blocks:
        # On the outer qubits, so that the device's gates are looked up for the right ones.
        outer = dict(zip(block.qubits, item.qubits, strict=True))
        steps = [s.replace(qubits=[outer[qubit] for qubit in s.qubits]) for s in block.data]
        if keeps_steps(steps):
            steps = [_rewritten(parts, step, probe) for step in steps]
        else:
            body = [step for step in steps if kind_of(step) != "ignored"]
            steps = UnitaryPart.of(body, parts.gates).probed(probe, item.qubits)
        steps = steps or parts.gates.no_turn(item.qubits[0])  # some devices refuse an empty block
        inner = {v: k for k, v in outer.items()}
        rebuilt = block.copy_empty_like()
        for step in with_own_stretches(steps, rebuilt, block):
            rebuilt.append(step.replace(qubits=[inner[qubit] for qubit in step.qubits]))
        blocks.append(rebuilt)
    return item.replace(operation=item.operation.replace_blocks(blocks))


def _flips(parts: CircuitParts, states: Bytes) -> Bytes:
    """Return, for each state and measurement, whether the qubit must be flipped to read so."""
    wanted = unpack(states, len(parts.measurement_map.qubits))
    if len(parts.segments) == 1:
        return wanted
    distinct, inverse = np.unique(wanted, axis=0, return_inverse=True)
    flips = np.zeros_like(distinct)
    for state, state_flips in zip(distinct.tolist(), flips, strict=True):
        values: dict[Any, int] = defaultdict(int)  # of each qubit and each classical bit
        for item, measurement in (step for segment in parts.segments for step in segment.then):
            if has_blocks(item):
                for qubit in flipped_qubits(item, values):
                    values[qubit] ^= 1
            elif not item.clbits:
                values[item.qubits[0]] = 0
            else:
                if measurement is not None:
                    state_flips[measurement] = values[item.qubits[0]] ^ state[measurement]
                    values[item.qubits[0]] = state[measurement]
                values[item.clbits[0]] = values[item.qubits[0]]
                if resets_after_reading(item):
                    values[item.qubits[0]] = 0
    return flips[inverse.ravel()]


def _qubit_at(parts: CircuitParts, measurement: int) -> Qubit:
    return parts.circuit.qubits[parts.measurement_map.qubits[measurement]]


def _preparation(parts: CircuitParts, flips: Bytes) -> dict[int, Steps]:
    measurements = np.flatnonzero(flips).tolist()
    return {
        measurement: parts.gates.flip(_qubit_at(parts, measurement)) for measurement in measurements
    }


def _switched_preparation(
    parts: CircuitParts, flips: Bytes
) -> tuple[dict[int, Steps] | None, dict[Parameter, Floats]]:
    """Return one preparation for all states, and the values of its parameters.

    Each qubit on which the states differ gets a parameter. The preparation is None if the gates on
    offer cannot switch a qubit by an angle.
    """
    steps = _preparation(parts, flips.min(axis=0))
    angles = {}
    for measurement in np.flatnonzero(flips.min(axis=0) != flips.max(axis=0)).tolist():
        angle = fresh_parameter(parts.circuit, f"sgem_state_{measurement}")
        if (switch := parts.gates.switch(_qubit_at(parts, measurement), angle)) is None:
            return None, {}
        steps[measurement] = switch
        angles[angle] = np.where(flips[:, measurement], np.pi, 0.0)
    return steps, angles


def _bound(
    circuit: QuantumCircuit, columns: dict[Parameter, Floats], bindings: Indices
) -> Iterator[Template]:
    if circuit.num_parameters:
        table = np.transpose([columns[parameter][bindings] for parameter in circuit.parameters])
        yield Template(circuit, table, bindings)
    else:  # Runtime runs a PUB without parameters once, whatever its shape
        yield from (Template(circuit, np.empty(0), binding) for binding in bindings[:, None])


def _circuit(parts: CircuitParts, name: str, steps: Steps) -> QuantumCircuit:
    circuit = parts.circuit.copy_empty_like(name=name)
    circuit.global_phase = 0
    circuit.metadata = {}
    for step in with_own_stretches(steps, circuit, parts.circuit):
        circuit._append(step)  # Qiskit's documented fast path for instructions known to be valid
    return circuit
