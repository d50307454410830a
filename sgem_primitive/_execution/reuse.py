"""Keeps calibrations between calls."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict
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


@dataclass(frozen=True, kw_only=True)
class CacheEntry:
    """A view of one kept calibration."""

    qubits: tuple[int, ...]
    """The measured qubits."""
    age_seconds: float
    uses: int
    survival: float


@dataclass
class _Kept:
    calibration: Calibration
    qubits: tuple[int, ...]
    angles: Floats
    made: float
    next_states: Bytes
    uses: int = 0


class CalibrationCache:
    """The calibrations that a sampler keeps under ``reuse``. A copy or a pickle starts empty."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, _Kept] = OrderedDict()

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
                for kept in self._kept.values()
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
                kept = self._kept.get(self._key(need))
            if kept is None:
                continue
            k, each = plan.allowance(need.task, shots) if shots else (0, 0)
            if self._is_fresh(kept, need, each):
                need.kept, need.early = kept.calibration, False
            elif shots:  # the latest counts name the states, so the refresh need not wait
                need.early = True
                need.states = kept.next_states[:k] if need.states is None else need.states

    def remember(self, need: Need, calibration: Calibration, next_states: Bytes) -> None:
        key, active = self._key(need), need.anatomy.readout.active
        # Keeping an unusable calibration would leave every later call raw too.
        new = need.kept is None and (not active or is_usable(calibration.pick(active)))
        with _LOCK:
            if new:
                qubits = need.anatomy.readout.qubits
                self._kept[key] = _Kept(calibration, qubits, need.angles, time.time(), next_states)
            if (kept := self._kept.get(key)) is not None:
                kept.uses += len(need.members)
                kept.next_states = next_states
                self._kept.move_to_end(key)
            while len(self._kept) > self._policy.max_entries:
                self._kept.popitem(last=False)

    def _key(self, need: Need) -> Hashable:
        return need.structure, self._fingerprint

    def _is_fresh(self, kept: _Kept, need: Need, shots_each: int) -> bool:
        return bool(
            time.time() - kept.made <= self._policy.max_age_seconds
            and kept.uses < self._policy.max_uses
            and angle_distance(kept.angles, need.angles) <= self._policy.max_angle_radians
            and shots_each <= MAX_SHOT_SHORTFALL * kept.calibration.shots.max()
        )
