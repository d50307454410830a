"""The samplers that a task is given. They take circuits as its library hands them over."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import (
    BaseSamplerV2,
    BitArray,
    DataBin,
    PrimitiveJob,
    PrimitiveResult,
    SamplerPubResult,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.transpiler import CouplingMap

from sgem_primitive._counts.outcomes import rounded
from tests.testbed.simulator import DeviceSampler, device, finished_job, good_line

from ..baseline import M3, measured_qubits


def on_chain(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """Route within a sound chain of the device's qubits, which takes in no further one."""
    width = circuit.num_qubits
    routed = transpile(
        circuit,
        coupling_map=CouplingMap.from_line(width),
        basis_gates=["rz", "sx", "x", "cz"],
        initial_layout=range(width),
        optimization_level=1,
        seed_transpiler=0,
    )
    placed = QuantumCircuit(device(name).num_qubits)
    placed.add_bits(routed.clbits)
    for register in routed.cregs:
        placed.add_register(register)
    return placed.compose(routed, good_line(name, width), routed.clbits)


class Arm(BaseSamplerV2):
    """Runs each circuit on another sampler with so many shots, after a transpilation."""

    def __init__(self, inner: BaseSamplerV2, shots: int, place: Callable = lambda c: c) -> None:
        self.inner = inner
        self.default_shots = shots
        self._place = place

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        coerced = [SamplerPub.coerce(pub) for pub in pubs]
        distinct = {id(pub.circuit): pub.circuit for pub in coerced}
        placed = {key: self._place(circuit) for key, circuit in distinct.items()}
        native = [(placed[id(pub.circuit)], pub.parameter_values.data) for pub in coerced]
        results = [
            SamplerPubResult(
                data, {"shots": self.default_shots, "circuit_metadata": pub.circuit.metadata}
            )
            for pub, data in zip(coerced, self._sample(native), strict=True)
        ]
        return finished_job(PrimitiveResult(results))

    def _sample(self, pubs: list[tuple]) -> list[DataBin]:
        return [pub.data for pub in self.inner.run(pubs, shots=self.default_shots).result()]


class ReadoutCorrected(Arm):
    """Corrects each binding's one register by M3, which it calibrates once a call."""

    def __init__(
        self,
        device: DeviceSampler,
        inner: BaseSamplerV2,
        shots: int,
        place: Callable,
        calibration_shots: int,
    ) -> None:
        super().__init__(inner, shots, place)
        self._device = device
        self._calibration_shots = calibration_shots

    def _sample(self, pubs: list[tuple]) -> list[DataBin]:
        orders = [measured_qubits(circuit) for circuit, _ in pubs]
        qubits = sorted({qubit for order in orders for qubit in order})
        m3 = M3.calibrate(self._device, self._device.backend, qubits, self._calibration_shots)
        corrected = []
        for order, data in zip(orders, super()._sample(pubs), strict=True):
            ((name, bits),) = data.items()
            places = [qubits.index(qubit) for qubit in order]
            by_binding = [_corrected(m3, bits[index], places) for index in np.ndindex(bits.shape)]
            array = np.reshape(by_binding, bits.array.shape)
            corrected.append(DataBin(**{name: BitArray(array, bits.num_bits)}, shape=bits.shape))
        return corrected


def _corrected(m3: M3, bits: BitArray, places: list[int]) -> np.ndarray:
    """As many shots, with the distribution nearest to M3's, rounded without bias."""
    nearest = m3.quasi(bits.get_counts(), places).nearest_probability_distribution()
    shares = np.array(list(nearest.values()), dtype=float)
    parts = rounded(
        shares / shares.sum(), bits.num_shots, np.random.default_rng(bits.array.ravel())
    )
    counts = dict(zip(nearest, parts.tolist(), strict=True))
    return BitArray.from_counts(counts, bits.num_bits).array
