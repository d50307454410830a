"""The way from validated PUBs to a running job, which both primitives take."""

from __future__ import annotations

import logging
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.transpiler import PassManager

from .._dataset import Observables
from .._errors import CannotRewrite
from .._planning.cost import Cost, cost_of, require_within_budget
from .._planning.forecast import forecasts
from .._planning.plan import Plan
from .._planning.planner import make_plan
from .._planning.policy import Policy
from .._planning.tasks import Task
from .._settings import Settings
from .._transport.adapter import SamplerAdapter
from .._transport.ledger import Ledger
from .._transport.providers import Mode, make_adapter, make_sampler
from .cache import CacheAccess, CalibrationCache
from .job import MitigatedJob, WarningLog
from .manifest import write_manifest
from .resume import resume_run
from .run import Run

logger = logging.getLogger(__name__)


class Prepared(NamedTuple):
    """A primitive's PUBs as tasks, and for an estimator how its values come from those."""

    tasks: list[Task]
    observables: list[Observables] | None = None


Preparation = Callable[[SamplerAdapter], Prepared]


class Pipeline:
    """Holds what lasts between calls: the wrapped sampler, the settings and the cache.

    It takes the arguments of ``MitigatedSampler``.

    Raises:
        ValueError: If a setting is invalid, or two do not go together.
        TypeError: If a setting is unknown or has the wrong type.
    """

    _learns = False  # whether calls add to a kept calibration; in old pickles they do not

    def __init__(
        self,
        mode: Mode,
        options: Any,
        *,
        pass_manager: PassManager | None = None,
        seed: int | np.random.Generator | None = None,
        **settings: Any,
    ) -> None:
        self.settings = Settings(**settings)
        if pass_manager is not None and not callable(getattr(pass_manager, "run", None)):
            raise TypeError(f"pass_manager must be a PassManager, not {pass_manager!r}.")
        whole = isinstance(seed, Integral) and int(seed) >= 0
        if not (whole or seed is None or isinstance(seed, np.random.Generator)):
            raise ValueError(
                f"seed must be a whole number >= 0, a Generator or None, not {seed!r}."
            )
        self._pass_manager = pass_manager
        self._seed = seed
        self.sampler: BaseSamplerV2 = make_sampler(mode, options)
        self.cache = CalibrationCache()
        self.warned = WarningLog()
        self._learns = settings.get("reuse") is None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, warned=WarningLog())

    @property
    def default_shots(self) -> int | None:
        """The shots of a PUB that states none, if the wrapped sampler shows them."""
        return make_adapter(self.sampler, None).default_shots

    def transpile(self, circuits: list[QuantumCircuit]) -> list[QuantumCircuit]:
        """Return the circuits after the user's pass manager. One given twice goes through once."""
        if self._pass_manager is None:
            return circuits
        distinct = {id(circuit): circuit for circuit in circuits}
        # One at a time avoids a pool of processes.
        transpiled = {key: self._pass_manager.run(circuit) for key, circuit in distinct.items()}
        return [transpiled[id(circuit)] for circuit in circuits]

    def cost(self, prepare: Preparation) -> Cost:
        """Return what ``run`` would spend now. Nothing is submitted."""
        adapter = make_adapter(self.sampler, None)
        tasks = prepare(adapter).tasks
        cost = cost_of(self._plan(tasks, adapter, 0)[0], adapter)
        self._forewarn("cost", tasks, adapter)
        return cost

    def run(self, prepare: Preparation, dry_run: bool) -> MitigatedJob:
        """Plan a call, submit its first round, and return the job that does the rest.

        Raises:
            ValueError: Before any shot is spent, if a PUB is invalid, does not fit the device or
                the settings, or exceeds the budget.
        """
        adapter, seed = self._connect(dry_run)
        prepared = prepare(adapter)
        run = self._build_run(prepared, adapter, seed)
        self._forewarn("run", prepared.tasks, adapter)
        run.start()
        return MitigatedJob(run, self.warned)

    def resume(
        self, job_ids: str | Iterable[str], service: Any, wants_values: bool
    ) -> MitigatedJob:
        """Take over the run of these jobs, for an estimator's values or else for counts."""
        ids = [job_ids] if isinstance(job_ids, str) else job_ids
        run = resume_run(self._connect()[0], ids, service, self.settings.progress)
        if not wants_values:
            run.plan = replace(run.plan, observables=None)
        elif run.plan.observables is None:
            raise ValueError(
                "These jobs carry no observables: a sampler submitted them, or an estimator of an "
                "earlier release. MitigatedSampler.resume gives their counts."
            )
        return MitigatedJob(run, self.warned)

    def _forewarn(self, call: str, tasks: list[Task], adapter: SamplerAdapter) -> None:
        """Warn of each finding once for each kind of call, so that a loop does not repeat it."""
        if adapter.target is None or adapter.traits.is_noiseless:
            return
        distinct: dict[Hashable, Task] = {}
        for task in tasks:
            distinct.setdefault((id(task.pub.circuit), task.pub.shots), task)
        for task in distinct.values():
            for finding in forecasts(task, adapter.target):
                message = f"{task.name} {finding}."
                self.warned.warn_once((call, finding.identity), message, stacklevel=4)

    def _build_run(self, prepared: Prepared, adapter: SamplerAdapter, seed: int) -> Run:
        """Plan a call and build its first round.

        A task whose circuit cannot be rewritten is planned anew, to run as it was given.
        """
        tasks = prepared.tasks
        while True:
            plan, cache = self._plan(tasks, adapter, seed)
            plan = replace(plan, observables=prepared.observables)
            require_within_budget(plan)
            try:
                return Run(plan, Ledger(adapter), cache, write_manifest(plan, adapter))
            except CannotRewrite as error:
                logger.exception("Rewriting a circuit broke off")
                if error.task.as_given:
                    raise ValueError(f"{error.task.name} does not fit a job: {error}.") from error
                tasks = [
                    replace(task, parts=None, obstacle=str(error), as_given=True)
                    if task.pub.circuit is error.task.pub.circuit
                    else task
                    for task in plan.tasks
                ]

    def _connect(self, dry_run: bool = False) -> tuple[SamplerAdapter, int]:
        seed = int(np.random.default_rng(self._seed).integers(2**63))
        return make_adapter(self.sampler, None if self._seed is None else seed, dry_run), seed

    def _plan(
        self, tasks: list[Task], adapter: SamplerAdapter, seed: int
    ) -> tuple[Plan, CacheAccess | None]:
        circuits = {id(task.pub.circuit): task.pub.circuit for task in tasks}
        limits = adapter.limits_for(list(circuits.values()))
        policy = Policy(self.settings, limits, adapter.traits)
        cache = None
        learns = self._learns and self.settings.pools_bindings and not policy.traits.is_noiseless
        if self.settings.reuse or learns:
            cache = CacheAccess(self.cache, self.settings, adapter.fingerprint())
        return make_plan(tasks, policy, seed, cache.lookup if cache else None), cache
