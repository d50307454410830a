"""Puts what the jobs returned together as each PUB's measured data."""

from __future__ import annotations

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit.primitives import SamplerPubResult

from .._analysis.calibration import Calibration, CalibrationRecord, StrengthFit, merged_records
from .._analysis.model.evidence import Contribution, agreeing, joined
from .._analysis.model.pooling import fit_pool
from .._circuits.conservation import conserved_sums
from .._counts.measurement_map import ConservedSum, holds_bits
from .._counts.outcomes import Outcomes
from .._dataset import BindingCalibration, PubData
from .._errors import describe
from .._folds import INVERSE_FIRST, MIRROR, NO_GATES
from .._planning.plan import Plan, Pool
from .._planning.pools import distances_to
from .._planning.rounds import Progress
from .._planning.states import top_states
from .._planning.tasks import Binding, Task
from .._text import counted
from .requests import PubRequest, first_shots

logger = logging.getLogger(__name__)

_PROVEN_MEMBERS = 16
TOO_FEW_SHOTS = (
    "the call's extra shots are too few to calibrate this circuit; ask for more shots, or raise "
    "overhead"
)


@dataclass(frozen=True)
class PoolResult:
    """What a pool's members get.

    Attributes:
        shared: The calibration of any member that has none of its own, and the cost.
        own: The calibrations that differ from that, in their check or in their strength.
        evidence: What the calibration rests on, with this call's contribution last.
    """

    shared: BindingCalibration
    own: Mapping[Binding, Calibration] = field(default_factory=dict)
    evidence: tuple[Contribution, ...] = ()


def read_result(plan: Plan, task: Task, sent: PubRequest, result: SamplerPubResult) -> PubData:
    """Return a task's data from the result of its circuits, as yet with no calibration."""
    data = result.data
    obstacle = task.obstacle
    measurement_map = None
    if task.parts and not holds_bits(data):
        obstacle = "its measurements came back as level-1 data, not as bits"
    elif task.parts and data.shape != task.pub.shape:
        obstacle = f"the sampler returned shape {data.shape} for a PUB of {task.pub.shape}"
    elif task.parts:
        measurement_map = task.parts.measurement_map.ordered_as(data)
    if isinstance(shared := result.metadata.get("circuit_metadata"), dict):
        # Several PUBs may have run as one circuit, and each needs metadata of its own.
        result.metadata["circuit_metadata"] = dict(shared)
    layout = sent.layout
    if layout.shots != task.pub.shots:
        ran = replace(layout, bindings=1).billed_shots(plan.limits)
        result = first_shots(result, min(ran, plan.limits.billed_shots(task.pub.shots)))
    problems = (f"the circuit cannot be mitigated: {obstacle}",) if obstacle else sent.refusals
    return PubData(
        raw=result,
        measured=data,
        measurement_map=measurement_map,
        counts=measurement_map.tally(data, layout.randomizations) if measurement_map else (),
        calibrated=(BindingCalibration(None, problems=problems),) * data.size,
        randomizations=layout.randomizations,
        has_few_circuits=plan.has_few_circuits,
    )


def pool_result(
    plan: Plan, pool: Pool, data: Mapping[Task, PubData], progress: Progress
) -> PoolResult:
    """Return a pool's calibration as measured or cached, with its checks fitted."""
    if pool.cached:
        fold = pool.sites[0].fold if pool.sites else plan.settings.fold_for(checked=True)
        return PoolResult(BindingCalibration(pool.cached, fold=fold.name, reused=True))
    if pool.is_exact:
        readable = [member for member in pool.members if data[member.task].measurement_map]
        exact = {member: _exact(plan, member, data[member.task]) for member in readable}
        first = next(iter(exact.values()), None)
        return PoolResult(BindingCalibration(first, fold=MIRROR.name), exact)
    if not any(site in progress for site in pool.sites):
        return PoolResult(BindingCalibration(None, problems=(TOO_FEW_SHOTS,)))
    measured = _measured(plan, pool, progress)
    if measured.calibration is None:
        return PoolResult(measured)
    checks = {
        site.binding: replace(
            measured.calibration,
            records=at_site.records if measured.fold == site.fold.name else at_site.halves,
            check_counts=check_counts,
        )
        for site in pool.sites
        if (at_site := progress.get(site)) and (check_counts := at_site.check_counts)
    }
    try:
        result = _with_earlier_calls(pool, measured)
        return _with_checks(pool, result, checks, data) if checks else result
    except Exception as error:  # even a fault of ours must not cost the user the shots
        logger.exception("Fitting the check broke off")
        problem = f"the check could not be fitted ({describe(error)})"
        return PoolResult(replace(measured, problems=(*measured.problems, problem)))


def _with_earlier_calls(pool: Pool, measured: BindingCalibration) -> PoolResult:
    """Add this call's folds and readout to those of the earlier calls that agree with them."""
    assert measured.calibration is not None
    number = pool.earlier[-1].number + 1 if pool.earlier else 0
    latest = Contribution(measured.calibration, made=time.time(), number=number)
    earlier = [contribution for contribution in pool.earlier if contribution.has_design_of(latest)]
    evidence = agreeing([*earlier, latest], pool.members[0].parts.measurement_map.active)
    notes = []
    if len(evidence) <= len(earlier):
        notes.append(
            "the latest calibration circuits disagree with those of earlier calls, as when the "
            "device or the angles change much, so those were dropped"
        )
    if len(evidence) > 1:
        earlier_shots = sum(contribution.shots for contribution in evidence[:-1])
        notes.append(
            f"the calibration also has {earlier_shots:,.0f} shots from "
            f"{counted(len(evidence) - 1, 'earlier call')}, which share part of this one's error"
        )
    shared = replace(measured, calibration=joined(evidence), notes=tuple(notes))
    return PoolResult(shared, evidence=evidence)


def _with_checks(
    pool: Pool,
    result: PoolResult,
    checks: Mapping[Binding, Calibration],
    data: Mapping[Task, PubData],
) -> PoolResult:
    """Give each member the strength that its own check shows, or else those nearest to it.

    ``checks`` holds the check and the folds that ran at the angles of each checked member.
    """
    calibration = result.shared.calibration
    assert calibration is not None
    *earlier, latest = result.evidence
    bits = pool.members[0].parts.measurement_map.active
    earlier_checks = [check for contribution in earlier for check in contribution.checks]
    sites = [(data[task].counts[row], at_site) for (task, row), at_site in checks.items()]
    fit = fit_pool(calibration, sites, bits, earlier_checks)
    by_member = {
        site: replace(calibration, check_counts=at_site.check_counts, fit=site_fit)
        for (site, at_site), site_fit in zip(checks.items(), fit.of_sites, strict=True)
    }
    if len(pool.members) > len(checks) > 1:
        for member, distances in zip(pool.members, distances_to(pool.members, checks), strict=True):
            if member not in by_member:
                by_member[member] = calibration.with_fit(fit.between_sites(distances))
    return PoolResult(
        replace(result.shared, calibration=calibration.with_fit(fit.of_another)),
        by_member,
        evidence=(*earlier, replace(latest, checks=fit.kept_checks)),
    )


def attach_calibrations(
    plan: Plan,
    data: Mapping[Task, PubData],
    results: Mapping[Pool, PoolResult],
    notes: tuple[str, ...],
) -> list[PubData]:
    """Give each binding its calibration. The first member of a pool bears its cost."""
    calibrated = {task: list(pub_data.calibrated) for task, pub_data in data.items()}
    for pool, result in results.items():
        readable = [member for member in pool.members if data[member.task].measurement_map]
        is_solved = result.shared.calibration and plan.observables is None and not pool.is_exact
        sums = _sums_of(readable) if is_solved else {}
        pool_notes = _pool_notes(pool) + result.shared.notes
        for position, member in enumerate(readable):
            attached = replace(result.shared, notes=notes + plan.notes[member.task] + pool_notes)
            if (reason := member.parts.unfoldable_reason) and not pool.is_exact:
                left = f"only the readout of the final measurements is mitigated, as {reason}"
                attached = replace(attached, problems=(*attached.problems, left))
            refusals = data[member.task].calibrated[member.row].problems
            attached = replace(attached, problems=attached.problems + refusals)
            calibration = result.own.get(member, attached.calibration)
            attached = replace(attached, calibration=calibration, sums=sums.get(member, ()))
            if position:
                is_reused = attached.reused or (
                    attached.calibration is not None and not pool.is_exact
                )
                attached = replace(attached, reused=is_reused, circuits=0, shots=0)
            calibrated[member.task][member.row] = attached
    return [
        replace(pub_data, calibrated=tuple(calibrated[task])) for task, pub_data in data.items()
    ]


def _pool_notes(pool: Pool) -> tuple[str, ...]:
    if len(pool.members) == 1 or pool.cached or not pool.sites:
        return ()
    return (
        f"{len(pool.members):,} circuits of this call share a calibration, made at the angles of "
        f"{len(pool.sites)} of them, and so part of their error",
    )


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
        return conserved_sums(binding.parts, binding.task.values[binding.row])
    except Exception:  # even a fault of ours must not cost the user the shots
        logger.exception("Proving the conserved sums broke off")
        return ()


def _exact(plan: Plan, binding: Binding, data: PubData) -> Calibration:
    """Return the calibration that a simulator with no noise would give, without running it."""
    counts = data.counts[binding.row]
    settings = plan.settings
    states = top_states(
        counts, binding.parts.measurement_map, settings.algorithm, settings.max_states
    )
    shots = np.array([counts.total])
    records = (
        CalibrationRecord(state, Outcomes(state[None], shots, counts.width)) for state in states
    )
    return Calibration(tuple(records), fit=StrengthFit())


def _measured(plan: Plan, pool: Pool, progress: Progress) -> BindingCalibration:
    """Join the folds and the readout of all a pool's sites, with their cost and any failure."""
    at_sites = [progress[site] for site in pool.sites if site in progress]
    lender = progress.get(pool.readout_site) if pool.readout_site else None
    fold = pool.sites[0].fold
    parts = pool.members[0].parts
    records = merged_records([record for at_site in at_sites for record in at_site.records])
    if halves := [record for at_site in at_sites for record in at_site.halves]:
        fold = INVERSE_FIRST
        records = merged_records(halves)
    readout = (
        lender.readout if lender else [record for at_site in at_sites for record in at_site.readout]
    )
    failure = "; ".join(dict.fromkeys(cause for s in at_sites for cause in s.failures.values()))
    if pool.readout_site and not readout:
        failure = failure or (lender and lender.failures.get("readout")) or "no readout ran"
    problems = (f"the calibration failed ({failure})",) if failure else ()
    has_first_job_failed = all("check" in s.failures.keys() - s.refused for s in at_sites)
    serves_alone = not has_first_job_failed and plan.settings.algorithm.can_solve(NO_GATES)
    if fold.needs_readout and not readout:
        records = ()
    calibration = None
    if records or (readout and serves_alone):
        calibration = replace(
            Calibration.of(records, fold, readout),
            coupled=parts.coupled,
            is_dynamic=len(parts.segments) > 1,
        )
        if not records:
            survivors = (
                "the check and the readout"
                if any(at_site.check_counts for at_site in at_sites)
                else "the readout"
            )
            problems = (
                f"the folds failed ({failure}), so only {survivors} of the first job served",
            )
    return BindingCalibration(
        calibration,
        fold=fold.name if records else None,
        circuits=sum(at_site.circuits for at_site in at_sites),
        shots=sum(at_site.shots for at_site in at_sites),
        problems=problems + tuple(dict.fromkeys(text for s in at_sites for text in s.refusals)),
    )
