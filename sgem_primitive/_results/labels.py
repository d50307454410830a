"""Picks the bitstrings worth showing, and names them so that wide ones stay legible."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

MAX_SHOWN_BITS = 24
MAX_LISTED_FLIPS = 4


def shorten(label: str) -> str:
    return label if len(label) <= MAX_SHOWN_BITS else f"{label[:10]}…{label[-10:]}"


def likeliest(
    distributions: Sequence[Mapping[str, float]], count: int
) -> tuple[list[str], list[list[float]], int]:
    """Lay out the strings that are likeliest in any of the distributions.

    Returns:
        Their captions, each distribution's probabilities of them, and the number of strings left
        out. If there are any, each list of probabilities ends with their total.
    """
    strings = sorted({string for distribution in distributions for string in distribution})
    shown = sorted(
        strings, key=lambda s: -max(distribution.get(s, 0) for distribution in distributions)
    )[:count]
    columns = [[distribution.get(string, 0) for string in shown] for distribution in distributions]
    if others := len(strings) - len(shown):
        columns = [[*column, max(0, 1 - sum(column))] for column in columns]
    return captions(shown), columns, others


def captions(strings: Sequence[str]) -> list[str]:
    """Shortening would hide how wide strings differ, so near ones are named by their flips.

    >>> captions(["0" * 30, "0" * 14 + "1" + "0" * 15])
    ['#1  0000000000…0000000000', '#1, bit 15 flipped']
    """
    if all(len(string) <= MAX_SHOWN_BITS for string in strings):
        return list(strings)
    anchors: list[str] = []
    texts = []
    for string in strings:
        for number, anchor in enumerate(anchors, start=1):
            flips = [str(bit) for bit in range(len(string)) if string[~bit] != anchor[~bit]]
            if len(flips) <= MAX_LISTED_FLIPS:
                noun = "bits" if len(flips) > 1 else "bit"
                texts.append(f"#{number}, {noun} {' '.join(flips)} flipped")
                break
        else:
            anchors.append(string)
            texts.append(f"#{len(anchors)}  {shorten(string)}")
    return texts


def spans(numbers: Iterable[int]) -> str:
    """List whole numbers, with runs of three or more shortened.

    >>> spans([7, 0, 1, 2, 3, 8])
    '0–3, 7, 8'
    """
    parts = []
    for _, pairs in groupby(enumerate(sorted(numbers)), key=lambda pair: pair[1] - pair[0]):
        run = [str(number) for _, number in pairs]
        parts += [f"{run[0]}–{run[-1]}"] if len(run) > 2 else run
    return ", ".join(parts)
