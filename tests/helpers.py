"""Circuits, noisy samplers and oracles that several test files use."""

from functools import cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, BitArray
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error, pauli_error
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import fake_provider

BASIS = ["rz", "sx", "x", "cx"]


@cache
def fake(name="ManilaV2"):
    return getattr(fake_provider, f"Fake{name}")()


def ghz(width=3, measured=True):
    circuit = QuantumCircuit(width)
    circuit.h(0)
    for qubit in range(width - 1):
        circuit.cx(qubit, qubit + 1)
    return circuit.measure_all(inplace=False) if measured else circuit


def ghz_ideal(width=3):
    return {"0" * width: 0.5, "1" * width: 0.5}


def native(circuit, backend=None, **options):
    where = {"backend": backend} if backend else {"basis_gates": BASIS}
    return transpile(circuit, optimization_level=1, seed_transpiler=1, **where, **options)


def flips(rate, back=None):
    back = rate if back is None else back
    return ReadoutError([[1 - rate, rate], [back, 1 - back]])


def noise_model(gate=0.03, readout=0.03):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(gate, 2), ["cx"])
    model.add_all_qubit_readout_error(flips(readout))
    return model


def dephased_echo(rate):
    """A circuit of one angle that ideally gives 0, and its noise, which is worst at π/2."""
    angle, circuit, model = Parameter("angle"), QuantumCircuit(2), noise_model(0, 0.015)
    circuit.ry(angle, 0)
    for _ in range(8):
        circuit.cx(0, 1)
        circuit.barrier()
    circuit.ry(-angle, 0)
    dephasing = pauli_error([("IZ", rate), ("II", 1 - rate)])
    model.add_all_qubit_quantum_error(dephasing, "cx", warnings=False)
    return circuit, model


class Recorder(BaseSamplerV2):
    """Aer's sampler with a new seed for each job. It keeps the PUBs of each."""

    def __init__(self, model=None, seed=1, one_shot_count=False, **backend_options):
        self.options = {"noise_model": model or noise_model(), **backend_options}
        self.seed, self.one_shot_count, self.jobs = seed, one_shot_count, []
        self.default_shots = 1024

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots or self.default_shots) for pub in pubs]
        if self.one_shot_count and len({pub.shots for pub in pubs}) > 1:
            raise ValueError("All PUBs must have the same shots.")
        self.jobs.append(pubs)
        options = {"backend_options": {"max_parallel_threads": 1, **self.options}}
        return AerSampler(seed=(self.seed + len(self.jobs)) * 10**7, options=options).run(pubs)

    @property
    def shots(self):
        return sum(pub.size * pub.shots for pubs in self.jobs for pub in pubs)

    @property
    def circuits(self):
        return sum(pub.size for pubs in self.jobs for pub in pubs)


def counts_of(result, loc=None):
    """As ``join_data().get_counts(loc)``, which makes a string for every shot and so is slow."""
    bits = result.join_data() if loc is None else result.join_data()[loc]
    shots = np.ascontiguousarray(bits.array).view(f"V{bits.array.shape[-1]}")
    distinct, counts = np.unique(shots, return_counts=True)
    strings = BitArray(distinct[:, None].view(np.uint8), bits.num_bits).get_bitstrings()
    return dict(zip(strings, counts.tolist(), strict=True))


def with_broken(qubit, rate=0.5):
    model = NoiseModel()
    for each in range(4):
        model.add_readout_error(flips(rate if each == qubit else 0.05), [each])
    return Recorder(model)
