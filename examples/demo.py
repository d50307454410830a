"""Mitigates three algorithms on a simulated IBM device, and compares with their ideal outputs."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import grover_operator, qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

from sgem_primitive import MitigatedSampler

SHOTS = 8192


def ghz() -> QuantumCircuit:
    circuit = QuantumCircuit(5, name="GHZ state")
    circuit.h(0)
    circuit.cx(range(4), range(1, 5))
    return circuit


def grover() -> QuantumCircuit:
    oracle = QuantumCircuit(3)
    circuit = QuantumCircuit(3, name="Grover search for 111")
    oracle.ccz(0, 1, 2)
    circuit.h(range(3))
    return circuit.compose(grover_operator(oracle))


def qaoa() -> QuantumCircuit:
    ring = SparsePauliOp(["IIZZ", "IZZI", "ZZII", "ZIIZ"])
    circuit = qaoa_ansatz(ring, reps=2).assign_parameters([-0.6, -0.3, 0.3, 0.6])
    circuit.name = "QAOA for MaxCut on a ring"
    return circuit


def main() -> None:
    backend = FakeJakartaV2()
    circuits = [ghz(), grover(), qaoa()]
    measured = [circuit.measure_all(inplace=False) for circuit in circuits]
    native = [transpile(circuit, backend, seed_transpiler=1) for circuit in measured]
    print(f"Running {len(native)} circuits of {SHOTS:,} shots on {backend.name} (simulated).")
    result = MitigatedSampler(backend, seed=1).run(native, shots=SHOTS).result()

    for circuit, pub in zip(circuits, result, strict=True):
        ideal = Statevector(circuit).probabilities()
        raw, mitigated = (
            np.bincount(data.meas.array.ravel(), minlength=len(ideal)) / SHOTS
            for data in (pub.raw.data, pub.data)
        )
        print(f"\n{circuit.name} (verdict: {pub.report().verdict})")
        print(f"{'outcome':20}{'ideal':>8}{'raw':>8}{'mitigated':>11}")
        for index in np.argsort(-raw)[:4]:
            outcome = f"{index:0{circuit.num_qubits}b}"
            print(f"{outcome:20}{ideal[index]:8.3f}{raw[index]:8.3f}{mitigated[index]:11.3f}")
        before, after = (np.abs(found - ideal).sum() / 2 for found in (raw, mitigated))
        print(f"{'distance (TVD)':28}{before:8.3f}{after:11.3f}")


if __name__ == "__main__":
    main()
