"""Rounds each probe's shots down to whole rows of a given size, which gives its allocation."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import floor

from .._circuits.frames import MIN_FRAMES
from .._probes import Probe
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .plan import Allocation, CalibrationPoint
from .policy import Policy, frames_for
from .splits import ROUNDING_SLACK, Split
from .tasks import Task

READOUT_STATES = 8
_LEAST_FOLD_ROW_SHOTS = 4


def in_whole_rows(splits: Sequence[Split], shots: float, size: int, policy: Policy) -> list[Split]:
    """Return the splits with so many shots in all, rounded down. Each circuit gets a row.

    What the rounding leaves goes to the folds if their rows have a size of their own, or else to
    the check. With ``calibration_shots``, the folds keep their shots and nothing is handed on.
    """
    if policy.settings.calibration_shots or not splits:
        return [_rounded(split, size).with_shots(split.on("outcomes")) for split in splits]
    scale = shots / sum(split.total for split in splits)
    rounded = [_rounded(split.scaled(scale), size) for split in splits]
    left = max(0.0, shots - sum(split.total for split in rounded))
    claims = [split.on("own" if split.in_one_job else "outcomes") for split in splits]
    per_claim = left / (sum(sum(claim.values()) for claim in claims) or 1)
    return [
        split.with_shots(
            {
                probe: _topped_up(split, probe, per_claim * share, size, policy.limits)
                for probe, share in claim.items()
            }
        )
        for split, claim in zip(rounded, claims, strict=True)
    ]


def later_row_shots(
    splits: Sequence[Split], size: int, own: int, twirled: Collection[Task], policy: Policy
) -> int:
    """Return the size of the rows of the folds that run in a later job than the check.

    Args:
        splits: The rounded splits of one job's calibration points.
        size: The shots of a row of the check.
        own: The shots of one of the user's bindings.
        twirled: The tasks whose rows are randomisations.
        policy: The call's settings and limits.
    """
    later = [split for split in splits if not split.in_one_job]
    if not later:
        return size
    limits = policy.limits
    fewest_shots = min(
        int(shots) // split.states for split in later for shots in split.on("outcomes").values()
    )
    rows = 1
    if any(split.binding.task in twirled for split in later) and not policy.wants_few_rows:
        # A pool's folds together get a balanced twirl, and up to half the user's randomisations.
        pools = {split.pool for split in later}
        circuits = sum(split.states * len(split.on("outcomes")) for split in later) / len(pools)
        wanted = max(MIN_FRAMES / circuits, min(fewest_shots, own / 2 / circuits) / size)
        affordable = fewest_shots // limits.billed_shots(_LEAST_FOLD_ROW_SHOTS)
        rows = max(1, min(int(wanted), affordable))
    if given := policy.settings.calibration_shots:
        return dividing_size(given, given // rows, limits)
    return max(limits.billed_shots(1), limits.round_down(fewest_shots // rows))


def dividing_size(given: int, least: int, limits: Limits) -> int:
    """Return the smallest size from ``least`` on that divides the shots which the user has set."""
    may_round = limits.own_twirl or limits.min_shots > 1
    most_rows = 1 if may_round else max(1, given // max(1, least))
    return next(given // rows for rows in range(most_rows, 0, -1) if given % rows == 0)


def point_of(
    split: Split, size: int, fold_size: int, is_twirled: bool, policy: Policy
) -> CalibrationPoint:
    """Return the calibration point of a rounded split, as yet with no states and in no job."""
    settings = policy.settings
    limits = policy.limits
    allocations = []
    for probe, total in split.shots.items():
        row_shots = size
        states = 1
        if probe.input == "outcomes":
            row_shots = fold_size
            states = split.states
            total = states * (settings.calibration_shots or _whole_rows(total / states, row_shots))
        elif probe.input == "random":
            states = min(READOUT_STATES, int(total) // size)
        shots = int(total) // states
        need_not_divide = limits.mixes_shots and not is_twirled
        layout = RowLayout.covering(1, shots, shots if need_not_divide else row_shots, limits)
        layout = replace(layout, frames=frames_for(states * layout.repeats) if is_twirled else 0)
        layout = split.binding.task.sized(layout, probe, limits)
        allocations.append(Allocation(probe=probe, layout=layout, num_states=states))
    return CalibrationPoint(
        binding=split.binding,
        allocations=tuple(allocations),
        repeats_states=not (settings.calibration_shots or settings.adapts_k),
    )


def _rounded(split: Split, size: int) -> Split:
    """Round each circuit down to whole rows. Folds in a later job get no shots yet."""
    rounded = {}
    for probe, shots in split.shots.items():
        circuits = split.circuits_of(probe)
        rows = circuits * _whole_rows(shots / circuits, size) // size
        if probe.input == "random" and rows > READOUT_STATES:
            rows -= rows % READOUT_STATES
        rounded[probe] = rows * size if split.in_one_job or probe.input != "outcomes" else 0
    return split.with_shots(rounded)


def _topped_up(split: Split, probe: Probe, more: float, size: int, limits: Limits) -> int:
    if probe.input == "own":
        return _whole_rows(split.shots[probe] + more, size)
    return split.states * max(limits.billed_shots(1), floor(more / split.states + ROUNDING_SLACK))


def _whole_rows(shots: float, size: int) -> int:
    """Return the shots rounded down to whole rows, but to at least one."""
    return size * max(1, floor(shots / size + ROUNDING_SLACK))
