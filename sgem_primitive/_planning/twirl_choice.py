"""Decides whether a task is twirled, and in how many randomisations."""

from __future__ import annotations

from dataclasses import dataclass

from .._circuits.twirl_rules import frame_phase_gate, twirl_notes
from .._settings import Settings
from .._transport.limits import Limits
from .tasks import Task

MAX_FRAMES = 32
MIN_FRAMES = 16  # the fewest that can make the four frame bits at a gate independent
MIN_ROW_SHOTS = 4


@dataclass(frozen=True)
class TwirlChoice:
    """Whether to twirl a task, and what its report should say about that."""

    on: bool
    notes: tuple[str, ...] = ()


def choose_twirl(task: Task, settings: Settings, limits: Limits) -> TwirlChoice:
    """Decide for one task.

    Raises:
        ValueError: If ``twirl=True`` and the task's shots are unknown.
    """
    if task.parts is None or task.parts.left_out or settings.twirl is False:
        return TwirlChoice(False)
    if "twirl" in task.too_long or not task.pub.size:
        return TwirlChoice(False)
    circuit, gates = task.parts.circuit, task.parts.gates
    if limits.twirls_gates:
        return TwirlChoice(False, ("Runtime's own twirling is on, so no other twirl is added",))
    if task.pub.shots is None:
        if settings.twirl:
            raise ValueError(
                f"twirl=True shares the shots of {task.name} among randomisations, but the sampler "
                "shows no default shots. Give shots=."
            )
        reason = "the sampler shows no default shots to share among randomisations; give shots="
    elif frame_phase_gate(circuit, gates) is None:
        reason = "the device has no Z rotation to twirl these gates with"
    elif limits.no_twirl and not settings.twirl:
        reason = limits.no_twirl
    else:
        return TwirlChoice(True, tuple(twirl_notes(circuit, gates)))
    return TwirlChoice(False, (f"the circuit is not twirled: {reason}",))


def frames_for(rows: int) -> int:
    """Return the power of two of balanced randomisations for so many rows."""
    return max(MIN_FRAMES, 1 << rows.bit_length() - 1)


def twirled_rows(shots: int, limits: Limits, exact: bool) -> int:
    """Return the rows among which to share a binding's shots.

    Args:
        shots: The shots to share.
        limits: The sampler's.
        exact: Whether any divisor of the shots beats a balanced number that rounds them up.
    """
    unit = limits.billed_shots(1)
    most: int = max(1, shots // max(unit, min(MIN_ROW_SHOTS, shots // MIN_FRAMES)))
    best: int = min(MIN_FRAMES if limits.few_rows else MAX_FRAMES, 1 << most.bit_length() - 1)
    near = [best, *range(best + 1, min(most + 1, 3 * best)), *range(best - 1, 0, -1)]
    divisors = [rows for rows in near if shots % (rows * unit) == 0]
    balanced = [rows for rows in divisors if rows % MIN_FRAMES == 0]
    return int((balanced or ([*divisors, 1] if exact else [best]))[0])
