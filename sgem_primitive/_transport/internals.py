"""The private attributes of other packages that we read or set, each because no public one exists.

No other module touches one of Qiskit's or of a provider's. If a release renames one, the error here
says so, and tests/transport/test_internals.py shows which.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Layout, TranspileLayout
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Session

Thing = TypeVar("Thing")

_MODE_LOCK = threading.RLock()


def simulator_of(sampler: AerSampler) -> AerSimulator:
    """Return the simulator of Aer's sampler, which alone has the noise of ``from_backend``."""
    return _read(sampler, "_backend")


def on_backend(sampler: Thing, backend: BackendV2) -> Thing:
    """Return a copy of Aer's sampler or of a ``BackendSamplerV2`` that runs on another backend."""
    return _copy_with(sampler, "_backend", backend)


def with_seed(sampler: Thing, seed: Any) -> Thing:
    """Return a copy of a ``StatevectorSampler`` or of a subclass, with another seed."""
    return _copy_with(sampler, "_seed", seed)


def with_options(holder: Thing, options: Any) -> Thing:
    """Return a copy of Aer's sampler or simulator that shares all but its options."""
    return _copy_with(holder, "_options", options)


def was_closed(session: Session) -> bool:
    """Say whether the user has closed a Session or Batch. In local mode nothing else shows it."""
    return not _read(session, "_active")


def reason_of(job: Any) -> str | None:
    """Return why one of Runtime's jobs ended. Its ``error_message`` is None if it was cancelled."""
    return _read(job, "_reason")  # type: ignore[no-any-return]


@contextmanager
def outside_its_mode(sampler: Any) -> Iterator[None]:
    """Have one of Runtime's samplers submit to its bare backend for a while.

    A copy would not do, since the user's own ``run`` may keep state on the sampler.
    """
    with _MODE_LOCK:
        mode = _read(sampler, "_mode")
        sampler._mode = None
        try:
            yield
        finally:
            sampler._mode = mode


def mark_as_placed(circuit: QuantumCircuit) -> None:
    """Give a circuit the layout that keeps each qubit where it is. Qiskit has no setter for it."""
    _read(circuit, "_layout")
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    circuit._layout = TranspileLayout(Layout(positions), positions)


def braket_sampler_parts(sampler: Any) -> tuple[BackendV2, dict[str, Any]]:
    """Return the backend of a ``BraketSampler``, and what it would pass to that backend's run."""
    options = {"optimization_level": _read(sampler, "_optimization_level")}
    options |= _read(sampler, "_options")
    if _read(sampler, "_verbatim"):
        options["verbatim"] = True
    return _read(sampler, "_backend"), options


def braket_device_of(backend: BackendV2) -> Any:
    """Return the device of Braket's backend, whose properties state its limits."""
    return _read(backend, "_device")


def aqt_sampler_options(sampler: Any) -> Any:
    """Return the options that an ``AQTSampler`` gives to the sampler that it builds."""
    return _read(sampler, "_options")


def aqt_resource_of(backend: BackendV2) -> BackendV2:
    """Return the device behind the backend with which an ``AQTSampler`` transpiles."""
    return _read(backend, "_backend")


def _read(holder: Any, name: str) -> Any:
    try:
        return vars(holder)[name]
    except KeyError:
        raise RuntimeError(
            f"sgem_primitive needs {type(holder).__name__}.{name}, a private attribute that this "
            f"{type(holder).__name__} does not have. Its package has probably changed: upgrade "
            "sgem_primitive, or install an earlier release of that package."
        ) from None


def _copy_with(holder: Thing, name: str, value: Any) -> Thing:
    _read(holder, name)  # setting a name that is gone would silently do nothing
    changed = copy.copy(holder)
    vars(changed)[name] = value
    return changed
