"""Brings the state of a pickled sampler or estimator into today's form.

Machine-learning models are saved with their primitive inside.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

State = dict[str, Any]


def sampler_state(state: State, make_pipeline: Callable[..., Any]) -> State:
    """Upgrade a sampler's state, which in 0.1.0 held what its pipeline holds now."""
    if "_pipeline" in state:
        return state
    state = dict(state)
    given = {name: state.pop(f"_{name}") for name in ("pass_manager", "seed")}
    settings = vars(state.pop("_settings"))
    pipeline = make_pipeline(state.pop("_sampler"), None, **given, **settings)
    return state | {"_pipeline": pipeline}


def estimator_state(state: State, make_estimator: Callable[..., Any]) -> State:
    """Upgrade an estimator's state, which in 0.1.0 held a whole ``MitigatedSampler``."""
    if "_pipeline" in state:
        return state
    pipeline = vars(state["_sampler"])["_pipeline"]
    fresh = make_estimator(pipeline.sampler, default_precision=state["default_precision"])
    return dict(vars(fresh), _pipeline=pipeline)
