"""What a sampler is like, as far as that bears on which circuits are worth running."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class RowPrice(Enum):
    """What each row costs beside its shots. A value completes the words "each circuit is"."""

    FREE = "free"
    MODERATE = "simulated or compiled by itself"
    SLOW_SIMULATION = "a whole simulation"
    OWN_JOB = "a job of its own"
    BILLED = "billed"


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts about a sampler. ``_planning/policy.py`` draws the conclusions.

    Attributes:
        is_noiseless: Whether it is a simulator that says that it has no noise at all.
        no_twirl: Why a twirl would be of no use, if it would not.
    """

    row_price: RowPrice = RowPrice.FREE
    is_noiseless: bool = False
    no_twirl: str = ""
