"""The three regimes beyond ten bits, the paper's 100 qubits, and the error bars."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from qiskit.result import marginal_distribution
from qiskit_aer import AerSimulator

from sgem_primitive import MitigatedSampler, MitigationWarning, delta_q, delta_r

from .. import algorithms
from ..contest import CORE, Contest
from ..metrics import scores
from ..runner import Row, Study, seed_of
from ..simulator import DeviceSampler, Noise, device, good_line, good_tree
from ..simulator.devices import readout_errors
from .comparison import SHOTS, on_device


def _contest(logical: QuantumCircuit, qubits: list[int], sampler: DeviceSampler) -> Contest:
    native = transpile(
        logical.measure_all(inplace=False),
        sampler.backend,
        initial_layout=qubits,
        optimization_level=1,
        seed_transpiler=0,
    )
    return Contest(sampler, sampler.backend, native, SHOTS)


def chain_qaoa(width: int, rng: np.random.Generator) -> QuantumCircuit:
    """MaxCut on a chain with random weights, along an annealing schedule."""
    circuit, weights = QuantumCircuit(width), rng.uniform(0.7, 1.3, width)
    circuit.h(range(width))
    for gamma, beta in [(0.6, -1.2), (1.2, -0.6)]:
        for qubit in algorithms.brickwork(width):
            circuit.rzz(gamma * weights[qubit], qubit, qubit + 1)
        circuit.rx(beta, range(width))
    return circuit


def narrow_and_broad(device: str, width: int) -> Row:
    seed = seed_of("broad", device, width)
    logical = chain_qaoa(width, np.random.default_rng(seed))
    ideal = {str(key): p for key, p in Statevector(logical).probabilities_dict().items()}
    contest = _contest(logical, good_line(device, width), DeviceSampler(device, seed=seed))
    return {"strings": len(contest.counts), "methods": contest.judge(CORE, ideal)}


def peaked(
    device: str, width: int, peaks: int, rng: np.random.Generator
) -> tuple[QuantumCircuit, list[int], dict[str, float]]:
    """A GHZ state; or, for more peaks, GHZ states side by side under a random pattern of flips."""
    edges = good_tree(device, width)
    qubits = [edges[0][0], *(child for _, child in edges)]
    blocks = peaks.bit_length() - 1
    roots = {block * width // blocks: block for block in range(blocks)}
    logical, block_of = QuantumCircuit(width), [0] * width
    logical.h(list(roots))
    for child, (parent, _) in enumerate(edges, start=1):
        block_of[child] = roots.get(child, block_of[qubits.index(parent)])
        if child not in roots:
            logical.cx(qubits.index(parent), child)
    flips = rng.integers(2, size=width) * (peaks > 2)
    for qubit in np.flatnonzero(flips):
        logical.x(int(qubit))
    ideal = {
        "".join(map(str, (peak >> np.array(block_of) & 1 ^ flips)[::-1])): 1 / peaks
        for peak in range(peaks)
    }
    return logical, qubits, ideal


def wide_and_peaked(device: str, width: int, peaks: int, asymmetric: bool) -> Row:
    seed = seed_of("peaked", device, width, peaks, asymmetric)
    logical, qubits, ideal = peaked(device, width, peaks, np.random.default_rng(seed))
    sampler = DeviceSampler(device, Noise(asymmetric_readout=asymmetric), seed)
    return {"methods": _contest(logical, qubits, sampler).judge(CORE, ideal)}


def wide_and_broad(device: str, width: int) -> Row:
    """One- and two-body terms, against their noiseless values from a matrix product state."""
    seed = seed_of("terms", device, width)
    rng = np.random.default_rng(seed)
    logical = QuantumCircuit(width)
    logical.ry(0.3, range(width))
    for _ in range(3):  # Trotter steps of an Ising chain in random fields
        for qubit in algorithms.brickwork(width):
            logical.rzz(0.8, qubit, qubit + 1)
        for qubit in range(width):
            logical.rx(rng.uniform(0.4, 0.8), qubit)
    terms = [[qubit] for qubit in range(width)] + [[qubit, qubit + 1] for qubit in range(width - 1)]
    probe = logical.copy()
    for index, bits in enumerate(terms):
        probe.save_expectation_value(Pauli("Z" * len(bits)), bits, label=str(index))
    exact = AerSimulator(method="matrix_product_state").run(probe, shots=1).result().data()
    contest = _contest(logical, good_line(device, width), DeviceSampler(device, seed=seed))
    pub = contest.mitigate()
    errors: dict[str, list[float]] = {"raw": [], "M3": [], "pooled": []}
    for index, bits in enumerate(terms):
        observable = SparsePauliOp.from_sparse_list([("Z" * len(bits), bits, 1)], width)
        ours = pub.expectation_value(observable)
        # M3 does far better on a term's marginal than on the whole strings.
        m3 = contest.m3.quasi(marginal_distribution(contest.counts, bits), bits).expval()
        for method, value in zip(errors, (ours.raw_value, float(m3), ours.value), strict=True):
            errors[method].append(abs(value - exact[str(index)]))
    return {
        "strings": len(contest.counts),
        "verdict": pub.report().verdict,
        "one_body": {method: float(np.mean(found[:width])) for method, found in errors.items()},
        "two_body": {method: float(np.mean(found[width:])) for method, found in errors.items()},
    }


def hundred_qubits(qubits: str, method: str, k: int) -> Row:
    """The paper's experiment, on Kyiv's first 100 qubits or on the 100 that read best."""
    kyiv, logical = device("kyiv"), QuantumCircuit(2)
    logical.rx(1.0, 0)
    logical.rx(2.0, 1)
    ideal = {"0" * 98 + key: p for key, p in Statevector(logical).probabilities_dict().items()}
    circuit = QuantumCircuit(100).compose(logical, [0, 1]).measure_all(inplace=False)
    ranked = np.argsort(readout_errors("kyiv", False)[:, 0], kind="stable")
    layout = range(100) if qubits == "first" else sorted(ranked[:100].tolist())
    native = transpile(circuit, kyiv, initial_layout=list(layout), optimization_level=1)
    sampler = MitigatedSampler(DeviceSampler("kyiv", seed=seed_of(qubits)), method=method, k=k)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)
        pub = sampler.run([native], shots=SHOTS).result()[0]
        steps = [pub.remitigate(k=n).data.meas for n in range(1, pub.report().k + 1)]
    raw, found = pub.raw.data.meas.get_counts(), pub.data.meas.get_counts()
    return {
        "verdict": pub.report().verdict,
        "reasons": pub.report().reasons,
        "methods": {"raw": scores(raw, raw, ideal), method: scores(found, raw, ideal)},
        "peaks": {
            key[-2:]: [p, raw.get(key, 0) / SHOTS, found.get(key, 0) / SHOTS]
            for key, p in ideal.items()
        },
        "scan": {
            "delta_r": [delta_r(raw, step) for step in steps],
            "delta_q": [delta_q(raw, step, ideal) for step in steps],
        },
    }


def coverage(kind: str, asymmetric: bool, repetitions: int = 400) -> Row:
    """How often value ± 1.96 std holds the mean of all repetitions, and the ideal value."""
    circuit, ideal = algorithms.build(kind, 5, 1)
    native = on_device(circuit, "jakarta")
    noise = Noise(asymmetric_readout=asymmetric)
    sampler = MitigatedSampler(DeviceSampler("jakarta", noise, seed_of(kind, asymmetric)))
    chain = SparsePauliOp.from_sparse_list([("ZZ", [q, q + 1], 1) for q in range(4)], 5)
    observables = [SparsePauliOp("IIIIZ"), SparsePauliOp("IZZII"), SparsePauliOp("ZZZZZ"), chain]
    found = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)
        for _ in range(repetitions):
            pub = sampler.run([native], shots=4096).result()[0]
            found.append([(e.value, e.std) for e in map(pub.expectation_value, observables)])
    values, stds = np.transpose(found)
    probabilities = np.array([ideal.get(f"{index:05b}", 0) for index in range(32)])
    exact = np.array([[o.to_matrix().diagonal().real @ probabilities] for o in observables])
    return {
        name: (np.abs(values - centre) <= 1.96 * stds).mean(axis=1).tolist()
        for name, centre in (("own_mean", values.mean(axis=1, keepdims=True)), ("ideal", exact))
    }


def _peaked_cases() -> list[Row]:
    sizes = [("uniform", 50), ("uniform", 100), ("uniform", 127), ("torino", 50), ("torino", 100)]
    return [
        {"device": name, "width": width, "peaks": peaks, "asymmetric": asymmetric}
        for name, width in sizes
        for peaks, asymmetric in ((2, False), (2, True), (4, False))
    ]


STUDIES = [
    Study(
        "broad",
        lambda: [{"device": "torino", "width": width} for width in (10, 12, 14, 16)],
        narrow_and_broad,
    ),
    Study("peaked", _peaked_cases, wide_and_peaked),
    Study(
        "terms", lambda: [{"device": d, "width": 40} for d in ("kyiv", "torino")], wide_and_broad
    ),
    Study(
        "hundred",
        lambda: [
            {"qubits": qubits, "method": method, "k": k}
            for qubits in ("first", "best")
            for method in ("sgem", "pooled")
            for k in (4, 8)
        ],
        hundred_qubits,
    ),
    Study(
        "coverage",
        lambda: [
            {"kind": kind, "asymmetric": asymmetric}
            for kind, asymmetric in (("ghz", False), ("qaoa", False), ("xy_trotter", True))
        ],
        coverage,
    ),
]
