"""Sweeps in which noise hurts some angles far more than others."""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

from sgem_primitive import MitigatedSampler, MitigationWarning
from tests.testbed.simulator import Harshness, HarshSampler
from tests.testbed.simulator.devices import seed_of

from ..runner import Row, Study
from ..tasks.samplers import on_chain
from .comparison import grid

POINTS = 48
SHOTS = 2048
SPACINGS = {
    "even": np.linspace(0, np.pi / 2, POINTS),
    "geometric": np.geomspace(0.01, np.pi / 2, POINTS),
    "one far point": np.append(np.linspace(0, 0.3, POINTS - 1), np.pi / 2),
}


def measure(spacing: str, gates: int, seed: int) -> Row:
    """Two qubits turn, pass through gates that mostly dephase, and turn most of the way back."""
    warnings.simplefilter("ignore", MitigationWarning)
    angle = Parameter("angle")
    circuit = QuantumCircuit(2)
    circuit.ry(angle, [0, 1])
    for _ in range(gates):
        circuit.cz(0, 1)
        circuit.barrier()
    circuit.ry(-0.9 * angle, [0, 1])
    angles = SPACINGS[spacing]
    states = [Statevector(circuit.assign_parameters([each])) for each in angles]
    ideal = np.array([state.probabilities([0]) @ [1, -1] for state in states])
    # No pulse lies between these gates, so no twirl could keep a coherent error from building up.
    harshness = Harshness(seed, gate_scale=10, z_bias=50, coherent_share=0, zz_hz=(0, 0))
    device = HarshSampler("torino", harshness, seed_of(spacing, gates, seed))
    pubs = [(on_chain(circuit.measure_all(inplace=False), "torino"), angles[:, None])]
    pub = MitigatedSampler(device, seed=seed).run(pubs, shots=SHOTS).result()[0]
    found = pub.expectation_value("IZ")
    errors = np.abs(found.value - ideal)
    return {
        "raw_error": float(np.abs(found.raw_value - ideal).mean()),
        "error": float(errors.mean()),
        "wrong": int((errors > np.maximum(0.1, 4 * found.std)).sum()),
        "points": POINTS,
    }


_CASES = grid(spacing=tuple(SPACINGS), gates=(8, 16), seed=range(3))
STUDIES = [Study("sweeps", _CASES.copy, measure)]
