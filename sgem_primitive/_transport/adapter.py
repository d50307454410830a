"""The one place that talks to a wrapped sampler, and knows how samplers differ."""

from __future__ import annotations

import zlib
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property, partial
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, PrimitiveResult, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.transpiler import Target
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, SamplerV2
from qiskit_ibm_runtime.exceptions import IBMRuntimeError

from .._circuits.gates import DeviceRules, GateSet
from .._circuits.isa import require_valid_rzz
from .._findings import Finding, Kind
from .backends import (
    TRANSPILING_PROVIDERS,
    bills_each_circuit,
    is_fake,
    is_foreign,
    is_ibms,
    is_ideal_aer,
    is_plain,
    max_shots_of,
    package_of,
    rules_of,
    seconds_between_shots,
    target_of,
)
from .faults import outside_any_block, tells_of_closing
from .fingerprint import frozen
from .limits import CircuitPrice, Limits, Traits

_SEED_SPACING = 10**7  # Aer's nearby seeds share most of their shots


@dataclass(frozen=True, order=True)
class JobKey:
    """Names a job within its call.

    Attributes:
        round: 0 is the first to be submitted.
        part: The job's place among those planned for its round.
        branch: For a job that replaces a refused one, its place among the replacements.
        checksum: It stands for the job's angles in a simulator's seed, and is no part of the name.
    """

    round: int
    part: int
    branch: tuple[int, ...] = ()
    checksum: int = field(default=0, compare=False)

    def successor(self, number: int) -> JobKey:
        """Return the key of one of the jobs that replace this one."""
        return JobKey(self.round, self.part, (*self.branch, number))

    def descends_from(self, other: JobKey) -> bool:
        """Say whether this job replaces the other, or replaces a job that does."""
        depth = len(other.branch)
        start = self.round, self.part, self.branch[:depth]
        return len(self.branch) > depth and start == (other.round, other.part, other.branch)

    def seed_from(self, seed: int) -> int:
        """Return this job's own seed, since a simulator repeats its shots for an equal one."""
        contents = zlib.crc32(np.array(self.branch, dtype="<i8").tobytes(), self.checksum)
        return (seed + _SEED_SPACING * (self.round + 7 * self.part + 101 * contents)) % (2**31 - 1)


class SamplerAdapter:
    """Submits the jobs of one call to any ``BaseSamplerV2``, and states that sampler's limits.

    Attributes:
        notes: What the user should know about how jobs were submitted.
        token: The id of the call, which labels its records and on Runtime its jobs.
        resumable: Whether jobs outlive this process and can be found again.
        dry_run: Whether jobs are only validated, so that their data means nothing.
    """

    resumable = dry_run = False
    classified = True
    """Whether measurements come back as bits, as far as is known beforehand."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self.sampler = sampler
        self.notes: list[Finding] = []
        self.token = uuid4().hex[:12]
        run_options = getattr(getattr(sampler, "options", None), "run_options", None)
        if isinstance(run_options, Mapping):
            self.classified = run_options.get("meas_level", 2) == 2

    @property
    def backend(self) -> BackendV2 | None:
        backend = getattr(self.sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        return backend if isinstance(backend, BackendV2) else None

    @cached_property
    def target(self) -> Target | None:
        """The gates that a circuit must keep to, if they are known and binding."""
        transpiles = package_of(self.sampler) in TRANSPILING_PROVIDERS
        return None if transpiles else target_of(self.backend)

    @property
    def rules(self) -> DeviceRules:
        """What is known of the device beyond its gates."""
        return rules_of(self.backend)

    @property
    def default_shots(self) -> int | None:
        for holder in (getattr(self.sampler, "options", None), self.sampler):
            shots = getattr(holder, "default_shots", None)
            if isinstance(shots, int):
                return shots
        return None

    def accepted_shots(self, shots: int | None) -> int | None:
        """Return the shots to ask the sampler for, when a PUB states these or none."""
        return shots or self.default_shots

    @property
    def limits(self) -> Limits:
        # A subclass may have rules of its own, so only these very types are known to mix shots.
        known = (AerSampler, BackendSamplerV2, StatevectorSampler)
        return Limits(
            mixes_shots=type(self.sampler) in known,
            max_shots=max_shots_of(self.backend) if is_foreign(self.backend) else None,
            # These samplers share their circuits among several of the backend's jobs themselves.
            max_rows=None
            if type(self.sampler) in known
            else getattr(self.backend, "max_circuits", None),
        )

    def limits_for(self, circuits: Sequence[QuantumCircuit]) -> Limits:
        """Return the limits of a call that holds these circuits."""
        return self.limits

    @property
    def traits(self) -> Traits:
        is_noiseless = is_plain(self.sampler, BackendSamplerV2) and is_ideal_aer(
            self.backend, self.sampler.options.run_options or {}
        )
        return Traits(circuit_price=self._circuit_price(), is_noiseless=is_noiseless)

    @property
    def seconds_between_shots(self) -> float:
        """What each shot takes beside its circuit, for IBM's estimate of the device time."""
        return seconds_between_shots(self.backend)

    def gate_set(self, circuit: QuantumCircuit) -> GateSet:
        """Return the gates on offer for a circuit."""
        return GateSet(circuit, self.target, self.rules)

    def fingerprint(self) -> Hashable:
        """Return a value that changes when the device does, or an option that bears on noise."""
        backend = self.backend
        return frozen(
            [self._noise_options(), backend, getattr(backend, "options", None), self.target]
        )

    def open(self) -> None:
        """Prepare for a run of several jobs."""

    def close(self) -> None:
        """Release what ``open`` took. Submitted jobs run on."""

    def reopen(self) -> None:
        """Prepare to go on with a call whose first jobs have ended."""

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        """Start a job on the wrapped sampler, and return it."""
        shots = {pub.shots for pub in pubs}
        run = partial(self.sampler.run, pubs, shots=shots.pop() if len(shots) == 1 else None)
        try:
            return run()
        except IBMRuntimeError as error:  # a sampler of the user's may wrap one of Runtime's
            if not (key.round and tells_of_closing(error)):
                raise
        job = outside_any_block(run)
        self.notes.append(Kind.SESSION_CLOSED(mode="Session or Batch"))
        return job

    @property
    def can_find_jobs(self) -> bool:
        """Whether ``find`` can tell if a submission without an answer made a job."""
        return False

    def find(self, key: JobKey, known_ids: Collection[str]) -> Any:
        """Return the job that a submission without an answer made, or None if it made none."""

    def outlived_its_session(self, job: Any) -> bool:
        """Say whether a job never ran because its session ended. Later ones then run outside."""
        return False

    def times_of(self, result: PrimitiveResult) -> list[datetime]:
        """Return the times at which a job reports to have been running."""
        return []

    def status(self, name: str) -> Any:
        """Return a status in the form that the wrapped sampler's jobs use."""
        return JobStatus[name]

    def require_runnable(self, pub: SamplerPub, name: str) -> None:
        """Raise a ``ValueError``, naming the PUB, if it breaks a rule that no Target states."""
        if is_ibms(self.backend):
            require_valid_rzz(pub, name)

    @property
    def _simulates_a_fake(self) -> bool:
        """Whether Qiskit's own sampler simulates one of Runtime's fake backends.

        Any other sampler may show a fake backend for its Target, and add errors of its own.
        """
        return (
            is_fake(self.backend)
            and not is_foreign(self.backend)
            and type(self.sampler) in (SamplerV2, BackendSamplerV2)
        )

    def _circuit_price(self) -> CircuitPrice:
        if bills_each_circuit(self.backend):
            return CircuitPrice.BILLED
        if self._simulates_a_fake:
            return CircuitPrice.SLOW_SIMULATION
        if self.limits.max_rows == 1:
            return CircuitPrice.OWN_JOB
        is_local = type(self.sampler) in (SamplerV2, BackendSamplerV2) and not isinstance(
            self.backend, IBMBackend
        )
        is_local |= isinstance(self.sampler, AerSampler | StatevectorSampler)
        return CircuitPrice.MODERATE if is_local or is_foreign(self.backend) else CircuitPrice.FREE

    def _noise_options(self) -> Any:
        return getattr(self.sampler, "options", None)


def with_metadata(pubs: list[SamplerPub], name: str, value: str) -> list[SamplerPub]:
    """Return the PUBs with an entry added to the metadata of the first one's circuit."""
    circuit = pubs[0].circuit.copy()
    circuit.metadata = {**circuit.metadata, name: value}
    return [SamplerPub(circuit, pubs[0].parameter_values, pubs[0].shots, validate=False), *pubs[1:]]
