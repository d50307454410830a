"""What a plan will cost, worked out without submitting anything."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._findings import Kind
from .._probes import CIRCUIT, Probe
from .._settings import STATES_PER_ROUND
from .._text import counted, html_table, listing
from .._transport.adapter import SamplerAdapter
from .._transport.limits import Limits
from .._transport.packing import RowLayout, pack
from .circuit_length import length_notes
from .device_time import SECONDS_FOR_A_JOB, shot_load
from .plan import Plan
from .rounds import PointRound, batches_of
from .tasks import Task


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The most that a call spends, in each field. It spends less if it needs fewer states.

    Attributes:
        circuits: All circuits, with one for each binding of a sweep and each randomisation, ours
            or Runtime's.
        shots: All shots, after any rounding by twirling.
        jobs: The jobs submitted to the wrapped sampler.
        calibration_circuits: The part of ``circuits`` that calibrates and checks.
        calibration_shots: The part of ``shots`` that mitigation adds.
        two_qubit_gates: The gates executed, over all shots. Every branch counts as taken.
        device_seconds: By IBM's estimate: 2 s for each job, and for each shot the reset
            before it, its circuit's duration and the pause after it. None if the target lacks a
            duration.
        plain: The cost of the same call with no mitigation.
    """

    circuits: int
    shots: int
    jobs: int
    calibration_circuits: int
    calibration_shots: int
    two_qubit_gates: int = 0
    device_seconds: float | None = None
    plain: Cost | None = None
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)

    def __str__(self) -> str:
        lines = [
            f"at most {self.shots:,} shots and {self.circuits:,} circuits in "
            f"{counted(self.jobs, 'job')}, of which calibration takes "
            f"{self.calibration_shots:,} shots and {self.calibration_circuits:,} circuits"
        ]
        if self.plain:
            lines += [
                f"{name}: {mitigated}, against {plain} unmitigated"
                for name, mitigated, plain in self._rows()
            ]
        return "\n".join([*lines, *self._notes])

    def _repr_html_(self) -> str:
        added = {
            "shots": f"{self.calibration_shots:,}",
            "circuits": f"{self.calibration_circuits:,}",
        }
        rows = [
            (name, mitigated, added.get(name, ""), plain) for name, mitigated, plain in self._rows()
        ]
        header = "at most", "in all", "for mitigation", "unmitigated"
        return html_table(rows, header, "; ".join(self._notes))

    def _rows(self) -> list[tuple[str, str, str]]:
        forms = dict.fromkeys(("shots", "circuits", "jobs", "two_qubit_gates"), ",")
        forms |= {"device_seconds": ",.1f"} if self.device_seconds else {}
        return [
            (
                name.replace("two_", "two-").replace("_", " "),
                format(getattr(self, name), form),
                format(getattr(self.plain, name), form) if self.plain else "",
            )
            for name, form in forms.items()
        ]


class _Pub(NamedTuple):
    """A PUB to submit: one probe of a task's circuit, in the round of this number."""

    round: int
    task: Task
    probe: Probe
    layout: RowLayout


def cost_of(plan: Plan, adapter: SamplerAdapter) -> Cost:
    """Return the most that the plan can spend, beside what the plain call would.

    Raises:
        ValueError: If a PUB has no shots and the sampler shows no default.
    """
    limits = plan.limits
    load_of = cache(partial(shot_load, target=adapter.target, limits=limits))
    between_shots = adapter.seconds_between_shots

    def with_loads(pubs: Sequence[_Pub]) -> Cost:
        cost = _totals(pubs, limits)
        gates = 0
        seconds = list[float | None]()
        for pub in pubs:
            load = load_of(pub.task, pub.probe)
            shots = pub.layout.billed_shots(limits)
            gates += shots * load.two_qubit_gates
            seconds.append(load.seconds and shots * (load.seconds + between_shots))
        total = SECONDS_FOR_A_JOB * cost.jobs + sum(filter(None, seconds))
        return replace(
            cost, two_qubit_gates=gates, device_seconds=None if None in seconds else total
        )

    cost = with_loads(_pubs(plan))
    whole = {
        task: RowLayout.covering(task.pub.size, task.pub.shots, task.pub.shots, limits)
        for task in plan.tasks
    }
    plain = with_loads(
        [
            _Pub(0, task, CIRCUIT, task.sized(layout, CIRCUIT, limits))
            for task, layout in whole.items()
        ]
    )
    seconds = plain.device_seconds and cost.device_seconds
    return replace(cost, plain=plain, device_seconds=seconds, _notes=_omissions(plan))


def _omissions(plan: Plan) -> tuple[str, ...]:
    """Say what the provider's limits or the circuits themselves leave out, and for which PUBs."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for task in plan.tasks:
        notes = list(length_notes(task))
        if task.parts and (reason := task.parts.unfoldable_reason):
            notes.append(Kind.READOUT_ONLY(cause=reason))
        for note in notes:
            names[str(note)][task.name] = None
    return tuple(f"{listing(list(pubs))}: {note}" for note, pubs in names.items())


def count_jobs(plan: Plan) -> int:
    """Return the most jobs that the plan takes, or 0 if its shots are unknown."""
    if any(task.pub.shots is None for task in plan.tasks):
        return 0
    return _totals(_pubs(plan), plan.limits).jobs


def fits_budget(plan: Plan) -> bool:
    """Say whether the plan spends no more than ``shot_budget``."""
    budget = plan.settings.shot_budget
    return budget is None or _totals(_pubs(plan), plan.limits).shots <= budget


def require_within_budget(plan: Plan) -> None:
    """Raise a ``ValueError`` if the plan could spend more than ``shot_budget``."""
    if not fits_budget(plan):
        budget = plan.settings.shot_budget
        cost = _totals(_pubs(plan), plan.limits)
        raise ValueError(
            f"The call would exceed shot_budget={budget:,}: it takes {cost}. Nothing was "
            "submitted. Lower shots, overhead or calibration_shots, or raise the budget."
        )


def _totals(pubs: Sequence[_Pub], limits: Limits) -> Cost:
    shots = sum(pub.layout.billed_shots(limits) for pub in pubs)
    users_pubs = [pub.task.pub for pub in pubs if pub.probe == CIRCUIT]
    rounds = [[pub.layout for pub in pubs if pub.round == n] for n in {pub.round for pub in pubs}]

    def circuits(pub: _Pub) -> int:
        return pub.layout.rows * limits.circuits_of_row(pub.layout.shots or 0)

    return Cost(
        circuits=sum(map(circuits, pubs)),
        shots=shots,
        jobs=sum(len(pack(layouts, limits)) for layouts in rounds),
        calibration_circuits=sum(circuits(pub) for pub in pubs if pub.probe != CIRCUIT),
        calibration_shots=shots
        - sum(pub.size * limits.billed_shots(pub.shots) for pub in users_pubs),
    )


def _pubs(plan: Plan) -> list[_Pub]:
    settings = plan.settings
    if any(task.pub.shots is None for task in plan.tasks):
        raise ValueError("The cost is unknown, as the sampler shows no default shots. Give shots=.")
    rounds: dict[int, list[PointRound]] = defaultdict(list)
    for point in plan.points:
        count = point.max_states
        if not point.repeats_states:
            width = len(settings.algorithm.solved_measurements(point.binding.parts.measurement_map))
            count = min(count, 2**width) if point.states is None else len(point.states)
        any_states = np.empty((count, 0), np.uint8)
        rounds[0].append(PointRound.of(point, any_states, 0))
        block = STATES_PER_ROUND if settings.adapts_k else count
        for number, start in enumerate(range(0, count, block), 1):
            rounds[number].append(PointRound.of(point, any_states[start : start + block], number))
    pubs = [_Pub(0, task, CIRCUIT, layout) for task, layout in plan.layouts.items()]
    for number, parts in rounds.items():
        for batch in chain.from_iterable(batches_of(parts)):
            layout = replace(batch.layout, bindings=sum(batch.counts.values()))
            pubs.append(_Pub(number, batch.task, batch.probe, layout))
    return pubs
