"""A sampler over the engines. Every job has a fresh random stream."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, Parameter, ParameterExpression, Qubit
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from scipy.cluster.hierarchy import DisjointSet

from sgem_primitive._circuits.instructions import unrolled

from .devices import Noise, device, gate_error, readout_errors
from .dynamic import is_dynamic, record_probabilities
from .engines import chain_shots, exact_probabilities, pauli_frames
from .gates import Error, Floats, Gate

EXACT_QUBITS = 12
MAX_CROSSTALK_QUBITS = 8


class DeviceSampler(BaseSamplerV2):
    """Samples ISA circuits, static or dynamic, and counts what was spent.

    A group of more than ``exact_qubits`` entangled qubits must be Clifford or a shallow chain.
    """

    def __init__(
        self, name: str, noise: Noise | None = None, seed: int = 0, exact_qubits: int = EXACT_QUBITS
    ) -> None:
        self.name = name
        self.noise = noise or Noise()
        self.exact_qubits = exact_qubits
        self.backend = device(name)
        self.default_shots = 4096
        self.jobs = self.circuits = self.shots = 0
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        self.jobs += 1
        self.circuits += sum(pub.size for pub in coerced)
        self.shots += sum(pub.size * pub.shots for pub in coerced)
        return finished_job(PrimitiveResult([self._sample(pub) for pub in coerced]))

    def readout_rates(self) -> Floats:
        """P(read 1 | 0) and P(read 0 | 1) for each qubit."""
        return readout_errors(self.name, self.noise.asymmetric_readout) * self.noise.scale

    def gate_error(self, gate: str, qubits: tuple[int, ...]) -> Error | None:
        return gate_error(self.name, self.noise, gate, qubits)

    def crosstalk_edges(self) -> list[tuple[int, int]]:
        """The pairs of qubits that disturb each other without a gate between them."""
        return []

    def with_surroundings(self, gates: list[Gate], edges: set[tuple[int, int]]) -> Iterator[Gate]:
        """The gates and measurements, with any errors that belong to no gate."""
        return (gate for gate in gates if gate.name not in ("barrier", "delay"))

    def _sample(self, pub: SamplerPub) -> SamplerPubResult:
        circuit = unrolled(pub.circuit)
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        names = list(circuit.parameters)
        values = pub.parameter_values.as_array(names).reshape(pub.size, len(names))
        columns = dict(zip(names, values.T, strict=True))
        gates = [self._gate(item, index, columns) for item in circuit.data]
        groups, edges = self._groups(gates)
        by_group: dict[int, list[Gate]] = {}
        for gate in self.with_surroundings(gates, edges):
            by_group.setdefault(groups[gate.qubits[0]], []).append(gate)
        reads = dict.fromkeys(circuit.clbits, np.zeros((pub.size, pub.shots), dtype=bool))
        for group in by_group.values():
            read = self._read_dynamic if is_dynamic(group) else self._read
            reads.update(read(group, pub.size, pub.shots))
        data = {}
        for register in circuit.cregs:
            bits = np.stack([reads[clbit] for clbit in register], axis=-1)
            bits = bits.reshape(*pub.shape, pub.shots, register.size)
            data[register.name] = BitArray.from_bool_array(bits, order="little")
        return SamplerPubResult(DataBin(**data, shape=pub.shape), {"shots": pub.shots})

    def _gate(
        self, item: CircuitInstruction, index: dict[Qubit, int], columns: dict[Parameter, Floats]
    ) -> Gate:
        name = item.name
        qubits = tuple(index[qubit] for qubit in item.qubits)
        if item.is_control_flow():
            if name not in ("if_else", "switch_case"):
                raise ValueError(f"{self.name} has no {name}")
            branches = tuple(
                [
                    self._gate(step, dict(zip(block.qubits, qubits, strict=True)), columns)
                    for step in block.data
                    if step.name not in ("barrier", "delay")
                ]
                for block in item.operation.blocks
            )
            return Gate(name, qubits, None, None, item.clbits, item.operation, branches)
        if name != "barrier" and not self.backend.target.instruction_supported(name, qubits):
            raise ValueError(f"{self.name} has no {name} on {qubits}")
        if name == "rz":
            return Gate(name, qubits, angles=_angles(item.params[0], columns))
        if name in ("barrier", "delay", "measure"):
            return Gate(name, qubits, clbits=item.clbits, operation=item.operation)
        return Gate(name, qubits, self.gate_error(name, qubits))

    def _groups(self, gates: list[Gate]) -> tuple[DisjointSet, set[tuple[int, int]]]:
        """The groups of qubits that can be simulated apart, and the edges with crosstalk.

        An edge that no gate uses is left out of a wide circuit.
        """
        gates = [gate for gate in gates if gate.name not in ("barrier", "delay")]
        groups = DisjointSet({qubit for gate in gates for qubit in gate.qubits})
        pairs = {tuple(sorted(gate.qubits)) for gate in gates if len(gate.qubits) == 2}
        for pair in pairs:
            groups.merge(*pair)
        if any(gate.branches for gate in gates):  # conditions tie qubits together
            for qubit in groups:
                groups.merge(qubit, gates[0].qubits[0])
        pulsed = {q for gate in gates if gate.name not in ("rz", "measure") for q in gate.qubits}
        edges = set()
        joins_groups = len(pulsed) <= MAX_CROSSTALK_QUBITS
        for a, b in filter(pulsed.issuperset, self.crosstalk_edges()):
            if (a, b) in pairs or joins_groups:
                groups.merge(a, b)
                edges.add((a, b))
        return groups, edges

    def _read(self, group: list[Gate], bindings: int, shots: int) -> dict[Any, NDArray[np.bool_]]:
        """Each classical bit that the group writes, by binding and shot."""
        local = {qubit: index for index, qubit in enumerate(_in_chain_order(group))}
        gates = [
            replace(gate, qubits=tuple(local[qubit] for qubit in gate.qubits))
            for gate in group
            if gate.name != "measure"
        ]
        states = self._states(gates, len(local), bindings, shots)
        rates = self.readout_rates()
        reads = {}
        for gate in group:
            if gate.name == "measure":
                state = states[..., local[gate.qubits[0]]]
                rate = rates[gate.qubits[0]][state.astype(np.uint8)]
                reads[gate.clbits[0]] = state ^ (self._rng.random(rate.shape) < rate)
        return reads

    def _read_dynamic(
        self, group: list[Gate], bindings: int, shots: int
    ) -> dict[Any, NDArray[np.bool_]]:
        clbits, values, weights = record_probabilities(group, bindings, self.readout_rates())
        draws = np.array([self._rng.choice(len(row), shots, p=row) for row in weights])
        return {clbit: values[draws, column] for column, clbit in enumerate(clbits)}

    def _states(
        self, gates: list[Gate], width: int, bindings: int, shots: int
    ) -> NDArray[np.bool_]:
        """The qubits before readout, with shape (bindings, shots, width)."""
        rows = range(bindings)
        rng = self._rng
        if width <= self.exact_qubits:
            weights = exact_probabilities(gates, width)
            counts = [rng.multinomial(shots, weights[row % len(weights)]) for row in rows]
            outcomes = np.array([rng.permutation(np.repeat(np.arange(len(c)), c)) for c in counts])
            return outcomes[..., None] >> np.arange(width) & 1 == 1
        if not self.crosstalk_edges() and all(gate.is_clifford for gate in gates):
            return pauli_frames(gates, width, bindings, shots, rng)
        return chain_shots(gates, width, bindings, shots, rng)


def finished_job(result: PrimitiveResult) -> PrimitiveJob:
    job = PrimitiveJob(lambda: result)
    job._submit()
    return job


def _angles(angle: Any, columns: dict[Parameter, Floats]) -> Floats:
    if isinstance(angle, Parameter):
        return columns[angle]
    if isinstance(angle, ParameterExpression) and (used := list(angle.parameters)):
        rows = zip(*(columns[parameter] for parameter in used), strict=True)
        return np.array([angle.bind_all(dict(zip(used, row, strict=True))) for row in rows], float)
    return np.array([angle], dtype=float)


def _in_chain_order(group: list[Gate]) -> list[int]:
    """Qubits in depth-first order from an end, so that a chain suits a matrix product state."""
    neighbours: dict[int, set[int]] = {}
    for gate in group:
        for qubit in gate.qubits:
            neighbours.setdefault(qubit, set()).update(gate.qubits)
    order = []
    stack = sorted(neighbours, key=lambda q: (len(neighbours[q]), q), reverse=True)
    while stack:
        if (qubit := stack.pop()) not in order:
            order.append(qubit)
            stack.extend(sorted(neighbours[qubit]))
    return order
