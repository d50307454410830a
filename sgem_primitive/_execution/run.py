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
from dataclasses import replace
from typing import Any

from .._dataset import BindingCalibration, PubData
from .._errors import CannotRewrite, describe
from .._planning.calibration_pubs import add_results, build_pubs
from .._planning.plan import Plan, Pool
from .._planning.planner import with_late_sites
from .._planning.rounds import Progress, SiteProgress, first_round, is_last_round, next_round
from .._planning.tasks import Task
from .._transport.faults import OutOfReach
from .._transport.ledger import Ledger
from .assembly import PoolResult, attach_calibrations, pool_result, read_result
from .cache import CacheAccess
from .requests import PubRequest
from .submission import Outcome, Submission

logger = logging.getLogger(__name__)

_PROGRESS_SECONDS = 5.0


class Run:
    """One call from its first submission to its measured data.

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
        self._unkept: dict[Pool, tuple[PoolResult, PubData]] = {}
        self._kept_pools: set[Pool] = set()
        self._keeping = threading.Lock()
        # Equal frames give PUBs at nearby angles equal residual errors, as a gradient needs.
        requests = [
            PubRequest(task.pub, rows, plan.seed, task) for task, rows in plan.layouts.items()
        ]
        requests += build_pubs(first_round(plan), plan.seed, plan.settings)
        self._first = Submission(0, requests, ledger, self._log_job, manifest)

    def log_progress(self, message: str) -> None:
        """Log a step, and print it too if the user asked for progress."""
        logger.info(message)
        if self.plan.settings.progress:
            print(f"sgem: {message}", file=sys.stderr, flush=True)

    def start(self) -> None:
        """Submit the user's circuits. A refusal is raised only if nothing was paid for."""
        adapter = self.ledger.adapter
        more = any(not site.with_circuits for site in self.plan.sites)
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

    def complete(self) -> tuple[list[PubData], dict[str, Any]]:
        """Run the rest, and return each task's data with the metadata of the whole result.

        The failure of a job with the user's circuits is raised, and that a job is out of reach.
        """
        plan = self.plan
        try:
            self._first.submit()
            with self._waiting_for("the circuits"):
                outcomes = self._first.results()
            by_task = zip(plan.tasks, outcomes, strict=False)
            data = {task: read_result(plan, task, *outcome) for task, outcome in by_task}
            shots = {
                task: pub_data.shots for task, pub_data in data.items() if pub_data.measurement_map
            }
            plan = with_late_sites(plan, shots)
            progress = self._calibrate(plan, data, outcomes[len(data) :])
        finally:
            self.ledger.adapter.close()
        calibrations = {pool: pool_result(plan, pool, data, progress) for pool in plan.pools}
        if self.ledger.adapter.dry_run:
            dry = BindingCalibration(None, problems=("it was a dry run, so no device measured it",))
            calibrations = dict.fromkeys(calibrations, PoolResult(dry))
        self._unkept = {
            pool: (result, data[pool.members[-1].task])
            for pool, result in calibrations.items()
            if not result.shared.problems
        }
        notes = tuple(dict.fromkeys(self.ledger.adapter.notes))
        ids = tuple(job.job_id() for job in self.ledger.jobs)
        times = self.ledger.job_times()
        calibrated = attach_calibrations(plan, data, calibrations, notes)
        return [
            replace(pub_data, job_ids=ids, job_times=times) for pub_data in calibrated
        ], self._metadata()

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

    def _calibrate(
        self,
        plan: Plan,
        data: dict[Task, PubData],
        early: Sequence[Outcome],
    ) -> Progress:
        counts = {task: pub_data.counts for task, pub_data in data.items()}
        progress: Progress = {
            site: SiteProgress() for site in plan.sites if counts[site.binding.task]
        }
        try:
            progress = add_results(progress, early)
            number = 1
            while runs := next_round(plan, counts, progress):
                try:
                    pubs = build_pubs(runs, plan.seed + number, plan.settings)
                    submission = Submission(number, pubs, self.ledger, self._log_calibration_job)
                except CannotRewrite as error:
                    logger.exception("Building a calibration broke off")
                    progress = {
                        site: at_site.without_folds(str(error))
                        if site.binding.parts is error.owner.parts
                        else at_site
                        for site, at_site in progress.items()
                    }
                    continue
                number += 1
                submission.submit()
                if is_last_round(plan, runs):
                    self.ledger.adapter.close()
                with self._waiting_for("the calibration"):
                    progress = add_results(progress, submission.results())
        except OutOfReach:
            raise
        except Exception as error:  # whatever went wrong, the shots that were paid for stay
            logger.exception("Calibration broke off")
            progress = {
                site: at_site.without_folds(describe(error)) for site, at_site in progress.items()
            }
        return progress

    def keep_calibrations(self) -> None:
        """Hand what the finished call has measured to later calls, once.

        It is called from the user's thread, so that what a later call finds does not depend on
        when a background thread happened to finish.
        """
        with self._keeping:
            unkept = self._unkept
            self._unkept = {}
            for pool, (result, data) in unkept.items():
                if self._cache and pool not in self._kept_pools:  # a retry finds it again
                    self._kept_pools.add(pool)
                    self._cache.store(pool, result, data)

    def _metadata(self) -> dict[str, Any]:
        if not self.plan.layouts:
            return {}
        metadata = dict(self.ledger.receive(min(self._first.jobs)).metadata)
        task, layout = next(iter(self.plan.layouts.items()))
        if layout.shots != task.pub.shots and "shots" in metadata:
            metadata["shots"] = task.pub.shots
        return metadata
