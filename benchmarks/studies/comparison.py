"""Against the peers on algorithm circuits: on the harsh device, on Aer's models, and in sweeps."""

import warnings
from itertools import combinations, product
from typing import Any

import numpy as np
from qiskit.quantum_info import SparsePauliOp, Statevector

from sgem_primitive import MitigatedEstimator, MitigationWarning
from tests.testbed import algorithms
from tests.testbed.cases import SHOTS
from tests.testbed.layout import on_device
from tests.testbed.metrics import two_qubit_gates
from tests.testbed.simulator import DeviceSampler, Harshness, HarshSampler
from tests.testbed.simulator.devices import seed_of

from ..baseline import M3, ZNE, RuntimeTwirled, measured_qubits, twirled_counts
from ..contest import CORE, EXPERT, M3_CALIBRATION_SHARE, OVERHEAD, Contest
from ..runner import Row, Study

AER_DEVICES = ("jakarta", "kyiv", "torino")
HARSH_DEVICES = ("torino", "fez", "kyiv", "brisbane")
HARSH_MODELS = {
    "harsh": {},
    "spectator": {"spectator_share": 0.5},
    "detuning ZZ": {"zz_detunes": True},
}
VARIATIONAL = ("qaoa", "efficient_su2", "real_amplitudes", "ising_trotter", "xy_trotter")
ABLATION = ("untwirled at 3×", "untwirled", "twirled", "default")
METHODS = {
    "ablation": ("raw", "M3", "M3, twirled", EXPERT, *ABLATION, "ZNE"),
    "all": ("raw", "M3", "sgem", "default", "M3 at 3×", "overhead=3", "ZNE"),
    "core": CORE,
    "outputs": ("raw", "M3", "M3, twirled", "sgem", "sgem, auto", "default"),
    "peers": (*CORE, "ZNE"),
}


def sampler_for(model: str, name: str, seed: int) -> DeviceSampler:
    """On the harsh models, the seed also draws the device's fixed errors."""
    if model in HARSH_MODELS:
        return HarshSampler(name, Harshness(seed, **HARSH_MODELS[model]), seed)
    return DeviceSampler(name, seed=seed)


def measure(
    model: str,
    kind: str,
    width: int,
    device: str,
    methods: str = "core",
    seed: int = 1,
    shots: int = SHOTS,
    repeats: int = 1,
) -> Row:
    circuit, ideal = algorithms.build(kind, width, seed, repeats)
    sampler = sampler_for(model, device, seed_of(kind, width, device, seed))
    contest = Contest(sampler, sampler.backend, on_device(circuit, device), shots)
    gates = two_qubit_gates(contest.circuit)
    return {"gates": gates, "methods": contest.judge(METHODS[methods], ideal)}


class ZTerms:
    """Every one- and two-body Z term of an algorithm, with its exact value."""

    def __init__(self, kind: str, width: int, device: str, seed: int = 1) -> None:
        circuit = algorithms.build(kind, width, seed)[0]
        self.native = on_device(circuit, device)
        self.terms = [list(bits) for order in (1, 2) for bits in combinations(range(width), order)]
        paulis = [SparsePauliOp.from_sparse_list([("Z" * len(t), t, 1)], width) for t in self.terms]
        state = Statevector(circuit.remove_final_measurements(inplace=False))
        self.exact = np.array([state.expectation_value(pauli).real for pauli in paulis])
        qubits = measured_qubits(self.native)
        placed = [pauli.apply_layout(qubits, self.native.num_qubits) for pauli in paulis]
        self.pubs = [(self.native.remove_final_measurements(inplace=False), placed)]

    def row(self, ours: Any, peers: dict[str, np.ndarray]) -> Row:
        """The mean errors of the peers' values and of our estimator's result."""
        found = peers | {"default": ours.data.evs, "clipped": ours.data.evs.clip(-1, 1)}
        held = np.abs(ours.data.evs - self.exact) <= 1.96 * ours.data.stds + 1e-12
        return {
            "gates": two_qubit_gates(self.native),
            "errors": {arm: float(np.abs(each - self.exact).mean()) for arm, each in found.items()},
            "std": float(ours.data.stds.mean()),
            "covered": float(held.mean()),
        }


def observables(model: str, kind: str, width: int, device: str, shots: int, seed: int = 1) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    z = ZTerms(kind, width, device, seed)
    total = int(OVERHEAD * shots)
    sampler = sampler_for(model, device, seed_of(kind, width, device, seed))
    ours = MitigatedEstimator(sampler, seed=0).run(z.pubs, precision=shots**-0.5).result()[0]
    extrapolated = ZNE(sampler, sampler.backend, z.native, total).expectations(z.terms)
    qubits = measured_qubits(z.native)
    m3_shots = int(M3_CALIBRATION_SHARE * total)
    m3 = M3.calibrate(sampler, sampler.backend, qubits, m3_shots)
    (counts,) = twirled_counts(sampler, sampler.backend, [z.native], total - m3.shots)
    peers = {"raw": ours.raw.data.evs, "M3": m3.expectations(counts, z.terms), "ZNE": extrapolated}
    expert = RuntimeTwirled(sampler).run([z.native], shots=total - m3.shots).result()[0]
    return z.row(ours, peers | {EXPERT: m3.expectations(expert.join_data().get_counts(), z.terms)})


def grid(**axes: Any) -> list[Row]:
    lists = [axis if isinstance(axis, tuple | range) else (axis,) for axis in axes.values()]
    return [dict(zip(axes, values, strict=True)) for values in product(*lists)]


KINDS = tuple(algorithms.KINDS)
SWEPT = {
    "model": "harsh",
    "kind": ("ghz", "w_state", *VARIATIONAL[::2]),
    "device": ("torino", "kyiv"),
}
HARSH = {"kind": KINDS, "width": (4, 5), "device": HARSH_DEVICES}
GRIDS = {
    "harsh": grid(model="harsh", **HARSH, methods="ablation")
    + grid(model=tuple(HARSH_MODELS)[1:], **HARSH, methods="peers"),
    "outputs": grid(
        model="harsh", kind=KINDS, width=(4, 5), device=("torino", "kyiv"), methods="outputs"
    ),
    "suite": grid(
        model="aer", kind=KINDS, width=(4, 5, 6), device=AER_DEVICES, seed=(1, 2), methods="all"
    ),
    "shots": grid(shots=tuple(4**n for n in range(4, 9)), width=5, **SWEPT, methods="peers"),
}
STUDIES = [
    *(Study(name, cases.copy, measure) for name, cases in GRIDS.items()),
    Study("observables", grid(model="harsh", shots=SHOTS, **HARSH).copy, observables),
]
