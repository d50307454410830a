"""What a plan will cost, worked out without building or submitting a calibration."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from .._settings import STATES_PER_ROUND
from .._transport.packing import RowLayout, pack
from .plan import Plan
from .tasks import Task


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The most that a call can spend. It spends less if it sees fewer than k distinct states.

    Attributes:
        circuits: All circuits, with one for each binding of a sweep.
        shots: All shots, after any rounding by twirling.
        jobs: The jobs submitted to the wrapped sampler.
        calibration_circuits: The part of ``circuits`` that mitigation adds.
        calibration_shots: The part of ``shots`` that mitigation adds.
    """

    circuits: int
    shots: int
    jobs: int
    calibration_circuits: int
    calibration_shots: int

    def __str__(self) -> str:
        return (
            f"at most {self.shots:,} shots and {self.circuits:,} circuits in {self.jobs} "
            f"job{'s' * (self.jobs != 1)}, of which calibration takes "
            f"{self.calibration_shots:,} shots and {self.calibration_circuits:,} circuits"
        )


def cost_of(plan: Plan) -> Cost:
    """Return the most that the plan can spend.

    Raises:
        ValueError: If a PUB has no shots and the sampler shows no default.
    """
    pubs, limits, settings = [task.pub for task in plan.tasks], plan.limits, plan.settings
    if any(pub.shots is None for pub in pubs):
        raise ValueError("The cost is unknown, as the sampler shows no default shots. Give shots=.")
    states: Counter[tuple[int, Task, RowLayout]] = Counter()  # by round, task and layout
    for each in plan.calibrations:
        if each.cached or each.allocation is None:
            continue
        width = len(settings.algorithm.solved_places(each.group.parts.measurement_map))
        most = min(each.allocation.max_states, 2**width)
        count = most if each.states is None else len(each.states)
        block = STATES_PER_ROUND if settings.adapts_k else count
        for number, start in enumerate(range(0, count, block), start=not each.with_circuits):
            states[number, each.group.task, each.allocation.fold] += min(block, count - start)
    rounds = {0: list(plan.layouts.values())}
    for (number, _, layout), count in states.items():
        rounds.setdefault(number, []).extend([replace(layout, bindings=count)] * settings.halves)
    shots = sum(layout.billed_shots(limits) for layouts in rounds.values() for layout in layouts)
    added = states.total() * settings.halves
    return Cost(
        circuits=sum(pub.size for pub in pubs) + added,
        shots=shots,
        jobs=sum(len(pack(layouts, limits)) for layouts in rounds.values()),
        calibration_circuits=added,
        calibration_shots=shots - sum(pub.size * limits.billed_shots(pub.shots) for pub in pubs),
    )


def check_budget(plan: Plan) -> None:
    """Raise a ``ValueError`` if the plan could spend more than ``shot_budget``."""
    budget = plan.settings.shot_budget
    if budget is not None and (cost := cost_of(plan)).shots > budget:
        raise ValueError(
            f"The call would exceed shot_budget={budget:,}: it takes {cost}. Nothing was "
            "submitted. Lower shots or calibration_shots, set reuse=True, or raise the budget."
        )
