"""Builds the PUBs of a round, twirls them into the rows that are submitted, and joins results."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.bindings_array import BindingsArray
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.folding import templates
from .._circuits.frames import MIN_FRAMES
from .._circuits.gates import GateSet, fresh_parameter, is_ion_gate
from .._circuits.instructions import unrolled
from .._circuits.twirling import twirl
from .._counts.outcomes import Bytes, Floats
from .._errors import CannotRewrite
from .._findings import Findings, Kind
from .._planning.rounds import Batch, PointRound, batches_of
from .._planning.states import cycled, random_states
from .._planning.tasks import Task, parameter_table
from .._probes import CIRCUIT, CONTROL, INVERSE_FIRST, MIRROR, Probe
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout

GateSets = Callable[[QuantumCircuit], GateSet]
_ANGLE_STEP = 1e-7 * np.e  # no angle that a person would choose lies on the edge of a step


@dataclass(frozen=True, eq=False)
class PubRequest:
    """A PUB to submit: one probe of a task's circuit.

    Attributes:
        layout: The rows in which it runs.
        seed: The seed of its twirl.
        served: For each binding of a calibration's PUB, its point and the state that it prepares.
        may_halve: Whether the two halves may stand in for it.
        is_bare: Whether it goes with no twirl, no needless repeat and no manifest.
        findings: How it differs from the PUB that was planned, and which refusal caused that.
    """

    pub: SamplerPub
    layout: RowLayout
    seed: int
    task: Task
    probe: Probe = CIRCUIT
    served: Sequence[tuple[PointRound, Bytes]] = ()
    may_halve: bool = False
    is_bare: bool = False
    findings: Findings = ()

    @property
    def essential(self) -> bool:
        """Whether the call fails without it."""
        return self.probe == CIRCUIT

    def simplified(self, limits: Limits, has_manifest: bool, cause: str) -> list[PubRequest]:
        """Return the PUBs to try once this one is refused, if any. They take no more shots."""
        if self.probe == CONTROL:  # only the same twirl as the mirror's makes it comparable
            return []
        if self.may_halve and (halved := self.layout.halved(limits)):
            seeds = np.random.default_rng(self.seed)
            return [
                replace(request, findings=(Kind.MIRROR_REFUSED(cause=cause),))
                for half in INVERSE_FIRST
                for request in _requests_of(half, halved, self.served, seeds)
            ]
        layout = self.layout.joined(limits)
        if self.essential and layout.repeats == 1 and layout.shots:
            layout = replace(layout, shots=min(layout.shots, self.pub.shots))
        if layout == self.layout and (self.is_bare or not has_manifest):
            return []
        findings = self.findings
        if self.layout.frames:
            findings += (Kind.TWIRL_REFUSED(probe=self.probe.name, cause=cause),)
        return [replace(self, layout=layout, is_bare=True, findings=findings)]

    @property
    def twirled_alike(self) -> Hashable:
        """A key that is equal for requests whose rows can be built together."""
        return id(self.pub.circuit), self.layout.repeats, self.layout.frames, self.seed

    def as_it_is(self, is_divided: bool) -> SamplerPub | None:
        """Return the PUB, unless it needs rows: for a twirl, for repeats, or for several jobs."""
        pub = self.pub
        layout = self.layout
        if pub.size and (layout.repeats > 1 or layout.frames or is_divided):
            return None
        return SamplerPub(pub.circuit, pub.parameter_values, layout.shots, validate=False)


def calibration_requests(
    parts: Sequence[PointRound], seed: int, settings: Settings
) -> list[PubRequest]:
    """Return the PUBs of one round's probes.

    Raises:
        CannotRewrite: If a task's circuits cannot be built.
    """
    seeds = np.random.default_rng(seed)
    requests = list[PubRequest]()
    for alike in batches_of(parts):
        # A resumed call has to draw the same random states, so they come before the twirls' seeds.
        for batch, served in [(batch, _served(batch, seeds)) for batch in alike]:
            may_halve = batch.probe == MIRROR and not (settings.fold or settings.adapts_k)
            try:
                built = _requests_of(batch.probe, batch.layout, served, seeds)
                requests += [replace(request, may_halve=may_halve) for request in built]
            except Exception as error:
                raise CannotRewrite(batch.task, error) from error
    return requests


def _served(batch: Batch, seeds: np.random.Generator) -> list[tuple[PointRound, Bytes]]:
    """Return, for each circuit of a batch, the point that it serves and its state."""
    served = []
    for part, count in batch.counts.items():
        states = part.states
        if batch.probe.input == "own":
            states = np.empty((count, 0), np.uint8)
        elif batch.probe.input == "random":
            measurement_map = part.point.binding.parts.measurement_map
            states = cycled(random_states(measurement_map, max(2, count), seeds), count)
        served += [(part, state) for state in states]
    return served


def _requests_of(
    probe: Probe,
    layout: RowLayout,
    served: Sequence[tuple[PointRound, Bytes]],
    seeds: np.random.Generator,
) -> Iterator[PubRequest]:
    bindings = [part.point.binding for part, _ in served]
    values = np.array([task.values[number] for task, number in bindings])
    states = np.array([state for _, state in served])
    for template in templates(bindings[0].parts, probe, states, values):
        pub = SamplerPub.coerce((template.circuit, template.values))
        seed = int(seeds.integers(2**63))
        own = [served[index] for index in template.bindings]
        yield PubRequest(
            pub, replace(layout, bindings=pub.size), seed, bindings[0].task, probe, own
        )


def checksum(requests: Sequence[PubRequest]) -> int:
    """Return a number that differs for other angles or another twirl, so that the shots do too.

    The steps of a simulated loop would otherwise share their shot noise, and see a smooth surface
    that no device gives. Angles count as rounded points on the circle, since their last bits, and
    whether a transpiler writes π or −π, differ between machines.
    """
    angles = [parameter_table(request.pub).ravel() for request in requests]
    for circuit in {id(request.pub.circuit): request.pub.circuit for request in requests}.values():
        gates = (item for item in circuit.data if item.is_standard_gate())
        bound = (item.params for item in gates if not item.is_parameterized())
        angles.append(np.array([float(angle) for params in bound for angle in params]))
    points = np.exp(1j * np.concatenate(angles)).view(np.float64)
    seeds = [request.seed for request in requests if request.layout.frames]
    rounded = np.rint(points / _ANGLE_STEP).astype("<i8")
    return zlib.crc32(rounded.tobytes() + repr(seeds).encode())


def expand_rows(requests: Sequence[PubRequest], gates_for: GateSets) -> list[SamplerPub]:
    """Return PUBs with a binding for each row, for requests that are equal in ``twirled_alike``."""
    circuit = requests[0].pub.circuit
    layout = requests[0].layout
    values = np.concatenate([parameter_table(request.pub) for request in requests])
    bindings = np.arange(len(values)).repeat(layout.repeats)
    rows = [r.layout.rows for r in requests]
    if layout.frames:
        rng = np.random.default_rng(requests[0].seed)
        circuit = unrolled(circuit)
        # A PUB with too few rows to balance its frames goes on where the one before it ended.
        frames = np.concatenate(list(map(np.arange, rows))) if min(rows) >= MIN_FRAMES else None
        gates = gates_for(circuit)
        circuit, values = twirl(circuit, values, bindings, layout.frames, gates, rng, frames)
    else:
        values = values[bindings]
    if not circuit.num_parameters:
        circuit, value = _with_a_parameter(circuit, gates_for(circuit))
        values = np.full((sum(rows), 1), value)
    return [
        _as_pub(circuit, request_values, request.layout.shots)
        for request, request_values in zip(
            requests, np.split(values, np.cumsum(rows)[:-1]), strict=True
        )
    ]


def select_rows(pub: SamplerPub, rows: range) -> SamplerPub:
    """Return some of the rows of what ``expand_rows`` gave."""
    if len(rows) == pub.size:
        return pub
    return _as_pub(pub.circuit, parameter_table(pub)[rows.start : rows.stop], pub.shots)


def _as_pub(circuit: QuantumCircuit, values: Floats, shots: int | None) -> SamplerPub:
    bindings = BindingsArray({tuple(circuit.parameters): values}, shape=(len(values),))
    return SamplerPub(circuit, bindings, shots, validate=False)


def _with_a_parameter(circuit: QuantumCircuit, gates: GateSet) -> tuple[QuantumCircuit, float]:
    """Return the circuit with a parameter, which bindings need, and its neutral value."""
    parameter = fresh_parameter(circuit, "sgem_repeat")
    circuit = circuit.copy()
    for index, item in enumerate(circuit.data):
        is_rotation = item.is_standard_gate() and item.qubits and not item.is_controlled_gate()
        if item.params and (is_rotation or is_ion_gate(item)):
            operation = item.operation.to_mutable()
            operation.params = [parameter, *item.params[1:]]
            circuit.data[index] = CircuitInstruction(operation, item.qubits)
            return circuit, float(item.params[0])
    qubit = next((q for item in circuit.data for q in item.qubits), circuit.qubits[0])
    for step in reversed(gates.no_turn(qubit, parameter)):
        circuit.data.insert(0, step)
    return circuit, 0.0


def merge_rows(
    pub: SamplerPub, layout: RowLayout, parts: Sequence[SamplerPubResult]
) -> SamplerPubResult:
    """Return the result of a whole PUB. Repeats can leave it with more shots than it asked for."""
    if not pub.size or (layout.repeats == 1 and len(parts) == 1 and not layout.frames):
        return parts[0]
    fields: dict[str, Any] = {}
    for name, field in parts[0].data.items():
        rows = np.concatenate([_array(piece.data[name]) for piece in parts])
        if not _has_shots(field, parts[0].data):
            by_repeat = rows.reshape(*pub.shape, layout.repeats, *rows.shape[1:])
            fields[name] = by_repeat.mean(axis=len(pub.shape))
            continue
        shape = (*pub.shape, layout.repeats * rows.shape[1], *rows.shape[2:])
        if layout.frames:  # taking turns keeps any first part of the shots balanced
            rows = rows.reshape(pub.size, layout.repeats, *rows.shape[1:]).swapaxes(1, 2)
        fields[name] = _like(field, rows.reshape(shape))
    shots = layout.repeats * parts[0].metadata.get("shots", 0)
    return _with_fields(parts[0], fields, pub.shape, shots)


def first_shots(result: SamplerPubResult, shots: int) -> SamplerPubResult:
    """Return the result with only so many shots of each binding."""
    shape = result.data.shape
    window = (*[slice(None)] * len(shape), slice(shots))
    fields = {
        name: _like(field, _array(field)[window]) if _has_shots(field, result.data) else field
        for name, field in result.data.items()
    }
    return _with_fields(result, fields, shape, shots)


def _has_shots(field: Any, data: DataBin) -> bool:
    """Say whether a field has an axis of shots, which averaged level-1 data lacks."""
    return bool(np.ndim(_array(field)) >= data.ndim + 2)


def _array(field: Any) -> Any:
    return field.array if isinstance(field, BitArray) else field


def _like(field: Any, array: Any) -> Any:
    return BitArray(array, field.num_bits) if isinstance(field, BitArray) else array


def _with_fields(
    result: SamplerPubResult, fields: dict[str, Any], shape: tuple[int, ...], shots: int
) -> SamplerPubResult:
    metadata = dict(result.metadata)
    if "shots" in metadata:
        metadata["shots"] = shots
    return SamplerPubResult(DataBin(**fields, shape=shape), metadata)
