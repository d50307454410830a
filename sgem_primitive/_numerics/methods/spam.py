"""Readout mitigation: a matrix over all states, from circuits with no gates to fold."""

from ..._folds import NO_GATES, Fold
from .gem import Gem


class Spam(Gem):
    name = "spam"
    folds = (NO_GATES,)

    def can_solve(self, fold: Fold) -> bool:
        return fold == NO_GATES
