"""Classical time and memory."""

import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import efficient_su2, zz_feature_map
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2, fake_provider

from sgem_primitive import (
    MitigatedSampler,
    calibration_circuits,
    mitigate_counts,
)
from tests.testbed.cases import ChainCase
from tests.testbed.layout import peaked
from tests.testbed.metrics import tvd
from tests.testbed.simulator import DeepSampler, DeviceSampler, Harshness, finished_job

from .. import loops
from ..baseline import M3, measured_qubits
from ..runner import Row, Study
from ..tasks.samplers import on_chain
from .comparison import grid

DEVICE = "uniform"
CHUNK = 100_000  # keeps the simulator's memory out of the measured peak


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The least of a few runs' seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def solving(width: int, shots: int, with_m3: bool) -> Row:
    """A GHZ state. Beside M3 both get dictionaries; alone, ours gets BitArrays."""
    sampler = DeviceSampler(DEVICE)
    logical, qubits, ideal = peaked(DEVICE, width, 2, np.random.default_rng(0))
    circuit = transpile(
        logical.measure_all(inplace=False),
        sampler.backend,
        initial_layout=qubits,
        optimization_level=1,
    )

    def sample(circuit: QuantumCircuit, shots: int) -> Any:
        sizes = np.diff([*range(0, shots, CHUNK), shots]).tolist()
        pubs = sampler.run([(circuit, None, size) for size in sizes]).result()
        bits = BitArray.concatenate_shots([pub.data.meas for pub in pubs])
        return bits.get_counts() if with_m3 else bits

    counts = sample(circuit, shots)
    pairs = calibration_circuits(circuit, counts, backend=sampler.backend)
    calibration = [(state, sample(each, shots // 32)) for state, each in pairs]
    seconds, found = timed(lambda: mitigate_counts(counts, calibration))
    row = {"seconds": seconds, "tvd": tvd(found.binary_probabilities(), ideal)}
    if not with_m3:
        return row | {"peak_gigabytes": _peak_gigabytes()}
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(circuit), 2 * shots)
    # Its default cut-off in Hamming distance is its faster setting.
    return row | {"m3_seconds": timed(lambda: m3.quasi(counts, distance=3), repeats=2)[0]}


def estimating(width: int) -> Row:
    """The first statistic of a chain's result, and a second, which reuses the draws."""
    warnings.simplefilter("ignore")
    pub = ChainCase("boston", "quench", width).run()
    first, second = (
        timed(lambda: pub.estimate(lambda bits: bits.bitcount().var()), repeats=1)[0]
        for _ in range(2)
    )
    return {"first": first, "second": second, "peak_gigabytes": _peak_gigabytes()}


class _MostlyInstant(BaseSamplerV2):
    """Simulates the folds and the readout, so that there is something sound to solve with.

    Any other circuit gets random bits. It counts its own seconds.
    """

    def __init__(self, name: str) -> None:
        self._simulator = DeepSampler(name, Harshness(), 0)
        self.backend = self._simulator.backend
        self.seconds = 0.0

    def run(self, pubs, *, shots=None):
        rng = np.random.default_rng(0)
        results = []
        start = time.perf_counter()
        for pub in pubs:
            if pub.circuit.name == "sgem_calibration":
                results.append(self._simulator.run([pub]).result()[0])
            else:
                bits = rng.random((*pub.shape, pub.shots, pub.circuit.num_clbits)) < 0.15
                data = DataBin(meas=BitArray.from_bool_array(bits), shape=pub.shape)
                results.append(SamplerPubResult(data))
        self.seconds += time.perf_counter() - start
        return finished_job(PrimitiveResult(results))


def wall_time(name: str, width: int, depth: int) -> Row:
    """A hardware-efficient ansatz in Runtime's local mode, with the plain sampler and with ours."""
    backend = AerSimulator() if name == "noiseless" else getattr(fake_provider, name)()
    ansatz = efficient_su2(width, reps=depth, entanglement="linear")
    angles = np.random.default_rng(0).uniform(0, np.pi, ansatz.num_parameters)
    circuit = transpile(
        ansatz.assign_parameters(angles).measure_all(False), backend, seed_transpiler=0
    )
    plain, ours = (
        timed(lambda s=sampler: s(backend).run([circuit], shots=4096).result(), repeats=2)[0]
        for sampler in (SamplerV2, MitigatedSampler)
    )
    return {"plain": plain, "default": ours, "ratio": ours / plain}


def many_circuits(entries: int, bound: bool) -> Row:
    """Our own time for so many kernel entries of ten qubits and 256 shots, each a PUB."""
    features = zz_feature_map(10, entanglement="linear")
    rng = np.random.default_rng(0)
    other = features.assign_parameters(ParameterVector("y", 10))
    circuit = on_chain(features.compose(other.inverse()).measure_all(inplace=False), "fez")
    points = rng.normal(2.6, 0.12, (entries, 20))
    pubs = [circuit.assign_parameters(each) if bound else (circuit, each) for each in points]
    before = _peak_gigabytes()
    inner = _MostlyInstant("fez")
    start = time.perf_counter()
    warnings.simplefilter("ignore")
    result = MitigatedSampler(inner).run(pubs, shots=256).result()
    seconds = time.perf_counter() - start - inner.seconds
    assert all(pub.report().solver for pub in result)
    return {"seconds_each": seconds / entries, "before": before, "peak": _peak_gigabytes()}


def step_time(steps: int) -> Row:
    """Our own time for a step of a loop on four qubits, and the memory that the steps add."""
    warnings.simplefilter("ignore")
    problem = loops.ising(0)
    rng = np.random.default_rng(0)
    inner = _Timed(problem.device(0))
    sampler = MitigatedSampler(inner)
    peaks = []
    start = time.perf_counter()
    for _ in range(steps):
        angles = problem.start + rng.normal(0, 0.05, len(problem.start))
        sampler.run([problem.native[0].assign_parameters(angles)], shots=1024).result()
        peaks.append(_peak_gigabytes())
    seconds = time.perf_counter() - start - inner.seconds
    return {"seconds_each": seconds / steps, "early_peak": peaks[steps // 5], "peak": peaks[-1]}


class _Timed(BaseSamplerV2):
    """A simulator that counts its own seconds."""

    def __init__(self, simulator: DeviceSampler) -> None:
        self._simulator = simulator
        self.backend = simulator.backend
        self.seconds = 0.0

    def run(self, pubs, *, shots=None):
        seconds, job = timed(lambda: self._simulator.run(pubs, shots=shots), repeats=1)
        self.seconds += seconds
        return job


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _solving_cases() -> list[Row]:
    sizes = [(50, 8192, True), (100, 30_000, True), (100, 10**5, False), (100, 10**6, False)]
    return [dict(zip(("width", "shots", "with_m3"), size, strict=True)) for size in sizes]


_WALL_TIMES = [
    *grid(name="noiseless", width=16, depth=3),
    *grid(name=("FakeManilaV2", "FakeFez"), width=4, depth=2),
    *grid(name="FakeGuadalupeV2", width=7, depth=8),
    *grid(name="FakeGuadalupeV2", width=9, depth=3),
]
STUDIES = [
    Study("solving", _solving_cases, solving, alone=True),
    Study("estimating", grid(width=(20, 100)).copy, estimating, alone=True),
    Study("step_time", grid(steps=500).copy, step_time, alone=True),
    Study("wall_time", _WALL_TIMES.copy, wall_time, alone=True),
    Study(
        "many_circuits",
        grid(entries=(500, 5000), bound=(False, True)).copy,
        many_circuits,
        alone=True,
    ),
]
