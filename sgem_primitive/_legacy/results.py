"""Brings the state of a pickled result or job into today's form."""

from __future__ import annotations

from math import nan
from typing import Any

from .._results.binding import MitigatedBinding

State = dict[str, Any]


def solved_pub_state(state: State) -> State:
    """A binding did not know its PUB, and called what it had mitigated its distribution."""
    bindings = []
    for index, binding in enumerate(state["bindings"]):
        if "distribution" in (old := vars(binding)):
            binding = MitigatedBinding(
                pub_data=state["pub_data"],
                index=index,
                solver=state["solver"],
                report=old["report"],
                mitigated=old["distribution"],
                alerts=old["alerts"],
                losses=old.get("losses", ()),
            )
        bindings.append(binding)
    return state | {"bindings": bindings}


def split_pub_result_state(state: tuple[State, State]) -> tuple[State, State]:
    """Return the state of its ``SolvedPub`` and its own, for a result that held both itself."""
    attributes, slots = state
    solved = {name: attributes[f"_{name}"] for name in ("pub_data", "solver", "bindings")}
    return solved_pub_state(solved), slots


def estimator_result_state(state: tuple[State, State]) -> State:
    """It did not keep what its groups measured."""
    attributes, slots = state
    return {"_measured": ()} | attributes | slots


def job_state(state: State) -> State:
    """Its ending was a tuple, at first without the usage."""
    if "_final" not in state:
        return state
    state = dict(state)
    status, job_ids, *usage = state.pop("_final")
    seconds, resource_units = [*usage, nan, nan][:2]
    ending = {"status": status, "job_ids": job_ids}
    return state | {"_ending": ending | {"seconds": seconds, "resource_units": resource_units}}
