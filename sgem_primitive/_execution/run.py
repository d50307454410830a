"""Carries out a plan: the circuits first, then rounds of calibration.

The same counts always lead to the same rounds, and the ledger answers for jobs that it has. So
going through a run again is all it takes to retry or to resume it.
"""

from __future__ import annotations

import logging
import sys
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np
from qiskit.primitives import SamplerPubResult

from .._errors import describe
from .._numerics.calibration import Calibration, Record
from .._numerics.mitigation import settled_k
from .._numerics.outcomes import Bytes, keys_of
from .._numerics.readout import holds_bits
from .._results.evidence import Calibrated, Evidence
from .cost import BLOCK
from .gateway import Step
from .intake import Task
from .ledger import Ledger
from .packing import Demand, trim
from .plan import Need, Plan
from .reuse import Recall
from .rounds import Orders, Request, Round, calibration_requests
from .states import top_states

logger = logging.getLogger(__name__)


@dataclass
class _Tally:
    """What has come in for one need."""

    records: list[Record] = field(default_factory=list)
    states: int = 0
    failure: str = ""


class Run:
    def __init__(self, plan: Plan, ledger: Ledger, recall: Recall | None, manifest: str) -> None:
        self.plan, self.ledger, self._recall = plan, ledger, recall
        main, early = plan.opening()
        self._early = {n: (n.states, demand) for n, demand in early.items() if n.states is not None}
        requests = [Request(task.pub, main[index]) for index, task in enumerate(plan.tasks)]
        requests += calibration_requests(self._early, plan.settings.fold)
        self._opening = Round(0, requests, ledger, manifest)

    def tell(self, message: str) -> None:
        logger.info(message)
        if self.plan.settings.progress:
            print(f"sgem: {message}", file=sys.stderr, flush=True)

    def start(self) -> None:
        """Submit the user's circuits."""
        more = any(need.kept is None and not need.early for need in self.plan.needs)
        if more or len(self._opening.steps) > 1:
            self.plan.gateway.open()
        try:
            for step in self._opening.steps:
                self._opening.send(step, self.tell)
        except BaseException as error:
            if self.ledger.jobs and isinstance(error, Exception):
                # Jobs are paid for already, so the user needs a handle on them. gather tries again.
                logger.warning("A job was refused: %s", describe(error))
                return
            self.ledger.cancel()
            self.plan.gateway.close()
            raise
        if not more:
            self.plan.gateway.close()

    def gather(self) -> tuple[list[Evidence], dict[str, Any]]:
        """Wait for everything. Only a failure of the user's own circuits raises."""
        plan = self.plan
        try:
            for step in self._opening.steps:
                self._opening.send(step, self.tell)
            results = self._opening.receive(None)
            measured = {t: self._evidence(t, r) for t, r in zip(plan.tasks, results, strict=False)}
            tallies = {
                need: _Tally()
                for need in plan.needs
                if need.kept is None and measured[need.task].readout
            }
            try:
                self._file(self._early, self._opening, results, tallies)
                self._calibrate(measured, tallies)
            except Exception as error:  # whatever went wrong, the shots that were paid for stay
                logger.exception("Calibration broke off")
                for tally in tallies.values():
                    tally.failure = tally.failure or describe(error)
        finally:
            plan.gateway.close()
        return self._distribute(measured, tallies), self._metadata()

    def _evidence(self, task: Task, result: SamplerPubResult) -> Evidence:
        data, obstacle, readout = result.data, task.obstacle, None
        if task.anatomy and not holds_bits(data):
            obstacle = "its measurements came back as level-1 data, not as bits"
        elif task.anatomy and data.shape != task.pub.shape:
            obstacle = f"the sampler returned shape {data.shape} for a PUB of {task.pub.shape}"
        elif task.anatomy:
            readout = task.anatomy.readout.ordered_as(data)
        index = self.plan.tasks.index(task)
        pieces = (piece for pieces in self._opening.steps.values() for piece in pieces)
        if any(piece.demand == index and piece.repeats > 1 for piece in pieces):
            result = trim(result, self.plan.gateway.executed(task.pub.shots))
        problems = (f"the circuit cannot be mitigated: {obstacle}",) if obstacle else ()
        calibrated = (Calibrated(None, problems=problems),) * data.size
        return Evidence(result, data, readout, self.plan.settings.fold, calibrated)

    def _calibrate(self, measured: dict[Task, Evidence], tallies: dict[Need, _Tally]) -> None:
        settings = self.plan.settings
        for number in count(1):
            wanted = {
                need: order
                for need, tally in tallies.items()
                if (order := self._next_order(need, tally, measured[need.task]))
            }
            orders = {need: order for need, order in wanted.items() if not need.postponed} or wanted
            if not orders:
                return
            round_ = Round(number, calibration_requests(orders, settings.fold), self.ledger)
            failures: dict[Step, Exception] = {}
            for step in round_.steps:
                try:
                    round_.send(step, self.tell)
                except Exception as error:
                    failures[step] = error
            if settings.k != "auto" and len(orders) == len(wanted):
                self.plan.gateway.close()
            self._file(orders, round_, round_.receive(failures), tallies)

    def _next_order(
        self, need: Need, tally: _Tally, evidence: Evidence
    ) -> tuple[Bytes, Demand] | None:
        settings, readout = self.plan.settings, need.anatomy.readout
        if tally.failure or (tally.states and settings.k != "auto"):
            return None
        counts = evidence.counts[need.binding]
        k, each = self.plan.allowance(need.task, need.task.pub.shots or evidence.shots)
        states = need.states
        if states is None:
            states = top_states(counts, readout, settings.method, k)
        if settings.k == "auto":
            places = readout.solved_places(settings.method)
            if tally.records and settled_k(
                counts.pick(places),
                Calibration(tuple(tally.records)).pick(places),
                settings.method,
                settings.delta_r_threshold,
            ):
                return None
            states = states[tally.states : tally.states + BLOCK]
        return (states, Demand(1, each, each)) if len(states) else None

    @staticmethod
    def _file(
        orders: Orders, round_: Round, results: list[Any], tallies: dict[Need, _Tally]
    ) -> None:
        """Add a round's records to their needs, in the order of the states. Half is no use."""
        arrived: dict[Need, list[Record]] = {need: [] for need in orders if need in tallies}
        for request, result in zip(round_.requests, results, strict=True):
            if not request.rows or request.rows[0][0] not in tallies:
                continue
            if isinstance(result, Exception):
                for need, _ in request.rows:
                    tallies[need].failure = describe(result)
            else:
                for need, record in request.records(result):
                    arrived[need].append(record)
        for need, records in arrived.items():
            if not tallies[need].failure:
                rank = {key: place for place, key in enumerate(keys_of(orders[need][0]))}
                keys = keys_of(np.array([record.prepared for record in records]))
                order = np.argsort([rank[key] for key in keys], kind="stable")
                tallies[need].records += [records[index] for index in order]
                tallies[need].states += len(rank)

    def _distribute(
        self, measured: dict[Task, Evidence], tallies: dict[Need, _Tally]
    ) -> list[Evidence]:
        """Give each binding its calibration. The first one that it serves bears the cost."""
        settings = self.plan.settings
        notes = tuple(dict.fromkeys(self.plan.gateway.notes.values()))
        calibrated = {task: list(evidence.calibrated) for task, evidence in measured.items()}
        for need in self.plan.needs:
            evidence, tally = measured[need.task], tallies.get(need, _Tally())
            if evidence.readout is None:
                continue
            calibration = Calibration(tuple(tally.records)) if tally.records else need.kept
            problems = (f"the calibration failed ({tally.failure})",) if tally.failure else ()
            shared = Calibrated(calibration, calibration is not None, problems, notes)
            for position, (task, binding) in enumerate(need.members):
                paid = position == 0 and need.kept is None
                calibrated[task][binding] = replace(shared, reused=False) if paid else shared
            if self._recall and calibration and settings.k != "auto":
                counts = evidence.counts[need.binding]
                latest = top_states(counts, evidence.readout, settings.method, settings.k)
                self._recall.remember(need, calibration, latest)
        ids = tuple(job.job_id() for job in self.ledger.jobs)
        return [measured[task].with_calibrations(calibrated[task], ids) for task in measured]

    def _metadata(self) -> dict[str, Any]:
        if not self.plan.tasks:
            return {}
        metadata = dict(self.ledger.receive(Step(0, 0)).metadata)
        if self._opening.steps[Step(0, 0)][0].repeats > 1 and "shots" in metadata:
            metadata["shots"] = self.plan.tasks[0].pub.shots
        return metadata
