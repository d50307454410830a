"""Turns the user's PUBs into validated tasks."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.analysis import analyze_circuit
from .._circuits.parts import CircuitParts
from .._counts.outcomes import Floats
from .._errors import CannotMitigate, describe
from .._transport.adapter import SamplerAdapter
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .._transport.rows import parameter_rows
from .footprint import Footprint

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Share:
    """A task's part among those that pool their shots, as an estimator's groups of terms do.

    Attributes:
        pool: It is equal for tasks that divide their shots between them.
        weight: The task's claim on those shots.
        calibration: It is equal for tasks of a pool that use the calibration of the first of them.
    """

    pool: Hashable
    weight: float
    calibration: int


@dataclass(frozen=True, eq=False)
class Task:
    """A PUB to run, with its circuit's parts or the reason why it cannot be mitigated.

    ``too_long`` names what a provider has no room for: ``"twirl"``, ``"check"`` or the fold.
    With ``as_given``, the circuit is not even repeated to share a job with others.
    """

    name: str
    pub: SamplerPub
    parts: CircuitParts | None
    obstacle: str = ""
    too_long: tuple[str, ...] = ()
    as_given: bool = False
    share: Share | None = None

    @cached_property
    def values(self) -> Floats:
        """The parameter values, with shape (bindings, parameters)."""
        return parameter_rows(self.pub)

    def sized(self, layout: RowLayout, passes: int, limits: Limits) -> RowLayout:
        """Return the layout with the size of a circuit that holds this one so many times."""
        if limits.max_upload_bytes is None and not limits.dynamic_runs_alone:
            return layout
        return self._footprint.sized(layout, passes, limits)

    @cached_property
    def _footprint(self) -> Footprint:
        return Footprint.of(self.parts.circuit if self.parts else self.pub.circuit)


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
    """Validate a PUB and analyse its circuit.

    Raises:
        ValueError: If the values do not fit the circuit, or the device cannot run it.
    """
    # Calibrations are built later, by when the user may have changed the circuit in place.
    pub = SamplerPub.coerce((circuit.copy(), values, adapter.accepted_shots(shots)))
    if not np.isfinite(values).all():
        raise ValueError(f"{name} has a parameter value that is not finite.")
    adapter.require_runnable(pub, name)
    if not adapter.classified:
        return Task(name, pub, None, "its measurements come back as level-1 data, not as bits")
    try:
        return Task(name, pub, analyze_circuit(pub.circuit, adapter.gate_set(pub.circuit)))
    except CannotMitigate as obstacle:
        return Task(name, pub, None, str(obstacle))
    except Exception as error:  # a fault of ours must not keep the circuit from running
        logger.exception("Analysing %s broke off", name)
        return Task(name, pub, None, f"it could not be analysed ({describe(error)})")
