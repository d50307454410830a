"""Keeps what each call has measured of a structure, for the later calls of a loop.

By default every call adds a little to it. Under ``reuse`` a call does so only when that is due.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from .._analysis.pools import calibrate, can_serve_later, is_weak
from .._circuits.structure import Structure
from .._counts.outcomes import Bytes
from .._dataset import Dataset, MeasuredPub, Pool
from .._planning.plan import PoolPlan
from .._planning.states import top_states
from .._settings import ReusePolicy, Settings

_LOCK = threading.Lock()  # not on the cache, which is pickled with its sampler
KEPT_CALLS = 20
MAX_SHOT_SHORTFALL = 2.0
MAX_PER_STRUCTURE = 4


@dataclass(frozen=True, kw_only=True)
class CacheEntry:
    """A view of one kept calibration."""

    qubits: tuple[int, ...]
    """The measured qubits."""
    age_seconds: float
    uses: int
    survival: float


@dataclass(frozen=True, eq=False, kw_only=True)
class _Entry:
    """What is kept for one structure on one device.

    Attributes:
        device: What the device and its options were like.
        pool: The latest call's, which can serve as it is.
        calls: The records that a later call can build on, the oldest call first.
        calls_before: How many calls have added to them in all.
        shots: The most that a binding had when it was last added to.
        is_weak: Whether its folds are too few to show the signal of some bit.
        made: When its latest circuits ran.
        uses: The bindings that it has served since it was last added to.
    """

    structure: Structure
    device: Hashable
    qubits: tuple[int, ...]
    pool: Pool
    calls: tuple[Dataset, ...]
    calls_before: int
    latest_states: Bytes
    shots: int
    is_weak: bool
    survival: float
    made: float
    uses: int


class CalibrationCache:
    """The calibrations that a sampler keeps between calls. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._entries: list[_Entry] = []

    def __len__(self) -> int:
        return len(self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        return CalibrationCache, ()

    def __repr__(self) -> str:
        return f"CalibrationCache({self.entries()})"

    def entries(self) -> list[CacheEntry]:
        """The kept calibrations, least recently used first."""
        with _LOCK:
            return [
                CacheEntry(
                    qubits=entry.qubits,
                    age_seconds=time.time() - entry.made,
                    uses=entry.uses,
                    survival=entry.survival,
                )
                for entry in self._entries
            ]

    def clear(self) -> None:
        """Forget all calibrations, so that the next call makes new ones."""
        with _LOCK:
            self._entries = []  # a call that is under way keeps the old list, and adds to that


class CacheAccess:
    """Reads and updates the cache for one call, under the device and options at its start."""

    def __init__(self, cache: CalibrationCache, settings: Settings, device: Hashable) -> None:
        self._entries = cache._entries
        self._device = device
        self._settings = settings
        self._policy = settings.reuse or ReusePolicy(max_angle_radians=float("inf"))
        # Where the user has set the calibration's circuits or shots, it has just those.
        self._kept_calls = KEPT_CALLS if settings.pools_bindings else 0

    def lookup(self, pool: PoolPlan) -> PoolPlan:
        """Return the pool with what is kept for its structure."""
        structure = pool.structure
        assert structure is not None
        with _LOCK:
            alike = self._alike(structure)
        if not alike:
            return pool
        shots = max(member.task.pub.shots or 0 for member in pool.members)
        serving = self._serving(alike, structure, shots) if self._settings.reuse else None
        near = [entry for entry in alike if self._is_near(entry, structure)]
        oldest = time.time() - self._policy.max_age_seconds
        calls = [call for call in near[-1].calls if _time_of(call) >= oldest] if near else []
        return replace(
            pool,
            earlier=Dataset.joined(calls),
            calls_before=near[-1].calls_before if calls else 0,
            cached=serving.pool if serving else None,
            latest_states=alike[-1].latest_states,
        )

    def store(self, plan: PoolPlan, pool: Pool, last: MeasuredPub) -> bool:
        """Keep what a call has added, or count the uses of a pool that served as it was.

        ``last`` is the PUB that holds the pool's last member. Return whether the pool was sound.
        """
        if (entry := self._entry_for(plan, pool, last)) is None:
            return False
        with _LOCK:
            alike = self._alike(entry.structure)
            if not plan.cached:
                # Entries made at other angles stay, since optimisers step out and come back.
                far = [other for other in alike if not self._is_near(other, entry.structure)]
                gone = set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif served := [other for other in alike if other.pool is pool]:
                uses = served[0].uses + entry.uses
                entry = replace(served[0], uses=uses, latest_states=entry.latest_states)
                gone = set(served)
            else:  # it was cleared or replaced while this call was under way
                return True
            others = [other for other in self._entries if other not in gone]
            self._entries[:] = [*others, entry][-self._policy.max_entries :]
        return True

    def _entry_for(self, plan: PoolPlan, pool: Pool, last: MeasuredPub) -> _Entry | None:
        measurement_map = last.measurement_map
        if measurement_map is None or plan.structure is None:
            return None
        if not (plan.cached or can_serve_later(pool)):
            return None
        calibrated = calibrate(pool)
        calls = tuple(calibrated.kept.by_call().values())
        counts = last.bindings[plan.members[-1].number].counts
        settings = self._settings
        return _Entry(
            structure=plan.structure,
            device=self._device,
            qubits=measurement_map.qubits,
            pool=pool,
            calls=calls[max(0, len(calls) - self._kept_calls) :],
            calls_before=plan.calls_before + 1,
            latest_states=top_states(
                counts, measurement_map, settings.algorithm, settings.max_states
            ),
            shots=max(member.task.pub.shots or last.shots for member in plan.members),
            is_weak=bool(settings.reuse and not plan.cached and is_weak(pool)),
            survival=calibrated.shared.survival if calibrated.shared else 1.0,
            made=_time_of(pool.dataset) or time.time(),
            uses=len(plan.members),
        )

    def _serving(self, alike: list[_Entry], structure: Structure, shots: int) -> _Entry | None:
        """Return the entry that serves with nothing added, unless an addition is due."""
        fresh = [entry for entry in alike if self._is_fresh(entry, shots)]
        if not fresh:
            return None
        nearest = min(fresh, key=lambda entry: entry.structure.angle_distance(structure))
        if self._is_near(nearest, structure):
            return nearest
        # A far one stands in until use has earned another, but a stale near one is always renewed.
        earned = sum(entry.uses for entry in alike) >= self._policy.min_uses * (len(alike) - 1)
        has_stale_near = any(self._is_near(entry, structure) for entry in alike)
        return None if earned or has_stale_near else nearest

    def _alike(self, structure: Structure) -> list[_Entry]:
        return [
            entry
            for entry in self._entries
            if entry.structure.is_like(structure) and entry.device == self._device
        ]

    def _is_near(self, entry: _Entry, structure: Structure) -> bool:
        most = self._policy.max_angle_radians
        return most == float("inf") or entry.structure.angle_distance(structure) <= most

    def _is_fresh(self, entry: _Entry, shots: int) -> bool:
        can_improve = entry.is_weak and len(entry.calls) < self._kept_calls
        return bool(
            time.time() - entry.made <= self._policy.max_age_seconds
            and entry.uses < self._policy.max_uses
            and shots <= MAX_SHOT_SHORTFALL * entry.shots
            and not can_improve
        )


def _time_of(call: Dataset) -> float:
    return max((record.time for record in call.records), default=0.0)
