"""One job of a provider's backend, seen as a sampler's job."""

from __future__ import annotations

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError, JobStatus

from .._counts.outcomes import Bytes, pick
from .backend_results import UnreadableResult, read_shots
from .faults import UnusableResult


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
