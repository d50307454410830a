"""The harsh device at sizes beyond a density matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit.primitives import PrimitiveJob

from .fermions import FermionChain
from .gates import Gate
from .harsh import Harshness, HarshSampler
from .trajectories import MAX_QUBITS, trajectory_shots


class DeepSampler(HarshSampler):
    """Runs each entangled group of up to 14 qubits by trajectories, at any depth.

    Args:
        name: A device whose two-qubit gate is ``cz``.
        harshness: Its errors.
        seed: It draws the shots.
        leakage: The chance that a ``cz`` leaks one of its qubits.
        drift: The share by which the rates of Pauli errors rise or fall from a job to the next.
    """

    def __init__(
        self, name: str, harshness: Harshness, seed: int, leakage: float = 0, drift: float = 0
    ) -> None:
        super().__init__(name, harshness, seed)
        self.leakage = leakage
        self._scale = 1.0
        self._drifted = 1 + drift * self._rng.choice([-1, 1])

    def run(self, pubs: Iterable[Any], *, shots: int | None = None) -> PrimitiveJob:
        self._scale = self._drifted if self.jobs % 2 else 1.0
        return super().run(pubs, shots=shots)

    def _states(
        self, gates: list[Gate], width: int, bindings: int, shots: int
    ) -> NDArray[np.bool_]:
        if width > MAX_QUBITS:
            return super()._states(gates, width, bindings, shots)
        return trajectory_shots(
            gates, width, (bindings, shots), self._rng, scale=self._scale, leakage=self.leakage
        )


class FermionSampler(HarshSampler):
    """Runs chains of free fermions at any size, with no crosstalk and each error as its twirl.

    A group of entangled qubits may also be Clifford, or hold any gates on up to three qubits.
    """

    def __init__(self, name: str, harshness: Harshness, seed: int) -> None:
        super().__init__(name, harshness, seed)
        self.exact_qubits = 3

    def crosstalk_edges(self) -> list[tuple[int, int]]:
        return []

    def _states(
        self, gates: list[Gate], width: int, bindings: int, shots: int
    ) -> NDArray[np.bool_]:
        if width <= self.exact_qubits or all(gate.is_clifford for gate in gates):
            return super()._states(gates, width, bindings, shots)
        return FermionChain.of(gates, width).shots(bindings, shots, self._rng)
