"""Runs on a backend that is not IBM's, so that each of our jobs is one job of its provider."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobError, JobStatus
from qiskit.transpiler import Target
from qiskit_ibm_runtime import SamplerOptions

from .._counts.outcomes import Bytes, pick
from .adapter import JobKey, SamplerAdapter
from .backend_results import UnreadableResult, read_shots
from .backends import max_shots_of, target_of
from .faults import UnusableResult
from .limits import Limits


class BackendAdapter(SamplerAdapter):
    """Calls ``backend.run`` in the sampler's place. A subclass adds a provider's own rules.

    Args:
        sampler: The sampler that the user gave, or that was built for the user's backend.
        backend: Its backend.
        run_options: What the sampler would pass to ``backend.run``.
        transpiles: Whether circuits are transpiled after they leave here.
    """

    seed_option = "seed_simulator"

    def __init__(
        self,
        sampler: BaseSamplerV2,
        backend: BackendV2,
        run_options: Mapping[str, Any],
        *,
        transpiles: bool = False,
    ) -> None:
        super().__init__(sampler)
        self._backend = backend
        self._transpiles = transpiles
        self._run_options = {key: value for key, value in run_options.items() if value is not None}

    @property
    def backend(self) -> BackendV2:
        return self._backend

    @cached_property
    def target(self) -> Target | None:
        return None if self._transpiles else target_of(self._backend)

    @property
    def default_shots(self) -> int:
        return super().default_shots or 1024

    @property
    def limits(self) -> Limits:
        return Limits(max_shots=max_shots_of(self._backend), max_rows=self._backend.max_circuits)

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> BackendJob:
        shots = self.limits.billed_shots(pubs[0].shots)
        options = {**self._run_options, "shots": shots}
        own_seed = getattr(self._backend.options, self.seed_option, None)
        if (seed := options.get(self.seed_option, own_seed)) is not None:
            options[self.seed_option] = key.seed_from(seed)
        circuits = bound_circuits(pubs)
        return BackendJob(self._run(circuits, options) if circuits else None, pubs, shots)

    def _run(self, circuits: list[QuantumCircuit], options: dict[str, Any]) -> Any:
        return self._backend.run(circuits, **{**options, "memory": True})

    def _noise_options(self) -> Any:
        return self._run_options


def bound_circuits(pubs: Sequence[SamplerPub]) -> list[QuantumCircuit]:
    """Return a circuit for each binding of each PUB."""
    return [c for pub in pubs for c in np.ravel(pub.parameter_values.bind_all(pub.circuit))]


class BackendJob:
    """Has the members of the provider's job, such as its id, but returns a result for each PUB.

    Attributes:
        provider_job: The provider's own job, or None if the PUBs had no binding to run.
    """

    def __init__(self, provider_job: Any, pubs: Sequence[SamplerPub], shots: int) -> None:
        self.provider_job = provider_job
        self._pubs = pubs
        self._shots = shots
        self._ran_nothing = False

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("provider_job"), name)

    def job_id(self) -> str:
        return "empty" if self.provider_job is None else str(self.provider_job.job_id())

    def status(self) -> Any:
        """Return the provider's status, but ``ERROR`` for a finished job that ran no circuit."""
        if self.provider_job is None:
            return JobStatus.DONE
        return JobStatus.ERROR if self._ran_nothing else self.provider_job.status()

    def result(self) -> PrimitiveResult:
        """Wait for the job.

        Raises:
            JobError: If it failed.
            UnusableResult: If it ran, but its result is incomplete or cannot be read for certain.
        """
        entries = []
        if self.provider_job is not None:
            result = self.provider_job.result()
            entries = [entry for entry in result.results if entry is not None and entry.success]
            if len(entries) != (wanted := sum(pub.size for pub in self._pubs)):
                self._ran_nothing = not entries
                raise (UnusableResult if entries else JobError)(
                    f"Job {self.job_id()} returned {len(entries)} of its {wanted} circuits "
                    f"(status: {result.status})."
                )
        remaining = iter(entries)
        try:
            results = [
                self._pub_result(pub, [next(remaining) for _ in range(pub.size)])
                for pub in self._pubs
            ]
        except UnreadableResult as error:
            raise UnusableResult(
                f"The result of job {self.job_id()} cannot be trusted: {error}. No shot is lost: "
                "fetch it from the provider by that id, or from job.jobs()[i].provider_job."
            ) from None
        return PrimitiveResult(results, {"version": 2})

    def _pub_result(self, pub: SamplerPub, entries: Sequence[Any]) -> SamplerPubResult:
        circuit = pub.circuit
        rows = [read_shots(entry.data, circuit, self._shots) for entry in entries]
        if uneven := {len(row) for row in rows} - {self._shots}:
            raise UnreadableResult(f"a circuit has {min(uneven)} shots instead of {self._shots}")
        strings: Bytes = np.array(rows, dtype=np.uint8).reshape(
            *pub.shape, self._shots, ceil(circuit.num_clbits / 8)
        )
        fields = {
            register.name: BitArray(
                pick(strings, [circuit.find_bit(bit).index for bit in register]), register.size
            )
            for register in circuit.cregs
        }
        metadata = {"shots": self._shots, "circuit_metadata": circuit.metadata}
        return SamplerPubResult(DataBin(**fields, shape=pub.shape), metadata)


class BackendRunner:
    """Has the members of Runtime's sampler. A ``BackendAdapter`` submits its jobs.

    Of Runtime's options, only ``default_shots`` and ``simulator.seed_simulator`` apply.
    """

    mode = None

    def __init__(self, backend: BackendV2, options: Any = None) -> None:
        self._backend = backend
        self.options = {} if options is None else options
        self.require_known_options()

    @property
    def options(self) -> SamplerOptions:
        return self._options

    @options.setter
    def options(self, options: Any) -> None:
        self._options = (
            options if isinstance(options, SamplerOptions) else SamplerOptions(**options)
        )

    def backend(self) -> BackendV2:
        return self._backend

    def require_known_options(self) -> None:
        """Raise a ``ValueError`` for an option that only IBM's service can honour."""
        honoured = {"default_shots": True, "simulator": {"seed_simulator"}}
        changed = self.options.model_dump(exclude=honoured, exclude_defaults=True)
        names = [
            f"{group}.{name}" if name else group
            for group, values in changed.items()
            for name, value in (values.items() if isinstance(values, dict) else [("", values)])
            if value is not False or name == "init_qubits"
        ]
        if names:
            raise ValueError(
                f"{self._backend.name} is not IBM's, so it has no option {', '.join(names)}. Set "
                "its own options on the backend, or wrap its provider's sampler."
            )
