"""Connected chains that are free fermions, so that they can be simulated at any size.

All their free angles lie within an eighth of a turn of a Clifford circuit with a certain outcome.
"""

import numpy as np
from qiskit import QuantumCircuit

from .algorithms import Rng, brickwork
from .workloads import ising


def hopping_chain(width: int, steps: int, hop, pairing: float = 0.0, field=0.0) -> QuantumCircuit:
    """Particles start on every other site and hop. ``pairing`` makes and destroys them in pairs."""
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for _ in range(steps):
        for site in brickwork(width):
            angle = np.broadcast_to(hop, width)[site]
            circuit.rxx(angle + pairing, site, site + 1)
            circuit.ryy(angle - pairing, site, site + 1)
            circuit.barrier(site, site + 1)  # merged with the next, its angles would be no pairs
        for site, angle in enumerate(np.broadcast_to(field, width)):
            circuit.rz(angle, site)
    return circuit


def kicked(width: int, rng: Rng) -> QuantumCircuit:
    """Floquet dynamics with one cz for each bond."""
    circuit = QuantumCircuit(width)
    kick = rng.uniform(0.3, 0.7)
    for _ in range(16):
        circuit.rx(kick, range(width))
        for site in brickwork(width):
            circuit.sdg([site, site + 1])
            circuit.cz(site, site + 1)
    return circuit


def quench(width: int, rng: Rng) -> QuantumCircuit:
    """Trotter steps of an Ising chain in a transverse field."""
    return ising(width, 8, rng.uniform(0.25, 0.45), rng.uniform(0.5, 0.75))


def localised(width: int, rng: Rng) -> QuantumCircuit:
    """Particles hop in a random field."""
    return hopping_chain(width, 4, rng.uniform(0.25, 0.4), field=rng.uniform(-0.75, 0.75, width))


def paired(width: int, rng: Rng) -> QuantumCircuit:
    """A Kitaev chain, which keeps only the parity of its particles."""
    return hopping_chain(width, 4, rng.uniform(0.15, 0.25), rng.uniform(0.05, 0.15), field=0.4)


def flipping(width: int, rng: Rng) -> QuantumCircuit:
    """Kicks of nearly half a turn, under random couplings."""
    return ising(width, 6, np.pi - rng.uniform(0.15, 0.4, width), rng.uniform(0.3, 0.75, width))


def dimerised(width: int, rng: Rng) -> QuantumCircuit:
    """Strong and weak bonds take turns."""
    return hopping_chain(width, 3, np.resize([rng.uniform(0.4, 0.7), rng.uniform(0.1, 0.3)], width))


PUBLISHED = (kicked, quench, localised, paired)
DEVELOPMENT = (flipping, dimerised)
CHAINS = {build.__name__: build for build in PUBLISHED + DEVELOPMENT}
KEEP_NUMBER = ("localised", "dimerised")
