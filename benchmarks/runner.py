"""Runs a study's cases in parallel, and picks up where an interrupted run stopped."""

import json
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from tqdm import tqdm

RESULTS = Path(__file__).parent / "results"
SCRATCH = Path(__file__).parent / "scratch"

Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    name: str
    cases: Callable[[], list[Row]]
    measure: Callable[..., Row]
    """Takes a case's fields as keywords."""
    alone: bool = False
    """Timings need the machine to themselves, and a fresh process for each case."""


def run(study: Study, workers: int, scratch: Path = SCRATCH) -> list[Row]:
    """Return a row for each case. Each is written to the scratch file as it ends."""
    scratch.mkdir(exist_ok=True)
    path = scratch / f"{study.name}.jsonl"
    cases = study.cases()
    done = {_key(row["case"]): row for row in read(path)}
    write(path, list(done.values()))  # drops a line that was cut off
    missing = [case for case in cases if _key(case) not in done]
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
        os.environ[variable] = "1"
    with (
        path.open("a") as file,
        tqdm(desc=study.name, total=len(cases), initial=len(cases) - len(missing)) as bar,
    ):
        for batch in [[case] for case in missing] if study.alone else [missing]:
            pool = ProcessPoolExecutor(workers, get_context("spawn"))
            try:
                futures = {pool.submit(study.measure, **case): case for case in batch}
                for future in as_completed(futures):
                    row = _rounded({"case": futures[future], **future.result()})
                    done[_key(row["case"])] = row
                    print(_line(row), file=file, flush=True)
                    bar.update()
            finally:
                pool.shutdown(cancel_futures=True)
    return [done[_key(case)] for case in cases]


def forget(studies: list[Study]) -> None:
    """Clear up after a finished run, so that the next measures afresh."""
    for study in studies:
        (SCRATCH / f"{study.name}.jsonl").unlink()


def results(name: str) -> list[Row]:
    return read(RESULTS / f"{name}.jsonl")


def grouped(rows: list[Row], field: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["case"][field], []).append(row)
    return groups


def read(path: Path) -> list[Row]:
    lines = path.read_text().splitlines(keepends=True) if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("\n")]


def write(path: Path, rows: list[Row]) -> None:
    path.write_text("".join(_line(row) + "\n" for row in rows))


def _line(row: Row) -> str:
    return json.dumps(row, separators=(",", ":"))


def _key(case: Row) -> str:
    return json.dumps(case, sort_keys=True)


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_rounded(item) for item in value]
    return float(f"{value:.4g}") if isinstance(value, float) else value
