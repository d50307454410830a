"""Exact shots and means of chains that are free fermions, at any width and depth.

Ising chains with no longitudinal field are, and so are hopping chains with any fields or pairing.
Pauli errors and the twirl keep them so.

1. All Clifford gates are moved to the end. Each other ``rz`` then turns about a Pauli that is the
   product of two Majorana operators, so it turns those two into each other.
2. An error is carried to the end as a Pauli frame, which only negates the angles that it passes.
3. The state is the covariance matrix of 2n + 1 Majorana operators. A shot reads n pairs of them in
   turn, and a mean is a Pfaffian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from scipy.linalg import hessenberg

from .compiled import LANES, call
from .engines import add_errors
from .gates import Floats, Gate


class _Pauli(NamedTuple):
    """The operator i^phase · X^x · Z^z, where x and z have a bit for each qubit."""

    x: int
    z: int
    phase: int = 0

    def times(self, other: "_Pauli", phase: int = 0) -> "_Pauli":
        phase += self.phase + other.phase + 2 * (self.z & other.x).bit_count()
        return _Pauli(self.x ^ other.x, self.z ^ other.z, phase % 4)


@dataclass(frozen=True)
class FermionChain:
    """A circuit on a chain as turns of Majorana operators, numbered in the order of reading.

    Attributes:
        gates: The circuit.
        turning: The positions among them of each ``rz`` that is not Clifford.
        pairs: For each of those, the two operators that it turns.
        start: The covariance matrix of |0…0⟩.
        reads_bonds: Whether reading i is ZZ on qubits i − 1 and i. Otherwise it is Z on qubit i.
    """

    gates: Sequence[Gate]
    turning: list[int]
    pairs: NDArray[np.int32]
    start: Floats
    reads_bonds: bool

    @classmethod
    def of(cls, gates: Sequence[Gate], width: int) -> "FermionChain":
        """Raise a ``ValueError`` unless the gates are free fermions on qubits 0, 1, 2, …"""
        turning, axes, final_zs = _without_cliffords(gates, width)
        first_zs = [_Pauli(0, 1 << qubit) for qubit in range(width)]
        for reads_bonds in (False, True):
            table = _majorana_pairs(width, reads_bonds)
            first, last = (_readings(zs, reads_bonds) for zs in (first_zs, final_zs))
            if all(pauli in table for pauli in (*axes, *last)):
                order = [operator for pauli in last for operator in table[pauli]]
                number = np.argsort([*order, *set(range(2 * width + 1)) - set(order)])
                start = np.zeros((2 * width + 1, 2 * width + 1))
                start[tuple(number[[table[pauli] for pauli in first]].T)] = 1
                pairs = number[np.array([table[pauli] for pauli in axes], int)].astype(np.int32)
                return cls(gates, turning, pairs.reshape(-1, 2), start - start.T, reads_bonds)
        raise ValueError("The circuit is not a chain of free fermions.")

    @classmethod
    def of_circuit(cls, circuit: QuantumCircuit) -> "FermionChain":
        """Do the same for a noiseless circuit."""
        gates = [
            Gate(
                item.name,
                tuple(circuit.find_bit(qubit).index for qubit in item.qubits),
                angles=np.array(item.params) if item.params else None,
            )
            for item in circuit.data
            if item.name != "barrier"
        ]
        return cls.of(gates, circuit.num_qubits)

    def shots(self, bindings: int, row_shots: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Return the qubits before readout under twirled errors, by binding, shot and qubit."""
        width = len(self.start) // 2
        count = -(-bindings * row_shots // LANES) * LANES
        angles, flips = self._follow_frames(np.arange(count) // row_shots % bindings, rng)
        angles = np.ascontiguousarray(angles.reshape(-1, count // LANES, LANES).swapaxes(0, 1))
        draws = rng.random((count // LANES, width, LANES), np.float32)
        is_minus = np.empty(draws.shape, np.uint8)
        arrays = self.start.astype(np.float32), self.pairs, np.cos(angles), np.sin(angles), draws
        call("fermions.c", "run_shots", width, len(self.pairs), len(draws), *arrays, is_minus)
        bits = is_minus.swapaxes(1, 2).reshape(count, width) == 1
        if self.reads_bonds:
            bits = np.bitwise_xor.accumulate(bits, axis=1)
        return (bits ^ flips.T)[: bindings * row_shots].reshape(bindings, row_shots, width)

    def means(self, strings: Sequence[Sequence[int]]) -> Floats:
        """Return the noiseless means of Z strings, each given as its qubits."""
        covariance = self._covariance
        means = []
        for string in strings:
            is_read = np.isin(np.arange(len(covariance) // 2), string)
            if self.reads_bonds:
                is_read = np.bitwise_xor.accumulate(is_read[::-1])[::-1]
            operators = np.flatnonzero(is_read.repeat(2))
            means.append(_pfaffian(covariance[np.ix_(operators, operators)]))
        return np.array(means)

    @cached_property
    def _covariance(self) -> Floats:
        covariance = self.start.copy()
        for position, pair in zip(self.turning, self.pairs, strict=True):
            angle = self.gates[position].angles[0]
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            covariance[pair] = turn @ covariance[pair]
            covariance[:, pair] = covariance[:, pair] @ turn.T
        return covariance

    def _follow_frames(
        self, binding: NDArray[np.intp], rng: np.random.Generator
    ) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """Each turn's angle in each shot, and the flip that each qubit ends with."""
        x, z = frames = np.zeros((2, len(self.start) // 2, len(binding)), dtype=bool)
        angles = np.empty((len(self.turning), len(binding)), np.float32)
        rows = dict(zip(self.turning, angles, strict=True))
        for position, gate in enumerate(self.gates):
            first = gate.qubits[0]
            last = gate.qubits[-1]
            if position in rows:
                rows[position][:] = gate.angles[binding % len(gate.angles)] * (1 - 2 * x[first])
            elif gate.name == "rz":
                z[first] ^= x[first] & bool(_quarters(gate) % 2)
                if len(gate.angles) > 1:
                    z[first] ^= (np.cos(gate.angles - gate.angles[0]) < 0)[binding]
            elif gate.name == "sx":
                x[first] ^= z[first]
            elif gate.name == "cz":
                z[first] ^= x[last]
                z[last] ^= x[first]
            add_errors(frames, gate, rng)
        return angles, x


def _without_cliffords(
    gates: Sequence[Gate], width: int
) -> tuple[list[int], list[_Pauli], list[_Pauli]]:
    """The turns' positions and axes, and the final Zs, with the Clifford gates moved past them."""
    xs = [_Pauli(1 << qubit, 0) for qubit in range(width)]
    zs = [_Pauli(0, 1 << qubit) for qubit in range(width)]
    turning = []
    axes = []
    for position, gate in enumerate(gates):
        first = gate.qubits[0]
        last = gate.qubits[-1]
        if gate.name == "rz" and not gate.is_clifford:
            turning.append(position)
            axes.append(zs[first])
        elif gate.name == "rz":
            for _ in range(_quarters(gate)):
                xs[first] = xs[first].times(zs[first], phase=3)
        elif gate.name in ("sx", "x"):
            for _ in range(1 if gate.name == "sx" else 2):
                zs[first] = xs[first].times(zs[first], phase=1)
        elif gate.name == "cz":
            xs[first], xs[last] = xs[first].times(zs[last]), xs[last].times(zs[first])
        elif gate.name != "noise":
            raise ValueError(f"Free fermions take rz, sx, x and cz, not {gate.name}.")
    return turning, axes, zs


def _quarters(gate: Gate) -> int:
    return round(gate.angles[0] / (np.pi / 2)) % 4


def _readings(zs: list[_Pauli], reads_bonds: bool) -> list[_Pauli]:
    return [zs[0], *map(_Pauli.times, zs, zs[1:])] if reads_bonds else zs


@cache
def _majorana_pairs(width: int, along_x: bool) -> dict[_Pauli, tuple[int, int]]:
    """For each Pauli that is i·γ_a·γ_b, its a and b. A lone γ_a is paired with a spare operator."""
    majoranas = []
    spare = 2 * width
    for qubit in range(width):
        x = _Pauli(1 << qubit, 0)
        z = _Pauli(0, 1 << qubit)
        below = (1 << qubit) - 1
        string, other = (_Pauli(below, 0), z) if along_x else (_Pauli(0, below), x)
        majoranas += [string.times(other), reduce(_Pauli.times, (string, _Pauli(0, 0, 1), x, z))]
    table = {gamma: (a, spare) for a, gamma in enumerate(majoranas)}
    for a, b in combinations(range(spare), 2):
        table[majoranas[a].times(majoranas[b], phase=1)] = a, b
    return table | {p.times(_Pauli(0, 0, 2)): (b, a) for p, (a, b) in table.items()}


def _pfaffian(matrix: Floats) -> float:
    if not len(matrix):
        return 1.0
    tridiagonal, basis = hessenberg(matrix, calc_q=True)
    return float(np.linalg.det(basis) * np.diag(tridiagonal, 1)[::2].prod())
