"""The drop-in sampler."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import fields
from numbers import Integral
from typing import Any, Literal

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike

from ._execution.cost import Cost, check_budget, cost_of
from ._execution.gateway import Gateway
from ._execution.intake import Task, as_list, make_task, transpiled, values_for
from ._execution.job import Finish, MitigatedJob
from ._execution.ledger import Ledger
from ._execution.plan import Plan
from ._execution.resume import resume_run, write_manifest
from ._execution.reuse import CalibrationCache, Recall
from ._execution.run import Run
from ._execution.runtime import RuntimeGateway, connect, make_sampler
from ._results.binding import Recipe
from ._results.evidence import Evidence
from ._results.pub_result import mitigate_pub, warnings_of
from ._settings import ReusePolicy, Settings

_PROGRESS_SECONDS = 2.0


class MitigatedSampler(BaseSamplerV2):  # type: ignore[misc]
    """A sampler that mitigates gate and readout errors.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.primitives import StatevectorSampler
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0)
    >>> circuit.measure_all()
    >>> pub = MitigatedSampler(StatevectorSampler()).run([circuit], shots=100).result()[0]
    >>> pub.data.meas.get_counts(), pub.report().verdict
    ({'01': 100}, 'good')

    Args:
        mode: Any ``BaseSamplerV2``; or a backend, Session, Batch or None, for Runtime's sampler.
        options: The wrapped sampler's options.
        method: ``"pooled"``; ``"sgem"``, the paper's; ``"gem"``, which calibrates all states; or
            ``"spam"``, which does so without gates. The last two take up to 10 measured qubits.
        k: The number of states to calibrate, or ``"auto"`` for the paper's ΔR rule.
        states: ``"top"`` for the commonest outcomes, ``"random"``, or a list of bitstrings over
            all registers, which overrides ``k``. The last two need no second job.
        calibration_shots: The shots of each calibration circuit. By default all of them together
            take at most twice the PUB's shots.
        reuse: True or a :class:`ReusePolicy`, to keep calibrations across bindings and calls.
        pass_manager: Transpiles each circuit first.
        seed: Fixes random states, the order of shots, and the simulator that Runtime runs for a
            fake backend. Any other wrapped sampler needs its own seed.
        fold: ``"inverse_first"`` (the default of ``pooled``), ``"forward_first"`` (the paper's),
            or ``"mirror"``, which folds the whole circuit and so doubles its depth.
        delta_r_threshold: ``k="auto"`` stops when ΔR changes by less than this.
        k_max: ``k="auto"`` stops here at the latest.
        strict: Refuse a circuit that cannot be mitigated, instead of running it unmitigated.
        shot_budget: Refuse a call of :meth:`run` that could spend more shots than this.
        progress: Print each step to standard error.

    Raises:
        ValueError: If a setting is invalid, or two do not go together.
        TypeError: If a setting has the wrong type.
    """

    def __init__(
        self,
        mode: Any = None,
        options: Any = None,
        method: str = "pooled",
        k: int | Literal["auto"] = 8,
        states: str | Iterable[str] = "top",
        calibration_shots: int | None = None,
        reuse: bool | ReusePolicy = False,
        pass_manager: Any = None,
        seed: int | np.random.Generator | None = None,
        *,
        fold: str | None = None,
        delta_r_threshold: float = 0.01,
        k_max: int = 32,
        strict: bool = False,
        shot_budget: int | None = None,
        progress: bool = False,
    ) -> None:
        self._settings = Settings(
            method=method,
            k=k,
            states=states,  # type: ignore[arg-type]
            calibration_shots=calibration_shots,
            reuse=reuse,  # type: ignore[arg-type]
            fold=fold,
            delta_r_threshold=delta_r_threshold,
            k_max=k_max,
            strict=strict,
            shot_budget=shot_budget,
            progress=progress,
        )
        if pass_manager is not None and not callable(getattr(pass_manager, "run", None)):
            raise TypeError(f"pass_manager must be a PassManager, not {pass_manager!r}.")
        whole = isinstance(seed, Integral) and int(seed) >= 0
        if not (whole or seed is None or isinstance(seed, np.random.Generator)):
            raise ValueError(
                f"seed must be a whole number >= 0, a Generator or None, not {seed!r}."
            )
        self._pass_manager, self._seed = pass_manager, seed
        self._sampler = make_sampler(mode, options)
        self._cache = CalibrationCache()

    def __getattr__(self, name: str) -> Any:
        """Whatever else the wrapped sampler offers, such as ``backend`` and ``mode``."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._sampler, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in {"seed", "pass_manager", *(field.name for field in fields(Settings))}:
            raise AttributeError(f"{name} is fixed when the sampler is built. Build another.")
        super().__setattr__(name, value)

    @property
    def options(self) -> Any:
        """The wrapped sampler's own options."""
        return self._sampler.options

    @options.setter
    def options(self, options: Any) -> None:
        self._sampler.options = options

    @property
    def default_shots(self) -> int | None:
        """The shots of a PUB that states none, if the wrapped sampler shows them."""
        return Gateway(self._sampler).default_shots

    @property
    def cache(self) -> CalibrationCache:
        """The calibrations kept under ``reuse``: see ``entries()`` and ``clear()``."""
        return self._cache

    def run(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> MitigatedJob:
        """Submit the PUBs and return at once. Calibration and mitigation follow by themselves.

        Raises:
            ValueError: Before any shot is spent, if a PUB is invalid, does not fit the device or
                the settings, or exceeds the budget.
        """
        gateway, seed = self._connect()
        return self._launch(self._tasks(pubs, shots, gateway), gateway, seed, _finish)

    def cost(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> Cost:
        """What :meth:`run` would spend now. Nothing is submitted."""
        gateway = connect(self._sampler, None)
        return cost_of(self._plan(self._tasks(pubs, shots, gateway), gateway, 0)[0])

    def resume(self, job_ids: str | Iterable[str], *, service: Any = None) -> MitigatedJob:
        """Take over a run that another process began on Runtime, with that run's settings.

        It waits for the job that holds the circuits. Only missing or failed jobs are submitted.

        Args:
            job_ids: One or more of the run's job ids. The others are found by their tags.
            service: A ``QiskitRuntimeService``; by default the backend's.

        Raises:
            ValueError: If the jobs are not of one run of a ``MitigatedSampler`` on this backend.
        """
        gateway, _ = self._connect()
        service = service or getattr(gateway.backend, "service", None)
        if not (isinstance(gateway, RuntimeGateway) and gateway.resumable) or service is None:
            raise ValueError(
                "Only jobs in Runtime's cloud outlive their process. To resume them, build the "
                "sampler on the backend that ran them."
            )
        ids = [job_ids] if isinstance(job_ids, str) else job_ids
        return MitigatedJob(resume_run(gateway, ids, service, self._settings.progress), _finish)

    def _connect(self) -> tuple[Gateway, int]:
        seed = int(np.random.default_rng(self._seed).integers(2**63))
        return connect(self._sampler, None if self._seed is None else seed), seed

    def _tasks(
        self, pubs: Iterable[SamplerPubLike], shots: int | None, gateway: Gateway
    ) -> list[Task]:
        coerced = [SamplerPub.coerce(pub, shots) for pub in as_list(pubs)]
        circuits = transpiled([pub.circuit for pub in coerced], self._pass_manager)
        return [
            make_task(f"PUB {index}", circuit, values_for(circuit, pub), pub.shots, gateway)
            for index, (circuit, pub) in enumerate(zip(circuits, coerced, strict=True))
        ]

    def _plan(self, tasks: list[Task], gateway: Gateway, seed: int) -> tuple[Plan, Recall | None]:
        plan, policy = Plan(tasks, self._settings, gateway, seed), self._settings.reuse
        return plan, None if policy is None else Recall(self._cache, policy, plan)

    def _launch(
        self, tasks: list[Task], gateway: Gateway, seed: int, finish: Finish
    ) -> MitigatedJob:
        plan, recall = self._plan(tasks, gateway, seed)
        check_budget(plan)
        run = Run(plan, Ledger(gateway), recall, write_manifest(plan))
        run.start()
        return MitigatedJob(run, finish)


def _finish(evidence: list[Evidence], run: Run) -> tuple[list[Any], list[str]]:
    settings = run.plan.settings
    k: Literal["auto"] | None = "auto" if settings.k == "auto" else None
    recipe = Recipe(settings.method, k, settings.delta_r_threshold, run.plan.seed)
    total, done, told = sum(len(each.calibrated) for each in evidence), 0, time.monotonic()

    def tick() -> None:
        nonlocal done, told
        done += 1
        if done == total or time.monotonic() - told > _PROGRESS_SECONDS:
            run.tell(f"mitigated {done} of {total} circuits")
            told = time.monotonic()

    results = [mitigate_pub(each, recipe, tick) for each in evidence]
    named = zip(run.plan.tasks, results, strict=True)
    return results, [message for task, pub in named for message in warnings_of(pub, task.name)]
