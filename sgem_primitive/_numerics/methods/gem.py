"""General error mitigation: the paper's matrix over all states."""

from .sgem import Sgem


class Gem(Sgem):
    name = "gem"
    needs_all_states = True
