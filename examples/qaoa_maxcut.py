"""MaxCut on a ring with QAOA, on a simulated IBM device."""

import numpy as np
from convergence import optimise, parse_flags
from qiskit import transpile
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

from sgem_primitive import MitigatedSampler

flags = parse_flags(__doc__, "qaoa_maxcut.png")
edges = [[node, (node + 1) % flags.qubits] for node in range(flags.qubits)]
cost = SparsePauliOp.from_sparse_list([("ZZ", edge, 1) for edge in edges], flags.qubits)
ansatz = qaoa_ansatz(cost, reps=2)

backend = FakeJakartaV2()
circuit = transpile(ansatz.measure_all(inplace=False), backend, seed_transpiler=1)
sampler = MitigatedSampler(backend, reuse=True, seed=1)


def energies(point: np.ndarray) -> dict[str, float]:
    pub = sampler.run([(circuit, point)], shots=4096).result()[0]
    return {
        "ideal": Statevector(ansatz.assign_parameters(point)).expectation_value(cost).real,
        "raw": float(pub.raw.data.meas.expectation_values(cost)),
        "mitigated": float(pub.data.meas.expectation_values(cost)),
    }


best = optimise(energies, np.array([-0.2, -0.1, 0.1, 0.2]), flags, "QAOA for MaxCut")
counts = sampler.run([(circuit, best)], shots=4096).result()[0].data.meas.get_counts()
sides = max(counts, key=counts.get)
print(f"The likeliest split, {sides}, cuts {sum(sides[a] != sides[b] for a, b in edges)} edges.")
