"""Qiskit Runtime's sampler: batches, twirled shot counts, job limits and faults."""

from __future__ import annotations

import copy
import logging
import weakref
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import PrimitiveResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import Batch, IBMBackend, SamplerOptions, SamplerV2, Session

from .._errors import describe
from .._findings import Kind
from .adapter import JobKey, SamplerAdapter, with_metadata
from .backends import is_foreign, is_ideal_aer, seconds_between_shots
from .faults import (
    Fault,
    http_status,
    outside_any_block,
    status_name,
    submission_fault,
    tells_of_closing,
)
from .internals import outside_its_mode, reason_of, was_closed
from .job_labels import LABEL_KEY, JobLabel, jobs_of_call
from .limits import MAX_UPLOAD_BYTES, Limits, RuntimeTwirl, Traits
from .simulators import (
    LATE_BINDING,
    SharedSimulator,
    with_own_streams,
    with_plain_controls,
    with_short_rows,
)

logger = logging.getLogger(__name__)

_RECENT_JOBS = 100


class RuntimeAdapter(SamplerAdapter):
    """Submits the jobs of one call with the options as they stood when it began."""

    sampler_class: type = SamplerV2
    max_executions = 10_000_000
    max_upload_bytes = MAX_UPLOAD_BYTES
    max_qubit_instructions = 26_800_000
    max_broadcasts = 2400

    def __init__(self, sampler: SamplerV2, seed: int | None, dry_run: bool = False) -> None:
        super().__init__(sampler)
        self.options = self._read_options()
        self.dry_run = dry_run
        self.classified = self.options.execution.meas_type == "classified"
        # A sampler with a run of its own is called as it is, so we cannot steer its jobs.
        self.resumable = type(sampler) is self.sampler_class and "run" not in vars(sampler)
        self._reopened = self._session_ended = False
        self._session = sampler.mode
        self._close_batch: weakref.finalize[..., Any] | None = None
        if isinstance(self.backend, IBMBackend):  # like Runtime's, join a `with` block that is open
            self._session = self._session or SamplerV2(self.backend).mode
        elif self.options.simulator.seed_simulator is None and seed is not None:
            self.options.simulator.seed_simulator = seed % 2**30
        if is_foreign(self.backend):
            self.notes.append(Kind.SIMULATED_IN_AER())

    @property
    def default_shots(self) -> int | None:
        shots: int | None = self.options.default_shots
        return shots

    def restore_options(self, options: Mapping[str, Any]) -> None:
        """Take on the options of an earlier process, except those of the simulator."""
        self.options = type(self.options)(**options, simulator=self.options.simulator)
        self.classified = self.options.execution.meas_type == "classified"

    def accepted_shots(self, shots: int | None) -> int | None:
        shots = super().accepted_shots(shots)
        return self._fixed_shots() or shots

    @property
    def limits(self) -> Limits:
        twirling = self.options.twirling
        own_twirl = None
        if twirling.enable_gates or twirling.enable_measure:
            factors = (twirling.num_randomizations, twirling.shots_per_randomization)
            number, each = (None if factor == "auto" else factor for factor in factors)
            own_twirl = RuntimeTwirl(number, None if number and self.resumable else each)
        return replace(
            super().limits,
            max_executions=self.max_executions,
            max_upload_bytes=self.max_upload_bytes,
            max_qubit_instructions=self.max_qubit_instructions,
            max_broadcasts=self.max_broadcasts if isinstance(self.backend, IBMBackend) else None,
            decouples=bool(self.options.dynamical_decoupling.enable),
            max_shots=None,
            max_rows=None,
            own_twirl=own_twirl,
            twirls_gates=bool(twirling.enable_gates),
            twirls_idle_qubits=twirling.strategy == "all",
        )

    def limits_for(self, circuits: Sequence[QuantumCircuit]) -> Limits:
        is_simulated = self.resumable and not isinstance(self.backend, IBMBackend)
        is_noisy = is_simulated and not self.traits.is_noiseless
        return with_short_rows(self.limits, circuits) if is_noisy else self.limits

    @property
    def traits(self) -> Traits:
        is_ideal = is_ideal_aer(self.backend, {}) and not self.options.simulator.layer_noise_model
        return replace(super().traits, is_noiseless=self.resumable and is_ideal)

    @property
    def seconds_between_shots(self) -> float:
        execution = self.options.execution
        return seconds_between_shots(self.backend, execution.rep_delay, execution.init_qubits)

    def open(self) -> None:
        can_batch = self.resumable and not (self.dry_run or self._simulates_a_fake)
        if self._session is not None or not can_batch:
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

    def require_runnable(self, pub: SamplerPub, name: str) -> None:
        super().require_runnable(pub, name)
        self._require_suited_options(pub, name)

    def _require_suited_options(self, pub: SamplerPub, name: str) -> None:
        """Refuse what the client would, but only once other jobs of the call were paid for."""
        if self.resumable and "box" in pub.circuit.count_ops():
            raise ValueError(f"{name} holds a box, which Runtime's sampler refuses. Unbox it.")
        if (
            self.resumable
            and self.options.dynamical_decoupling.enable
            and pub.circuit.has_control_flow_op()
        ):
            raise ValueError(
                f"{name} has control flow, which Runtime does not decouple. Set "
                "options.dynamical_decoupling.enable = False."
            )
        twirling = self.options.twirling
        if (
            twirling.enable_gates
            and twirling.group != "local_pauli"
            and "rzz" in pub.circuit.count_ops()
        ):
            if "group" in twirling.model_fields_set or not self.resumable:
                raise ValueError(
                    f"{name} holds rzz, which Runtime twirls only with "
                    "options.twirling.group = 'local_pauli'."
                )
            twirling.group = "local_pauli"
            self.notes.append(Kind.LOCAL_PAULI_TWIRL())

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        session = self._session
        if isinstance(self.backend, AerSimulator):
            pubs = [with_plain_controls(pub) for pub in pubs]
        is_first_try = not (key.round or key.branch or self._reopened or self._session_ended)
        if session is None or is_first_try:
            return self._run_in(session, pubs, key)
        if not (was_closed(session) or self._session_ended):
            try:
                return self._run_in(session, pubs, key)
            except Exception as error:
                if submission_fault(error) is not Fault.REFUSAL or not _has_closed(session, error):
                    raise
        self.notes.append(Kind.SESSION_CLOSED(mode=type(session).__name__))
        return outside_any_block(partial(self._run_in, None, pubs, key))

    @property
    def can_find_jobs(self) -> bool:
        return self.resumable and isinstance(self.backend, IBMBackend)

    def find(self, key: JobKey, known_ids: Collection[str]) -> Any:
        tags = JobLabel(self.token, key).beside(self.options.environment.job_tags)
        jobs = jobs_of_call(
            self.sampler.backend().service, self.token, tags, _RECENT_JOBS, self.dry_run
        )
        return next(
            (job for job_key, job in jobs if job_key == key and job.job_id() not in known_ids), None
        )

    def outlived_its_session(self, job: Any) -> bool:
        try:
            if status_name(job) == "CANCELLED":  # in a session of the user's, that was their wish
                expired = self._close_batch is not None and tells_of_closing(reason_of(job))
            else:
                expired = self._session is not None and tells_of_closing(job.error_message())
        except Exception:  # the job's own error is the one to report
            return False
        self._session_ended |= expired
        return expired

    def times_of(self, result: PrimitiveResult) -> list[datetime]:
        spans = getattr(result.metadata.get("executor"), "chunk_timing", None)
        spans = spans or result.metadata.get("execution", {}).get("execution_spans", ())
        return [time for span in spans for time in (span.start, span.stop)]

    def status(self, name: str) -> str:
        return name

    def _noise_options(self) -> Any:
        harmless = {"environment", "max_execution_time"}
        return self.options.model_dump(exclude=harmless)

    def _fixed_shots(self) -> int | None:
        """Return the shots that Runtime's twirling imposes if both its factors are set, or None."""
        twirling = self.options.twirling
        factors = (twirling.num_randomizations, twirling.shots_per_randomization)
        if (twirling.enable_gates or twirling.enable_measure) and "auto" not in factors:
            return int(factors[0] * factors[1])
        return None

    def _read_options(self) -> SamplerOptions:
        return copy.deepcopy(self.sampler.options)

    def _run_in(self, session: Session | None, pubs: list[SamplerPub], key: JobKey) -> Any:
        extra = {"dry_run": True} if self.dry_run else {}
        if not self.resumable:
            has_left_its_mode = session is None and self.sampler.mode is not None
            with outside_its_mode(self.sampler) if has_left_its_mode else nullcontext():
                return self.sampler.run(pubs, shots=pubs[0].shots, **extra)
        options = copy.deepcopy(self.options)
        label = JobLabel(self.token, key)
        options.environment.job_tags = label.beside(options.environment.job_tags)
        if not set(label.tags) <= set(options.environment.job_tags):
            pubs = with_metadata(pubs, LABEL_KEY, " ".join(label.tags))
        if self._fixed_shots():  # the same for the user's PUBs, and lets a calibration take fewer
            options.twirling.shots_per_randomization = "auto"
        if options.simulator.seed_simulator is not None:
            options.simulator.seed_simulator = key.seed_from(options.simulator.seed_simulator)
        mode = session or self.backend
        if not isinstance(self.backend, IBMBackend):
            mode = self._local_mode(
                mode, pubs, is_seeded=options.simulator.seed_simulator is not None
            )
        return self._new_sampler(mode, options).run(pubs, shots=pubs[0].shots, **extra)

    def _local_mode(self, mode: Any, pubs: list[SamplerPub], is_seeded: bool) -> Any:
        """Return the simulator to run on. A Session means nothing to one, so it may be left."""
        backend: Any = self.backend
        binds_late = getattr(backend.options, LATE_BINDING, False)
        if binds_late and any(pub.circuit.has_control_flow_op() for pub in pubs):  # Aer would fail
            mode = backend = copy.deepcopy(backend)
            backend.set_options(**{LATE_BINDING: False})
        if self._simulates_a_fake and (mode is backend or is_seeded):
            mode = backend = self._simulator.suited_to(pubs)
        if not is_seeded or self.sampler_class is not SamplerV2:
            return mode
        simulator = backend if isinstance(backend, AerSimulator) else self._simulator
        return with_own_streams(simulator, JobKey(0, 0))  # the options hold this job's seed

    @cached_property
    def _simulator(self) -> SharedSimulator:
        simulator: SharedSimulator = SharedSimulator.from_backend(self.backend)
        return simulator

    def _new_sampler(self, mode: Any, options: SamplerOptions) -> Any:
        return SamplerV2(mode=mode, options=options)


def _has_closed(session: Session, refusal: Exception) -> bool:
    """Say whether a refused job's session has closed.

    A refusal is certain, so where the state is unknown it is safe to try outside.
    """
    try:
        if details := session.details():
            return not details["accepting_jobs"]
    except Exception as error:
        logger.info("The state of the session is unknown: %s", describe(error))
    return http_status(refusal) is not None or tells_of_closing(refusal)


def _close(batch: Batch) -> None:
    try:
        batch.close()
    except Exception as error:  # it closes by itself when its time is up
        logger.warning("The Batch could not be closed: %s", describe(error))
