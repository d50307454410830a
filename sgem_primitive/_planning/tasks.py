"""Turns the user's PUBs into checked tasks."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.analysis import CircuitParts, analyze_circuit
from .._circuits.twirl_rules import is_multiple_of_pi
from .._counts.outcomes import Floats
from .._errors import CannotMitigate
from .._transport.adapter import SamplerAdapter
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .._transport.rows import parameter_rows

# Upper estimates, for an upload that is compressed and then encoded as text.
_INSTRUCTION_BYTES, _PARAMETER_BYTES, _VALUE_BYTES = 40, 100, 11
_SHARED_ANGLES = 150


@dataclass(frozen=True, eq=False)
class Task:
    """A PUB to run, with its circuit's parts or the reason why it cannot be mitigated."""

    name: str
    pub: SamplerPub
    parts: CircuitParts | None
    obstacle: str = ""

    @cached_property
    def values(self) -> Floats:
        """The parameter values, with shape (bindings, parameters)."""
        return parameter_rows(self.pub)

    @cached_property
    def _size(self) -> tuple[int, int, int]:
        """Its instructions, its angles that no twirl can share, and its busiest qubit's load."""
        circuit = self.parts.circuit if self.parts else self.pub.circuit
        angles = sum(not _is_clifford(angle) for item in circuit.data for angle in item.params)
        load = Counter(qubit for item in circuit.data for qubit in item.qubits)
        return len(circuit), angles, max(load.values(), default=0)

    def sized(self, layout: RowLayout, passes: int, limits: Limits) -> RowLayout:
        """Return the layout with the size of a circuit that holds this one so many times."""
        if limits.max_upload_bytes is None:
            return layout
        instructions, angles, load = (passes * count for count in self._size)
        parameters = angles + _SHARED_ANGLES if layout.frames else self.pub.circuit.num_parameters
        return replace(
            layout,
            circuit_bytes=_INSTRUCTION_BYTES * instructions + _PARAMETER_BYTES * parameters,
            row_bytes=_VALUE_BYTES * parameters,
            qubit_instructions=2 * load,  # twirls and inverses add Z rotations
        )


def _is_clifford(angle: Any) -> bool:
    return isinstance(angle, float) and is_multiple_of_pi(2 * angle)


def as_list(pubs: Iterable[Any]) -> list[Any]:
    """Return the PUBs as a list, or raise a ``ValueError`` if one was given without a list."""
    if isinstance(pubs, QuantumCircuit) or not isinstance(pubs, Iterable):
        raise ValueError("run takes a list of PUBs: write run([circuit]), not run(circuit).")
    return list(pubs)


def values_for(circuit: QuantumCircuit, pub: Any) -> Floats:
    """Return a PUB's values for its transpiled circuit, which may have lost parameters."""
    names = [parameter.name for parameter in pub.circuit.parameters]
    column = {name: index for index, name in enumerate(names)}
    values: Floats = pub.parameter_values.as_array(names)
    return values[..., [column[parameter.name] for parameter in circuit.parameters]]


def make_task(
    name: str, circuit: QuantumCircuit, values: Floats, shots: int | None, adapter: SamplerAdapter
) -> Task:
    """Check a PUB and analyse its circuit.

    Raises:
        ValueError: If the values do not fit the circuit, or the device cannot run it.
    """
    # Calibrations are built later, by when the user may have changed the circuit in place.
    pub = SamplerPub.coerce((circuit.copy(), values, adapter.accepted_shots(shots)))
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has a parameter value that is not finite.")
    adapter.check_pub(pub, name)
    if not adapter.classified:
        return Task(name, pub, None, "its measurements come back as level-1 data, not as bits")
    try:
        return Task(name, pub, analyze_circuit(pub.circuit, adapter.gate_set(pub.circuit)))
    except CannotMitigate as obstacle:
        return Task(name, pub, None, str(obstacle))
