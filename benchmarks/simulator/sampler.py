"""A sampler over the engines. Every job has a fresh random stream."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.circuit import CircuitInstruction, ParameterExpression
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

from .devices import Noise, device, gate_error, readout_errors
from .engines import Gate, exact_probabilities, is_clifford, pauli_frames, trajectories

EXACT_QUBITS = 12

Placed = list[tuple[CircuitInstruction, tuple[int, ...]]]


class DeviceSampler(BaseSamplerV2):
    """Samples ISA circuits with terminal measurements, and counts what was spent.

    A group of more than ``exact_qubits`` entangled qubits gets Pauli-twirled gate errors.
    """

    def __init__(
        self, name: str, noise: Noise | None = None, seed: int = 0, exact_qubits: int = EXACT_QUBITS
    ) -> None:
        self.name, self.noise, self.exact_qubits = name, noise or Noise(), exact_qubits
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

    def _sample(self, pub: SamplerPub) -> SamplerPubResult:
        circuit = pub.circuit
        index = {qubit: position for position, qubit in enumerate(circuit.qubits)}
        placed, measured, groups = [], {}, DisjointSet(index.values())
        for item in circuit.data:
            qubits = tuple(index[qubit] for qubit in item.qubits)
            if item.name == "measure":
                measured[item.clbits[0]] = qubits[0]
            elif item.name != "barrier":
                if not self.backend.target.instruction_supported(item.name, qubits):
                    raise ValueError(f"{self.name} has no {item.name} on {qubits}")
                placed.append((item, qubits))
                groups.merge(qubits[0], qubits[-1])
        by_group: dict[int, Placed] = {}
        for item, qubits in placed:
            by_group.setdefault(groups[qubits[0]], []).append((item, qubits))
        names = list(circuit.parameters)
        values = pub.parameter_values.as_array(names).reshape(pub.size, len(names))
        bindings = [dict(zip(names, row, strict=True)) for row in values]
        states = dict.fromkeys(measured.values(), np.zeros((pub.size, pub.shots), dtype=bool))
        for group in by_group.values():
            states.update(self._simulate(group, bindings, pub.shots))
        rates = readout_errors(self.name, self.noise.asymmetric_readout) * self.noise.scale
        reads = {}
        for clbit, qubit in measured.items():
            rate = np.where(states[qubit], rates[qubit, 1], rates[qubit, 0])
            reads[clbit] = states[qubit] ^ (self._rng.random(rate.shape) < rate)
        data = {}
        for register in circuit.cregs:
            bits = np.stack([reads[clbit] for clbit in register], axis=-1)
            bits = bits.reshape(*pub.shape, pub.shots, register.size)
            data[register.name] = BitArray.from_bool_array(bits, order="little")
        return SamplerPubResult(DataBin(**data, shape=pub.shape), {"shots": pub.shots})

    def _simulate(
        self, group: Placed, bindings: list[dict], shots: int
    ) -> dict[int, NDArray[np.bool_]]:
        """Each qubit's state before readout, by binding and shot."""
        local = {qubit: index for index, qubit in enumerate(_in_chain_order(group))}
        gates = [
            Gate(
                item.name,
                tuple(local[qubit] for qubit in qubits),
                gate_error(self.name, self.noise, item.name, qubits),
                _angles(item.params[0], bindings) if item.name == "rz" else None,
            )
            for item, qubits in group
        ]
        rows, rng = range(len(bindings)), self._rng
        if len(local) > self.exact_qubits:
            engine = pauli_frames if is_clifford(gates) else trajectories
            bits = np.array([engine(gates, len(local), row, shots, rng) for row in rows])
            return {qubit: bits[..., index] for qubit, index in local.items()}
        weights = exact_probabilities(gates, len(local))
        counts = [rng.multinomial(shots, weights[row % len(weights)]) for row in rows]
        outcomes = np.array([rng.permutation(np.repeat(np.arange(len(c)), c)) for c in counts])
        return {qubit: outcomes >> index & 1 == 1 for qubit, index in local.items()}


def finished_job(result: PrimitiveResult) -> PrimitiveJob:
    job = PrimitiveJob(lambda: result)
    job._submit()
    return job


def _angles(angle: Any, bindings: list[dict]) -> NDArray[np.float64]:
    if isinstance(angle, ParameterExpression):
        return np.array([angle.bind_all(binding) for binding in bindings], dtype=float)
    return np.array([angle], dtype=float)


def _in_chain_order(group: Placed) -> list[int]:
    """Qubits in depth-first order from an end, so that a chain suits a matrix product state."""
    neighbours: dict[int, set[int]] = {}
    for _, qubits in group:
        for qubit in qubits:
            neighbours.setdefault(qubit, set()).update(qubits)
    order, stack = [], [min(neighbours, key=lambda qubit: (len(neighbours[qubit]), qubit))]
    while stack:
        if (qubit := stack.pop()) not in order:
            order.append(qubit)
            stack.extend(sorted(neighbours[qubit]))
    return order
