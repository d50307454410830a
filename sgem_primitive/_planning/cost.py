"""What a plan will cost, worked out without building or submitting a calibration."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass

from .._html import html_table
from .._settings import STATES_PER_ROUND
from .._transport.packing import pack
from .plan import Plan, ShotAllocation
from .tasks import Task


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What a call spends.

    With ``k="auto"`` or ``calibration_shots`` it is the most, since fewer states may be needed.

    Attributes:
        circuits: All circuits, with one for each binding of a sweep and each randomisation.
        shots: All shots, after any rounding by twirling.
        jobs: The jobs submitted to the wrapped sampler.
        calibration_circuits: The part of ``circuits`` that calibrates and checks.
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

    def _repr_html_(self) -> str:
        rows = [
            ("shots", f"{self.shots:,}", f"{self.calibration_shots:,}"),
            ("circuits", f"{self.circuits:,}", f"{self.calibration_circuits:,}"),
            ("jobs", f"{self.jobs:,}", ""),
        ]
        return html_table(rows, ("at most", "in all", "for mitigation"))


def cost_of(plan: Plan) -> Cost:
    """Return the most that the plan can spend.

    Raises:
        ValueError: If a PUB has no shots and the sampler shows no default.
    """
    pubs, limits, settings = [task.pub for task in plan.tasks], plan.limits, plan.settings
    if any(pub.shots is None for pub in pubs):
        raise ValueError("The cost is unknown, as the sampler shows no default shots. Give shots=.")
    # By round, task and allocation, the states and the sets of references.
    sizes: dict[tuple[int, Task, ShotAllocation], Counter[str]] = defaultdict(Counter)
    for each in plan.calibrations:
        if each.cached or (allocation := each.allocation) is None:
            continue
        count = allocation.max_states
        if not allocation.fills:
            width = len(settings.algorithm.solved_places(each.group.parts.measurement_map))
            count = min(count, 2**width) if each.states is None else len(each.states)
        block = STATES_PER_ROUND if settings.adapts_k else count
        first_round = 0 if each.with_circuits else 1
        for number, start in enumerate(range(0, count, block), first_round):
            sizes[number, each.group.task, allocation].update(states=min(block, count - start))
        number = 0 if each.references_first else first_round
        sizes[number, each.group.task, allocation].update(references=1)
    rounds, added = {0: list(plan.layouts.values())}, []
    for (number, _, allocation), size in sizes.items():
        layouts = allocation.layouts(size["states"], size["references"])
        rounds.setdefault(number, []).extend(layouts)
        added += layouts
    everything = [*plan.layouts.values(), *added]
    shots = sum(layout.billed_shots(limits) for layout in everything)
    return Cost(
        circuits=sum(layout.rows for layout in everything),
        shots=shots,
        jobs=sum(len(pack(layouts, limits)) for layouts in rounds.values()),
        calibration_circuits=sum(layout.rows for layout in added),
        calibration_shots=shots - sum(pub.size * limits.billed_shots(pub.shots) for pub in pubs),
    )


def fits_budget(plan: Plan) -> bool:
    """Say whether the plan spends no more than ``shot_budget``."""
    budget = plan.settings.shot_budget
    return budget is None or cost_of(plan).shots <= budget


def check_budget(plan: Plan) -> None:
    """Raise a ``ValueError`` if the plan could spend more than ``shot_budget``."""
    if not fits_budget(plan):
        budget, cost = plan.settings.shot_budget, cost_of(plan)
        raise ValueError(
            f"The call would exceed shot_budget={budget:,}: it takes {cost}. Nothing was "
            "submitted. Lower shots or calibration_shots, set reuse=True, or raise the budget."
        )
