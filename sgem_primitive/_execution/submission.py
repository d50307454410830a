"""Submits PUBs in as many jobs as they need, and gets round a service that refuses one.

A refused job is sent again in parts: the user's circuits first, and then each kind of addition.
A part that is refused too gives way to simpler PUBs, down to the circuits as the user gave them.
Each such job is named after the one that it replaces, so a retry or a resumed run finds it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._errors import CannotRewrite, Refusal, describe
from .._findings import Kind
from .._transport.adapter import JobKey, with_metadata
from .._transport.faults import OutOfReach
from .._transport.job_labels import LABEL_KEY
from .._transport.ledger import Ledger
from .._transport.packing import RowRange, above_minimum, pack
from .requests import PubRequest, checksum, expand_rows, merge_rows, select_rows

MANIFEST_KEY = "sgem_manifest"
_MOST_HALVINGS = 4  # IBM takes five submissions a minute, refused ones too


class Outcome(NamedTuple):
    """A PUB as it was last sent, with its result or with the error of a job that held it.

    Attributes:
        job_ids: The jobs that returned it.
        time: When the last of them ended, in seconds since the epoch.
    """

    request: PubRequest
    result: SamplerPubResult | Exception
    job_ids: tuple[str, ...] = ()
    time: float = 0.0


class Submission:
    """The jobs of one round.

    Args:
        number: The round's position in its call.
        requests: The PUBs to run.
        ledger: It submits the jobs, and answers for those that it has already.
        log: It is given a line about each job that is submitted.
        manifest: Text that each job carries in its first circuit's metadata, if not empty.

    Raises:
        CannotRewrite: If the circuits of a job that the ledger lacks cannot be built.
    """

    def __init__(
        self,
        number: int,
        requests: Sequence[PubRequest],
        ledger: Ledger,
        log: Callable[[str], None],
        manifest: str = "",
    ) -> None:
        self._planned = requests
        self._ledger = ledger
        self._log = log
        self._manifest = manifest
        jobs = pack([request.layout for request in requests], ledger.adapter.limits)
        self._planned_jobs = {JobKey(number, part): pieces for part, pieces in enumerate(jobs)}
        self._expanded: dict[PubRequest, SamplerPub] = {}
        self._start_over()
        self._expand(
            [piece for key in self.jobs if not ledger.has(key) for piece in self.jobs[key]]
        )

    def submit(self) -> None:
        """Submit the jobs that the ledger lacks.

        The error of a job with an essential PUB is raised. Any other is kept for the results.
        """
        self._start_over()
        for key in list(self.jobs):
            self._submit(key)
        self._expanded.clear()

    def results(self) -> list[Outcome]:
        """Wait for the jobs, and return the outcome of each PUB or of those that stood in for it.

        Raises:
            OutOfReach: If a job that may be paid for cannot be reached.
            Exception: The error of a job with an essential PUB.
        """
        arrived: dict[int, list[SamplerPubResult]] = defaultdict(list)
        origins: dict[int, dict[str, float]] = defaultdict(dict)
        waiting = sorted(self.jobs)
        while waiting:
            if (key := waiting.pop(0)) not in self.jobs or key in self._errors:
                continue
            if not self._ledger.has(key):  # it waited for the user's circuits to be taken
                waiting[:0] = self._submit(key)
                continue
            try:
                results = list(zip(self.jobs[key], self._ledger.receive(key), strict=True))
            except Exception as error:
                failure = error
            else:
                job_id, time = self._ledger.origin_of(key)
                for piece, result in results:
                    origins[piece.pub][job_id] = time
                    for name in (MANIFEST_KEY, LABEL_KEY):
                        result.metadata.get("circuit_metadata", {}).pop(name, None)
                    arrived[piece.pub].append(result)
                continue
            waiting[:0] = self._after_failure(key, failure)
        for failure in self._errors.values():
            if isinstance(failure, OutOfReach) and not self._ledger.is_cancelled:
                raise failure
        errors = {
            piece.pub: error
            for key, error in self._errors.items()
            for piece in self.jobs.get(key, ())
        }
        outcomes = []
        for index in self._last_sent(range(len(self._planned))):
            request = self._requests[index]
            result = errors.get(index) or merge_rows(request.pub, request.layout, arrived[index])
            times = origins[index]
            outcomes.append(Outcome(request, result, tuple(times), max(times.values(), default=0)))
        return outcomes

    def _start_over(self) -> None:
        self.jobs = dict(self._planned_jobs)
        self._requests = list(self._planned)
        self._stand_ins: dict[int, range] = {}
        self._errors: dict[JobKey, Exception] = {}

    def _last_sent(self, indices: range) -> Iterator[int]:
        for index in indices:
            stand_ins = self._stand_ins.get(index)
            yield from self._last_sent(stand_ins) if stand_ins else [index]

    def _submit(self, key: JobKey) -> list[JobKey]:
        """Submit a job unless the ledger has it. Return it, or the jobs that took its place."""
        ledger = self._ledger
        if key not in self.jobs:  # all its PUBs have been replaced
            return []
        if ledger.has_replaced(key):
            successors = self._successors(key)
        elif key in ledger.refusals:
            successors = self._after_failure(key, ledger.refusals[key])
        elif ledger.has(key) or (error := self._send(key)) is None:
            return [key]
        else:
            successors = self._after_failure(key, error)
        return [sent for successor in successors for sent in self._submit(successor)]

    def _send(self, key: JobKey) -> Exception | None:
        pieces = self.jobs[key]
        requests = [self._requests[piece.pub] for piece in pieces]
        try:
            self._expand(pieces)
            pubs = [
                select_rows(self._expanded[request], piece.rows)
                for request, piece in zip(requests, pieces, strict=True)
            ]
            if self._manifest and not requests[0].is_bare:
                pubs = with_metadata(pubs, MANIFEST_KEY, self._manifest)
            job = self._ledger.send(replace(key, checksum=checksum(requests)), pubs)
        except Exception as error:
            return error
        self._log(f"job {job.job_id()} with {sum(pub.size for pub in pubs)} circuits")
        return None

    def _after_failure(self, key: JobKey, error: Exception) -> list[JobKey]:
        """Return the jobs to send for a refused one. If there are none, raise or keep the error."""
        is_refused = key in self._ledger.refusals and not self._ledger.is_cancelled
        if is_refused and (successors := self._successors(key)):
            return successors
        if any(self._requests[piece.pub].essential for piece in self.jobs[key]):
            raise error
        self._errors[key] = Refusal(describe(error)) if is_refused else error
        return []

    def _successors(self, key: JobKey) -> list[JobKey]:
        """Put smaller or simpler jobs in the place of a refused one, and return them."""
        refusal = self._ledger.refusals.get(key)
        cause = describe(refusal) if refusal else "for a reason that an earlier process saw"
        if jobs := self._divided(key):
            self._ledger.adapter.notes.append(Kind.SENT_APART(cause=cause))
        else:
            jobs = self._simplified(key, cause)
        if not jobs:
            return []
        self.jobs.pop(key, None)
        successors = {key.successor(number): pieces for number, pieces in enumerate(jobs)}
        self.jobs.update(successors)
        return list(successors)

    def _divided(self, key: JobKey) -> list[list[RowRange]]:
        """Return a job's PUBs by kind, or else its additions in two halves. It may be neither."""
        pieces = self.jobs[key]
        by_kind: dict[Hashable, list[RowRange]] = defaultdict(list)
        for piece in pieces:
            by_kind[self._requests[piece.pub].probe.name].append(piece)
        groups = list(by_kind.values())
        if len(groups) == 1:
            is_local = self._ledger.adapter.target is None
            is_patient = is_local or len(key.branch) < _MOST_HALVINGS
            if len(pieces) == 1 or self._requests[pieces[0].pub].essential or not is_patient:
                return []
            groups = [pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]]
        layouts = [request.layout for request in self._requests]
        limits = self._ledger.adapter.limits
        return [job for group in groups for job in above_minimum(group, layouts, limits)]

    def _simplified(self, key: JobKey, cause: str) -> list[list[RowRange]]:
        """Replace a job's PUBs by simpler ones, wherever their rows are, and return the new jobs.

        There are none if nothing is simpler, or if some of those rows have run.
        """
        limits = self._ledger.adapter.limits
        simpler = {
            piece.pub: self._requests[piece.pub].simplified(limits, bool(self._manifest), cause)
            for piece in self.jobs[key]
        }
        holders = [
            other
            for other, pieces in self.jobs.items()
            if any(piece.pub in simpler for piece in pieces)
        ]
        if not any(simpler.values()) or key != min(holders) or any(map(self._may_run, holders)):
            return []
        for other in holders:
            self.jobs[other] = [piece for piece in self.jobs[other] if piece.pub not in simpler]
            if not self.jobs[other]:
                del self.jobs[other]
        first = len(self._requests)
        for index, stand_ins in simpler.items():
            start = len(self._requests)
            self._requests += stand_ins or [self._requests[index]]
            self._stand_ins[index] = range(start, len(self._requests))
        jobs = pack([request.layout for request in self._requests[first:]], limits)
        return [[RowRange(first + piece.pub, piece.rows) for piece in pieces] for pieces in jobs]

    def _may_run(self, key: JobKey) -> bool:
        """Say whether a job was sent and not refused. This waits until that is known."""
        if self._ledger.has(key) and key not in self._ledger.refusals:
            try:
                self._ledger.receive(key)
            except Exception:  # the ledger has noted whether it was a refusal
                return key not in self._ledger.refusals
            return True
        return False

    def _expand(self, pieces: Sequence[RowRange]) -> None:
        alike: dict[Hashable, dict[PubRequest, None]] = defaultdict(dict)
        for piece in pieces:
            if (request := self._requests[piece.pub]) in self._expanded:
                continue
            pub = request.as_it_is(is_divided=len(piece.rows) < request.layout.rows)
            if pub is not None:
                self._expanded[request] = pub
            else:
                alike[request.twirled_alike][request] = None
        for requests in map(list, alike.values()):
            try:
                pubs = expand_rows(requests, self._ledger.adapter.gate_set)
            except Exception as error:
                raise CannotRewrite(requests[0].task, error) from error
            self._expanded.update(zip(requests, pubs, strict=True))
