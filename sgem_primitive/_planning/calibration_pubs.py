"""Builds the PUBs of a round of calibration, and reads their results."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._analysis.calibration import CalibrationRecord, merged_records
from .._circuits.folding import check_templates, templates
from .._counts.outcomes import Bytes
from .._errors import CannotRewrite, Refusal, describe
from .._execution.requests import PubRequest
from .._folds import INVERSE_FIRST, MIRROR, NO_GATES, Fold
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .rounds import Kind, Progress, SiteProgress, SiteRun
from .states import cycled, random_states
from .tasks import Task


@dataclass(frozen=True)
class Batch:
    """Circuits of one kind that differ only in their parameters, and so can be one PUB a half.

    Attributes:
        fold: How they hold the gates, unless they are the check.
        rows: The layout of each circuit.
        counts: How many circuits each run has in each half.
    """

    kind: Kind
    fold: Fold
    rows: RowLayout
    counts: dict[SiteRun, int]

    @property
    def task(self) -> Task:
        return next(iter(self.counts)).site.binding.task


@dataclass(frozen=True, eq=False, kw_only=True)
class CalibrationPub(PubRequest):
    """A PUB of a calibration.

    Attributes:
        bindings: For each binding, the run that it serves and the state that it prepares.
        may_halve: Whether it is a mirror for which the halves may stand in.
        stands_in: Whether it is such a half.
    """

    kind: Kind
    half: int
    bindings: Sequence[tuple[SiteRun, Bytes]]
    may_halve: bool = False
    stands_in: bool = False

    def simplified(self, limits: Limits, has_manifest: bool, cause: str) -> list[PubRequest]:
        """Try the halves for a mirror, since they are no longer than the user's circuit."""
        rows = self.layout
        if rows.repeats > 1:
            rows = replace(rows, repeats=rows.repeats // 2)
        else:
            rows = replace(rows, shots=limits.round_down((rows.shots or 0) // 2))
        fits = rows.shots and 2 * rows.billed_shots(limits) <= self.layout.billed_shots(limits)
        if not (self.may_halve and fits):
            return super().simplified(limits, has_manifest, cause)
        halves = _pubs_of(
            Batch("fold", INVERSE_FIRST, rows, {run: 1 for run, _ in self.bindings}),
            list(self.bindings),
            np.random.default_rng(self.seed),
        )
        refusal = f"the service refused the mirror ({cause}), so its halves ran instead"
        return [replace(half, stands_in=True, refusals=(refusal,)) for half in halves]


def batches_of(runs: Sequence[SiteRun]) -> Iterator[list[Batch]]:
    """Yield the batches of each set of like sites. Resuming finds results by their order."""
    alike: dict[Hashable, list[SiteRun]] = defaultdict(list)
    for run in runs:
        site = run.site
        alike[site.binding.parts, site.fold, site.state_rows, site.check_rows].append(run)
    for like_runs in alike.values():
        site = like_runs[0].site
        folds = [
            Batch("fold", site.fold, site.state_rows, {run: len(run.states) for run in like_runs})
        ]
        by_rows: dict[RowLayout, dict[SiteRun, int]] = defaultdict(dict)
        for run in like_runs:
            if run.site.readout_rows:
                by_rows[run.site.readout_rows][run] = _readout_circuits(run)
        readout = [Batch("readout", NO_GATES, rows, counts) for rows, counts in by_rows.items()]
        batches = readout + folds if site.fold.needs_readout else folds + readout
        if site.check_rows:
            checks = {run: int(run.with_check) for run in like_runs}
            batches.append(Batch("check", NO_GATES, site.check_rows, checks))
        yield [batch for batch in batches if any(batch.counts.values())]


def build_pubs(runs: Sequence[SiteRun], seed: int, settings: Settings) -> list[CalibrationPub]:
    """Return the PUBs that cover the runs.

    Raises:
        CannotRewrite: If a task's circuits cannot be built.
    """
    seeds = np.random.default_rng(seed)
    pubs = list[CalibrationPub]()
    for alike in batches_of(runs):
        # A resumed call has to draw the same readout states, so they come before the twirls' seeds.
        prepared = [(batch, _prepared(batch, seeds)) for batch in alike]
        for batch, bindings in prepared:
            try:
                may_halve = batch.fold is MIRROR and not (settings.fold or settings.adapts_k)
                pubs += [
                    replace(pub, may_halve=may_halve) for pub in _pubs_of(batch, bindings, seeds)
                ]
            except Exception as error:
                raise CannotRewrite(batch.task, error) from error
    return pubs


def add_results(
    progress: Progress, outcomes: Sequence[tuple[PubRequest, SamplerPubResult | Exception]]
) -> Progress:
    """Return the progress after a round. A kind of circuit of which any failed adds nothing."""
    arrived: dict[SiteRun, list[tuple[CalibrationPub, CalibrationRecord]]] = defaultdict(list)
    failures: dict[SiteRun, dict[Kind, Exception]] = defaultdict(dict)
    for pub, result in outcomes:
        assert isinstance(pub, CalibrationPub)
        if isinstance(result, Exception):
            for run, _ in pub.bindings:
                failures[run][pub.kind] = result
        elif any(run.site in progress for run, _ in pub.bindings):
            randomizations = pub.layout.randomizations if pub.kind == "check" else 0
            measurement_map = pub.bindings[0][0].site.binding.parts.measurement_map
            counts = measurement_map.tally(result.data, randomizations)
            for (run, state), found in zip(pub.bindings, counts, strict=True):
                arrived[run].append((pub, CalibrationRecord(state, found, pub.half)))
    updated = dict(progress)
    for run in [run for run in {*arrived, *failures} if run.site in progress]:
        whole = [(pub, record) for pub, record in arrived[run] if pub.kind not in failures[run]]
        extended = _extended(progress[run.site], run, whole)
        refused = {kind for kind, error in failures[run].items() if isinstance(error, Refusal)}
        causes = {
            kind: f"the service refused the {kind}: {error}" if kind in refused else describe(error)
            for kind, error in failures[run].items()
        }
        updated[run.site] = replace(
            extended, failures={**extended.failures, **causes}, refused=extended.refused | refused
        )
    return updated


def _readout_circuits(run: SiteRun) -> int:
    if not run.site.readout_states:
        return len(run.states)
    return run.site.readout_states if run.with_check else 0


def _prepared(batch: Batch, seeds: np.random.Generator) -> list[tuple[SiteRun, Bytes]]:
    """Return, for each circuit of a batch's half, the run that it serves and its state."""
    prepared = []
    for run, count in batch.counts.items():
        states = run.states
        if batch.kind == "check":
            states = np.empty((count, 0), np.uint8)
        elif batch.kind == "readout" and run.site.readout_states:
            measurement_map = run.site.binding.parts.measurement_map
            states = cycled(random_states(measurement_map, max(2, count), seeds), count)
        prepared += [(run, state) for state in states]
    return prepared


def _pubs_of(
    batch: Batch, prepared: list[tuple[SiteRun, Bytes]], seeds: np.random.Generator
) -> Iterator[CalibrationPub]:
    bindings = [run.site.binding for run, _ in prepared]
    parts = bindings[0].parts
    values = np.array([task.values[row] for task, row in bindings])
    if batch.kind == "check":
        circuits = check_templates(parts, values)
    else:
        circuits = templates(parts, batch.fold, np.array([state for _, state in prepared]), values)
    for template in circuits:
        pub = SamplerPub.coerce((template.circuit, template.values))
        rows = replace(batch.rows, bindings=pub.size)
        seed = int(seeds.integers(2**63))
        served = [prepared[index] for index in template.bindings]
        yield CalibrationPub(
            pub, rows, seed, batch.task, kind=batch.kind, half=template.half, bindings=served
        )


def _extended(
    done: SiteProgress, run: SiteRun, arrived: Sequence[tuple[CalibrationPub, CalibrationRecord]]
) -> SiteProgress:
    def of_kind(kind: Kind, stands_in: bool = False) -> tuple[CalibrationRecord, ...]:
        wanted = kind, stands_in
        records = [record for pub, record in arrived if (pub.kind, pub.stands_in) == wanted]
        return merged_records(records, run.states)

    checks = [record for pub, record in arrived if pub.kind == "check"]
    return replace(
        done,
        records=done.records + of_kind("fold"),
        halves=done.halves + of_kind("fold", stands_in=True),
        refusals=done.refusals + tuple(text for pub, _ in arrived for text in pub.refusals),
        readout=done.readout + of_kind("readout"),
        check_counts=checks[0].outcomes if checks else done.check_counts,
        circuits=done.circuits + sum(pub.layout.repeats for pub, _ in arrived),
        shots=done.shots + round(sum(record.outcomes.total for _, record in arrived)),
    )
