"""Turns the user's PUBs into validated tasks."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.isa import require_isa
from .._circuits.parts import CircuitParts
from .._circuits.segmenting import analyze_circuit
from .._circuits.structure import Structure
from .._counts.outcomes import Floats
from .._errors import CannotMitigate, describe
from .._probes import Probe
from .._transport.adapter import SamplerAdapter
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .footprint import Footprint

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Portion:
    """A task's part among those that divide their shots, as an estimator's groups of terms do.

    Attributes:
        budget: It is equal for those tasks.
        weight: The task's shots, as a multiple of their mean.
    """

    budget: Hashable
    weight: float


@dataclass(frozen=True, eq=False)
class Task:
    """A PUB to run, with its circuit's parts or the reason why it cannot be mitigated.

    ``too_long`` gives the limit that leaves no room for the ``"twirl"``, the ``"check"`` or the
    fold. ``row_bytes`` gives the size of a row of each probe, where each is uploaded whole.
    With ``as_given``, the circuit is not even repeated to share a job with others.
    """

    name: str
    pub: SamplerPub
    parts: CircuitParts | None
    footprint: Callable[[], Footprint]
    obstacle: str = ""
    too_long: Mapping[str, str] = field(default_factory=dict)
    row_bytes: Callable[[Probe], int] | None = None
    as_given: bool = False
    portion: Portion | None = None

    @cached_property
    def values(self) -> Floats:
        """The parameter values, with shape (bindings, parameters)."""
        return parameter_table(self.pub)

    @property
    def budget(self) -> Hashable:
        """A key that is equal for tasks that divide their shots. Any other task is its own."""
        return self.portion.budget if self.portion else self

    @property
    def weight(self) -> float:
        return self.portion.weight if self.portion else 1.0

    def sized(self, layout: RowLayout, probe: Probe, limits: Limits) -> RowLayout:
        """Return the layout with the size of this probe of the task's circuit."""
        if self.row_bytes:
            return replace(layout, row_bytes=self.row_bytes(probe))
        if limits.max_upload_bytes is None and not limits.dynamic_runs_alone:
            return layout
        return self.footprint().sized(layout, probe.passes, limits)


class Binding(NamedTuple):
    """One binding of a task that can be mitigated, by its flat index."""

    task: Task
    number: int

    @property
    def parts(self) -> CircuitParts:
        assert self.task.parts is not None
        return self.task.parts

    @property
    def values(self) -> dict[Parameter, float]:
        parameters = self.task.pub.circuit.parameters
        return dict(zip(parameters, self.task.values[self.number].tolist(), strict=True))

    def structure(self) -> Structure:
        """Return what determines its noise."""
        return Structure.of(self.parts, self.values)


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


class TaskMaker:
    """Makes the tasks of one call. Tasks of the same circuit share its analysis."""

    def __init__(self, adapter: SamplerAdapter) -> None:
        self._adapter = adapter
        # The circuit is held too, so that no other takes its id.
        self._first: dict[int, tuple[QuantumCircuit, Task]] = {}

    def make(self, name: str, circuit: QuantumCircuit, values: Floats, shots: int | None) -> Task:
        """Validate a PUB and analyse its circuit.

        Raises:
            ValueError: If the values do not fit the circuit, or the device cannot run it.
        """
        _, first = self._first.get(id(circuit), (None, None))
        # Calibrations are built later, by when the user may have changed the circuit in place.
        snapshot = first.pub.circuit if first else circuit.copy()
        pub = SamplerPub.coerce((snapshot, values, self._adapter.accepted_shots(shots)))
        if not np.isfinite(values).all():
            raise ValueError(f"{name} has a parameter value that is not finite.")
        if first is None and self._adapter.target is not None:
            require_isa(snapshot, self._adapter.target, name)
        self._adapter.require_runnable(pub, name)
        if first:
            return replace(first, name=name, pub=pub)
        parts, obstacle = self._analysed(snapshot, name)
        footprint = cache(partial(Footprint.of, parts.circuit if parts else snapshot))
        task = Task(name, pub, parts, footprint, obstacle)
        self._first[id(circuit)] = circuit, task
        return task

    def _analysed(self, circuit: QuantumCircuit, name: str) -> tuple[CircuitParts | None, str]:
        if not self._adapter.classified:
            return None, "its measurements come back as level-1 data, not as bits"
        try:
            return analyze_circuit(circuit, self._adapter.gate_set(circuit)), ""
        except CannotMitigate as obstacle:
            return None, str(obstacle)
        except Exception as error:  # a fault of ours must not keep the circuit from running
            logger.exception("Analysing %s broke off", name)
            return None, f"it could not be analysed ({describe(error)})"


def parameter_table(pub: SamplerPub) -> Floats:
    """Return the parameter values with shape (bindings, parameters), in the circuit's order."""
    values: Floats = pub.parameter_values.as_array(pub.circuit.parameters)
    return values.reshape(pub.size, pub.circuit.num_parameters)
