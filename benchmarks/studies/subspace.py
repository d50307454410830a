"""Sample-based diagonalisation, which needs every real configuration more than any exact weight."""

import warnings

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import XXPlusYYGate
from qiskit.quantum_info import Statevector

from sgem_primitive import MitigatedSampler, MitigationWarning

from ..algorithms import Rng, brickwork
from ..layout import as_native, on_line
from ..runner import Row, Study, seed_of
from ..simulator import DeepSampler, Harshness
from .comparison import grid

ORBITALS, ELECTRONS = 6, 3  # of each spin
_HALF = 2**ORBITALS
_SPIN_STRINGS = np.flatnonzero(np.bitwise_count(np.arange(_HALF)) == ELECTRONS)
_SECTOR = (_HALF * _SPIN_STRINGS[:, None] + _SPIN_STRINGS).ravel()


def cluster_jastrow(rng: Rng) -> QuantumCircuit:
    """An LUCJ ansatz: both spins' orbitals turn, gain density-density phases, and turn back."""
    turn, circuit = QuantumCircuit(ORBITALS), QuantumCircuit(2 * ORBITALS)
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


def measure(device: str, circuit: int, shots: int) -> Row:
    """The ideal weight that no shot shows, and the energy on the products of the spins' strings."""
    warnings.simplefilter("ignore", MitigationWarning)
    seed = seed_of(device, circuit)
    rng, logical = np.random.default_rng(seed), QuantumCircuit(2 * ORBITALS)
    ansatz = cluster_jastrow(rng)
    logical.x([*range(ELECTRONS), *range(ORBITALS, ORBITALS + ELECTRONS)])
    logical.compose(ansatz, inplace=True)
    ideal, hamiltonian = Statevector(logical).probabilities(), parent_hamiltonian(ansatz)
    native, sampler = (
        on_line([as_native(logical, 2)], device),
        DeepSampler(device, Harshness(seed), seed),
    )
    pub = MitigatedSampler(sampler, seed=0).run([native], shots=shots).result()[0]
    spent = pub.report().shots + pub.report().calibration_shots
    plain = sampler.run([native], shots=spent).result()[0]
    arms = {
        "noiseless": rng.choice(len(ideal), shots, p=ideal),
        "plain": list(plain.data.c.get_int_counts()),
        "raw": list(pub.raw.data.c.get_int_counts()),
        "default": list(pub.data.c.get_int_counts()),
    }

    def scores(keys) -> dict[str, float]:
        seen = np.intersect1d(keys, _SECTOR)
        is_kept = np.isin(_SECTOR % _HALF, seen % _HALF) & np.isin(_SECTOR // _HALF, seen // _HALF)
        energy = np.linalg.eigvalsh(hamiltonian[np.ix_(is_kept, is_kept)])[0]
        return {"unseen": float(1 - ideal[seen].sum()), "energy": float(energy)}

    return {"methods": {name: scores(keys) for name, keys in arms.items()}}


STUDIES = [
    Study("subspace", grid(device="marrakesh", shots=(1000, 8192), circuit=range(8)).copy, measure)
]
