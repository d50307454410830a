"""Turns options, noise models and Targets into values that change when they are edited."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, is_dataclass
from typing import Any

from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel, QuantumError, ReadoutError

_HARMLESS = ("default_shots", "shots", "seed_simulator", "sampler_seed")


@dataclass(frozen=True)
class _Same:
    """Equal for the same object with the same description. Holding it keeps its id its own."""

    thing: Any = field(compare=False)
    identity: int
    description: str


def frozen(value: Any) -> Hashable:
    """Return what is equal as long as nothing that bears on noise has changed."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Target):
        return _of_target(value)
    if isinstance(value, ReadoutError):
        return bytes(value.probabilities.tobytes())
    if isinstance(value, QuantumError):  # a model composes a new one when it gains an error
        return _Same(value, id(value), "")
    if is_dataclass(value) or isinstance(value, NoiseModel):
        value = vars(value)
    if isinstance(value, Mapping):
        return tuple((key, frozen(item)) for key, item in value.items() if key not in _HARMLESS)
    if isinstance(value, list | tuple):
        return tuple(map(frozen, value))
    if isinstance(value, set):
        return frozenset(map(frozen, value))
    return _Same(value, id(value), str(value))


def _of_target(target: Target) -> Hashable:
    gates = [
        (name, qubits, known and (known.error, known.duration))
        for name, by_qubits in target.items()
        for qubits, known in by_qubits.items()
    ]
    qubits = [qubit and (qubit.t1, qubit.t2) for qubit in target.qubit_properties or ()]
    return hash((*gates, *qubits))
