"""Readout mitigation: a matrix over all states, from circuits with no gates to fold."""

from .gem import Gem


class Spam(Gem):
    name = "spam"
    folds = (None,)
