"""Which circuits a calibration has, and how its shots divide among them.

The check gets half of the shots, and the readout and the folds a quarter each. Where that leaves a
circuit less than a row, states are dropped first, and then the check.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf

from .._folds import NO_GATES, Fold
from .._settings import Settings
from .budget import CHECKED_ROWS
from .plan import Pool
from .policy import Policy
from .sites import central_member
from .tasks import Binding

FRUGAL_ROWS = 4  # one of the check, two of the readout and one for the folds
_MOST_BILLED_CIRCUITS = 7  # beside nine of the user's, so 16 in all
ROUNDING_SLACK = 1e-6  # keeps a share that is whole but for floating point from being rounded down


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """The shots of each kind of calibration circuit, for a whole pool or for one of its sites.

    Attributes:
        binding: The member at whose angles the circuits run.
        states: The most states to calibrate.
        folds: The shots of all folds together, over their states and halves.
        check: The shots of the check, or 0 if none runs.
        readout: The shots of all circuits with no gates, or 0 if none runs here.
        folds_ride: Whether the folds share a job with the check, and so the size of its rows.
        readout_lender: The site that measures the readout for this pool, if another pool's does.
    """

    pool: Pool
    binding: Binding
    fold: Fold
    states: int
    folds: float
    check: float
    readout: float
    folds_ride: bool
    readout_lender: Binding | None = None

    @property
    def fold_circuits(self) -> int:
        return self.states * self.fold.num_circuits

    @property
    def shots(self) -> float:
        return self.folds + self.check + self.readout

    @property
    def largest_row(self) -> float:
        """The most shots that a row of the check's job can have, if each circuit is to get one."""
        of_a_fold = self.folds / self.fold_circuits if self.folds_ride else 0
        of_a_readout_state = self.readout / 2  # it needs a state and its complement
        shares = [shots for shots in (of_a_fold, self.check, of_a_readout_state) if shots]
        return min(shares, default=inf) + ROUNDING_SLACK

    @property
    def least_rows(self) -> int:
        """The fewest rows of one size that give each circuit its share."""
        return round(self.shots / replace(self, folds_ride=True).largest_row)

    def scaled(self, factor: float) -> Design:
        """Return the design with so many times the shots."""
        return replace(
            self,
            folds=factor * self.folds,
            check=factor * self.check,
            readout=factor * self.readout,
        )


def designs_for(
    pool: Pool, state_counts: Sequence[int], is_worth_checking: bool, policy: Policy
) -> list[Design]:
    """Return the designs that the settings allow, the best first. Each has one shot in all."""
    settings = policy.settings
    first = pool.members[0]
    is_early = runs_early(pool, settings) and not policy.limits.mixes_shots
    designs = []
    for has_check in _check_choices(first, is_worth_checking, settings):
        fold = _fold(first, has_check, settings)
        check = 1 / 2 if has_check else 0
        has_readout = fold.needs_readout or (has_check and fold.passes > 0)
        readout = (1 - check) / 2 if has_readout else 0
        designs += [
            Design(
                pool=pool,
                binding=first,
                fold=fold,
                states=states,
                folds=1 - check - readout,
                check=check,
                readout=readout,
                folds_ride=is_early or pool.cached is not None,
            )
            for states in state_counts
        ]
    return designs


def with_given_shots(design: Design, calibration_shots: int) -> Design:
    """Return the design in which each fold has the shots that the user has set.

    The readout gets as many as the folds of one half, and the check as many for each pass.
    """
    of_a_half = design.states * calibration_shots
    return replace(
        design,
        binding=central_member(design.pool.members),
        folds=of_a_half * design.fold.num_circuits,
        check=of_a_half * max(1, design.fold.passes) if design.check else 0,
        readout=of_a_half if design.readout else 0,
    )


def made_frugal(design: Design, slots: int, policy: Policy) -> Design:
    """Return the design that fills about four rows for each slot, for where circuits are costly.

    Folds in a job of their own divide one row's shots, among as many states as may be billed.
    """
    shots = design.shots
    if design.check and design.readout and slots == 1:
        rows = 3 + (design.fold.num_circuits if design.folds_ride else 1)
        row = shots / rows
        design = replace(design, check=row, readout=2 * row, folds=shots - 3 * row)
    fold_rows = round(FRUGAL_ROWS * design.folds / shots)
    circuits = round(shots) // slots // CHECKED_ROWS
    if design.folds_ride:
        circuits = min(circuits, fold_rows)
    elif policy.has_dear_rows:
        circuits = min(circuits, _MOST_BILLED_CIRCUITS - (FRUGAL_ROWS - fold_rows))
    return replace(design, states=min(design.states, max(1, circuits // design.fold.num_circuits)))


def runs_early(pool: Pool, settings: Settings) -> bool:
    """Say whether the folds run in the first round, as their states are known by then."""
    return settings.states != "top" or pool.latest_states is not None


def _check_choices(binding: Binding, is_worth_checking: bool, settings: Settings) -> list[bool]:
    """Return whether a design may have a check and whether it may lack one, the better first."""
    can_run = not (binding.parts.unfoldable_reason or "check" in binding.task.too_long)
    if not (settings.wants_check and can_run):
        return [False]
    if settings.check:
        return [True]
    return [True, False] if is_worth_checking else [False]


def _fold(binding: Binding, has_check: bool, settings: Settings) -> Fold:
    if binding.parts.unfoldable_reason:
        return NO_GATES
    if settings.fold in binding.task.too_long:
        return settings.algorithm.default_fold(checked=False)
    return settings.fold_for(has_check)
