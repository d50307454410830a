"""Against what Runtime offers: dynamical decoupling, and its estimator's resilience levels."""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import EstimatorV2

from sgem_primitive import MitigatedEstimator, MitigationWarning
from tests.testbed import algorithms
from tests.testbed.cases import SHOTS, Case
from tests.testbed.layout import on_device
from tests.testbed.metrics import two_qubit_gates
from tests.testbed.simulator import device
from tests.testbed.simulator.devices import seed_of
from tests.testbed.workloads import DEEP

from ..baseline import Decoupled
from ..contest import OVERHEAD, Contest
from ..runner import Row, Study
from .comparison import KINDS, ZTerms, grid, sampler_for

NOISE_FACTORS = 3  # resilience level 2 runs the circuit at each


def decoupling(device: str, model: str, kind: str, width: int) -> Row:
    """The plain sampler and ours, each without and with decoupling."""
    if device == "marrakesh":
        case = Case(device, model, kind, width)
        return _with_and_without(case.sampler(), case.native, case.exact_output())
    circuit, ideal = algorithms.build(kind, width, 1)
    sampler = sampler_for(model, device, seed_of(kind, width, device, 1))
    return _with_and_without(sampler, on_device(circuit, device), ideal)


def _with_and_without(sampler: BaseSamplerV2, circuit: QuantumCircuit, ideal: dict) -> Row:
    methods = {}
    for suffix, each in (("", sampler), (", decoupled", Decoupled(sampler))):
        found = Contest(each, sampler.backend, circuit, SHOTS).judge(("raw", "default"), ideal)
        methods |= {name + suffix: scores for name, scores in found.items()}
    return {"gates": two_qubit_gates(circuit), "methods": methods}


def resilience(kind: str, width: int, name: str) -> Row:
    """In Runtime's local mode. The shots of its readout calibration are not counted."""
    warnings.simplefilter("ignore", MitigationWarning)
    z = ZTerms(kind, width, name)
    backend = device(name)
    seed = seed_of(kind, width, name)

    def runtimes(level: int) -> np.ndarray:
        shots = int(OVERHEAD * SHOTS) // (NOISE_FACTORS if level == 2 else 1)
        options = {
            "resilience_level": level,
            "default_shots": shots,
            "simulator": {"seed_simulator": seed},
        }
        simulator = AerSimulator.from_backend(backend, method="density_matrix")  # for speed
        return EstimatorV2(simulator, options).run(z.pubs).result()[0].data.evs

    ours = MitigatedEstimator(backend, seed=seed).run(z.pubs, precision=SHOTS**-0.5).result()[0]
    return z.row(ours, {f"level {level}": runtimes(level) for level in range(3)})


_DECOUPLED = grid(device="brisbane", model="harsh", kind=KINDS, width=5) + grid(
    device="marrakesh", model=("learned", "detuned"), kind=tuple(DEEP), width=8
)
STUDIES = [
    Study("decoupling", _DECOUPLED.copy, decoupling),
    Study("resilience", grid(kind=KINDS, width=(4, 5), name="manila").copy, resilience),
]
