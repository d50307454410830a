"""A stand-in for a molecule: an LUCJ ansatz, and a Hamiltonian whose ground state it makes."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector

from .algorithms import Rng, brickwork

ORBITALS, ELECTRONS = 6, 3  # of each spin
_HALF = 2**ORBITALS
_SPIN_STRINGS = np.flatnonzero(np.bitwise_count(np.arange(_HALF)) == ELECTRONS)
_SECTOR = (_HALF * _SPIN_STRINGS[:, None] + _SPIN_STRINGS).ravel()


def cluster_jastrow(rng: Rng) -> QuantumCircuit:
    """An LUCJ ansatz: both spins' orbitals turn, gain density-density phases, and turn back."""
    turn = QuantumCircuit(ORBITALS)
    circuit = QuantumCircuit(2 * ORBITALS)
    for site in brickwork(ORBITALS) * 2:
        turn.append(XXPlusYYGate(rng.normal(0, 1.6), np.pi / 2), [site, site + 1])
    spins = range(ORBITALS), range(ORBITALS, 2 * ORBITALS)
    for spin in spins:
        circuit.compose(turn, spin, inplace=True)
    for site in brickwork(2 * ORBITALS):
        circuit.cp(rng.normal(0, 1.2), site, site + 1)
    for spin in spins:
        circuit.compose(turn.inverse(), spin, inplace=True)
    return circuit


def parent_hamiltonian(ansatz: QuantumCircuit) -> np.ndarray:
    """The orbital energies 0, 1, 2, … as the ansatz turns them, less their least sum."""
    columns = np.array(
        [Statevector.from_int(key, _HALF**2).evolve(ansatz).data[_SECTOR] for key in _SECTOR]
    ).T
    occupied = _SECTOR[:, None] >> np.arange(2 * ORBITALS) & 1
    energies = occupied @ np.tile(np.arange(ORBITALS), 2)
    return columns * (energies - energies.min()) @ columns.conj().T


def lowest_energy(hamiltonian: np.ndarray, keys: np.ndarray) -> tuple[float, np.ndarray]:
    """The energy and the orbitals' occupancies, on the products of these outcomes' spin strings."""
    seen = np.intersect1d(keys, _SECTOR)
    is_kept = np.isin(_SECTOR % _HALF, seen % _HALF) & np.isin(_SECTOR // _HALF, seen // _HALF)
    energies, states = np.linalg.eigh(hamiltonian[np.ix_(is_kept, is_kept)])
    occupied = _SECTOR[is_kept, None] >> np.arange(2 * ORBITALS) & 1
    return float(energies[0]), np.abs(states[:, 0]) ** 2 @ occupied
