"""Finds a backend by name, and fits a circuit to it."""

from __future__ import annotations

from difflib import get_close_matches

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2
from qiskit_ibm_runtime import QiskitRuntimeService, fake_provider
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from .._errors import describe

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
    return isinstance(backend, FakeBackendV2)


def fit(circuit: QuantumCircuit, backend: BackendV2, seed: int | None) -> QuantumCircuit:
    """Transpile. The width is checked before, since that can be slow, and after routing."""
    if circuit.num_qubits > backend.num_qubits:
        raise ValueError(
            f"The circuit has {circuit.num_qubits} qubits, but {backend.name} has "
            f"{backend.num_qubits}."
        )
    _check_simulable(circuit, backend)
    native = transpile(circuit, backend, optimization_level=2, seed_transpiler=seed)
    _check_simulable(native, backend)
    return native


def _check_simulable(circuit: QuantumCircuit, backend: BackendV2) -> None:
    used = {qubit for item in circuit.data if item.name != "barrier" for qubit in item.qubits}
    if is_simulated(backend) and len(used) > MAX_SIMULATED_QUBITS:
        raise ValueError(
            f"The circuit is too wide to simulate with noise: it uses {len(used)} qubits, and the "
            f"limit on a fake backend is {MAX_SIMULATED_QUBITS}."
        )
