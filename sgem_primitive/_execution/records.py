"""Turns what the jobs return into records, and those into the call's dataset."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice

from qiskit.primitives import SamplerPubResult

from .._circuits.conservation import conserved_sums
from .._counts.measurement_map import ConservedSum, holds_bits
from .._counts.outcomes import Bytes, Outcomes
from .._dataset import (
    Dataset,
    MeasuredBinding,
    MeasuredObservables,
    MeasuredPub,
    Pool,
    Record,
    merged_records,
)
from .._errors import CannotRewrite, Refusal, describe
from .._findings import Finding, Findings, Kind
from .._planning.plan import CalibrationPoint, Plan, PoolPlan
from .._planning.pools import distances_to
from .._planning.rounds import PointRound, Progress
from .._planning.tasks import Binding, Task
from .._probes import CHECK, CIRCUIT, CONTROL, READOUT, Probe
from .requests import first_shots
from .submission import Outcome

logger = logging.getLogger(__name__)

_PROVEN_MEMBERS = 16


class Collector:
    """Gathers the records of one pass through a call.

    Args:
        plan: The call's plan.
        call: Its id.
        outcomes: The outcomes of the user's circuits, in order.

    Attributes:
        circuits: The record of each binding that can be mitigated.
        progress: What has come back for each calibration point that is being measured.
    """

    def __init__(self, plan: Plan, call: str, outcomes: Sequence[Outcome]) -> None:
        self.plan = plan
        self._call = call
        self.circuits: dict[Binding, Record] = {}
        self.progress: dict[CalibrationPoint, Progress] = {}
        self._findings: dict[CalibrationPoint, Findings] = defaultdict(tuple)
        self.pubs = {
            task: self._read(task, f"{call}:{number}", outcome)
            for number, (task, outcome) in enumerate(zip(plan.tasks, outcomes, strict=True))
        }

    def start_calibrating(self, plan: Plan) -> None:
        """Take on the plan with all its calibration points, and expect records for those."""
        self.plan = plan
        self.progress = {
            point: Progress() for point in plan.points if point.binding in self.circuits
        }

    def add(self, number: int, outcomes: Sequence[Outcome]) -> None:
        """Take the outcomes of a round. A probe of which any circuit failed adds nothing."""
        arrived: dict[PointRound, list[tuple[Record, int]]] = defaultdict(list)
        failed: dict[PointRound, dict[str, tuple[Probe, Exception]]] = defaultdict(dict)
        for place, outcome in enumerate(outcomes):
            request = outcome.request
            if not any(part.point in self.progress for part, _ in request.served):
                continue
            if isinstance(outcome.result, Exception):
                for part, _ in request.served:
                    failed[part][request.probe.name] = request.probe, outcome.result
                continue
            # A fold's few rows of each state make no balanced batch.
            randomizations = request.layout.randomizations if request.probe.input == "own" else 0
            measurement_map = request.served[0][0].point.binding.parts.measurement_map
            tallied = measurement_map.tally(outcome.result.data, randomizations)
            for index, ((part, state), counts) in enumerate(
                zip(request.served, tallied, strict=True)
            ):
                if part.point in self.progress:
                    record = self._record(part, state, counts, outcome, f"{number}.{place}.{index}")
                    arrived[part].append((record, request.layout.repeats))
                    self._findings[part.point] += request.findings
        for part in (part for part in {*arrived, *failed} if part.point in self.progress):
            whole = [pair for pair in arrived[part] if pair[0].probe.name not in failed[part]]
            own = [record for record, _ in whole if record.probe.input == "own"]
            known = [record for record, _ in whole if record.probe.input != "own"]
            done = self.progress[part.point]
            self.progress[part.point] = Progress(
                (*done.records, *merged_records(known, part.states), *own),
                done.circuits + sum(rows for _, rows in whole),
                done.failures + tuple(failed[part].values()),
            )

    def give_up(self, error: Exception, points: Sequence[CalibrationPoint]) -> None:
        """Let no further fold run at these points."""
        for point in points:
            failures = (*self.progress[point].failures, (point.folds[0].probe, error))
            self.progress[point] = replace(self.progress[point], failures=failures)

    def pool_of(self, plan: PoolPlan) -> Pool:
        """Return a pool with all its records, those of earlier calls too."""
        if plan.cached:
            return plan.cached
        if plan.is_exact:
            return Pool(call=self._call, noiseless_states=self.plan.settings.max_states)
        if not (points := [point for point in plan.points if point in self.progress]):
            return Pool(call=self._call, findings=(Kind.TOO_FEW_SHOTS(),))
        records = [record for point in points for record in self.progress[point].records]
        failures = [failure for point in points for failure in self.progress[point].failures]
        if plan.readout_point:
            lent = self.progress.get(plan.readout_point, Progress())
            records += [record for record in lent.records if record.probe == READOUT]
            failures += [failure for failure in lent.failures if failure[0] == READOUT]
        causes = [_cause(probe, error) for probe, error in failures if probe != CONTROL]
        findings = [finding for point in points for finding in self._findings[point]]
        if failures and not causes:
            findings.append(Kind.CONTROL_FAILED(cause=describe(failures[0][1])))
        if plan.readout_point and not (causes or any(r.probe == READOUT for r in records)):
            causes = ["no readout ran"]
        records += [self.circuits[binding] for binding in self._checked(plan)]
        parts = plan.members[0].parts
        return Pool(
            call=self._call,
            dataset=plan.earlier + Dataset(tuple(records)),
            bits=parts.measurement_map.active,
            coupled=parts.coupled,
            is_dynamic=len(parts.segments) > 1,
            failure="; ".join(dict.fromkeys(causes)),
            findings=tuple({str(finding): finding for finding in findings}.values()),
        )

    def dataset(
        self,
        pools: Mapping[PoolPlan, Pool],
        notes: Findings,
        job_ids: tuple[str, ...],
        job_times: tuple[tuple[str, str, str], ...],
    ) -> Dataset:
        """Return the call's dataset, in which each binding has its pool and these notes."""
        bindings = {task: list(pub.bindings) for task, pub in self.pubs.items()}
        for plan, pool in pools.items():
            for member, binding in self._members(plan, pool, notes).items():
                bindings[member.task][member.number] = binding
        pubs = [
            replace(pub, bindings=tuple(bindings[task]), job_ids=job_ids, job_times=job_times)
            for task, pub in self.pubs.items()
        ]
        if self.plan.observables is None:
            return Dataset.of(pubs)
        groups = iter(pubs)
        return Dataset.of(
            MeasuredObservables(
                f"{self._call}:pub-{n}", each, tuple(islice(groups, len(each.groups)))
            )
            for n, each in enumerate(self.plan.observables)
        )

    def _read(self, task: Task, pub_id: str, outcome: Outcome) -> MeasuredPub:
        """Return a task's PUB from the result of its circuits, as yet with no pool."""
        result = outcome.result
        assert isinstance(result, SamplerPubResult)
        data = result.data
        layout = outcome.request.layout
        obstacle = task.obstacle
        if task.parts and not holds_bits(data):
            obstacle = "its measurements came back as level-1 data, not as bits"
        elif task.parts and data.shape != task.pub.shape:
            obstacle = f"the sampler returned shape {data.shape} for a PUB of {task.pub.shape}"
        measurement_map = None
        bindings = [MeasuredBinding(findings=(Kind.CANNOT_MITIGATE(cause=obstacle),))] * data.size
        if task.parts and not obstacle:
            measurement_map = task.parts.measurement_map.ordered_as(data)
            for number, counts in enumerate(measurement_map.tally(data, layout.randomizations)):
                record = self.circuits[Binding(task, number)] = Record(
                    CIRCUIT,
                    counts,
                    id=f"{pub_id}:{number}",
                    call=self._call,
                    point=f"{pub_id}:{number}",
                    angles=task.values[number],
                    job_ids=outcome.job_ids,
                    time=outcome.time,
                )
                bindings[number] = MeasuredBinding(record=record, findings=outcome.request.findings)
        if isinstance(shared := result.metadata.get("circuit_metadata"), dict):
            # Several PUBs may have run as one circuit, and each needs metadata of its own.
            result.metadata["circuit_metadata"] = dict(shared)
        if layout.shots != task.pub.shots:
            limits = self.plan.limits
            ran = replace(layout, bindings=1).billed_shots(limits)
            result = first_shots(result, min(ran, limits.billed_shots(task.pub.shots)))
        return MeasuredPub(
            id=pub_id,
            call=self._call,
            raw=result,
            measured=data,
            measurement_map=measurement_map,
            bindings=tuple(bindings),
            randomizations=layout.randomizations,
            has_few_circuits=self.plan.has_few_circuits,
        )

    def _record(
        self, part: PointRound, state: Bytes, counts: Outcomes, outcome: Outcome, place: str
    ) -> Record:
        circuit = self.circuits[part.point.binding]
        return replace(
            circuit,
            probe=outcome.request.probe,
            counts=counts,
            state=state,
            id=f"{circuit.id}:{place}",
            job_ids=outcome.job_ids,
            time=outcome.time,
        )

    def _checked(self, plan: PoolPlan) -> list[Binding]:
        """Return the members of a pool whose check has come back."""
        return [
            point.binding
            for point in plan.points
            if any(r.probe == CHECK for r in self.progress.get(point, Progress()).records)
        ]

    def _members(
        self, plan: PoolPlan, pool: Pool, notes: Findings
    ) -> dict[Binding, MeasuredBinding]:
        """Give each member the pool. The first one bears its cost."""
        members = [member for member in plan.members if member in self.circuits]
        needs_sums = pool.dataset.records and self.plan.observables is None
        sums = _sums_of(members) if needs_sums else {}
        checked = self._checked(plan)
        distances = {}
        if len(plan.members) > len(checked) > 1:
            table = distances_to(plan.members, checked).tolist()
            distances = dict(zip(plan.members, map(tuple, table), strict=True))
        shared = list[Finding]()
        if len(plan.members) > 1 and plan.points and not plan.cached:
            shared.append(
                Kind.SHARED_CALIBRATION(members=len(plan.members), points=len(plan.points))
            )
        paid = [self.progress[point] for point in plan.points if point in self.progress]
        circuits = sum(done.circuits for done in paid)
        shots = round(sum(record.counts.total for done in paid for record in done.records))
        measured = {}
        for place, member in enumerate(members):
            binding = self.pubs[member.task].bindings[member.number]
            findings = (*notes, *self.plan.notes[member.task], *shared)
            if (reason := member.parts.unfoldable_reason) and not plan.is_exact:
                findings += (Kind.READOUT_ONLY(cause=reason),)
            measured[member] = replace(
                binding,
                pool=pool,
                findings=findings + binding.findings,
                sums=sums.get(member, ()),
                distances=() if member in checked else distances.get(member, ()),
                is_guest=bool(plan.cached or (place and not plan.is_exact)),
                paid_circuits=0 if place else circuits,
                paid_shots=0 if place else shots,
            )
        return measured


def _cause(probe: Probe, error: Exception) -> str:
    if isinstance(error, Refusal):
        return f"the service refused the {probe.name}: {error}"
    return str(error) if isinstance(error, CannotRewrite) else describe(error)


def _sums_of(members: Sequence[Binding]) -> dict[Binding, tuple[ConservedSum, ...]]:
    """Return the sums of bits that each member's circuit is proven to conserve.

    A proof is slow, so a large pool gets none if a sample of its members conserves nothing.
    """
    sample = members[:: max(1, len(members) // _PROVEN_MEMBERS)]
    sums = {member: _proven_sums(member) for member in sample}
    if any(sums.values()):
        sums |= {member: _proven_sums(member) for member in members if member not in sums}
    return sums


def _proven_sums(binding: Binding) -> tuple[ConservedSum, ...]:
    try:
        return conserved_sums(binding.parts, binding.task.values[binding.number])
    except Exception:  # even a fault of ours must not cost the user the shots
        logger.exception("Proving the conserved sums broke off")
        return ()
