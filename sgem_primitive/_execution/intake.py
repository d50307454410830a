"""Turns the user's PUBs into checked tasks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.anatomy import Anatomy, dissect
from .._circuits.isa import check_isa, check_rzz_angles
from .._errors import CannotMitigate
from .._numerics.outcomes import Floats
from .gateway import Gateway
from .packing import rows_of
from .runtime import is_ibm_device


@dataclass(frozen=True, eq=False)
class Task:
    """A PUB with its anatomy, or with the reason why it has none."""

    name: str
    pub: SamplerPub
    anatomy: Anatomy | None
    obstacle: str = ""

    @cached_property
    def values(self) -> Floats:
        return rows_of(self.pub)


def as_list(pubs: Iterable[Any]) -> list[Any]:
    if isinstance(pubs, QuantumCircuit) or not isinstance(pubs, Iterable):
        raise ValueError("run takes a list of PUBs: write run([circuit]), not run(circuit).")
    return list(pubs)


def transpiled(circuits: list[QuantumCircuit], pass_manager: Any) -> list[QuantumCircuit]:
    """A circuit given twice is transpiled once. One at a time avoids a pool of processes."""
    if pass_manager is None:
        return circuits
    distinct = {id(circuit): circuit for circuit in circuits}
    done = {key: pass_manager.run(circuit) for key, circuit in distinct.items()}
    return [done[id(circuit)] for circuit in circuits]


def values_for(circuit: QuantumCircuit, pub: Any) -> Floats:
    """The PUB's values for a transpiled circuit, which may have lost parameters."""
    names = [parameter.name for parameter in pub.circuit.parameters]
    column = {name: index for index, name in enumerate(names)}
    values: Floats = pub.parameter_values.as_array(names)
    return values[..., [column[parameter.name] for parameter in circuit.parameters]]


def make_task(
    name: str, circuit: QuantumCircuit, values: Floats, shots: int | None, gateway: Gateway
) -> Task:
    # Calibrations are built later, by when the user may have changed the circuit in place.
    pub = SamplerPub.coerce((circuit.copy(), values, gateway.accepted_shots(shots)))
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has a parameter value that is not finite.")
    target = gateway.target
    if target is not None:
        check_isa(pub.circuit, target, name)
    if is_ibm_device(gateway.backend):
        check_rzz_angles(pub, name)
    if not gateway.classified:
        return Task(name, pub, None, "its measurements come back as level-1 data, not as bits")
    try:
        return Task(name, pub, dissect(pub.circuit, target))
    except CannotMitigate as obstacle:
        return Task(name, pub, None, str(obstacle))
