"""What a plan will cost, worked out without building or submitting a calibration."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

from .packing import Demand, pack
from .plan import Plan

BLOCK = 8  # the states that k="auto" adds in one job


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
    pubs, gateway = [task.pub for task in plan.tasks], plan.gateway
    if any(pub.shots is None for pub in pubs):
        raise ValueError("The cost is unknown, as the sampler shows no default shots. Give shots=.")
    main, early = plan.opening()
    sizes: Counter[tuple[int, int, Demand]] = Counter()  # by round, task and kind of circuit
    for need in plan.needs:
        if need.kept is not None:
            continue
        count, each = plan.allowance(need.task, need.task.pub.shots)
        width = len(need.anatomy.readout.solved_places(plan.settings.method))
        count = min(count, 2**width) if need.states is None else len(need.states)
        block = BLOCK if plan.settings.k == "auto" else count
        for index, start in enumerate(range(0, count, block), start=not need.early):
            demand = early.get(need, Demand(1, each, each))
            sizes[index, id(need.task), demand] += min(block, count - start)
    rounds = {0: list(main)}
    for (index, _, demand), size in sizes.items():
        rounds.setdefault(index, []).extend([replace(demand, size=size)] * plan.settings.halves)
    jobs = [job for demands in rounds.values() for job in pack(demands, gateway)]
    shots = sum(
        len(piece.rows) * gateway.executed(piece.shots or 0) for job in jobs for piece in job
    )
    added = sizes.total() * plan.settings.halves
    return Cost(
        circuits=sum(pub.size for pub in pubs) + added,
        shots=shots,
        jobs=len(jobs),
        calibration_circuits=added,
        calibration_shots=shots - sum(pub.size * gateway.executed(pub.shots) for pub in pubs),
    )


def check_budget(plan: Plan) -> None:
    budget = plan.settings.shot_budget
    if budget is not None and (cost := cost_of(plan)).shots > budget:
        raise ValueError(
            f"The call would exceed shot_budget={budget:,}: it takes {cost}. Nothing was "
            "submitted. Lower shots or calibration_shots, set reuse=True, or raise the budget."
        )
