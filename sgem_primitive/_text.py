"""Puts numbers, bitstrings and tables into words, for messages, reports and notebooks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from itertools import groupby

_CELL = "text-align:left;vertical-align:top;padding:0.15em 0.7em"
_BAR = "display:inline-block;height:0.7em;margin-left:0.5em;background:#4a90c9"
MAX_SHOWN_BITS = 24
MAX_LISTED_FLIPS = 4


def html_table(
    rows: Iterable[Sequence[str | float]], header: Sequence[str] = (), caption: str = ""
) -> str:
    """Return a table whose first column names its rows. A number is a probability, with a bar."""
    lines = []
    if caption:
        lines.append(f'<caption style="{_CELL};caption-side:top">{escape(caption)}</caption>')
    if header:
        lines.append(f"<tr>{''.join(_cell('th', name) for name in header)}</tr>")
    for name, *values in rows:
        lines.append(f"<tr>{_cell('th', name)}{''.join(_cell('td', cell) for cell in values)}</tr>")
    return f'<table style="border-collapse:collapse;max-width:44em">{"".join(lines)}</table>'


def side_by_side(*tables: str) -> str:
    style = "display:flex;flex-wrap:wrap;gap:0.5em 2em;align-items:flex-start;margin-bottom:1em"
    return f'<div style="{style}">{"".join(tables)}</div>'


def _cell(tag: str, value: str | float) -> str:
    if isinstance(value, str):
        content = escape(value)
    else:
        content = f'{value:.4f}<span style="{_BAR};width:{6 * value:.2f}em"></span>'
    return f'<{tag} style="{_CELL}">{content}</{tag}>'


def listing(items: Sequence[str], most: int = 6) -> str:
    """List so many of the items, and count the rest.

    >>> listing(["a", "b", "c"], most=2)
    'a, b and 1 more'
    """
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def counted(number: int, noun: str) -> str:
    """Put a number before a noun with a regular plural.

    >>> counted(1, "job"), counted(1024, "job")
    ('1 job', '1,024 jobs')
    """
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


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
