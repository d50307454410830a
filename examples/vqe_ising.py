"""The ground state of a transverse-field Ising chain with VQE, on a simulated IBM device."""

import numpy as np
from convergence import optimise, parse_flags
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

from sgem_primitive import MitigatedEstimator

flags = parse_flags(__doc__, "vqe_ising.png")
spins = range(flags.qubits)
terms = [("ZZ", [spin, spin + 1], -1) for spin in spins[:-1]] + [("X", [s], -1) for s in spins]
hamiltonian = SparsePauliOp.from_sparse_list(terms, flags.qubits)

ansatz = QuantumCircuit(flags.qubits)
angles = ParameterVector("angle", 4)
ansatz.h(spins)
for coupling, field in (angles[:2], angles[2:]):
    ansatz.rzz(coupling, spins[:-1], spins[1:])
    ansatz.rx(field, spins)

backend = FakeJakartaV2()
circuit = transpile(ansatz, backend, seed_transpiler=1)
observable = hamiltonian.apply_layout(circuit.layout)
estimator = MitigatedEstimator(backend, reuse=True, seed=1)


def energies(point: np.ndarray) -> dict[str, float]:
    pub = estimator.run([(circuit, observable, point)], precision=0.01).result()[0]
    return {
        "ideal": Statevector(ansatz.assign_parameters(point)).expectation_value(hamiltonian).real,
        "raw": float(pub.raw.data.evs),
        "mitigated": float(pub.data.evs),
    }


optimise(energies, np.full(4, 0.1), flags, "VQE for an Ising chain")
print(f"The exact ground energy is {np.linalg.eigvalsh(hamiltonian.to_matrix())[0]:.3f}.")
