"""Brings the state of a pickled sampler or estimator into today's form.

Machine-learning models are saved with their primitive inside.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._execution.pipeline import Pipeline

State = dict[str, Any]


def sampler_state(state: State) -> State:
    """In 0.1.0 it held what its pipeline holds now."""
    if "_pipeline" in state:
        return state
    state = dict(state)
    given = {name: state.pop(f"_{name}") for name in ("pass_manager", "seed")}
    settings = vars(state.pop("_settings"))
    pipeline = Pipeline(state.pop("_sampler"), None, **given, **settings)
    return state | {"_pipeline": pipeline}


def estimator_state(state: State, make_estimator: Callable[..., Any]) -> State:
    """In 0.1.0 it held a whole ``MitigatedSampler``."""
    if "_pipeline" in state:
        return state
    pipeline = vars(state["_sampler"])["_pipeline"]
    fresh = make_estimator(pipeline.sampler, default_precision=state["default_precision"])
    return dict(vars(fresh), _pipeline=pipeline)
