"""The paper's experiment: random native circuits, with full and truncated matrices."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from sgem_primitive import delta_q
from sgem_primitive._analysis import paper as matrix
from sgem_primitive._analysis.calibration import Calibration
from sgem_primitive._analysis.mitigation import scan_k, settled_k
from sgem_primitive._methods import METHODS
from sgem_primitive._results.pub_result import contents_of
from tests.testbed.simulator import DeviceSampler, device
from tests.testbed.simulator.devices import seed_of

from ..contest import Contest
from ..runner import Row, Study

DEVICES = ("jakarta", "lagos", "nairobi", "kyiv")
CIRCUITS = {2: 6, 3: 602, 4: 641, 5: 501, 7: 103}
SHOTS = 8192
THRESHOLDS = (0.01, 0.001)
K_MAX = 32


def random_native_circuit(
    name: str, width: int, depth: int, num_sx: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, list[int]]:
    """The paper's generator. Returns an unmeasured circuit and the device qubits it fits."""
    target = device(name).target
    entangler = "cx" if "cx" in target else "ecr"
    edges = sorted(edge for edge, entry in target[entangler].items() if entry.error < 0.5)
    qubits = list(edges[rng.integers(len(edges))])
    while len(qubits) < width:
        near = sorted({q for edge in edges if set(edge) & set(qubits) for q in edge} - set(qubits))
        if not near:
            return random_native_circuit(name, width, depth, num_sx, rng)
        qubits.append(near[rng.integers(len(near))])
    coupled = [[qubits.index(q) for q in edge] for edge in edges if set(edge) <= set(qubits)]
    steps = []
    levels = np.zeros(width, dtype=int)
    while levels.max() < depth or sum(len(on) == 1 for _, on in steps) < num_sx:
        gate = ("x", "rz", entangler)[rng.integers(3)]
        on = coupled[rng.integers(len(coupled))] if gate == entangler else [rng.integers(width)]
        levels[on] = levels[on].max() + 1
        steps.append((gate, [int(qubit) for qubit in on]))
    single = [index for index, (_, on) in enumerate(steps) if len(on) == 1]
    chosen = set(rng.choice(single, num_sx, replace=False))
    circuit = QuantumCircuit(width)
    for index, (gate, on) in enumerate(steps):
        gate = "sx" if index in chosen else gate
        getattr(circuit, gate)(*[rng.uniform(0, 2 * np.pi)] * (gate == "rz"), *on)
    return circuit, qubits


def cases() -> list[Row]:
    return [
        {"device": DEVICES[index % len(DEVICES)], "width": width, "index": index}
        for width, count in CIRCUITS.items()
        for index in range(count)
    ]


def measure(device: str, width: int, index: int) -> Row:
    seed = seed_of("paper", width, index)
    rng = np.random.default_rng(seed)
    depth = int(rng.integers(10, 141))
    num_sx = int(rng.integers(width + 1))
    logical, qubits = random_native_circuit(device, width, depth, num_sx, rng)
    ideal = {str(key): p for key, p in Statevector(logical).probabilities_dict(decimals=12).items()}
    sampler = DeviceSampler(device, seed=seed)
    circuit = QuantumCircuit(sampler.backend.num_qubits, width).compose(logical, qubits)
    circuit.measure(qubits, range(width))
    contest = Contest(sampler, sampler.backend, circuit, SHOTS)

    # The paper screens nothing, so its solver is called directly: the sampler would return raw
    # counts for much of Lagos. The truncated matrices are cut from the full one.
    pub = contest.mitigate(method="gem", calibration_shots=SHOTS, twirl=False)
    counts, full = contents_of(pub).at()[0].system()
    top = full.first(len(counts.weights))  # the observed states, commonest first
    capped = top.first(K_MAX)
    ks = {
        f"t={t}": settled_k(counts, capped, METHODS["sgem"], t) or len(capped.states)
        for t in THRESHOLDS
    }
    ks |= {"k=8": min(8, len(top.states)), "oracle": min(len(ideal), len(top.states))}

    def gain(calibration: Calibration) -> float:
        solution = matrix.solve(counts, calibration).distribution
        return delta_q(contest.counts, solution.to_dict(), ideal)

    row = {
        "depth": depth,
        "sx": num_sx,
        "peaks": len(ideal),
        "k": ks,
        "delta_q": {
            "full": gain(full),
            **{rule: gain(top.first(k)) for rule, k in ks.items()},
        },
    }
    if width == 5 and len(ideal) == 4 and index < 60:  # like the paper's example
        steps = list(scan_k(counts, top.first(16), METHODS["sgem"]))
        row["scan"] = {
            "delta_r": [counts.distance(step) for step in steps],
            "delta_q": [delta_q(contest.counts, step.to_dict(), ideal) for step in steps],
        }
    return row


STUDIES = [Study("paper", cases, measure)]
