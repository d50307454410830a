"""Submits to a backend that is not IBM's, so that each of our jobs is one job of its provider."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2
from qiskit.transpiler import Target

from .adapter import JobKey, SamplerAdapter
from .backend_job import BackendJob, bound_circuits
from .backends import max_shots_of, target_of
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
