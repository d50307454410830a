"""Writes the docs' tables and figures from the results."""

import re
from pathlib import Path

from . import cost_tables, headlines, rare_tables, size_tables, tables, trust_tables
from .figures import draw_all

TABLES = (
    headlines.TABLES
    | tables.TABLES
    | size_tables.TABLES
    | rare_tables.TABLES
    | trust_tables.TABLES
    | cost_tables.TABLES
)
ROOT = Path(__file__).parents[2]
PAGES = (ROOT / "README.md", ROOT / "docs" / "benchmarks.md", ROOT / "docs" / "hardware.md")
_SLOT = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def filled(page: str) -> str:
    return _SLOT.sub(lambda m: f"<!-- table: {m[1]} -->\n{TABLES[m[1]]()}\n<!-- end -->", page)


def write_report() -> None:
    for path in PAGES:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
    draw_all(ROOT / "docs" / "figures")
