"""Keeps what each call has measured of a structure, for the later calls of a loop.

By default every call adds a little to it. Under ``reuse`` a call does so only when that is due.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from .._analysis.calibration import Calibration
from .._analysis.model.evidence import Contribution
from .._analysis.screening import faint_bits, sound_part
from .._circuits.structure import Structure
from .._counts.outcomes import Bytes
from .._dataset import PubData
from .._planning.plan import Pool
from .._planning.states import top_states
from .._settings import ReusePolicy, Settings
from .assembly import PoolResult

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
        calibration: That of a binding with no check of its own.
        evidence: What that rests on, the oldest call first.
        shots: The most that a binding had when it was last added to.
        is_weak: Whether its folds are too few to show the signal of some bit.
        uses: The bindings that it has served since it was last added to.
    """

    structure: Structure
    device: Hashable
    qubits: tuple[int, ...]
    calibration: Calibration
    evidence: tuple[Contribution, ...]
    latest_states: Bytes
    shots: int
    is_weak: bool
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
                    survival=entry.calibration.survival,
                )
                for entry in self._entries
            ]

    def clear(self) -> None:
        """Forget all calibrations, so that the next call makes new ones."""
        with _LOCK:
            self._entries.clear()


class CacheAccess:
    """Reads and updates the cache for one call, under the device and options at its start."""

    def __init__(self, cache: CalibrationCache, settings: Settings, device: Hashable) -> None:
        self._entries = cache._entries
        self._device = device
        self._settings = settings
        self._policy = settings.reuse or ReusePolicy(max_angle_radians=float("inf"))
        # Where the user has set the calibration's circuits or shots, it has just those.
        self._kept_calls = KEPT_CALLS if settings.pools_bindings else 0

    def lookup(self, pool: Pool) -> Pool:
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
        evidence = near[-1].evidence if near else ()
        oldest = time.time() - self._policy.max_age_seconds
        return replace(
            pool,
            earlier=tuple(contribution for contribution in evidence if contribution.made >= oldest),
            cached=serving.calibration if serving else None,
            latest_states=alike[-1].latest_states,
        )

    def store(self, pool: Pool, result: PoolResult, last: PubData) -> None:
        """Keep what a call has added, or count the uses of a calibration that served as it was.

        ``last`` is the data of the task that holds the pool's last member.
        """
        entry = self._entry_for(pool, result, last)
        if entry is None:
            return
        with _LOCK:
            alike = self._alike(entry.structure)
            if not pool.cached:
                # Those made at other angles stay, since optimisers step out and come back.
                far = [other for other in alike if not self._is_near(other, entry.structure)]
                gone = set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif served := [other for other in alike if other.calibration is pool.cached]:
                uses = served[0].uses + entry.uses
                entry = replace(served[0], uses=uses, latest_states=entry.latest_states)
                gone = set(served)
            else:  # it was cleared or replaced while this call was under way
                return
            others = [other for other in self._entries if other not in gone]
            self._entries[:] = [*others, entry][-self._policy.max_entries :]

    def _entry_for(self, pool: Pool, result: PoolResult, last: PubData) -> _Entry | None:
        """Return what the call leaves, unless keeping it would leave every later call raw too."""
        calibration = result.shared.calibration
        measurement_map = last.measurement_map
        if calibration is None or measurement_map is None or pool.structure is None:
            return None
        is_weak = False
        if measurement_map.active and not pool.cached:
            if (sound := sound_part(calibration.pick(measurement_map.active))) is None:
                return None
            is_weak = any(faint_bits(sound))
        method = self._settings.algorithm
        k = self._settings.max_states
        return _Entry(
            structure=pool.structure,
            device=self._device,
            qubits=measurement_map.qubits,
            calibration=calibration,
            evidence=result.evidence[max(0, len(result.evidence) - self._kept_calls) :],
            latest_states=top_states(last.counts[pool.members[-1].row], measurement_map, method, k),
            shots=max(member.task.pub.shots or last.shots for member in pool.members),
            is_weak=is_weak,
            made=time.time(),
            uses=len(pool.members),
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
        can_improve = entry.is_weak and len(entry.evidence) < self._kept_calls
        return bool(
            time.time() - entry.made <= self._policy.max_age_seconds
            and entry.uses < self._policy.max_uses
            and shots <= MAX_SHOT_SHORTFALL * entry.shots
            and not can_improve
        )
