"""What the estimator's sharing of shots gains, and what few circuits lose on an ion trap."""

import json
import warnings
from pathlib import Path

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import XXPlusYYGate, efficient_su2
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning
from sgem_primitive._results.estimator_result import measured_of
from tests.testbed import algorithms
from tests.testbed.layout import on_device
from tests.testbed.metrics import tvd
from tests.testbed.simulator import DeviceSampler, Harshness, HarshSampler, device, good_line
from tests.testbed.simulator.devices import seed_of
from tests.testbed.simulator.ion_trap import IonTrap

from ..runner import Row, Study
from .comparison import KINDS, grid

WIDTH = 6
GROUPS = 40
SHOTS = 4096


def one_heavy_group(rng: np.random.Generator) -> tuple[QuantumCircuit, SparsePauliOp]:
    """An Ising chain, and weak random terms of which each needs a basis of its own."""
    hamiltonian = SparsePauliOp.from_sparse_list(
        [("ZZ", [q, q + 1], 1) for q in range(WIDTH - 1)], WIDTH
    )
    while len(hamiltonian.group_commuting(qubit_wise=True)) < GROUPS:
        hamiltonian += SparsePauliOp(random_pauli(WIDTH, seed=rng), 0.05)
    ansatz = efficient_su2(WIDTH, reps=3, entanglement="pairwise")
    return ansatz.assign_parameters(rng.normal(0, 0.6, ansatz.num_parameters)), hamiltonian


def lithium_hydride(rng: np.random.Generator) -> tuple[QuantumCircuit, SparsePauliOp]:
    """The Hartree-Fock state under two layers of small rotations that keep the electrons."""
    terms = json.loads((Path(__file__).parents[1] / "lithium_hydride.json").read_text())["terms"]
    circuit = QuantumCircuit(WIDTH)
    circuit.x([0, 1])
    for qubit in [*algorithms.brickwork(WIDTH)] * 2:
        circuit.append(XXPlusYYGate(rng.normal(0, 0.6), np.pi / 2), [qubit, qubit + 1])
    return circuit, SparsePauliOp.from_list(terms.items())


PROBLEMS = {each.__name__: each for each in (one_heavy_group, lithium_hydride)}


def hamiltonian(problem: str, name: str, seed: int) -> Row:
    """One call of the estimator, with 4,096 shots for a group on average."""
    warnings.simplefilter("ignore", MitigationWarning)
    stream = seed_of(problem, name, seed)
    logical, operator = PROBLEMS[problem](np.random.default_rng(stream))
    native = transpile(
        logical, device(name), initial_layout=good_line(name, WIDTH), seed_transpiler=0
    )
    placed = operator.apply_layout(native.layout)
    exact = Statevector(logical).expectation_value(operator)
    sampler = HarshSampler(name, Harshness(stream), stream)
    estimator = MitigatedEstimator(sampler, seed=seed)
    pubs = [(native, placed)]
    pub = estimator.run(pubs, precision=SHOTS**-0.5).result()[0]
    return {
        "groups": len(measured_of(pub).circuits),
        "shots": sampler.shots,
        "circuits": sampler.circuits,
        "jobs": sampler.jobs,
        "raw_error": float(abs(pub.raw.data.evs - exact)),
        "error": float(abs(pub.data.evs - exact)),
        "shot_std": float(pub.shot_stds),
        "std": float(pub.data.stds),
    }


def ion_trap(kind: str, width: int) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    (logical, ideal) = algorithms.build(kind, width, 1)
    seed = seed_of(kind, width)
    row = {}
    for arm, settings in {
        "default": {},
        "twirl=False": {"twirl": False},
        "twirl=True": {"twirl": True},
    }.items():
        trap = IonTrap(width, seed)
        native = transpile(logical, trap, seed_transpiler=0)
        pub = MitigatedSampler(trap, seed=0, **settings).run([native], shots=SHOTS).result()[0]
        row[arm] = {"tvd": tvd(pub.join_data().get_counts(), ideal), "circuits": trap.circuits}
    plain = trap.run([native], shots=SHOTS).result().get_counts()
    return {"methods": {"raw": {"tvd": tvd(plain, ideal), "circuits": 1}} | row}


def bill(kind: str, width: int, shots: int) -> Row:
    """A call's cost over the plain one's, by the providers' published formulas."""
    logical = algorithms.build(kind, width, 1)[0]
    trap = IonTrap(width, 0)
    row = {}
    circuit = transpile(logical, trap, seed_transpiler=0)
    for arm, settings in {"default": {}, "random": {"states": "random"}}.items():
        ibm = MitigatedSampler(DeviceSampler("fez"), **settings)
        cost = ibm.cost([on_device(logical, "fez")], shots=shots)
        trap.jobs.clear()
        MitigatedSampler(trap, seed=0, **settings).run(
            [circuit], shots=shots
        ).wait_for_final_state()
        ours = _ion_units(trap.jobs)
        plain = _ion_units([([circuit], shots)])
        row[arm] = {"seconds": cost.device_seconds / cost.plain.device_seconds}
        row[arm] |= {unit: ours[unit] / plain[unit] for unit in ours}
    return row


def _ion_units(jobs: list[tuple[list[QuantumCircuit], int]]) -> dict[str, float]:
    """IonQ's gate-shots, Quantinuum's credits and Braket's bill for Forte. Z rotations are free."""
    units = dict.fromkeys(("circuits", "gate_shots", "credits", "tasks_and_shots"), 0.0)
    for circuits, shots in jobs:
        for circuit in circuits:
            one, two = (circuit.count_ops().get(name, 0) for name in ("r", "rzz"))
            units["circuits"] += 1
            units["gate_shots"] += shots * (0.00022 * one + 0.000975 * two)
            units["credits"] += 5 + shots * (one + 10 * two + 5 * 2 * circuit.num_qubits) / 5000
            units["tasks_and_shots"] += 0.3 + 0.08 * shots
    return units


STUDIES = [
    Study("bill", grid(kind="qaoa", width=6, shots=SHOTS).copy, bill),
    Study(
        "hamiltonians",
        grid(problem=tuple(PROBLEMS), name=("fez", "kyiv"), seed=range(3)).copy,
        hamiltonian,
    ),
    Study("ion_trap", grid(kind=KINDS, width=(4, 5)).copy, ion_trap),
]
