"""Warns of each trouble once, however many PUBs and calls have it."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Sequence
from typing import Any

from .._errors import MitigationWarning
from .._text import counted

_BITS = re.compile(r"(bit \d+ on qubit \d+( \([^)]*\))?(, )?)+( and \d+ more)?")
_FIGURES = re.compile(r"\d[\d.,e+-]*")


class Troubles:
    """The troubles that one sampler or estimator has warned of. A copy or a pickle has none."""

    def __init__(self) -> None:
        self._known: set[Hashable] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return Troubles, ()

    def warn_once(self, trouble: Hashable, message: str, stacklevel: int) -> None:
        """Warn unless this trouble is known. While warnings are errors, it never becomes so."""
        if trouble not in self._known:
            warnings.warn(message, MitigationWarning, stacklevel=stacklevel + 1)
            self._known.add(trouble)

    def warn_of_results(self, messages: Sequence[str]) -> None:
        """Give those messages that name a new trouble. Each is a subject, a colon and reasons."""
        troubles = [_troubles_in(message) for message in messages]
        for message, named in zip(messages, troubles, strict=True):
            if new := named - self._known:
                others = sum(not new.isdisjoint(trouble) for trouble in troubles) - 1
                also = f" The same goes for {counted(others, 'more PUB')}." if others else ""
                advice = " Later results with this trouble do not warn again; see their reasons."
                warnings.warn(message + also + advice, MitigationWarning, stacklevel=3)
                self._known |= named


def _troubles_in(message: str) -> set[Hashable]:
    """Return what stays the same of each reason from one result to the next."""
    subject, _, reasons = message.partition(": ")
    is_raw = "unmitigated" in subject
    troubles: set[Hashable] = set()
    for reason in reasons.rstrip(".").split("; "):
        # Which bits are faint varies by chance, but another broken qubit is another trouble.
        broken = re.findall(r"qubit \d+", reason) if "at random" in reason else []
        troubles.add((is_raw, _FIGURES.sub("", _BITS.sub("", reason)), *broken))
    return troubles
