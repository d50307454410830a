"""Wide and peaked outputs, and the paper's 100 qubits, on Aer's models."""

import warnings

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from sgem_primitive import MitigatedSampler, MitigationWarning, delta_q, delta_r
from tests.testbed.cases import SHOTS
from tests.testbed.layout import peaked
from tests.testbed.metrics import scores
from tests.testbed.simulator import DeviceSampler, Noise, device
from tests.testbed.simulator.devices import readout_errors, seed_of

from ..contest import CORE, Contest
from ..runner import Row, Study


def _contest(logical: QuantumCircuit, qubits: list[int], sampler: DeviceSampler) -> Contest:
    native = transpile(
        logical.measure_all(inplace=False),
        sampler.backend,
        initial_layout=qubits,
        optimization_level=1,
        seed_transpiler=0,
    )
    return Contest(sampler, sampler.backend, native, SHOTS)


def wide_and_peaked(device: str, width: int, peaks: int, asymmetric: bool) -> Row:
    seed = seed_of("peaked", device, width, peaks, asymmetric)
    logical, qubits, ideal = peaked(device, width, peaks, np.random.default_rng(seed))
    sampler = DeviceSampler(device, Noise(asymmetric_readout=asymmetric), seed)
    return {"methods": _contest(logical, qubits, sampler).judge(CORE, ideal)}


def hundred_qubits(qubits: str, method: str, k: int) -> Row:
    """The paper's experiment, on Kyiv's first 100 qubits or on the 100 that read best."""
    kyiv = device("kyiv")
    logical = QuantumCircuit(2)
    logical.rx(1.0, 0)
    logical.rx(2.0, 1)
    ideal = {"0" * 98 + key: p for key, p in Statevector(logical).probabilities_dict().items()}
    circuit = QuantumCircuit(100).compose(logical, [0, 1]).measure_all(inplace=False)
    ranked = np.argsort(readout_errors("kyiv", False)[:, 0], kind="stable")
    layout = range(100) if qubits == "first" else sorted(ranked[:100].tolist())
    native = transpile(circuit, kyiv, initial_layout=list(layout), optimization_level=1)
    as_published = {"twirl": False, "calibration_shots": SHOTS} if method == "sgem" else {}
    sampler = MitigatedSampler(
        DeviceSampler("kyiv", seed=seed_of(qubits)), method=method, k=k, seed=0, **as_published
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)
        pub = sampler.run([native], shots=SHOTS).result()[0]
        steps = [pub.remitigate(k=n).data.meas for n in range(1, pub.report().k + 1)]
    raw = pub.raw.data.meas.get_counts()
    found = pub.data.meas.get_counts()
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


def _peaked_cases() -> list[Row]:
    sizes = [("uniform", 50), ("uniform", 127), ("torino", 50), ("torino", 100)]
    return [
        {"device": name, "width": width, "peaks": peaks, "asymmetric": asymmetric}
        for name, width in sizes
        for peaks, asymmetric in ((2, False), (2, True), (4, False))
    ]


STUDIES = [
    Study("peaked", _peaked_cases, wide_and_peaked),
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
]
