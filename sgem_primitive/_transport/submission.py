"""Submits PUBs in as many jobs as they need, and returns one result for each PUB."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .adapter import JobKey
from .ledger import Ledger
from .packing import RowRange, pack
from .rows import PubRequest, expand_rows, merge_rows, select_rows

MANIFEST_KEY = "sgem_manifest"


class Submission:
    """The jobs of one round.

    Args:
        number: The round's place in its call.
        requests: The PUBs to run.
        ledger: It submits the jobs, and answers for those that it has already.
        manifest: Text that each job carries in its first circuit's metadata, if not empty.
    """

    def __init__(
        self, number: int, requests: Sequence[PubRequest], ledger: Ledger, manifest: str = ""
    ) -> None:
        self._requests, self._ledger, self._manifest = requests, ledger, manifest
        jobs = pack([request.layout for request in requests], ledger.adapter.limits)
        self._latest: tuple[PubRequest, SamplerPub] | None = None
        self.jobs = {JobKey(number, part): contents for part, contents in enumerate(jobs)}

    def submit(self, key: JobKey, report: Callable[[str], None]) -> None:
        """Submit one job, unless the ledger has it, and pass a line about it to ``report``."""
        if self._ledger.has(key):
            return
        pubs = [select_rows(self._expand(part), part.rows) for part in self.jobs[key]]
        if self._manifest:
            circuit = pubs[0].circuit.copy()
            circuit.metadata = {**circuit.metadata, MANIFEST_KEY: self._manifest}
            pubs[0] = SamplerPub(circuit, pubs[0].parameter_values, pubs[0].shots, validate=False)
        job = self._ledger.send(key, pubs)
        report(f"job {job.job_id()} with {sum(pub.size for pub in pubs)} circuits")

    def _expand(self, part: RowRange) -> SamplerPub:
        request = self._requests[part.pub]
        divided = len(part.rows) < request.layout.rows
        if self._latest is None or self._latest[0] is not request:  # its parts come in a row
            self._latest = request, expand_rows(request, self._ledger.adapter.gate_set, divided)
        return self._latest[1]

    def run(self, report: Callable[[str], None]) -> dict[JobKey, Exception]:
        """Submit every job that can be, and return the errors of those that were refused."""
        refused = {}
        for key in self.jobs:
            try:
                self.submit(key, report)
            except Exception as error:
                refused[key] = error
        return refused

    def results(self, refused: dict[JobKey, Exception]) -> list[SamplerPubResult | Exception]:
        """Wait for the jobs. Return each PUB's result, or the error of a job that held it."""
        parts: list[list[SamplerPubResult]] = [[] for _ in self._requests]
        failed: dict[int, Exception] = {}
        for key, contents in self.jobs.items():
            try:
                if key in refused:
                    raise refused[key]
                for part, result in zip(contents, self._ledger.receive(key), strict=True):
                    result.metadata.get("circuit_metadata", {}).pop(MANIFEST_KEY, None)
                    parts[part.pub].append(result)
            except Exception as error:
                failed.update(dict.fromkeys((part.pub for part in contents), error))
        return [
            failed[index] if index in failed else merge_rows(each.pub, each.layout, parts[index])
            for index, each in enumerate(self._requests)
        ]
