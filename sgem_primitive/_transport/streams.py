"""Gives each run of a seeded simulator a random stream of its own.

Qiskit's samplers hand their one seed to every run. Equal streams would give different circuits the
same shot noise, which then does not average away as the error bars assume.
"""

from __future__ import annotations

import copy
import zlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .adapter import JobKey


def with_angles(key: JobKey, pubs: Sequence[SamplerPub]) -> JobKey:
    """Return the key with a checksum of the job's angles, so that other angles get other shots.

    The steps of a simulated loop would otherwise share their shot noise, and see a smooth surface
    that no device gives.
    """
    checksum = 0
    for circuit in {id(pub.circuit): pub.circuit for pub in pubs}.values():
        gates = (item for item in circuit.data if item.is_standard_gate())
        bound = [item.params for item in gates if not item.is_parameterized()]
        checksum = zlib.crc32(repr(bound).encode(), checksum)
    for pub in pubs:
        values = pub.parameter_values.as_array(pub.circuit.parameters)
        checksum = zlib.crc32(values.tobytes(), checksum)
    return replace(key, angles=checksum)


def with_own_streams(backend: Any, key: JobKey) -> Any:
    """Return a copy of a simulator for one job, whose runs take different seeds."""
    streamed = copy.copy(backend)
    streamed.sgem_key = key
    streamed.sgem_runs = 0
    streamed.__class__ = _streamed(backend.__class__)  # a subclass survives Runtime's deep copy
    return streamed


@cache
def _streamed(kind: Any) -> type:
    class Streamed(kind):  # type: ignore[misc]
        def run(self, *circuits: Any, seed_simulator: int | None = None, **options: Any) -> Any:
            seed = self.options.get("seed_simulator") if seed_simulator is None else seed_simulator
            if seed is not None:
                seed = self.sgem_key.seed_from(seed)
                if self.sgem_runs:
                    seed = int(np.random.default_rng([seed, self.sgem_runs]).integers(2**48))
                options["seed_simulator"] = seed
            self.sgem_runs += 1
            return super().run(*circuits, **options)

    return Streamed
