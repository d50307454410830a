"""Gives each run of a seeded simulator a random stream of its own.

Qiskit's samplers hand their one seed to every run. Equal streams would give different circuits the
same shot noise, which then does not average away as the error bars assume.
"""

from __future__ import annotations

import copy
import zlib
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from .adapter import JobKey
from .rows import PubRequest, parameter_rows

_ANGLE_STEP = 1e-7 * np.e  # no angle that a person would choose lies on the edge of a step


def checksum(requests: Sequence[PubRequest]) -> int:
    """Return a number that differs for other angles or another twirl, so that the shots do too.

    The steps of a simulated loop would otherwise share their shot noise, and see a smooth surface
    that no device gives. Angles count as rounded points on the circle, since their last bits, and
    whether a transpiler writes π or −π, differ between machines.
    """
    angles = [parameter_rows(request.pub).ravel() for request in requests]
    for circuit in {id(request.pub.circuit): request.pub.circuit for request in requests}.values():
        gates = (item for item in circuit.data if item.is_standard_gate())
        bound = (item.params for item in gates if not item.is_parameterized())
        angles.append(np.array([float(angle) for params in bound for angle in params]))
    points = np.exp(1j * np.concatenate(angles)).view(np.float64)
    seeds = [request.seed for request in requests if request.layout.frames]
    rounded = np.rint(points / _ANGLE_STEP).astype("<i8")
    return zlib.crc32(rounded.tobytes() + repr(seeds).encode())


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
