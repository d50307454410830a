"""Takes the options of Runtime's estimator, and honours or refuses each."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from qiskit.primitives import BaseSamplerV2
from qiskit_ibm_runtime import EstimatorOptions, SamplerOptions

_SHARED = (
    "dynamical_decoupling",
    "environment",
    "experimental",
    "max_execution_time",
    "simulator",
    "twirling",
)
_OWN = ("default_precision", "default_shots", "resilience", "resilience_level")


def split_options(mode: Any, options: Any) -> tuple[EstimatorOptions, Any]:
    """Return the estimator's own options, and those to give to the sampler that it wraps."""
    if isinstance(options, EstimatorOptions):
        return options, None
    if not isinstance(mode, BaseSamplerV2):
        return as_estimator_options(options), None
    if not isinstance(options, Mapping):
        return EstimatorOptions(), options
    for_estimator = {name: value for name, value in options.items() if name in _OWN}
    return EstimatorOptions(**for_estimator), {
        name: options[name] for name in options.keys() - for_estimator
    }


def as_estimator_options(options: Any) -> EstimatorOptions:
    """Accept them as an object or a mapping, or as a sampler's options.

    Raises:
        ValueError: If an option is unknown or invalid.
        TypeError: If ``options`` is of another type.
    """
    if isinstance(options, EstimatorOptions):
        return options
    if isinstance(options, SamplerOptions):
        options = options.model_dump(exclude_defaults=True)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be EstimatorOptions or a mapping, not {options!r}.")
    given = dict(options or {})
    if isinstance(execution := given.get("execution"), Mapping):
        given["execution"] = execution = dict(execution)
        if execution.pop("meas_type", "classified") != "classified":
            raise ValueError("An estimator needs bits, but meas_type asks for level-1 data.")
    return EstimatorOptions(**given)


def takes_settings(options: Any) -> bool:
    """Say whether a sampler's options are an object on which a user can set names."""
    return hasattr(options, "__dict__")


def shots_option(sampler: BaseSamplerV2) -> Any:
    """Return the very object that a sampler's options hold as ``default_shots``, or None."""
    return getattr(getattr(sampler, "options", None), "default_shots", None)


def adopt_options(options: EstimatorOptions, sampler: BaseSamplerV2) -> None:
    """Take over the estimator's options that were set on a sampler's, which accept any name.

    Raises:
        ValueError: If such an option is invalid.
    """
    samplers_options = getattr(sampler, "options", None)
    if is_dataclass(samplers_options):
        stray = vars(samplers_options).keys() - {field.name for field in fields(samplers_options)}
        for name in stray & EstimatorOptions.model_fields.keys():
            setattr(options, name, vars(samplers_options)[name])


def apply_options(options: EstimatorOptions, sampler: BaseSamplerV2, owns_sampler: bool) -> None:
    """Pass on to the sampler what it has to do. A sampler of the user's keeps what is not set.

    Raises:
        ValueError: For an option that cannot be honoured.
    """
    resilience = options.resilience.model_dump(exclude_defaults=True)
    asked = [name for name, value in resilience.items() if value and name != "measure_mitigation"]
    if options.resilience_level > 1 or asked:
        name = f"resilience.{asked[0]}" if asked else "resilience_level=2"
        raise ValueError(
            f"{name} asks for Runtime's own gate mitigation, which this estimator replaces. Remove "
            "it, and raise overhead= for a more accurate result."
        )
    changed = options.model_dump(exclude=set(_OWN), exclude_defaults=True)
    samplers_options = getattr(sampler, "options", None)
    if not isinstance(samplers_options, SamplerOptions):
        if changed:
            raise ValueError(f"{type(sampler).__name__} has no option {next(iter(changed))!r}.")
        return
    for name in _SHARED:
        if owns_sampler or name in changed:
            setattr(samplers_options, name, copy.deepcopy(getattr(options, name)))
    if owns_sampler or "execution" in changed:
        samplers_options.update(execution=options.execution.model_dump())
