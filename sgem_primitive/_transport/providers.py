"""Chooses the sampler to wrap and its adapter. A provider with rules of its own is entered here."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_ibm_runtime import SamplerV2, Session

from .adapter import SamplerAdapter, is_foreign
from .other_backends import BackendRunner
from .runtime import RuntimeAdapter
from .server_side import ServerSideAdapter


def make_sampler(mode: Any, options: Any) -> BaseSamplerV2:
    """Return the sampler to wrap, with the options applied.

    Raises:
        TypeError: If ``mode`` is not a sampler, a backend, a Session, a Batch or None.
        ValueError: If the sampler has no such option.
    """
    if mode is None or isinstance(mode, BackendV2 | Session):
        backend = SamplerV2(mode).backend() if not isinstance(mode, BackendV2) else mode
        return BackendRunner(backend, options) if is_foreign(backend) else SamplerV2(mode, options)
    if not isinstance(mode, BaseSamplerV2):
        hint = " Get a backend from its name with service.backend(name)." * isinstance(mode, str)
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
    for adapter in (RuntimeAdapter, ServerSideAdapter):
        if isinstance(sampler, adapter.sampler_class):
            return adapter(sampler, seed, dry_run)
    if dry_run:
        raise ValueError(
            "dry_run is a service of IBM's, and this sampler is not Runtime's. To see what a call "
            "would spend, use cost()."
        )
    return SamplerAdapter(sampler)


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
