"""Chooses the sampler to wrap and its adapter. A provider with rules of its own is entered here."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit.providers import BackendV2
from qiskit_ibm_runtime import SamplerV2, Session

from .adapter import SamplerAdapter
from .runtime import RuntimeAdapter


def make_sampler(mode: Any, options: Any) -> BaseSamplerV2:
    """Return the sampler to wrap, with the options applied.

    Raises:
        TypeError: If ``mode`` is not a sampler, a backend, a Session, a Batch or None.
        ValueError: If the sampler has no such option.
    """
    if mode is None or isinstance(mode, BackendV2 | Session):
        return SamplerV2(mode=mode, options=options)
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


def make_adapter(sampler: BaseSamplerV2, seed: int | None) -> SamplerAdapter:
    """Return an adapter for one call. The seed fixes a simulation that has none of its own."""
    if isinstance(sampler, SamplerV2):
        return RuntimeAdapter(sampler, seed)
    return SamplerAdapter(sampler)


def _apply(options: Mapping[str, Any], holder: Any, owner: str) -> None:
    for name, value in options.items():
        # Aer reads backend_options once, when its sampler is built.
        if not hasattr(holder, name) or name == "backend_options":
            raise ValueError(f"{owner} has no option {name!r} that can be set once it is built.")
        current = getattr(holder, name)
        if isinstance(value, Mapping) and hasattr(current, "model_dump"):
            _apply(value, current, owner)
        else:
            setattr(holder, name, value)
