"""What can be told of a backend from its class and its attributes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import IBMBackend

from .._circuits.gates import DeviceRules

TRANSPILING_PROVIDERS = ("qiskit_aqt_provider", "qiskit_braket_provider")
_PROVIDERS = (*TRANSPILING_PROVIDERS, "qiskit_ionq", "iqm")
_OWN_PACKAGES = ("qiskit", "qiskit_aer", "qiskit_ibm_runtime")
_USUAL_REP_DELAY = 250e-6  # seconds


def is_fake(backend: Any) -> bool:
    """Say whether a backend is one of Runtime's snapshots, whose base class is not public."""
    modules = (kind.__module__ for kind in type(backend).__mro__)
    return any(module.startswith("qiskit_ibm_runtime.fake_provider") for module in modules)


def is_ibms(backend: Any) -> bool:
    return isinstance(backend, IBMBackend) or is_fake(backend)


def target_of(backend: BackendV2 | None) -> Target | None:
    """Return a device's gates and couplings, or None for a simulator that stands for none."""
    if isinstance(backend, AerSimulator | BasicSimulator) and backend.coupling_map is None:
        return None
    return None if backend is None else backend.target


def rules_of(backend: BackendV2 | None) -> DeviceRules:
    """Return what is known of a backend beyond its Target."""
    target = target_of(backend)
    bounded = target is not None and "rzz" in target and target.gate_has_angle_bounds("rzz")
    return DeviceRules(is_ibms(backend) or bounded, is_foreign(backend))


def is_foreign(backend: BackendV2 | None) -> bool:
    """Say whether a backend is neither IBM's device nor one of Qiskit's own simulators."""
    if backend is None:
        return False
    owner = next(kind for kind in type(backend).__mro__ if "run" in vars(kind))
    return owner.__module__.partition(".")[0] not in _OWN_PACKAGES


def is_plain(thing: Any, *kinds: type) -> bool:
    """Say whether an object is of one of these very classes, with no ``run`` of its own."""
    return type(thing) in kinds and "run" not in vars(thing)


def is_ideal_aer(backend: Any, run_options: Mapping[str, Any]) -> bool:
    """Say whether a backend is Aer's simulator with no noise model."""
    if not is_plain(backend, AerSimulator):
        return False
    model = run_options.get("noise_model") or backend.options.noise_model
    return model is None or bool(model.is_ideal())


def bills_each_circuit(backend: BackendV2 | None) -> bool:
    """Say whether a provider has a least price for each circuit.

    IonQ and Quantinuum do, whichever client reaches them. Each has its name in its backends'.
    """
    if backend is None or not is_foreign(backend):
        return False
    name = f"{package_of(backend)} {backend.name}".lower()
    return "quantinuum" in name or ("ionq" in name and "simulator" not in name)


def package_of(thing: Any) -> str:
    """Return the provider's package from which an object's class descends, or empty text."""
    packages = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((name for name in packages if name in _PROVIDERS), "")


def max_shots_of(backend: Any) -> int | None:
    """Return the most shots of a circuit, which providers state in different places."""
    options = backend.options
    bounds = getattr(options, "validator", {}).get("shots")
    configuration = (
        backend.configuration() if callable(getattr(backend, "configuration", None)) else None
    )
    stated = [
        *(getattr(holder, "max_shots", None) for holder in (backend, options, configuration)),
        getattr(backend, "MAX_SHOTS", None),
        bounds[1] if isinstance(bounds, tuple) else None,
    ]
    return min((limit for limit in stated if isinstance(limit, int) and limit > 0), default=None)


def seconds_between_shots(
    backend: BackendV2 | None, rep_delay: float | None = None, resets: bool = True
) -> float:
    """Return the pause after a shot, by default the backend's, and the reset before the next."""
    if rep_delay is None:
        rep_delay = getattr(backend, "default_rep_delay", None)
    pause = _USUAL_REP_DELAY if rep_delay is None else rep_delay
    target = target_of(backend)
    if not resets or target is None or "reset" not in target:
        return pause
    durations = (each.duration or 0.0 for each in target["reset"].values() if each)
    return pause + max(durations, default=0.0)
