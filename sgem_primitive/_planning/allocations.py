"""Rounds the calibration circuits down to whole rows of a given size."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from math import floor

from .._circuits.frames import MIN_FRAMES
from .._transport.limits import Limits
from .._transport.packing import RowLayout
from .plan import Site
from .policy import Policy, frames_for
from .splits import ROUNDING_SLACK, Design
from .tasks import Task

READOUT_STATES = 8
_LEAST_FOLD_ROW_SHOTS = 4


def in_whole_rows(
    designs: Sequence[Design], shots: float, size: int, policy: Policy
) -> list[Design]:
    """Return the designs with so many shots in all, rounded down. Each circuit gets a row.

    What the rounding leaves goes to the folds if their rows have a size of their own, or else to
    the check. With ``calibration_shots``, the folds keep their shots and nothing is handed on.
    """
    if policy.settings.calibration_shots or not designs:
        return [replace(_rounded(design, size), folds=design.folds) for design in designs]
    scale = shots / sum(design.shots for design in designs)
    rounded = [_rounded(design.scaled(scale), size) for design in designs]
    left = max(0.0, shots - sum(design.shots for design in rounded))
    claims = [design.check if design.folds_ride else design.folds for design in designs]
    per_claim = left / (sum(claims) or 1)
    return [
        _topped_up(design, per_claim * claim, size, policy.limits)
        for design, claim in zip(rounded, claims, strict=True)
    ]


def later_row_shots(
    designs: Sequence[Design], size: int, own: int, twirled: Collection[Task], policy: Policy
) -> int:
    """Return the size of the rows of the folds that do not ride with the check.

    Args:
        designs: The rounded designs of one job's sites.
        size: That of the check's rows.
        own: The shots of one of the user's bindings.
        twirled: The tasks whose rows are randomisations.
        policy: The call's settings and limits.
    """
    apart = [design for design in designs if not design.folds_ride]
    if not apart:
        return size
    limits = policy.limits
    fewest_shots = min(int(design.folds) // design.fold_circuits for design in apart)
    rows = 1
    if any(design.binding.task in twirled for design in apart) and not policy.wants_few_rows:
        # A pool's folds together get a balanced twirl, and up to half the user's randomisations.
        pools = {design.pool for design in apart}
        circuits = sum(design.fold_circuits for design in apart) / len(pools)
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


def site_of(design: Design, size: int, fold_size: int, is_twirled: bool, policy: Policy) -> Site:
    """Return the site of a rounded design, as yet with no states."""
    settings = policy.settings
    limits = policy.limits

    def rows_of(shots: int, row_shots: int, circuits: int, passes: int) -> RowLayout:
        need_not_divide = limits.mixes_shots and not is_twirled
        rows = RowLayout.covering(1, shots, shots if need_not_divide else row_shots, limits)
        frames = frames_for(circuits * rows.repeats) if is_twirled else 0
        return design.binding.task.sized(replace(rows, frames=frames), passes, limits)

    fold_shots = settings.calibration_shots or _whole_rows(
        design.folds / design.fold_circuits, fold_size
    )
    readout_states = min(READOUT_STATES, int(design.readout) // size)
    readout_rows = None
    if readout_states:
        readout_rows = rows_of(int(design.readout) // readout_states, size, readout_states, 0)
    return Site(
        binding=design.binding,
        fold=design.fold,
        max_states=design.states,
        repeats_states=not (settings.calibration_shots or settings.adapts_k),
        state_rows=rows_of(fold_shots, fold_size, design.states, max(1, design.fold.passes)),
        readout_states=readout_states,
        readout_rows=readout_rows,
        check_rows=rows_of(int(design.check), size, 1, 3) if design.check else None,
    )


def _rounded(design: Design, size: int) -> Design:
    """Round each circuit down to whole rows. Folds that do not ride get no shots yet."""
    readout_rows = 2 * _whole_rows(design.readout / 2, size) // size  # states and complements
    if readout_rows > READOUT_STATES:
        readout_rows -= readout_rows % READOUT_STATES
    of_a_fold = _whole_rows(design.folds / design.fold_circuits, size) if design.folds_ride else 0
    return replace(
        design,
        folds=design.fold_circuits * of_a_fold,
        check=_whole_rows(design.check, size),
        readout=readout_rows * size,
    )


def _topped_up(design: Design, more: float, size: int, limits: Limits) -> Design:
    if design.folds_ride:
        return replace(design, check=_whole_rows(design.check + more, size))
    of_a_fold = max(limits.billed_shots(1), floor(more / design.fold_circuits + ROUNDING_SLACK))
    return replace(design, folds=design.fold_circuits * of_a_fold)


def _whole_rows(shots: float, size: int) -> int:
    """Return the shots rounded down to whole rows, but to at least one unless they are none."""
    return size * max(1, floor(shots / size + ROUNDING_SLACK)) if shots else 0
