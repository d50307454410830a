"""What one circuit of a call is: how often it passes through the user's gates, on what input."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

FoldName = Literal["inverse_first", "forward_first", "mirror"]
Input = Literal["own", "outcomes", "random"]


@dataclass(frozen=True)
class Probe:
    """One kind of circuit.

    Attributes:
        name: What messages call it.
        passes: Its length, as a multiple of the user's circuit. Every other pass is the inverse.
        input: ``"own"`` starts as the user's circuit does, and has that circuit's ideal output.
            The others prepare a known state and should return it: ``"outcomes"`` one of the
            states to calibrate, and ``"random"`` a random state or its complement.
        half: Which half of the gates it runs and undoes, if it cuts them in two.
        inverse_first: On a known state, whether the inverse runs before the gates that it undoes.
    """

    name: str
    passes: int
    input: Input
    half: int | None = None
    inverse_first: bool = True

    @property
    def fold_name(self) -> FoldName | None:
        """The value of ``fold=`` that selects this probe, if any does."""
        return next((name for name, fold in FOLDS.items() if self in fold), None)


Fold = tuple[Probe, ...]
"""The probes that calibrate a state: the mirror, or the two halves, or one with no gates."""

CIRCUIT = Probe("circuit", 1, "own")
CHECK = Probe("check", 3, "own")
MIRROR = Probe("mirror", 2, "outcomes")
CONTROL = Probe("control", 4, "outcomes")
READOUT = Probe("readout", 0, "random")
NO_GATES = Probe("readout", 0, "outcomes")

INVERSE_FIRST: Fold = tuple(Probe("half", 1, "outcomes", half) for half in (0, 1))
FORWARD_FIRST: Fold = tuple(Probe("half", 1, "outcomes", half, False) for half in (0, 1))
FOLDS: dict[FoldName | None, Fold] = {
    "inverse_first": INVERSE_FIRST,
    "forward_first": FORWARD_FIRST,
    "mirror": (MIRROR,),
    None: (NO_GATES,),
}


def needs_readout(fold: Fold) -> bool:
    """Say whether a fold is longer than the circuit, so that the readout must be told apart."""
    return fold[0].passes > 1
