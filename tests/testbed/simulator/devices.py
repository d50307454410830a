"""The simulated devices and their errors."""

import zlib
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import PTM, SuperOp
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise import QuantumError
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime import fake_provider

from .gates import Error

UNIFORM_ERRORS = {"rz": 0.0, "sx": 2e-4, "x": 2e-4, "cz": 5e-3, "measure": 0.012}


def _uniform() -> BackendV2:
    """Kyiv's lattice of 127 qubits, all sound. Its own dead edges rule out so wide a state."""
    edges = fake_provider.FakeKyiv().coupling_map
    edges.make_symmetric()
    backend = GenericBackendV2(127, ["rz", "sx", "x", "cz"], coupling_map=edges, noise_info=False)
    for gate, error in UNIFORM_ERRORS.items():
        for qubits in backend.target[gate]:
            properties = InstructionProperties(duration=0.0, error=error)
            backend.target.update_instruction_properties(gate, qubits, properties)
    return backend


DEVICES = {
    "manila": fake_provider.FakeManilaV2,
    "jakarta": fake_provider.FakeJakartaV2,
    "lagos": fake_provider.FakeLagosV2,
    "nairobi": fake_provider.FakeNairobiV2,
    "kyiv": fake_provider.FakeKyiv,
    "torino": fake_provider.FakeTorino,
    "sherbrooke": fake_provider.FakeSherbrooke,
    "brisbane": fake_provider.FakeBrisbane,
    "fez": fake_provider.FakeFez,
    "marrakesh": fake_provider.FakeMarrakesh,
    "boston": fake_provider.FakeBoston,
    "kingston": fake_provider.FakeKingston,
    "pittsburgh": fake_provider.FakePittsburgh,
    "strasbourg": fake_provider.FakeStrasbourg,
    "uniform": _uniform,
}


@cache
def device(name: str) -> BackendV2:
    return DEVICES[name]()


@dataclass(frozen=True)
class Noise:
    """Which of a device's errors apply, and what is added to them."""

    gates: bool = True
    asymmetric_readout: bool = False
    scale: float = 1.0
    """Multiplies every error rate."""


@cache
def _device_error(name: str, gate: str, qubits: tuple[int, ...]) -> QuantumError | None:
    """Aer's error for one gate. It is asked for that alone, since a whole device takes seconds."""
    target = device(name).target
    if qubits not in target.get(gate, {}):
        return None
    one_gate = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    one_gate.add_instruction(target.operation_from_name(gate), {qubits: target[gate][qubits]})
    errors = basic_device_gate_errors(target=one_gate, thermal_relaxation=name != "uniform")
    return errors[0][2] if errors else None


@cache
def gate_error(name: str, noise: Noise, gate: str, qubits: tuple[int, ...]) -> Error | None:
    error = _device_error(name, gate, qubits)
    if error is None or not noise.gates:
        return None
    channel = SuperOp(error)
    identity = SuperOp(np.eye(4 ** len(qubits)))
    if noise.scale < 1:
        channel = noise.scale * channel + (1 - noise.scale) * identity
    elif noise.scale > 1:
        channel = channel.compose((noise.scale - 1) * channel + (2 - noise.scale) * identity)
    return Error(PTM(channel).data.real)


@cache
def readout_errors(name: str, asymmetric: bool) -> NDArray[np.float64]:
    """P(read 1 | 0) and P(read 0 | 1) for each qubit."""
    backend = device(name)
    mean = np.array([[entry.error] for entry in backend.target["measure"].values()])
    if not asymmetric:
        return mean * [1, 1]
    if name == "uniform":
        return mean * [0.5, 1.5]
    properties = backend.properties()
    rows = [properties.qubit_property(qubit) for qubit in range(backend.num_qubits)]
    return np.array([[row["prob_meas1_prep0"][0], row["prob_meas0_prep1"][0]] for row in rows])


def _edge_costs(name: str) -> dict[tuple[int, int], float]:
    """The error that joining a qubit brings, by (member, newcomer). Dead edges are left out."""
    target = device(name).target
    readout = readout_errors(name, False)[:, 0]
    gate = next(gate for gate in ("cx", "ecr", "cz") if gate in target)
    return {
        (a, b): properties.error + readout[b]
        for pair, properties in target[gate].items()
        for a, b in (pair, pair[::-1])
        if properties.error < 0.5
    }


def good_tree(name: str, width: int) -> list[tuple[int, int]]:
    """The edges, in order of growth, of a tree on qubits with little error."""
    costs = _edge_costs(name)
    best = (np.inf, [])
    for root in range(0, device(name).num_qubits, 8):
        members = {root}
        edges = []
        while len(members) < width:
            frontier = [edge for edge in costs if edge[0] in members and edge[1] not in members]
            if not frontier:
                break
            edges.append(min(frontier, key=costs.get))
            members.add(edges[-1][1])
        else:
            best = min(best, (sum(map(costs.get, edges)), edges))
    return best[1]


@cache
def good_line(name: str, width: int, per_end: int = 40) -> list[int]:
    """A chain of qubits with little error, by beam search.

    Few chains may share an end, or all would run into one dead end.
    """
    costs = _edge_costs(name)
    following = {}
    for (a, b), cost in costs.items():
        following.setdefault(a, []).append((b, cost))
    beam = [(error, [qubit]) for qubit, error in enumerate(readout_errors(name, False)[:, 0])]
    for _ in range(width - 1):
        by_end: dict[int, list] = {}
        for total, line in beam:
            for qubit, cost in following.get(line[-1], ()):
                if qubit not in line:
                    by_end.setdefault(qubit, []).append((total + cost, [*line, qubit]))
        beam = [entry for entries in by_end.values() for entry in sorted(entries)[:per_end]]
    return min(beam)[1] if beam or per_end > 40 else good_line(name, width, 500)


def seed_of(*fields: Any) -> int:
    """A case's own seed, whatever the order in which cases run."""
    return zlib.crc32(repr(fields).encode())
