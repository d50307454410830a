"""The kinds of calibration circuit. Each runs some of the circuit's gates and undoes them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FoldName = Literal["inverse_first", "forward_first", "mirror"]


@dataclass(frozen=True, kw_only=True)
class Fold:
    """How a calibration holds the circuit's gates.

    Attributes:
        name: The value of ``fold=`` that selects it.
        passes: The length of each of its circuits, as a multiple of the user's.
        inverse_first: Whether the inverse runs before the gates that it undoes.
    """

    name: FoldName | None
    passes: int
    inverse_first: bool = True

    @property
    def num_circuits(self) -> int:
        """The circuits for each state: one for each half if the gates are cut in two."""
        return 2 if self.passes == 1 else 1

    @property
    def needs_readout(self) -> bool:
        """Whether it has more gates than the circuit, so that the readout must be told apart."""
        return self.passes > 1


NO_GATES = Fold(name=None, passes=0)
INVERSE_FIRST = Fold(name="inverse_first", passes=1)
FORWARD_FIRST = Fold(name="forward_first", passes=1, inverse_first=False)
MIRROR = Fold(name="mirror", passes=2)
FOLDS = {fold.name: fold for fold in (INVERSE_FIRST, FORWARD_FIRST, MIRROR, NO_GATES)}
