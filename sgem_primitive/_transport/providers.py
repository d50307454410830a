"""Chooses the sampler to wrap and its adapter. A provider with rules of its own is entered here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any, TypeAlias

from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, StatevectorSampler
from qiskit.providers import BackendV2
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, SamplerV2, Session

from .adapter import SamplerAdapter
from .backend_adapter import BackendAdapter, BackendRunner
from .backends import is_foreign, is_plain, package_of
from .internals import aqt_sampler_options, braket_sampler_parts
from .runtime import RuntimeAdapter
from .simulators import AerAdapter, LocalBackendAdapter, StatevectorAdapter
from .vendors import AqtAdapter, BraketAdapter, IonqAdapter, IqmAdapter

Mode: TypeAlias = BaseSamplerV2 | BackendV2 | Session | None
"""What a primitive runs on. A Batch is a Session."""

_SERVER_SIDE = "qiskit_ibm_runtime.server_side"
_VENDORS: dict[str, type[BackendAdapter]] = {
    "qiskit_braket_provider": BraketAdapter,
    "qiskit_aqt_provider": AqtAdapter,
    "qiskit_ionq": IonqAdapter,
    "iqm": IqmAdapter,
}


def make_sampler(mode: Mode, options: Any) -> BaseSamplerV2:
    """Return the sampler to wrap, with the options applied.

    Raises:
        TypeError: If ``mode`` is not a sampler, a backend, a Session, a Batch or None.
        ValueError: If the sampler has no such option.
    """
    if mode is None or isinstance(mode, BackendV2 | Session):
        backend = SamplerV2(mode).backend() if not isinstance(mode, BackendV2) else mode
        return BackendRunner(backend, options) if is_foreign(backend) else SamplerV2(mode, options)
    if not isinstance(mode, BaseSamplerV2):
        hint = ""
        if isinstance(mode, str):
            hint = " Get a backend from its name with service.backend(name)."
        raise TypeError(
            f"mode must be a BaseSamplerV2, a backend, a Session, a Batch or None, not {mode!r}."
            + hint
        )
    if isinstance(options, Mapping):
        _apply(options, getattr(mode, "options", None), type(mode).__name__)
    elif options is not None:
        mode.options = options
    return mode


def make_adapter(sampler: BaseSamplerV2, seed: int | None, dry_run: bool = False) -> SamplerAdapter:
    """Return an adapter for one call. The seed fixes a simulation that has none of its own.

    Raises:
        ValueError: If the sampler cannot honour ``dry_run`` or one of its options.
    """
    if SamplerV2 in type(sampler).__mro__:  # a MitigatedSampler would pass isinstance
        return RuntimeAdapter(sampler, seed, dry_run)
    if any(kind.__module__.startswith(_SERVER_SIDE) for kind in type(sampler).__mro__):
        from .server_side import ServerSideAdapter  # Runtime may remove what this imports

        return ServerSideAdapter(sampler, seed, dry_run)
    if dry_run:
        raise ValueError(
            "dry_run is a service of IBM's, and this sampler is not Runtime's. To see what a call "
            "would spend, use cost()."
        )
    if isinstance(sampler, StatevectorSampler):
        return StatevectorAdapter(sampler)
    if isinstance(sampler, AerSampler):
        return AerAdapter(sampler)
    if is_plain(sampler, BackendSamplerV2) and not (
        is_foreign(sampler.backend) or isinstance(sampler.backend, IBMBackend)
    ):
        return LocalBackendAdapter(sampler)
    return _backend_adapter(sampler) or SamplerAdapter(sampler)


def _backend_adapter(sampler: Any) -> BackendAdapter | None:
    """Bypass a sampler that only calls a provider's backend, since it may misread the result."""
    if isinstance(sampler, BackendRunner):
        sampler.require_known_options()
        seed = {"seed_simulator": sampler.options.simulator.seed_simulator}
        return _for_backend(sampler, sampler.backend(), seed, transpiles=False)
    if "run" in vars(sampler):
        return None
    owner = getattr(type(sampler).run, "__qualname__", "")
    if owner == "BraketSampler.run":
        backend, options = braket_sampler_parts(sampler)
        return _for_backend(sampler, backend, options, transpiles=not options.get("verbatim"))
    if is_aqts := owner == "AQTSampler.run":
        backend = sampler.backend_factory(sampler.backend)
        sampler = sampler.sampler_factory(backend, aqt_sampler_options(sampler))
    if type(sampler).run is not BackendSamplerV2.run or not is_foreign(sampler.backend):
        return None
    options = {"seed_simulator": sampler.options.seed_simulator}
    options |= sampler.options.run_options or {}
    if options.get("meas_level", 2) != 2:
        return None
    return _for_backend(sampler, sampler.backend, options, transpiles=is_aqts)


def _for_backend(
    sampler: Any, backend: BackendV2, options: Mapping[str, Any], *, transpiles: bool
) -> BackendAdapter:
    adapter = _VENDORS.get(package_of(backend), BackendAdapter)
    return adapter(sampler, backend, options, transpiles=transpiles)


def _apply(options: Mapping[str, Any], holder: Any, owner: str) -> None:
    for name, value in options.items():
        # Aer reads backend_options once, when its sampler is built.
        if not hasattr(holder, name) or name == "backend_options":
            raise ValueError(f"{owner} has no option {name!r} that can be set once it is built.")
        current = getattr(holder, name)
        if isinstance(value, Mapping) and (hasattr(current, "model_dump") or is_dataclass(current)):
            _apply(value, current, owner)
        else:
            setattr(holder, name, value)
