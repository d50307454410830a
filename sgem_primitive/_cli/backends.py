"""Finds a backend by name, and fits a circuit to it."""

from __future__ import annotations

from difflib import get_close_matches
from math import lcm
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Delay
from qiskit.providers import BackendV2
from qiskit.transpiler import TranspilerError
from qiskit.utils import apply_prefix
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider

from .._circuits.isa import require_isa
from .._errors import describe
from .._transport.backends import is_fake

MAX_SIMULATED_QUBITS = 16


def find_backend(name: str) -> BackendV2:
    """A fake backend, or a real one through the user's saved account."""
    classes = [item for item in vars(fake_provider).values() if hasattr(item, "backend_name")]
    for fake in classes:
        if name.lower() in (fake.backend_name, fake.__name__.lower()):
            return fake()
    names = {fake.backend_name for fake in classes}
    near = get_close_matches(name.lower(), names, n=3) or ["fake_jakarta", "fake_torino"]
    hint = f"Simulated ones include {', '.join(near)}."
    if name.lower().startswith("fake"):
        raise ValueError(f"Unknown backend {name!r}. {hint}")
    try:
        return QiskitRuntimeService().backend(name)
    except Exception as error:
        raise ValueError(
            f"Unknown backend {name!r}: no saved IBM account offers it ({describe(error)}). {hint}"
        ) from error


def is_simulated(backend: BackendV2) -> bool:
    return is_fake(backend)


def fit(
    circuit: QuantumCircuit, backend: BackendV2, seed: int | None, keep_isa: bool = False
) -> QuantumCircuit:
    """Transpile, but leave a circuit on physical qubits where it is.

    A circuit is on physical qubits if it has a layout. So is one that the device can run as it
    stands, if it spans the whole device or ``keep_isa`` is set.

    Raises:
        ValueError: If the circuit does not fit the device, or is too wide to simulate.
    """
    if circuit.num_qubits > backend.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits, but {backend.name} has "
            f"{backend.num_qubits}."
        )
    _require_simulable(circuit, backend)  # before, since transpiling can be slow, and after routing
    is_placed = circuit.layout is not None
    if (is_placed or keep_isa or circuit.num_qubits == backend.num_qubits) and _is_isa(
        circuit, backend
    ):
        return circuit
    options: dict[str, Any] = {"optimization_level": 2}
    try:
        if is_placed:
            in_place = {"initial_layout": list(range(circuit.num_qubits)), "routing_method": "none"}
            options = {"optimization_level": 0, **in_place}
        native = transpile(
            _with_aligned_delays(circuit, backend), backend, seed_transpiler=seed, **options
        )
    except TranspilerError as error:
        where = " on the physical qubits that it names" if is_placed else ""
        raise ValueError(
            f"{backend.name} cannot run the circuit{where}: {error.message}"
        ) from error
    _require_simulable(native, backend)
    return native


def _with_aligned_delays(circuit: QuantumCircuit, backend: BackendV2) -> QuantumCircuit:
    """Round each delay to the device's grid. The transpiler would refuse it, or pad every qubit."""
    target = backend.target
    if "delay" not in circuit.count_ops() or not target.dt:
        return circuit
    grid = lcm(target.pulse_alignment, target.acquire_alignment)
    aligned = circuit.copy()
    for index, item in enumerate(circuit.data):
        if item.name == "delay" and (unit := item.operation.unit) != "expr":
            ticks = (
                item.params[0] if unit == "dt" else apply_prefix(item.params[0], unit) / target.dt
            )
            aligned.data[index] = item.replace(operation=Delay(grid * round(ticks / grid)))
    return aligned


def _is_isa(circuit: QuantumCircuit, backend: BackendV2) -> bool:
    try:
        require_isa(circuit, backend.target, "The circuit")
    except ValueError:
        return False
    return True


def _require_simulable(circuit: QuantumCircuit, backend: BackendV2) -> None:
    used = {qubit for item in circuit.data if item.name != "barrier" for qubit in item.qubits}
    if is_simulated(backend) and len(used) > MAX_SIMULATED_QUBITS:
        raise ValueError(
            f"The circuit is too wide to simulate with noise: it uses {len(used)} qubits, and the "
            f"limit on a fake backend is {MAX_SIMULATED_QUBITS}."
        )
