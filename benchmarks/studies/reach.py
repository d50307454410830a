"""Circuits at the method's edges: dynamic ones, and deep ones. All on the harsh device."""

import numpy as np
from qiskit import transpile

from tests.testbed import algorithms, dynamic_algorithms
from tests.testbed.cases import SHOTS
from tests.testbed.layout import on_device
from tests.testbed.metrics import two_qubit_gates
from tests.testbed.simulator import good_line
from tests.testbed.simulator.devices import seed_of

from ..contest import CORE, Contest
from ..runner import Row, Study
from .comparison import HARSH_DEVICES, grid, sampler_for


def dynamic(kind: str, device: str, seed: int) -> Row:
    logical = dynamic_algorithms.KINDS[kind](np.random.default_rng(seed))
    sampler = sampler_for("harsh", device, seed_of(kind, device, seed))
    contest = Contest(sampler, sampler.backend, on_device(logical, device), SHOTS)
    methods = contest.judge((*CORE, "M3, twirled", "ZNE"), dynamic_algorithms.exact_output(logical))
    gates = two_qubit_gates(contest.circuit)
    return {"qubits": logical.num_qubits, "gates": gates, "methods": methods}


def depth(kind: str, device: str, repeats: int, shots: int) -> Row:
    circuit, ideal = algorithms.build(kind, 4, 1, repeats)
    sampler = sampler_for("harsh", device, seed_of(kind, device))
    native = transpile(
        circuit, sampler.backend, initial_layout=good_line(device, 4), seed_transpiler=0
    )
    contest = Contest(sampler, sampler.backend, native, shots)
    return {"methods": contest.judge(("raw", "default"), ideal)}


STUDIES = [
    Study(
        "dynamic",
        grid(kind=tuple(dynamic_algorithms.KINDS), device=HARSH_DEVICES, seed=(1, 2)).copy,
        dynamic,
    ),
    Study(
        "depth",
        grid(
            shots=(4000, 10**6),
            repeats=(1, 2, 4, 8, 16),
            kind=("ising_trotter", "xy_trotter", "real_amplitudes"),
            device=("torino", "kyiv"),
        ).copy,
        depth,
    ),
]
