"""Keeps calibrations between calls."""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._circuits.structure import angle_distance
from .._counts.outcomes import Bytes, Floats
from .._numerics.calibration import Calibration
from .._numerics.screening import sound_part
from .._planning.plan import BindingGroup, CalibrationPlan
from .._settings import ReusePolicy

_LOCK = threading.Lock()  # not on the cache, which is pickled with its sampler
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


@dataclass(eq=False)
class _Stored:
    key: Hashable
    calibration: Calibration
    qubits: tuple[int, ...]
    angles: Floats
    made: float
    shots: int
    """The shots of the binding that it was made for."""
    latest_states: Bytes
    uses: int = 0


class CalibrationCache:
    """The calibrations that a sampler keeps under ``reuse``. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._kept: list[_Stored] = []

    def __len__(self) -> int:
        return len(self._kept)

    def __reduce__(self) -> tuple[Any, ...]:
        return CalibrationCache, ()

    def __repr__(self) -> str:
        return f"CalibrationCache({self.entries()})"

    def entries(self) -> list[CacheEntry]:
        """The kept calibrations, least recently used first."""
        with _LOCK:
            return [
                CacheEntry(
                    qubits=kept.qubits,
                    age_seconds=time.time() - kept.made,
                    uses=kept.uses,
                    survival=kept.calibration.survival,
                )
                for kept in self._kept
            ]

    def clear(self) -> None:
        """Forget all calibrations, so that the next call makes new ones."""
        with _LOCK:
            self._kept.clear()


class CacheAccess:
    """Reads and updates the cache for one call, under the device and options at its start."""

    def __init__(self, cache: CalibrationCache, policy: ReusePolicy, fingerprint: Hashable) -> None:
        self._kept, self._policy, self._fingerprint = cache._kept, policy, fingerprint

    def lookup(self, group: BindingGroup) -> Calibration | Bytes | None:
        """Return a calibration that serves the group.

        If a new one is due, return the commonest states of the structure's latest counts, which
        spare it a second job. Return None for a structure that is not in the cache.
        """
        with _LOCK:
            alike = self._alike(group)
        if serving := self._serving(alike, group):
            return serving.calibration
        return alike[-1].latest_states if alike else None

    def store(
        self, planned: CalibrationPlan, calibration: Calibration, shots: int, latest_states: Bytes
    ) -> None:
        """Keep a new calibration, or count the uses of a cached one."""
        group, is_new = planned.group, planned.cached is None
        qubits, active = group.parts.measurement_map.qubits, group.parts.measurement_map.active
        # Keeping an unusable calibration would leave every later call raw too.
        if is_new and active and not sound_part(calibration.pick(active)):
            return
        with _LOCK:
            alike = self._alike(group)
            if is_new:
                key, now = (group.structure, self._fingerprint), time.time()
                used = _Stored(key, calibration, qubits, group.angles, now, shots, latest_states)
                # Those made at other angles stay, since optimisers step out and come back.
                far = [kept for kept in alike if not self._is_near(kept, group)]
                gone = set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif found := [kept for kept in alike if kept.calibration is calibration]:
                used, gone = found[0], set(found)
            else:  # it was cleared or replaced while this call was under way
                return
            used.uses += len(group.members)
            used.latest_states = latest_states
            others = [kept for kept in self._kept if kept not in gone]
            self._kept[:] = [*others, used][-self._policy.max_entries :]

    def _serving(self, alike: list[_Stored], group: BindingGroup) -> _Stored | None:
        fresh = [kept for kept in alike if self._is_fresh(kept, group.task.pub.shots or 0)]
        if not fresh:
            return None
        nearest = min(fresh, key=lambda kept: angle_distance(kept.angles, group.angles))
        if self._is_near(nearest, group):
            return nearest
        # A far one stands in until use has earned another, but a stale near one is always renewed.
        earned = sum(kept.uses for kept in alike) >= self._policy.min_uses * (len(alike) - 1)
        return None if earned or any(self._is_near(kept, group) for kept in alike) else nearest

    def _alike(self, group: BindingGroup) -> list[_Stored]:
        return [kept for kept in self._kept if kept.key == (group.structure, self._fingerprint)]

    def _is_near(self, kept: _Stored, group: BindingGroup) -> bool:
        return angle_distance(kept.angles, group.angles) <= self._policy.max_angle_radians

    def _is_fresh(self, kept: _Stored, shots: int) -> bool:
        return bool(
            time.time() - kept.made <= self._policy.max_age_seconds
            and kept.uses < self._policy.max_uses
            and shots <= MAX_SHOT_SHORTFALL * kept.shots
        )
