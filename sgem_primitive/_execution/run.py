"""Carries out a plan: the user's circuits first, then rounds of calibration.

The same counts always lead to the same rounds, and the ledger answers for jobs that it has. So
going through a run again is all it takes to retry or to resume it.
"""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._dataset import Dataset, MeasuredPub, Pool
from .._errors import CannotRewrite, describe
from .._findings import Kind
from .._planning.plan import Plan, PoolPlan
from .._planning.planner import with_late_points
from .._planning.rounds import first_round, is_last_round, next_round
from .._transport.faults import OutOfReach
from .._transport.ledger import Ledger
from .cache import CacheAccess
from .records import Collector
from .requests import PubRequest, calibration_requests
from .submission import Outcome, Submission

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 5.0


class Run:
    """One call from its first submission to its dataset.

    Args:
        plan: What to run.
        ledger: It holds the jobs, including any that an earlier process submitted.
        cache: Where to keep the calibrations for later calls, if anywhere.
        manifest: What another process needs to resume this run, or empty text.

    Raises:
        CannotRewrite: If a task's circuits for the first round cannot be built.
    """

    def __init__(
        self, plan: Plan, ledger: Ledger, cache: CacheAccess | None, manifest: str
    ) -> None:
        self.plan = plan
        self.ledger = ledger
        self._cache = cache
        self._unkept: dict[PoolPlan, tuple[Pool, MeasuredPub]] = {}
        self._kept_pools: set[PoolPlan] = set()
        self._keeping = threading.Lock()
        # Equal frames give PUBs at nearby angles equal residual errors, as a gradient needs.
        requests = [
            PubRequest(task.pub, rows, plan.seed, task) for task, rows in plan.layouts.items()
        ]
        requests += calibration_requests(first_round(plan), plan.seed, plan.settings)
        self._first = Submission(0, requests, ledger, self._log_job, manifest)

    def log_progress(self, message: str) -> None:
        """Log a step, and print it too if the user asked for progress."""
        logger.info(message)
        if self.plan.settings.progress:
            print(f"sgem: {message}", file=sys.stderr, flush=True)

    def start(self) -> None:
        """Submit the user's circuits. A refusal is raised only if nothing was paid for."""
        adapter = self.ledger.adapter
        more = any(not point.takes_one_job for point in self.plan.points)
        if more or len(self._first.jobs) > 1:
            adapter.open()
        try:
            self._first.submit()
        except BaseException as error:
            if self.ledger.may_hold_a_job and isinstance(error, Exception):
                # The user needs a handle on the jobs that may be paid for. complete tries again.
                logger.warning("A job was refused: %s", describe(error))
                return
            self.ledger.cancel()
            adapter.close()
            raise
        if not more:
            adapter.close()

    def complete(self) -> tuple[Dataset, dict[str, Any]]:
        """Run the rest, and return the call's dataset with the metadata of the whole result.

        The failure of a job with the user's circuits is raised, and that a job is out of reach.
        """
        adapter = self.ledger.adapter
        num_tasks = len(self.plan.layouts)
        try:
            self._first.submit()
            with self._waiting_for("the circuits"):
                outcomes = self._first.results()
            collector = Collector(self.plan, adapter.token, outcomes[:num_tasks])
            shots = {task: pub.shots for task, pub in collector.pubs.items() if pub.measurement_map}
            plan = with_late_points(self.plan, shots)
            collector.start_calibrating(plan)
            self._calibrate(collector, outcomes[num_tasks:])
        finally:
            adapter.close()
        dry = Pool(call=adapter.token, findings=(Kind.DRY_RUN(),))
        pools = {each: dry if adapter.dry_run else collector.pool_of(each) for each in plan.pools}
        self._unkept = {
            each: (pool, collector.pubs[each.members[-1].task]) for each, pool in pools.items()
        }
        notes = tuple({str(note): note for note in adapter.notes}.values())
        job_ids = tuple(job.job_id() for job in self.ledger.jobs)
        return collector.dataset(pools, notes, job_ids, self.ledger.job_times()), self._metadata()

    @contextmanager
    def _waiting_for(self, what: str) -> Iterator[None]:
        """Under ``progress``, say ever more rarely that the wait goes on."""
        ended = threading.Event()
        start = time.monotonic()

        def report() -> None:
            while not ended.wait(max(_PROGRESS_SECONDS, (time.monotonic() - start) / 2)):
                self.log_progress(
                    f"still waiting for {what} after {time.monotonic() - start:.0f} s"
                )

        if self.plan.settings.progress:
            threading.Thread(target=report, name="sgem-progress", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def _log_job(self, job: str) -> None:
        self.log_progress(f"submitted {job}")

    def _log_calibration_job(self, job: str) -> None:
        self.log_progress(f"submitted calibration {job}")

    def _calibrate(self, collector: Collector, first: Sequence[Outcome]) -> None:
        plan = collector.plan
        counts = {binding: record.counts for binding, record in collector.circuits.items()}
        try:
            collector.add(0, first)
            number = 1
            while parts := next_round(plan, counts, collector.progress):
                try:
                    requests = calibration_requests(parts, plan.seed + number, plan.settings)
                    submission = Submission(
                        number, requests, self.ledger, self._log_calibration_job
                    )
                except CannotRewrite as error:
                    logger.exception("Building a calibration broke off")
                    points = [p for p in collector.progress if p.binding.parts is error.task.parts]
                    collector.give_up(error, points)
                    continue
                submission.submit()
                if is_last_round(plan, parts):
                    self.ledger.adapter.close()
                with self._waiting_for("the calibration"):
                    collector.add(number, submission.results())
                number += 1
        except OutOfReach:
            raise
        except Exception as error:  # whatever went wrong, the shots that were paid for stay
            logger.exception("Calibration broke off")
            collector.give_up(error, list(collector.progress))

    def keep_calibrations(self) -> None:
        """Hand what the finished call has measured to later calls, once.

        It is called from the user's thread, so that what a later call finds does not depend on
        when a background thread happened to finish.
        """
        with self._keeping:
            unkept = self._unkept
            self._unkept = {}
            for plan, (pool, last) in unkept.items():
                is_new = plan not in self._kept_pools  # a retry finds it again
                if self._cache and is_new and self._cache.store(plan, pool, last):
                    self._kept_pools.add(plan)

    def _metadata(self) -> dict[str, Any]:
        if not self.plan.layouts:
            return {}
        metadata = dict(self.ledger.receive(min(self._first.jobs)).metadata)
        task, layout = next(iter(self.plan.layouts.items()))
        if layout.shots != task.pub.shots and "shots" in metadata:
            metadata["shots"] = task.pub.shots
        return metadata
