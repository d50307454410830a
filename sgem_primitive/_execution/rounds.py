"""A round: PUBs that can all be submitted at once, in as many jobs as they need."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.primitives import SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.folding import templates
from .._numerics.calibration import Record
from .._numerics.outcomes import Bytes
from .gateway import Step
from .intake import Task
from .ledger import Ledger
from .packing import Demand, Piece, cut, mend, pack
from .plan import Need

MANIFEST_KEY = "sgem_manifest"

Orders = Mapping[Need, tuple[Bytes, Demand]]
"""For each need, the states to calibrate and the demand of one of its circuits."""


@dataclass(frozen=True, eq=False)
class Request:
    """A PUB. One for calibration says which need and state each of its bindings serves."""

    pub: SamplerPub
    demand: Demand
    rows: Sequence[tuple[Need, Bytes]] = ()
    half: int = 0

    def records(self, result: SamplerPubResult) -> list[tuple[Need, Record]]:
        counts = self.rows[0][0].anatomy.readout.tally(result.data)
        return [
            (need, Record(state, outcomes, self.half))
            for (need, state), outcomes in zip(self.rows, counts, strict=True)
        ]


def calibration_requests(orders: Orders, fold: str | None) -> list[Request]:
    """All bindings of a task share its calibration circuits."""
    by_task: dict[tuple[Task, Demand], list[tuple[Need, Bytes]]] = {}
    for need, (states, demand) in orders.items():
        by_task.setdefault((need.task, demand), []).extend((need, state) for state in states)
    requests = []
    for (task, demand), rows in by_task.items():
        states = np.array([state for _, state in rows])
        values = task.values[[need.binding for need, _ in rows]]
        for template in templates(rows[0][0].anatomy, fold, states, values):
            pub = SamplerPub.coerce((template.circuit, template.values, demand.shots))
            served = [rows[row] for row in template.rows]
            requests.append(Request(pub, replace(demand, size=pub.size), served, template.half))
    return requests


class Round:
    def __init__(
        self, number: int, requests: Sequence[Request], ledger: Ledger, manifest: str = ""
    ) -> None:
        self.requests, self._ledger, self._manifest = requests, ledger, manifest
        jobs = pack([request.demand for request in requests], ledger.gateway)
        self.steps = {Step(number, part): pieces for part, pieces in enumerate(jobs)}

    def send(self, step: Step, tell: Callable[[str], None]) -> None:
        """Submit a job, unless the ledger has it already."""
        if self._ledger.has(step):
            return
        gateway = self._ledger.gateway
        pubs = [cut(self.requests[p.demand].pub, p, gateway) for p in self.steps[step]]
        if self._manifest:
            circuit = pubs[0].circuit.copy()
            circuit.metadata = {**circuit.metadata, MANIFEST_KEY: self._manifest}
            pubs[0] = SamplerPub(circuit, pubs[0].parameter_values, pubs[0].shots, validate=False)
        job = self._ledger.send(step, pubs)
        kind = "calibration job" if step.round else "job"
        tell(f"submitted {kind} {job.job_id()} with {sum(pub.size for pub in pubs)} circuits")

    def receive(self, failures: dict[Step, Exception] | None) -> list[SamplerPubResult | Exception]:
        """Each request's result or failure. Without a record of failures, the first is raised."""
        parts: list[list[tuple[Piece, SamplerPubResult]]] = [[] for _ in self.requests]
        failed: dict[int, Exception] = {}
        for step, pieces in self.steps.items():
            try:
                if failures and step in failures:
                    raise failures[step]
                for piece, result in zip(pieces, self._ledger.receive(step), strict=True):
                    result.metadata.get("circuit_metadata", {}).pop(MANIFEST_KEY, None)
                    parts[piece.demand].append((piece, result))
            except Exception as error:
                if failures is None:
                    raise
                failed.update(dict.fromkeys((piece.demand for piece in pieces), error))
        return [
            failed[index] if index in failed else mend(request.pub, parts[index])
            for index, request in enumerate(self.requests)
        ]
