"""Tables for notebooks. All text is escaped, since names come from the user."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

_CELL = "text-align:left;vertical-align:top;padding:0.15em 0.7em"
_BAR = "display:inline-block;height:0.7em;margin-left:0.5em;background:#4a90c9"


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
