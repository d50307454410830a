"""Submits PUBs in as many jobs as they need, and returns one result for each PUB."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence

from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._errors import CannotRewrite
from .adapter import JobKey, with_metadata
from .job_labels import LABEL_KEY
from .ledger import Ledger
from .packing import RowRange, pack
from .rows import PubRequest, expand_rows, merge_rows, select_rows

MANIFEST_KEY = "sgem_manifest"


class Submission:
    """The jobs of one round.

    Args:
        number: The round's position in its call.
        requests: The PUBs to run.
        ledger: It submits the jobs, and answers for those that it has already.
        manifest: Text that each job carries in its first circuit's metadata, if not empty.
    """

    def __init__(
        self, number: int, requests: Sequence[PubRequest], ledger: Ledger, manifest: str = ""
    ) -> None:
        self._requests = requests
        self._ledger = ledger
        self._manifest = manifest
        jobs = pack([request.layout for request in requests], ledger.adapter.limits)
        self._refused: dict[JobKey, Exception] = {}
        self._expanded: dict[int, SamplerPub] = {}
        self.jobs = {JobKey(number, part): contents for part, contents in enumerate(jobs)}

    def build(self) -> None:
        """Build the rows of the jobs that the ledger lacks, or raise ``CannotRewrite``."""
        missing = [key for key in self.jobs if not self._ledger.has(key)]
        self._expand([piece for key in missing for piece in self.jobs[key]])

    def submit(self, report: Callable[[str], None]) -> None:
        """Submit the jobs that the ledger lacks, and pass a line about each to ``report``.

        The refusal of a job with an essential PUB is raised. Any other is kept for the results.
        """
        self._refused.clear()
        for key in list(self.jobs):
            self._submit(key, report)
        self._expanded.clear()

    def results(self, report: Callable[[str], None]) -> list[SamplerPubResult | Exception]:
        """Wait for the jobs. Return each PUB's result, or the error of a job that held it."""
        parts: list[list[SamplerPubResult]] = [[] for _ in self._requests]
        failed: dict[int, Exception] = {}
        waiting = list(self.jobs)
        while waiting:
            contents = self.jobs[key := waiting.pop(0)]
            try:
                if key in self._refused:
                    raise self._refused[key]
                for piece, result in zip(contents, self._ledger.receive(key), strict=True):
                    for name in (MANIFEST_KEY, LABEL_KEY):
                        result.metadata.get("circuit_metadata", {}).pop(name, None)
                    parts[piece.pub].append(result)
            except Exception as error:
                if separate := self._separate(key, report):
                    waiting[:0] = separate
                else:
                    failed.update(dict.fromkeys((piece.pub for piece in contents), error))
        return [
            failed[index]
            if index in failed
            else merge_rows(request.pub, request.layout, parts[index])
            for index, request in enumerate(self._requests)
        ]

    def _submit(self, key: JobKey, report: Callable[[str], None]) -> None:
        if self._ledger.has(key):
            return
        try:
            self._expand(self.jobs[key])
            pubs = [select_rows(self._expanded[piece.pub], piece.rows) for piece in self.jobs[key]]
            if self._manifest:
                pubs = with_metadata(pubs, MANIFEST_KEY, self._manifest)
            job = self._ledger.send(key, pubs)
        except Exception as error:
            if self._separate(key, report):
                return
            if any(self._requests[piece.pub].essential for piece in self.jobs[key]):
                raise
            self._refused[key] = error
        else:
            report(f"job {job.job_id()} with {sum(pub.size for pub in pubs)} circuits")

    def _separate(self, key: JobKey, report: Callable[[str], None]) -> list[JobKey]:
        """Submit each owner's PUBs of a failed job alone, if one of them may be the cause.

        That is so where nothing says which gates the sampler can run.
        """
        by_owner: dict[Hashable, list[RowRange]] = {}
        for part in self.jobs[key]:
            request = self._requests[part.pub]
            owner = "all" if request.serves_others else request.owner
            by_owner.setdefault(None if request.essential else owner, []).append(part)
        if (
            len(by_owner) == 1
            or self._ledger.adapter.target is not None
            or self._ledger.is_cancelled
        ):
            return []
        first = 1 + max(each.part for each in self.jobs)
        separate = {
            JobKey(key.round, part): each for part, each in enumerate(by_owner.values(), first)
        }
        del self.jobs[key]
        self.jobs.update(separate)
        for each in separate:
            self._submit(each, report)
        return list(separate)

    def _expand(self, parts: Sequence[RowRange]) -> None:
        alike: dict[Hashable, dict[int, PubRequest]] = {}
        for piece in (piece for piece in parts if piece.pub not in self._expanded):
            request = self._requests[piece.pub]
            pub = request.as_it_is(is_divided=len(piece.rows) < request.layout.rows)
            if pub is not None:
                self._expanded[piece.pub] = pub
            else:
                alike.setdefault(request.twirled_alike, {})[piece.pub] = request
        for by_index in alike.values():
            requests = list(by_index.values())
            try:
                pubs = expand_rows(requests, self._ledger.adapter.gate_set)
            except Exception as error:
                raise CannotRewrite(requests[0].owner, error) from error
            self._expanded.update(zip(by_index, pubs, strict=True))
