"""Keeps what each call has measured of a structure, for the later calls of a loop.

By default every call adds a little to it. Under ``reuse`` a call does so only when that is due.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

from .._circuits.structure import Structure
from .._counts.outcomes import Bytes
from .._numerics.calibration import Calibration
from .._numerics.model.evidence import Contribution
from .._numerics.verdict.screening import faint_bits, sound_part
from .._planning.plan import Kept, Pool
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


@dataclass(frozen=True)
class Finding:
    """What a finished call leaves for one pool's structure.

    Attributes:
        calibration: That of a member with no check of its own.
        evidence: What that rests on, with the call's own contribution last; empty if it made none.
        latest_states: The commonest outcomes of the last member.
        shots: The most shots of a member.
    """

    pool: Pool
    calibration: Calibration
    evidence: tuple[Contribution, ...]
    latest_states: Bytes
    shots: int


@dataclass(eq=False, kw_only=True)
class _Entry:
    """The latest finding for a structure on a device, without the call's circuits.

    Attributes:
        device: What the device and its options were like.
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
    uses: int = 0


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
        self._adds_always = settings.reuse is None
        self._policy = settings.reuse or ReusePolicy(max_angle_radians=float("inf"))
        # Where the user has set the calibration's circuits or shots, it has just those.
        self._kept_calls = KEPT_CALLS if settings.pools_bindings else 0

    def lookup(self, structure: Structure, shots: int) -> Kept | None:
        """Return what is kept for a structure that is to run with so many shots, if anything."""
        with _LOCK:
            alike = self._alike(structure)
        if not alike:
            return None
        serving = None if self._adds_always else self._serving(alike, structure, shots)
        near = [entry for entry in alike if self._is_near(entry, structure)]
        oldest = time.time() - self._policy.max_age_seconds
        return Kept(
            evidence=tuple(each for each in near[-1].evidence if each.made >= oldest)
            if near
            else (),
            calibration=serving.calibration if serving else None,
            latest_states=alike[-1].latest_states,
        )

    def store(self, finding: Finding) -> None:
        """Keep what a call has added, or count the uses of a calibration that served as it was."""
        pool = finding.pool
        assert pool.structure is not None
        new = None if pool.cached else self._new_entry(finding, pool.structure)
        with _LOCK:
            alike = self._alike(pool.structure)
            if new:
                # Those made at other angles stay, since optimisers step out and come back.
                far = [entry for entry in alike if not self._is_near(entry, pool.structure)]
                used, gone = new, set(alike) - set(far[1 - MAX_PER_STRUCTURE :])
            elif served := [entry for entry in alike if entry.calibration is pool.cached]:
                used, gone = served[0], set(served)
            else:  # it is unusable, or was cleared or replaced while this call was under way
                return
            used.uses += len(pool.members)
            used.latest_states = finding.latest_states
            others = [entry for entry in self._entries if entry not in gone]
            self._entries[:] = [*others, used][-self._policy.max_entries :]

    def _new_entry(self, finding: Finding, structure: Structure) -> _Entry | None:
        measurement_map = finding.pool.members[0].parts.measurement_map
        on_active = finding.calibration.pick(measurement_map.active)
        # Keeping an unusable calibration would leave every later call raw too.
        sound = sound_part(on_active) if measurement_map.active else on_active
        if sound is None:
            return None
        return _Entry(
            structure=structure,
            device=self._device,
            qubits=measurement_map.qubits,
            calibration=finding.calibration,
            evidence=finding.evidence[::-1][: self._kept_calls][::-1],
            latest_states=finding.latest_states,
            shots=finding.shots,
            is_weak=bool(measurement_map.active) and any(faint_bits(sound)),
            made=time.time(),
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
