"""Writes the docs' tables and figures from the results."""

import re
from pathlib import Path

from . import (
    constant_tables,
    cost_tables,
    headlines,
    outputs,
    paper_tables,
    size_tables,
    small_tables,
    task_tables,
    trust_tables,
)
from .figures import draw_all

TABLES = (
    headlines.TABLES
    | outputs.TABLES
    | task_tables.TABLES
    | size_tables.TABLES
    | small_tables.TABLES
    | trust_tables.TABLES
    | cost_tables.TABLES
    | paper_tables.TABLES
    | constant_tables.TABLES
)
ROOT = Path(__file__).parents[2]
PAGES = (
    ROOT / "README.md",
    *(ROOT / "docs" / name for name in ("benchmarks.md", "hardware.md", "paper.md")),
    ROOT / "benchmarks" / "constants.md",
)
_SLOT = re.compile(r"<!-- table: (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def filled(page: str) -> str:
    return _SLOT.sub(lambda m: f"<!-- table: {m[1]} -->\n{TABLES[m[1]]()}\n<!-- end -->", page)


def write_report() -> None:
    for path in PAGES:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
    draw_all(ROOT / "docs" / "figures")
