"""How wide the error bars are and how often they hold, by family of circuits and by shots."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import IGate

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label
from tests.testbed.cases import Case
from tests.testbed.layout import as_native, on_line
from tests.testbed.simulator import DeepSampler, Harshness
from tests.testbed.simulator.gates import Error

from ..runner import Row, Study
from .comparison import grid
from .development import SmallCase

SHOTS = (2**13, 2**17, 2**19)
TROTTER = (
    "kicked_ising",
    "chaotic_floquet",
    "ferromagnet",
    "time_crystal",
    "heisenberg",
    "domain_wall",
    "parity_dynamics",
    "long_floquet",
)
SMALL = ("ghz", "w_state", "qaoa", "efficient_su2", "ising_trotter", "xy_trotter")


class _WaitingSampler(DeepSampler):
    """An ``id`` gate stands for a wait that leaves a fifth of a qubit's coherence."""

    def gate_error(self, gate: str, qubits: tuple[int, ...]) -> Error | None:
        if gate == "id":
            return Error(np.diag([1, 0.2, 0.2, 1]), np.eye(2, dtype=complex))
        return super().gate_error(gate, qubits)


@dataclass(frozen=True)
class HeavyCase(Case):
    """A deep circuit with one long wait, somewhere in its middle half."""

    @cached_property
    def native(self) -> QuantumCircuit:
        rng = np.random.default_rng(self.seed)
        chain = as_native(self.logical[0], 2)
        place = int(rng.uniform(0.25, 0.75) * len(chain.data))
        chain.data.insert(place, CircuitInstruction(IGate(), chain.data[place].qubits[:1]))
        return on_line([chain], self.device)

    def sampler(self) -> DeepSampler:
        return _WaitingSampler(self.device, Harshness(self.seed), self.seed)


_CLASSES = {"deep": Case, "heavy": HeavyCase, "small": SmallCase}


def families(heron: str, eagle: str) -> list[Row]:
    """The cases on these two devices, each of which also draws other circuits."""
    chain = {"device": heron, "width": 6, "shots": SHOTS}
    small = {"family": "small", "kind": SMALL, "width": 5, "shots": SHOTS}
    return [
        *grid(group="Trotter", family="deep", model="harsh", kind=TROTTER, **chain),
        *grid(group="Trotter, Pauli errors", family="deep", model="plain", kind=TROTTER, **chain),
        *grid(group="one heavy error", family="heavy", model="harsh", kind=TROTTER[:7], **chain),
        *grid(group="small, Eagle", model="harsh", device=eagle, **small),
        *grid(group="small, crosstalk", model="spectator", device=eagle, **small),
        *grid(group="small, no check", model="harsh", device=heron, check=False, **small),
    ]


def run(
    group: str, family: str, check: bool | None = None, **fields
) -> tuple[Case | SmallCase, MitigatedPubResult]:
    """Return a case and its result."""
    warnings.simplefilter("ignore", MitigationWarning)
    case = _CLASSES[family](**fields)
    sampler = MitigatedSampler(case.sampler(), seed=0, check=check)
    return case, sampler.run([case.native], shots=case.shots).result()[0]


def scores(pub: MitigatedPubResult, terms: list[list[int]], exact: np.ndarray) -> Row:
    width = pub.join_data().num_bits
    found = [pub.expectation_value(z_label(term, width)) for term in terms]
    errors = np.array([each.value for each in found]) - exact
    stds = np.array([each.std for each in found])
    return {
        "held": float(np.mean(np.abs(errors) <= 1.96 * stds)),
        "error": float(np.sqrt(np.mean(errors**2))),
        "std": float(np.sqrt(np.mean(stds**2))),
        "with_reason": float(np.mean([bool(each.reasons) for each in found])),
    }


def measure(**fields) -> Row:
    case, pub = run(**fields)
    return scores(pub, case.terms, case.exact_means())


STUDIES = [Study("widths", families("marrakesh", "kyiv").copy, measure)]
