"""Fits PUBs into jobs, knowing only their sizes.

A *row* is one circuit as the device runs it: one binding of a submitted PUB, under one
randomisation of the twirl. A job may hold one shot count only, and has other limits. So a binding
that needs more shots than its job has is repeated in several rows, and a PUB that is too large for
a job is divided between rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf

import numpy as np

from .._counts.outcomes import Floats
from .limits import Limits


@dataclass(frozen=True)
class RowLayout:
    """How a PUB is run: each of its bindings in ``repeats`` rows, each of ``shots`` shots.

    Shots of None leave the number to the sampler. With ``frames``, a power of two, the rows cycle
    through so many balanced randomisations of a Pauli twirl. The other fields are what the
    PUB takes of a job's limits: bytes of the upload, once and for each row; a row's weighted
    instructions on its busiest qubit, and its conditions; and whether each row needs its own job.
    """

    bindings: int
    shots: int | None
    repeats: int = 1
    frames: int = 0
    circuit_bytes: int = 0
    row_bytes: int = 0
    qubit_instructions: int = 0
    broadcasts: int = 0
    alone: bool = False

    @classmethod
    def covering(cls, bindings: int, shots: int, row_shots: int, limits: Limits) -> RowLayout:
        """Give each binding at least ``shots``, in rows of ``row_shots`` if a job can hold one."""
        fitting_shots = row_shots
        parts = 1
        most = min(limits.max_executions or inf, limits.max_shots or inf)
        while limits.billed_shots(fitting_shots) > most:
            parts += 1
            fitting_shots = ceil(row_shots / parts)
        return cls(
            bindings,
            fitting_shots,
            ceil(limits.billed_shots(shots) / limits.billed_shots(fitting_shots)),
        )

    @property
    def rows(self) -> int:
        return self.bindings * self.repeats

    @property
    def randomizations(self) -> int:
        """The distinct frames of one binding."""
        return min(self.repeats, self.frames)

    def joined(self, limits: Limits) -> RowLayout:
        """Return the layout with no twirl and as few repeats as will do, in no more shots."""
        total = self.repeats * limits.billed_shots(self.shots or 0)
        most = min(limits.max_executions or inf, limits.max_shots or inf)
        for repeats in range(1, self.repeats):
            shots = total // repeats
            if total % repeats == 0 and limits.billed_shots(shots) == shots <= most:
                return replace(self, shots=shots, repeats=repeats, frames=0)
        return replace(self, frames=0)

    def halved(self, limits: Limits) -> RowLayout | None:
        """Return the layout with at most half the shots, unless the sampler takes none so few."""
        if self.repeats > 1:
            return replace(self, repeats=self.repeats // 2)
        half = replace(self, shots=limits.round_down((self.shots or 0) // 2))
        fits = half.shots and 2 * half.billed_shots(limits) <= self.billed_shots(limits)
        return half if fits else None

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
    filling: dict[int | None, tuple[list[RowRange], Floats]] = {}
    bounds = (
        limits.max_executions,
        limits.max_rows,
        limits.max_upload_bytes,
        limits.max_qubit_instructions,
        limits.max_broadcasts,
    )
    empty = np.array([bound or inf for bound in bounds])
    for index, layout in enumerate(layouts):
        if layout.alone and layout.rows:
            jobs += _singly(RowRange(index, range(layout.rows)))
            continue
        kind = 0 if limits.mixes_shots else layout.shots
        start = 0
        once = np.minimum([0, 0, layout.circuit_bytes, 0, 0], empty)  # it cannot be divided
        shots = limits.billed_shots(layout.shots) if layout.shots else 0
        row_load = np.array(
            [shots, 1, layout.row_bytes, layout.qubit_instructions, layout.broadcasts]
        )
        # A PUB that would fit a job of its own stays whole, which keeps its result untouched.
        least = layout.rows if layout.rows <= _capacity(empty - once, row_load) else 1
        while True:
            job, room = filling.get(kind, ([], empty))
            if _capacity(room - once, row_load) < least:
                job = []
                room = empty
            if not job:
                jobs.append(job)
            rows = int(min(layout.rows - start, max(1, _capacity(room - once, row_load))))
            job.append(RowRange(index, range(start, start + rows)))
            filling[kind] = (job, room - once - rows * row_load)
            start += rows
            if start == layout.rows:
                break
    return [allowed for job in jobs for allowed in above_minimum(job, layouts, limits)]


def above_minimum(
    job: list[RowRange], layouts: Sequence[RowLayout], limits: Limits
) -> list[list[RowRange]]:
    """Return the job, or one for each row if it has too few shots for a job of several."""
    shots = sum(
        len(piece.rows) * limits.billed_shots(layouts[piece.pub].shots or 0) for piece in job
    )
    if shots >= (limits.min_executions or 0):
        return [job]
    return [single for piece in job for single in _singly(piece) or [[piece]]]


def _singly(part: RowRange) -> list[list[RowRange]]:
    return [[RowRange(part.pub, range(row, row + 1))] for row in part.rows]


def _capacity(room: Floats, each: Floats) -> float:
    """Return how many rows of this load fit the room that is left."""
    if (room < 0).any():
        return 0
    return float(np.floor(room[each > 0] / each[each > 0]).min())
