"""A sampler that gives a fake IBM device's noisy statistics at a fraction of Aer's usual cost.

Aer rebuilds and serialises a device's whole noise model for every job, which takes seconds on
127 qubits. This sampler hands Aer the same errors for the used qubits alone, asks for exact
probabilities, and draws the shots and readout errors itself. Every job has a fresh random stream.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZGate, RZZGate
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.quantum_info import Chi, Kraus, SuperOp, pauli_basis
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, QuantumError, pauli_error
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime import fake_provider

DEVICES = {
    "jakarta": fake_provider.FakeJakartaV2,
    "lagos": fake_provider.FakeLagosV2,
    "nairobi": fake_provider.FakeNairobiV2,
    "kyiv": fake_provider.FakeKyiv,
    "torino": fake_provider.FakeTorino,
}
DENSITY_MATRIX_QUBITS = 10


@cache
def device(name: str) -> BackendV2:
    return DEVICES[name]()


@dataclass(frozen=True)
class Noise:
    """Which of a device's errors apply, and what is added to them."""

    gates: bool = True
    asymmetric_readout: bool = False
    coherent_radians: float = 0.0
    """A ZZ rotation after each two-qubit gate, with half as much Z on both of its qubits."""
    twirled: bool = False
    """Replace that rotation by its exact Pauli twirl, the limit of many randomisations."""
    scale: float = 1.0
    """Multiplies every error rate."""


@cache
def _device_errors(name: str) -> dict[tuple[str, tuple[int, ...]], QuantumError]:
    errors = basic_device_gate_errors(target=device(name).target)
    return {(gate, tuple(qubits)): error for gate, qubits, error in errors}


@cache
def _gate_error(name: str, noise: Noise, gate: str, qubits: tuple[int, ...]) -> QuantumError | None:
    error = _device_errors(name).get((gate, qubits))
    if error is None or not noise.gates:
        return None
    channel = SuperOp(error)
    if noise.scale != 1:
        identity = SuperOp(np.eye(4 ** len(qubits)))
        if noise.scale < 1:
            channel = noise.scale * channel + (1 - noise.scale) * identity
        else:
            channel = channel.compose((noise.scale - 1) * channel + (2 - noise.scale) * identity)
    if noise.coherent_radians and len(qubits) == 2:
        rotation = QuantumCircuit(2)
        rotation.append(RZZGate(noise.coherent_radians), [0, 1])
        rotation.append(RZGate(noise.coherent_radians / 2), [[0, 1]])
        extra = SuperOp(rotation)
        if noise.twirled:
            rates = np.abs(np.diag(Chi(extra).data)) / 4
            extra = SuperOp(pauli_error(list(zip(pauli_basis(2), rates, strict=True))))
        channel = channel.compose(extra)
    return QuantumError(Kraus(channel))


@cache
def _readout_errors(name: str, asymmetric: bool) -> NDArray[np.float64]:
    """P(read 1 | 0) and P(read 0 | 1) for each qubit."""
    backend = device(name)
    if asymmetric:
        properties = backend.properties()
        rows = [properties.qubit_property(qubit) for qubit in range(backend.num_qubits)]
        return np.array([[row["prob_meas1_prep0"][0], row["prob_meas0_prep1"][0]] for row in rows])
    return np.array([[entry.error] * 2 for entry in backend.target["measure"].values()])


class DeviceSampler(BaseSamplerV2):
    """Samples ISA circuits with terminal measurements, and counts what was spent."""

    def __init__(self, name: str, noise: Noise | None = None, seed: int = 0) -> None:
        self.name = name
        self.noise = noise or Noise()
        self.backend = device(name)
        self.default_shots = 4096
        self.jobs = self.circuits = self.shots = 0
        self._rng = np.random.default_rng(seed)

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        coerced = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        self.jobs += 1
        self.circuits += sum(pub.size for pub in coerced)
        self.shots += sum(pub.size * pub.shots for pub in coerced)
        result = PrimitiveResult([self._sample(pub) for pub in coerced])
        job = PrimitiveJob(lambda: result)
        job._submit()
        return job

    def _sample(self, pub: SamplerPub) -> SamplerPubResult:
        circuit = pub.circuit
        gates, measured = [], {}
        for item in circuit.data:
            qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
            if item.name == "measure":
                measured[item.clbits[0]] = qubits[0]
            elif item.name != "barrier":
                if not self.backend.target.instruction_supported(item.name, qubits):
                    raise ValueError(f"{self.name} has no {item.name} on {qubits}")
                gates.append((item.operation, qubits))
        states = np.zeros((pub.size, pub.shots, circuit.num_qubits), dtype=bool)
        if gates:
            used = sorted({qubit for _, qubits in gates for qubit in qubits})
            outcomes = self._simulate(pub, gates, used)
            states[..., used] = outcomes[..., None] >> np.arange(len(used)) & 1
        rates = _readout_errors(self.name, self.noise.asymmetric_readout) * self.noise.scale
        reads = {}
        for clbit, qubit in measured.items():
            rate = np.where(states[..., qubit], rates[qubit, 1], rates[qubit, 0])
            reads[clbit] = states[..., qubit] ^ (self._rng.random(rate.shape) < rate)
        data = {}
        for register in circuit.cregs:
            bits = np.stack([reads[clbit] for clbit in register], axis=-1)
            bits = bits.reshape(*pub.shape, pub.shots, register.size)
            data[register.name] = BitArray.from_bool_array(bits, order="little")
        return SamplerPubResult(DataBin(**data, shape=pub.shape), {"shots": pub.shots})

    def _simulate(
        self, pub: SamplerPub, gates: list[tuple[Any, tuple[int, ...]]], used: list[int]
    ) -> NDArray[np.int64]:
        """Return the state of the used qubits before readout, for each binding and shot."""
        local = {qubit: index for index, qubit in enumerate(used)}
        compact = QuantumCircuit(len(used))
        for operation, qubits in gates:
            compact.append(operation, [local[qubit] for qubit in qubits], copy=False)
        model = NoiseModel(basis_gates=sorted({operation.name for operation, _ in gates}))
        for gate, qubits in sorted({(operation.name, qubits) for operation, qubits in gates}):
            if error := _gate_error(self.name, self.noise, gate, qubits):
                model.add_quantum_error(error, gate, [local[qubit] for qubit in qubits])
        compact.save_probabilities()
        values = pub.parameter_values.ravel().as_array(pub.circuit.parameters)
        binds = [dict(zip(pub.circuit.parameters, values.T, strict=True))]
        simulator = AerSimulator(
            method="density_matrix",
            noise_model=model,
            precision="single",
            fusion_threshold=6,
            max_parallel_threads=1,
        )
        result = simulator.run([compact], shots=1, parameter_binds=binds).result()
        outcomes = []
        for binding in range(pub.size):
            weights = np.clip(result.data(binding)["probabilities"], 0, None)
            outcomes.append(self._rng.choice(len(weights), pub.shots, p=weights / weights.sum()))
        return np.array(outcomes)
