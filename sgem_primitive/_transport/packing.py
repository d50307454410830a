"""Fits PUBs into jobs, knowing only their sizes.

A *row* is one binding of a PUB as it is submitted. A job may hold one shot count only, and a
limited number of executions. So a binding that needs more shots than its job has is repeated in
several rows, and a PUB that is too large for a job is divided between rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .limits import Limits


@dataclass(frozen=True)
class RowLayout:
    """How a PUB is run: each of its bindings in ``repeats`` rows, each of ``shots`` shots.

    Shots of None leave the number to the sampler. With ``frames``, a power of two, the rows cycle
    through so many balanced randomisations of a Pauli twirl.
    """

    bindings: int
    shots: int | None
    repeats: int = 1
    frames: int = 0

    @classmethod
    def covering(cls, bindings: int, shots: int, row_shots: int, limits: Limits) -> RowLayout:
        """Give each binding at least ``shots``, in rows of ``row_shots`` if a job can hold one."""
        each, parts = row_shots, 1
        while limits.max_executions and limits.billed_shots(each) > limits.max_executions:
            parts += 1
            each = -(-row_shots // parts)
        return cls(bindings, each, -(-limits.billed_shots(shots) // limits.billed_shots(each)))

    @property
    def rows(self) -> int:
        return self.bindings * self.repeats

    def billed_shots(self, limits: Limits) -> int:
        """Return the shots of all rows together."""
        return self.rows * limits.billed_shots(self.shots or 0)


@dataclass(frozen=True)
class RowRange:
    """The rows of a PUB that go into one job. ``pub`` is the PUB's index."""

    pub: int
    rows: range


def pack(layouts: Sequence[RowLayout], limits: Limits) -> list[list[RowRange]]:
    """Return the contents of each job."""
    jobs: list[list[RowRange]] = []
    filling: dict[int | None, tuple[list[RowRange], int]] = {}
    limit = limits.max_executions
    for index, layout in enumerate(layouts):
        shots, start, stop = layout.shots, 0, layout.rows
        kind = 0 if limits.mixes_shots else shots
        capacity = stop if limit is None or shots is None else limit // limits.billed_shots(shots)
        while True:
            job, used = filling.get(kind, ([], 0))
            # A PUB that would fit a job of its own stays whole, which keeps its result untouched.
            if limit is not None and used + (stop if stop <= capacity else 1) > capacity:
                job, used = [], 0
            if not job:
                jobs.append(job)
            end = stop if limit is None else min(stop, start + capacity - used)
            job.append(RowRange(index, range(start, end)))
            filling[kind] = job, used + end - start
            start = end
            if start == stop:
                break
    return jobs
