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
from .._numerics.verdict.screening import sound_part
from .._planning.plan import Variant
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
        return len(self.entries())

    def __reduce__(self) -> tuple[Any, ...]:
        return CalibrationCache, ()

    def __repr__(self) -> str:
        return f"CalibrationCache({self.entries()})"

    def entries(self) -> list[CacheEntry]:
        """The kept calibrations, least recently used first."""
        with _LOCK:
            return [
                CacheEntry(
                    qubits=alike[0].qubits,
                    age_seconds=time.time() - alike[0].made,
                    uses=sum(kept.uses for kept in alike),
                    survival=calibration.survival,
                )
                for calibration, alike in _by_calibration(self._kept).items()
            ]

    def clear(self) -> None:
        """Forget all calibrations, so that the next call makes new ones."""
        with _LOCK:
            self._kept.clear()


class CacheAccess:
    """Reads and updates the cache for one call, under the device and options at its start."""

    def __init__(self, cache: CalibrationCache, policy: ReusePolicy, fingerprint: Hashable) -> None:
        self._kept, self._policy, self._fingerprint = cache._kept, policy, fingerprint

    def lookup(self, variant: Variant) -> Calibration | Bytes | None:
        """Return a calibration that serves the variant.

        If a new one is due, return the commonest states of the structure's latest counts, which
        spare it a second job. Return None for a structure that is not in the cache.
        """
        with _LOCK:
            alike = self._alike(variant)
        if serving := self._serving(alike, variant):
            return serving.calibration
        return alike[-1].latest_states if alike else None

    def store(
        self,
        variant: Variant,
        calibration: Calibration,
        shots: int,
        latest_states: Bytes,
        is_new: bool,
    ) -> None:
        """Keep a new calibration, or count the uses of a cached one."""
        measurement_map = variant.central.parts.measurement_map
        qubits, active = measurement_map.qubits, measurement_map.active
        # Keeping an unusable calibration would leave every later call raw too.
        if is_new and active and not sound_part(calibration.pick(active)):
            return
        with _LOCK:
            alike = self._alike(variant)
            if is_new:
                key, now = (variant.digest, self._fingerprint), time.time()
                used = _Stored(key, calibration, qubits, variant.angles, now, shots, latest_states)
                # Those made at other angles stay, since optimisers step out and come back.
                far = [kept for kept in alike if not self._is_near(kept, variant)]
                gone = set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif found := [kept for kept in alike if kept.calibration is calibration]:
                used, gone = found[0], set(found)
            else:  # it was cleared or replaced while this call was under way
                return
            used.uses += len(variant.members)
            used.latest_states = latest_states
            others = [kept for kept in self._kept if kept not in gone]
            newest = list(_by_calibration([*others, used]))[-self._policy.max_entries :]
            self._kept[:] = [kept for kept in [*others, used] if kept.calibration in newest]

    def _serving(self, alike: list[_Stored], variant: Variant) -> _Stored | None:
        fresh = [
            kept for kept in alike if self._is_fresh(kept, variant.central.task.pub.shots or 0)
        ]
        if not fresh:
            return None
        nearest = min(fresh, key=lambda kept: angle_distance(kept.angles, variant.angles))
        if self._is_near(nearest, variant):
            return nearest
        # A far one stands in until use has earned another, but a stale near one is always renewed.
        earned = sum(kept.uses for kept in alike) >= self._policy.min_uses * (len(alike) - 1)
        return None if earned or any(self._is_near(kept, variant) for kept in alike) else nearest

    def _alike(self, variant: Variant) -> list[_Stored]:
        return [kept for kept in self._kept if kept.key == (variant.digest, self._fingerprint)]

    def _is_near(self, kept: _Stored, variant: Variant) -> bool:
        return angle_distance(kept.angles, variant.angles) <= self._policy.max_angle_radians

    def _is_fresh(self, kept: _Stored, shots: int) -> bool:
        return bool(
            time.time() - kept.made <= self._policy.max_age_seconds
            and kept.uses < self._policy.max_uses
            and shots <= MAX_SHOT_SHORTFALL * kept.shots
        )


def _by_calibration(kept: list[_Stored]) -> dict[Calibration, list[_Stored]]:
    """The variants of a pool are kept apart with one calibration. The latest used comes last."""
    found: dict[Calibration, list[_Stored]] = {}
    for each in kept:
        found[each.calibration] = [*found.pop(each.calibration, []), each]
    return found
