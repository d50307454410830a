"""What the command prints and writes."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

from .._errors import MitigationWarning
from .._results.pub_result import MitigatedPubResult, contents_of
from .._text import likeliest

ROWS = 16


def as_json(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    raw, mitigated = _probabilities(pub)
    content = {"backend": backend, "simulated": simulated, "raw": raw, "mitigated": mitigated}
    return json.dumps(content | {"report": asdict(pub.report())}, indent=1)


def as_table(pub: MitigatedPubResult, backend: str, simulated: bool) -> str:
    names, columns, others = likeliest(_probabilities(pub), ROWS)
    if others:
        names.append(f"{others:,} more")
    width = max(map(len, ["outcome", *names]))
    lines = [f"{'outcome':{width}} {'raw':>8} {'mitigated':>10}"]
    for name, raw, mitigated in zip(names, *columns, strict=True):
        lines.append(f"{name:{width}} {raw:8.4f} {mitigated:10.4f}")
    device = f"{'backend':15}{backend}" + (" (simulated)" if simulated else "")
    return "\n".join([*lines, "", device, repr(pub.report())])


def _probabilities(pub: MitigatedPubResult) -> list[dict[str, float]]:
    (binding,) = contents_of(pub).at()
    return [outcomes.normalised().to_dict() for outcomes in (binding.raw, binding.distribution)]


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print each of our warnings at once, on one line, and no other."""

    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        if category is MitigationWarning:
            print(f"sgem: warning: {message}", file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MitigationWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextmanager
def without_rust_messages() -> Iterator[None]:
    """A panic in Qiskit's compiled code prints a backtrace, and is no ``Exception``."""
    saved = os.dup(2)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"Qiskit cannot handle this circuit: {error}") from None
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(nowhere)


def require_writable(save: Path | None, plot: Path | None, *inputs: Path) -> None:
    """Find out now what would otherwise fail after the shots are spent."""
    outputs = [path for path in (save, plot) if path]
    if len({path.resolve() for path in (*inputs, *outputs)}) < len(inputs) + len(outputs):
        raise ValueError("The circuit's file, --save and --plot must be different files.")
    for path in outputs:
        if not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: it is a folder, or its folder is read-only.")
    if plot:
        from .. import plots  # noqa: F401 - it raises if matplotlib is missing

        if plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise ValueError(f"Cannot draw {plot}: end it in .png, .pdf, .svg or .jpg.")
