"""The harsh device: a fake IBM device with the coherent, idle and crosstalk errors of real ones.

It runs exactly the pulses that it is given, on an as-late-as-possible schedule. A twirl is
therefore only as good here as its randomisations really are.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit.quantum_info import PTM, Operator, SuperOp, pauli_basis, process_fidelity
from qiskit.quantum_info import SparsePauliOp as Paulis
from qiskit_aer.noise import pauli_error, thermal_relaxation_error
from scipy.linalg import expm

from .devices import Noise, device, gate_error, readout_errors, seed_of
from .gates import Error, Floats, Gate
from .sampler import MAX_CROSSTALK_QUBITS, DeviceSampler

COHERENT_TERMS = {"cz": "ZZ IZ ZI", "cx": "ZZ IZ ZI XZ", "ecr": "ZZ IZ ZI XZ"}
IDLE_Z_SHARE = 0.87
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}


@dataclass(frozen=True)
class Harshness:
    """What is added to a device's reported figures. The sizes are assumptions.

    Attributes:
        seed: It draws the fixed errors, and so picks one device of this kind.
        gate_scale: It multiplies each gate's reported error. None keeps Aer's channel instead.
        coherent_share: The part of that error that is a fixed unitary.
        z_bias: How much likelier Z-type Pauli errors are than the others.
        relaxation: Whether a waiting qubit relaxes, with its reported T1 and T2.
        idle_scale: If set, a waiting qubit has so many times the errors that those predict, 87% of
            them Z, as in the models learned on ibm_strasbourg.
        detuning_hz: The standard deviation of the fixed detuning of a waiting qubit.
        zz_hz: The always-on ZZ rate of an edge: on a cz device, and on any other.
        zz_detunes: Whether that rate shifts |11> alone, which also detunes both qubits by half.
        readout_scales: They multiply the reported readout error, from 0 to 1 and from 1 to 0.
        spectator_share: The error that a two-qubit gate gives each neighbour, as a share of its
            reported error.
        feed_forward_seconds: The wait before a conditional operation.
    """

    seed: int = 0
    gate_scale: float | None = 1.5
    coherent_share: float = 0.25
    z_bias: float = 4.0
    relaxation: bool = True
    idle_scale: float | None = None
    detuning_hz: float = 10e3
    zz_hz: tuple[float, float] = (5e3, 30e3)
    zz_detunes: bool = False
    readout_scales: tuple[float, float] = (0.6, 1.4)
    spectator_share: float = 0.0
    feed_forward_seconds: float = 600e-9


NO_EXTRAS = Harshness(
    gate_scale=None, relaxation=False, detuning_hz=0, zz_hz=(0, 0), readout_scales=(1, 1)
)


class HarshSampler(DeviceSampler):
    """Samples ISA circuits on the harsh version of a fake device, whose ``Target`` it shows."""

    def __init__(self, name: str, harshness: Harshness | None = None, seed: int = 0) -> None:
        super().__init__(name, seed=seed, exact_qubits=MAX_CROSSTALK_QUBITS)
        self.harshness = harshness or Harshness()
        self.target = self.backend.target

    def readout_rates(self) -> Floats:
        return (readout_errors(self.name, False) * self.harshness.readout_scales).clip(max=0.5)

    def crosstalk_edges(self) -> list[tuple[int, int]]:
        return sorted({(min(edge), max(edge)) for edge in self.backend.coupling_map})

    def gate_error(self, gate: str, qubits: tuple[int, ...]) -> Error | None:
        return harsh_gate_error(self.name, self.harshness, gate, qubits)

    def with_surroundings(self, gates: list[Gate], edges: set[tuple[int, int]]) -> Iterator[Gate]:
        """Add what happens while qubits wait, and to a gate's neighbours.

        A pulse counts as one instant at its end. Errors about Z commute with ``rz``, so they are
        gathered until the next pulse or measurement.
        """
        harshness = self.harshness
        neighbours = {}
        for a, b in edges:
            neighbours.setdefault(a, []).append(b)
            neighbours.setdefault(b, []).append(a)
        zz_hz = harshness.zz_hz["cz" not in self.target]
        busy_until: dict[int, float] = {}  # a qubit still in |0> suffers nothing, so it is absent
        zz_since: dict[tuple[int, int], float] = {}
        for start, end, gate in self._schedule(gates):
            if gate.name in ("barrier", "delay"):
                continue
            if gate.name != "rz":
                instant = start if gate.name == "measure" else end
                for qubit in gate.qubits:
                    waited = (end if gate.branches else start) - busy_until.get(qubit, np.inf)
                    if waited > 1e-12:
                        error = waiting(self.name, harshness, qubit, round(waited, 12))
                        yield Gate("noise", (qubit,), error)
                    busy_until[qubit] = end
                    for other in neighbours.get(qubit, ()):
                        edge = (min(qubit, other), max(qubit, other))
                        own = other in gate.qubits
                        lasted = (start if own and not gate.branches else instant) - zz_since.get(
                            edge, np.inf
                        )
                        if lasted > 1e-12 and zz_hz:
                            turns = round(zz_hz * lasted, 9)
                            yield Gate("noise", edge, zz_error(turns, harshness.zz_detunes))
                        zz_since[edge] = max(instant, zz_since.get(edge, instant))
            yield gate
            if harshness.spectator_share and gate.name in COHERENT_TERMS:
                for other in {n for q in gate.qubits for n in neighbours[q]} - set(gate.qubits):
                    error = spectator_error(self.name, harshness, gate.name, gate.qubits, other)
                    yield Gate("noise", (other,), error)

    def _schedule(self, gates: list[Gate]) -> list[tuple[float, float, Gate]]:
        """Each gate with its start and end, as late as possible before time 0."""
        free_until: dict[object, float] = {}
        timed = []
        for gate in reversed(gates):
            wires = [*gate.qubits, *gate.clbits]
            end = min(free_until.get(wire, 0.0) for wire in wires)
            start = round(end - self._duration(gate), 12)
            free_until.update(dict.fromkeys(wires, start))
            timed.append((start, end, gate))
        timed.reverse()
        # A measurement takes effect at its start. The sort is stable, which keeps rz in its place.
        return sorted(timed, key=lambda each: each[each[2].name != "measure"])

    def _duration(self, gate: Gate) -> float:
        if gate.name == "barrier":
            return 0
        if gate.name == "delay":
            delay = gate.operation
            return delay.params[0] * _SECONDS.get(delay.unit, self.target.dt)
        if gate.branches:
            longest = max(sum(map(self._duration, body)) for body in gate.branches)
            return self.harshness.feed_forward_seconds + longest
        return self.target[gate.name][gate.qubits].duration or 0


@cache
def harsh_gate_error(
    name: str, harshness: Harshness, gate: str, qubits: tuple[int, ...]
) -> Error | None:
    """A fixed unitary, then relaxation and uneven Pauli rates for the rest of the error."""
    if harshness.gate_scale is None:
        return gate_error(name, Noise(), gate, qubits)
    reported = device(name).target[gate][qubits]
    if not reported.error:
        return None
    rng = np.random.default_rng(seed_of(harshness.seed, gate, qubits))
    size = 2 ** len(qubits)
    infidelity = min(0.7, harshness.gate_scale * reported.error * (size + 1) / size)
    terms = COHERENT_TERMS.get(gate, "X Y").split()
    unitary = _turn(terms, rng.normal(size=len(terms)), harshness.coherent_share * infidelity)
    rest = (1 - harshness.coherent_share) * infidelity

    def relaxation(seconds: float) -> SuperOp:
        low, *high = (_relaxation(name, qubit, seconds) for qubit in qubits)
        return low.expand(*high) if high else low

    relaxed = relaxation(reported.duration)
    if (share := 1 - process_fidelity(relaxed)) > rest:
        relaxed = relaxation(reported.duration * rest / share)
        share = rest
    paulis = pauli_basis(len(qubits))
    rates = np.where(paulis.x[1:].any(axis=1), 1, harshness.z_bias)
    rates = (rest - share) * rates / rates.sum()
    flips = SuperOp(pauli_error(list(zip(paulis, [1 - rates.sum(), *rates], strict=True))))
    return Error(PTM(SuperOp(unitary).compose(relaxed).compose(flips)).data.real, unitary.data)


@cache
def spectator_error(
    name: str, harshness: Harshness, gate: str, qubits: tuple[int, ...], neighbour: int
) -> Error:
    """A fixed turn, mostly about Z."""
    rng = np.random.default_rng(seed_of(harshness.seed, qubits, neighbour))
    infidelity = 1.5 * harshness.spectator_share * device(name).target[gate][qubits].error
    axis = [*rng.normal(0, 0.3, 2), rng.choice([-1, 1])]
    return _as_error(_turn(["X", "Y", "Z"], np.array(axis), min(0.5, infidelity)))


@cache
def detuning_hz(harshness: Harshness, qubit: int) -> float:
    return np.random.default_rng(seed_of(harshness.seed, qubit)).normal(0, harshness.detuning_hz)


@cache
def waiting(name: str, harshness: Harshness, qubit: int, seconds: float) -> Error:
    """Relaxation and detuning, written out as a Pauli transfer matrix for speed."""
    t1, t2 = coherence_times(name, qubit) if harshness.relaxation else (np.inf, np.inf)
    if harshness.idle_scale:
        rate = harshness.idle_scale * (1 / t1 + 2 / t2) / 4
        t1 = 1 / (2 * (1 - IDLE_Z_SHARE) * rate)
        t2 = 1 / ((1 + IDLE_Z_SHARE) * rate)
    kept = np.exp(-seconds / t2)
    decayed = 1 - np.exp(-seconds / t1)
    turn = np.exp(2j * np.pi * detuning_hz(harshness, qubit) * seconds)
    phase = kept * turn
    matrix = np.diag([1, phase.real, phase.real, 1 - decayed])
    matrix[2, 1] = phase.imag
    matrix[1, 2] = -phase.imag
    matrix[3, 0] = decayed
    return Error(matrix, np.diag([1, turn]))


@cache
def zz_error(turns: float, detunes: bool) -> Error:
    shifts = np.array([0, 0, 0, 1] if detunes else [0.25, -0.25, -0.25, 0.25])
    return _as_error(Operator(np.diag(np.exp(-2j * np.pi * turns * shifts))))


@cache
def coherence_times(name: str, qubit: int) -> tuple[float, float]:
    properties = device(name).target.qubit_properties[qubit]
    t1 = properties.t1 or np.inf
    return t1, min(properties.t2 or np.inf, 2 * t1)


def _relaxation(name: str, qubit: int, seconds: float) -> SuperOp:
    return SuperOp(thermal_relaxation_error(*coherence_times(name, qubit), seconds))


def _turn(terms: list[str], direction: Floats, infidelity: float) -> Operator:
    generator = Paulis(terms, direction / np.linalg.norm(direction)).to_matrix()
    return Operator(expm(-1j * np.arcsin(np.sqrt(infidelity)) * generator))


def _as_error(unitary: Operator) -> Error:
    return Error(PTM(unitary).data.real, unitary.data)
