"""Classical time and memory, on the counts of a noisy GHZ state on the uniform device."""

import resource
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult

from sgem_primitive import MitigatedSampler, calibration_circuits, mitigate_counts

from ..algorithms import brickwork
from ..baseline import M3, measured_qubits
from ..metrics import tvd
from ..runner import Row, Study
from ..simulator import DeviceSampler, device, finished_job
from .scale import peaked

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
    """Beside M3 both get dictionaries. Alone, ours gets the BitArrays that a sampler returns."""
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
    calibration = [(state, sample(each, shots // 8)) for state, each in pairs]
    seconds, found = timed(lambda: mitigate_counts(counts, calibration))
    row = {"seconds": seconds, "tvd": tvd(found.binary_probabilities(), ideal)}
    if not with_m3:
        return row | {"peak_gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(circuit), 2 * shots)
    # Its default cut-off in Hamming distance is its faster setting.
    return row | {"m3_seconds": timed(lambda: m3.quasi(counts, distance=3), repeats=2)[0]}


class _Instant(BaseSamplerV2):
    """Stands in for a device that takes no time, so that only our work is on the clock.

    It returns the all-zero state or the prepared one, with 1% of the bits flipped.
    """

    def __init__(self) -> None:
        self.backend, self.seconds, self._rng = device(DEVICE), 0.0, np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        start, results = time.perf_counter(), []
        for pub in pubs:
            bits = self._rng.random((*pub.shape, pub.shots, pub.circuit.num_clbits)) < 0.01
            angles = pub.parameter_values.as_array(pub.circuit.parameters)
            for column, parameter in enumerate(pub.circuit.parameters):  # "sgem_state_<bit>"
                bits[..., int(parameter.name.rpartition("_")[2])] ^= angles[..., [column]] > 1
            data = DataBin(meas=BitArray.from_bool_array(bits, "little"), shape=pub.shape)
            results.append(SamplerPubResult(data))
        self.seconds += time.perf_counter() - start
        return finished_job(PrimitiveResult(results))


def own_work(gates: int) -> Row:
    """A brickwork on a chain that needs no routing, which is the transpiler's easiest case."""
    rng, logical = np.random.default_rng(0), QuantumCircuit(100)
    while len(logical) < gates:
        for qubit in brickwork(100):
            logical.ry(rng.uniform(0, np.pi), qubit)
            logical.cx(qubit, qubit + 1)
    del logical.data[gates:]
    logical.measure_all()
    backend = device(DEVICE)
    transpiling, native = timed(
        lambda: transpile(logical, backend, optimization_level=2, seed_transpiler=0)
    )

    def mitigate() -> float:
        inner, start = _Instant(), time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            MitigatedSampler(inner).run([native], shots=8192).result()
        return time.perf_counter() - start - inner.seconds

    seconds = min(mitigate() for _ in range(3))
    return {"native_gates": len(native), "seconds": seconds, "transpile_seconds": transpiling}


def _solving_cases() -> list[Row]:
    sizes = [(50, 8192, True), (100, 30_000, True), (100, 10**5, False), (100, 10**6, False)]
    return [dict(zip(("width", "shots", "with_m3"), size, strict=True)) for size in sizes]


STUDIES = [
    Study("solving", _solving_cases, solving, alone=True),
    Study(
        "gates",
        lambda: [{"gates": n} for n in (5000, 10_000, 20_000, 40_000)],
        own_work,
        alone=True,
    ),
]
