"""Keeps calibrations between calls."""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._circuits.structure import angle_distance
from .._numerics.calibration import Calibration
from .._numerics.outcomes import Bytes, Floats
from .._numerics.screening import is_usable
from .._settings import ReusePolicy
from .plan import Need, Plan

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
class _Kept:
    key: Hashable
    calibration: Calibration
    qubits: tuple[int, ...]
    angles: Floats
    made: float
    next_states: Bytes
    uses: int = 0


class CalibrationCache:
    """The calibrations that a sampler keeps under ``reuse``. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._kept: list[_Kept] = []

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


class Recall:
    """One run's dealings with the cache, under the device and options of its start."""

    def __init__(self, cache: CalibrationCache, policy: ReusePolicy, plan: Plan) -> None:
        self._kept, self._policy = cache._kept, policy
        self._fingerprint = plan.gateway.fingerprint()
        for need in plan.needs:
            shots = need.task.pub.shots
            with _LOCK:
                alike = self._alike(need)
            k, each = plan.allowance(need.task, shots) if shots else (0, 0)
            if serving := self._serving(alike, need, each):
                need.kept, need.early = serving.calibration, False
            elif alike and shots:  # the latest counts name the states, so no second job is needed
                need.early = True
                need.states = alike[-1].next_states[:k] if need.states is None else need.states

    def remember(self, need: Need, calibration: Calibration, next_states: Bytes) -> None:
        readout = need.anatomy.readout
        # Keeping an unusable calibration would leave every later call raw too.
        if need.kept is None and readout.active and not is_usable(calibration.pick(readout.active)):
            return
        with _LOCK:
            alike = self._alike(need)
            if need.kept is None:
                key, now = (need.structure, self._fingerprint), time.time()
                used = _Kept(key, calibration, readout.qubits, need.angles, now, next_states)
                # Those made at other angles stay, since optimisers step out and come back.
                far = [kept for kept in alike if not self._is_near(kept, need)]
                gone = set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif found := [kept for kept in alike if kept.calibration is calibration]:
                used, gone = found[0], set(found)
            else:  # it was cleared or replaced while this run was under way
                return
            used.uses += len(need.members)
            used.next_states = next_states
            others = [kept for kept in self._kept if kept not in gone]
            self._kept[:] = [*others, used][-self._policy.max_entries :]

    def _serving(self, alike: list[_Kept], need: Need, shots_each: int) -> _Kept | None:
        """The kept calibration to use, or None if a new one is due."""
        fresh = [kept for kept in alike if self._is_fresh(kept, shots_each)]
        if not fresh:
            return None
        nearest = min(fresh, key=lambda kept: angle_distance(kept.angles, need.angles))
        if self._is_near(nearest, need):
            return nearest
        # A far one stands in until use has earned another, but a stale near one is always renewed.
        earned = sum(kept.uses for kept in alike) >= self._policy.min_uses * (len(alike) - 1)
        return None if earned or any(self._is_near(kept, need) for kept in alike) else nearest

    def _alike(self, need: Need) -> list[_Kept]:
        return [kept for kept in self._kept if kept.key == (need.structure, self._fingerprint)]

    def _is_near(self, kept: _Kept, need: Need) -> bool:
        return angle_distance(kept.angles, need.angles) <= self._policy.max_angle_radians

    def _is_fresh(self, kept: _Kept, shots_each: int) -> bool:
        return bool(
            time.time() - kept.made <= self._policy.max_age_seconds
            and kept.uses < self._policy.max_uses
            and shots_each <= MAX_SHOT_SHORTFALL * kept.calibration.shots.max()
        )
