"""Qiskit Runtime's sampler: batches, twirled shot counts, job limits and tags."""

from __future__ import annotations

import copy
import logging
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from uuid import uuid4

from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import Batch, IBMBackend, SamplerV2, Session

from .._errors import describe
from .adapter import JobKey, SamplerAdapter, run_on
from .limits import Limits, ShotRounding

logger = logging.getLogger(__name__)

RUN_TAG = "sgem-run-"
STEP_TAG = "sgem-step-"
_SEED_SPACING = 10**7  # Aer's nearby seeds share most of their shots


class RuntimeAdapter(SamplerAdapter):
    """Submits the jobs of one call with the options as they stood when it began."""

    max_executions = 10_000_000

    def __init__(self, sampler: SamplerV2, seed: int | None) -> None:
        super().__init__(sampler)
        self.options = copy.deepcopy(sampler.options)
        self.classified = self.options.execution.meas_type == "classified"
        self.token = uuid4().hex[:12]
        # A sampler with a run of its own is called as it is, so we cannot steer its jobs.
        self.resumable = type(sampler) is SamplerV2 and "run" not in vars(sampler)
        self._reopened = False
        self._session = sampler.mode
        self._close_batch: weakref.finalize[..., Any] | None = None
        simulator = self.options.simulator
        if simulator.seed_simulator is None and not isinstance(self.backend, IBMBackend):
            simulator.seed_simulator = None if seed is None else seed % 2**30

    def restore_options(self, options: Mapping[str, Any]) -> None:
        """Take on the options of an earlier process, except those of the simulator."""
        self.options = type(self.options)(**options, simulator=self.options.simulator)
        self.classified = self.options.execution.meas_type == "classified"

    def accepted_shots(self, shots: int | None) -> int | None:
        shots = super().accepted_shots(shots)
        return self._fixed_shots() or shots

    @property
    def limits(self) -> Limits:
        twirling, rounding = self.options.twirling, None
        if twirling.enable_gates or twirling.enable_measure:
            factors = (twirling.num_randomizations, twirling.shots_per_randomization)
            unit = next((factor for factor in factors if factor != "auto"), None)
            rounding = ShotRounding(unit, None if self.resumable else self._fixed_shots())
        return replace(
            super().limits,
            max_executions=self.max_executions,
            rounding=rounding,
            twirls_gates=bool(twirling.enable_gates),
        )

    def open(self) -> None:
        if self._session is not None or not self.resumable:
            return
        try:
            self._session = Batch(self.backend)
        except Exception as error:  # a batch saves queueing, and the run is sound without one
            logger.warning("Running without a Batch, which failed to open: %s", describe(error))
        else:
            self._close_batch = weakref.finalize(self, _close, self._session)

    def close(self) -> None:
        if self._close_batch is not None:
            self._close_batch()

    def reopen(self) -> None:
        self._reopened = True

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        session = self._session
        if session is None or (key.round == 0 and not self._reopened):
            return run_on(self._sampler_for(session, key), pubs)
        # Local mode lets a closed session take jobs, and has no public way to ask about it.
        if getattr(session, "_active", True):
            try:
                return run_on(self._sampler_for(session, key), pubs)
            except Exception as error:
                if not any(sign in str(error).lower() for sign in ("closed", "not accepting")):
                    raise
        self.notes.append(
            f"the {type(session).__name__} had closed, so a job ran outside it, on the same backend"
        )
        return run_on(self._sampler_for(None, key), pubs)

    def status(self, name: str) -> str:
        return name

    def _noise_options(self) -> Any:
        harmless = {"environment", "max_execution_time"}
        return self.options.model_dump(exclude=harmless)

    def _fixed_shots(self) -> int | None:
        """Twirling overrides a PUB's shots when both of its factors are set."""
        twirling = self.options.twirling
        factors = (twirling.num_randomizations, twirling.shots_per_randomization)
        if (twirling.enable_gates or twirling.enable_measure) and "auto" not in factors:
            return int(factors[0] * factors[1])
        return None

    def _sampler_for(self, session: Session | None, key: JobKey) -> SamplerV2:
        if not self.resumable and session is self.sampler.mode:
            return self.sampler
        options = copy.deepcopy(self.options)
        tags = [RUN_TAG + self.token, f"{STEP_TAG}{key.round}.{key.part}"]
        options.environment.job_tags = [*options.environment.job_tags, *tags]
        if self._fixed_shots():  # the same for the user's PUBs, and lets a calibration take fewer
            options.twirling.shots_per_randomization = "auto"
        if options.simulator.seed_simulator is not None:
            options.simulator.seed_simulator += _SEED_SPACING * (key.round + 7 * key.part)
        if session is not self.sampler.mode:
            return SamplerV2(mode=session or self.backend, options=options)
        sampler = copy.copy(self.sampler)  # a new one would join any `with` block that is open
        sampler.options = options
        return sampler


def _close(batch: Batch) -> None:
    try:
        batch.close()
    except Exception as error:  # it closes by itself when its time is up
        logger.warning("The Batch could not be closed: %s", describe(error))
