"""What the user's settings and the sampler's traits together ask of a plan."""

from __future__ import annotations

from dataclasses import dataclass

from .._circuits.frames import MIN_FRAMES
from .._settings import Settings
from .._transport.limits import Limits
from .._transport.traits import RowPrice, Traits

FEW_FRAMES = 8
_MOST_FRAMES = {RowPrice.FREE: 1024, RowPrice.SLOW_SIMULATION: MIN_FRAMES}
COSTLY_ROW_FRAMES = 64


@dataclass(frozen=True)
class Policy:
    settings: Settings
    limits: Limits
    traits: Traits

    @property
    def has_dear_rows(self) -> bool:
        """Whether each row is billed, or has to queue as a job of its own."""
        return self.traits.row_price in (RowPrice.BILLED, RowPrice.OWN_JOB)

    @property
    def wants_few_rows(self) -> bool:
        """Whether rows are costly, and the user has not asked for the whole twirl."""
        is_costly = self.has_dear_rows or self.traits.row_price is RowPrice.SLOW_SIMULATION
        return is_costly and not self.settings.twirl

    @property
    def is_frugal(self) -> bool:
        """Whether the calibration too may have as few rows as will do."""
        is_ours_to_choose = self.settings.leaves_states_open and not self.limits.twirls_gates
        return self.wants_few_rows and is_ours_to_choose

    @property
    def most_frames(self) -> int:
        """The most randomisations that are worth what each row costs."""
        if self.wants_few_rows:
            return FEW_FRAMES
        return _MOST_FRAMES.get(self.traits.row_price, COSTLY_ROW_FRAMES)
