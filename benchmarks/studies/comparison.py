"""Against M3 on algorithm circuits: the suite, other kinds of noise, and sweeps."""

from dataclasses import replace
from itertools import product
from typing import Any

from qiskit import QuantumCircuit, transpile

from .. import algorithms
from ..contest import ALL, CORE, EQUAL_BUDGET, Contest
from ..runner import Row, Study, seed_of
from ..simulator import DeviceSampler, Noise, device
from ..simulator.sampler import EXACT_QUBITS

DEVICES = ("jakarta", "kyiv", "torino")
SHOTS = 8192
NOISES = {
    "device": Noise(),
    "readout only": Noise(gates=False),
    "asymmetric readout": Noise(asymmetric_readout=True),
}
DRIFTS = {"drift +25%": 1.25, "drift −25%": 0.75}
LAYERED = ("real_amplitudes", "ising_trotter", "xy_trotter")
METHODS = {
    "all": ALL,
    "core": CORE,
    "quick": (*CORE, "sgem", *EQUAL_BUDGET),
    "mirror": (*CORE, "pooled mirror"),
}


def on_device(circuit: QuantumCircuit, name: str) -> QuantumCircuit:
    """Transpile, with the first seed whose routing stays narrow enough to simulate exactly."""
    for seed in range(100):
        native = transpile(circuit, device(name), optimization_level=2, seed_transpiler=seed)
        used = {qubit for item in native.data if item.name != "barrier" for qubit in item.qubits}
        if len(used) <= EXACT_QUBITS:
            return native
    raise ValueError(f"No routing on {name} keeps to {EXACT_QUBITS} qubits.")


def measure(
    kind: str,
    width: int,
    device: str,
    methods: str,
    seed: int = 1,
    noise: str = "device",
    shots: int = SHOTS,
    repeats: int = 1,
) -> Row:
    circuit, ideal = algorithms.build(kind, width, seed, repeats)
    stream = seed_of(kind, width, device, seed, noise, shots, repeats)
    sampler = DeviceSampler(device, NOISES.get(noise), stream)
    native = on_device(circuit, device)
    contest = Contest(sampler, sampler.backend, native, shots)
    if noise in DRIFTS:  # every calibration, M3's too, sees the device after it has drifted
        sampler.noise = replace(sampler.noise, scale=DRIFTS[noise])
    gates = sum(len(item.qubits) == 2 and item.name != "barrier" for item in native.data)
    return {"two_qubit_gates": gates, "methods": contest.judge(METHODS[methods], ideal)}


def _grid(**axes: Any) -> list[Row]:
    lists = [axis if isinstance(axis, tuple | range) else (axis,) for axis in axes.values()]
    return [dict(zip(axes, values, strict=True)) for values in product(*lists)]


KINDS = tuple(algorithms.KINDS)
SWEPT = ("ghz", "w_state", "qaoa", *LAYERED)
GRIDS = {
    "suite": _grid(kind=KINDS, width=(4, 5, 6), device=DEVICES, seed=(1, 2), methods="all"),
    "noise": _grid(noise=(*NOISES, *DRIFTS), kind=KINDS, width=5, device=DEVICES, methods="mirror"),
    "depth": _grid(repeats=(1, 2, 4, 8), kind=LAYERED, width=5, device=DEVICES, methods="core"),
    "width": _grid(width=range(3, 9), kind=SWEPT, device=DEVICES[1:], methods="core"),
    "shots": _grid(
        shots=tuple(4**n for n in range(4, 9)), kind=SWEPT, width=5, device=DEVICES, methods="core"
    ),
    "wider": [
        *_grid(kind=KINDS, width=9, device="torino", methods="mirror"),
        *_grid(kind=SWEPT, width=10, device="kyiv", methods="mirror"),
    ],
}
STUDIES = [Study(name, cases.copy, measure) for name, cases in GRIDS.items()]
QUICK = Study(
    "quick", _grid(kind=KINDS, width=(4, 5, 6), device=DEVICES, methods="quick").copy, measure
)
