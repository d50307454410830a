"""What runs at the sites in each round, as values made from the plan and the results so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .._analysis.calibration import Calibration, CalibrationRecord
from .._analysis.mitigation import settled_k
from .._counts.outcomes import Bytes, Outcomes
from .._settings import STATES_PER_ROUND, Settings
from .plan import Plan, Site
from .states import cycled, top_states
from .tasks import Task

Kind = Literal["fold", "readout", "check"]
NO_STATES: Bytes = np.empty((0, 0), dtype=np.uint8)


@dataclass(frozen=True, eq=False)
class SiteRun:
    """The part of a site's circuits that runs in one round.

    Attributes:
        states: Those to fold, of which there may be none.
        with_check: Whether the check and the readout run, as far as it has them.
    """

    site: Site
    states: Bytes
    with_check: bool

    @classmethod
    def of(cls, site: Site, states: Bytes, with_check: bool) -> SiteRun:
        if site.repeats_states and len(states):
            states = cycled(states, site.max_states)
        return cls(site, states, with_check)


@dataclass(frozen=True, kw_only=True)
class SiteProgress:
    """What has been measured at a site so far.

    Attributes:
        records: Those of the folds.
        readout: Those of the circuits with no gates, if they ran beside the folds.
        check_counts: The counts of the check circuit.
        circuits: The rows that it has taken.
        shots: Their shots.
        failures: Why each kind of circuit failed, if it did.
        refused: The kinds that failed because the service would not run them.
        halves: The records of the halves that stood in for a refused mirror.
        refusals: What ran in another form than planned, and why.
    """

    records: tuple[CalibrationRecord, ...] = ()
    readout: tuple[CalibrationRecord, ...] = ()
    check_counts: Outcomes | None = None
    circuits: int = 0
    shots: int = 0
    failures: Mapping[Kind, str] = field(default_factory=dict)
    refused: frozenset[Kind] = frozenset()
    halves: tuple[CalibrationRecord, ...] = ()
    refusals: tuple[str, ...] = ()

    def without_folds(self, cause: str) -> SiteProgress:
        """Return the progress with no further fold to come."""
        return replace(self, failures={"fold": cause, **self.failures})


Progress = Mapping[Site, SiteProgress]


def first_round(plan: Plan) -> list[SiteRun]:
    """Return what runs beside the user's circuits."""
    return [
        SiteRun.of(
            site,
            site.states if site.with_circuits and site.states is not None else NO_STATES,
            with_check=True,
        )
        for site in plan.sites
        if site.with_circuits or site.check_first
    ]


def next_round(
    plan: Plan, counts: Mapping[Task, Sequence[Outcomes]], progress: Progress
) -> list[SiteRun]:
    """Return what to run now, or nothing if all calibrations are complete.

    A retry finds this round's jobs by their position. So the folds of a site whose check failed
    run all the same, unless every site has failed for another cause than a refusal.

    Args:
        plan: The call's plan.
        counts: For each task, the counts of each binding.
        progress: An entry for each site that has to be measured.
    """
    if all(at_site.failures.keys() - at_site.refused for at_site in progress.values()):
        return []
    runs = [
        run
        for site, at_site in progress.items()
        if (
            run := _next_run(
                site, counts[site.binding.task][site.binding.row], at_site, plan.settings
            )
        )
    ]
    return [run for run in runs if not run.site.deferred] or runs


def is_last_round(plan: Plan, runs: Sequence[SiteRun]) -> bool:
    """Say whether it is certain that no round follows the one that holds these runs."""
    waiting = {site for site in plan.sites if site.deferred} - {run.site for run in runs}
    return not (plan.settings.adapts_k or waiting)


def _next_run(
    site: Site, counts: Outcomes, done: SiteProgress, settings: Settings
) -> SiteRun | None:
    if "fold" in done.failures or done.halves or (done.records and not settings.adapts_k):
        return None
    measurement_map = site.binding.parts.measurement_map
    method = settings.algorithm
    states = site.states
    if states is None:
        states = top_states(counts, measurement_map, method, site.max_states)
    if settings.adapts_k and done.records:
        measured = Calibration.of(done.records, site.fold, done.readout)
        solved = method.solved_measurements(measurement_map)
        if settled_k(
            counts.pick(solved), measured.pick(solved), method, settings.delta_r_threshold
        ):
            return None
        states = states[len(measured.states) :]
    if settings.adapts_k:
        states = states[:STATES_PER_ROUND]
    with_check = not (done.records or site.check_first)
    return SiteRun.of(site, states, with_check) if len(states) else None
