"""Parses the command line and runs one circuit."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from qiskit.exceptions import QiskitError

from .._errors import MitigationWarning, describe
from .._numerics.methods import METHODS
from .._results.storage import save_result
from .._sampler import MitigatedSampler
from .backends import MAX_SIMULATED_QUBITS, find_backend, fit, is_simulated
from .files import MAX_FILE_MEGABYTES, read_circuit
from .output import as_json, as_table

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console without Δ must not cost the result
        sys.stdout.reconfigure(errors="replace")
    try:
        _run(options)
    except KeyboardInterrupt:
        print("sgem: interrupted. Submitted jobs run on.", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a normal exit would wait for a local simulation to end
    except Exception as error:
        print(f"sgem: error: {_cause(error)}", file=sys.stderr)
        return 1
    return 0


def _run(options: argparse.Namespace) -> None:
    circuit = read_circuit(options.file)
    _check_outputs(options)
    backend = find_backend(options.backend)
    simulated = is_simulated(backend)
    sampler = MitigatedSampler(
        backend,
        method=options.method,
        k=options.k,
        seed=options.seed,
        twirl=options.twirl,
        check=options.check,
        overhead=options.overhead,
        progress=sys.stderr.isatty() or not simulated,  # it shows the ids needed to resume
    )
    job = sampler.run([fit(circuit, backend, options.seed)], shots=options.shots)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MitigationWarning)
        result = job.result()
    for warning in caught:
        if warning.category is MitigationWarning:
            print(f"sgem: warning: {warning.message}", file=sys.stderr)
    try:
        show = as_json if options.json else as_table
        print(show(result[0], backend.name, simulated), flush=True)
    finally:  # a closed pipe must not cost the file
        if options.save:
            save_result(result, options.save)
    if options.plot:
        from ..plots import plot_histogram

        plot_histogram(result[0]).savefig(options.plot, dpi=150)


def _check_outputs(options: argparse.Namespace) -> None:
    """Find out now what would otherwise fail after the shots are spent."""
    outputs = [path for path in (options.save, options.plot) if path]
    if len({path.resolve() for path in (options.file, *outputs)}) <= len(outputs):
        raise ValueError("The circuit's file, --save and --plot must be different files.")
    for path in outputs:
        if not path.parent.is_dir():
            raise ValueError(f"Cannot write {path}: there is no folder {path.parent}.")
        if path.is_dir() or not os.access(path.parent, os.W_OK):
            raise ValueError(f"Cannot write {path}: it is a folder, or its folder is read-only.")
    if options.plot:
        from .. import plots  # noqa: F401 - it raises if matplotlib is missing

        if options.plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
            raise ValueError(f"Cannot draw {options.plot}: end it in .png, .pdf, .svg or .jpg.")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ImportError | QiskitError):
        return " ".join(str(getattr(error, "message", error)).split())
    return describe(error)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sgem: error: {message}. See {self.prog} --help.\n")


def _whole_number(least: int, *words: str) -> Any:
    def parse(text: str) -> int | str:
        if text in words or (text.isdecimal() and int(text) >= least):
            return text if text in words else int(text)
        choices = " or ".join([f"a whole number of at least {least}", *words])
        raise argparse.ArgumentTypeError(f"must be {choices}, not {text!r}")

    return parse


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sgem", description="Mitigate gate and readout errors.")
    parser.add_argument("--version", action="version", version=version("sgem-primitive"))
    run = parser.add_subparsers(dest="command", required=True).add_parser(
        "run",
        help="transpile, run and mitigate a circuit",
        description="Transpile, run and mitigate a circuit. By default it takes 1.5 times --shots.",
        allow_abbrev=False,
    )
    add = run.add_argument
    add("file", type=Path, help=f"OpenQASM 2, OpenQASM 3 or QPY, up to {MAX_FILE_MEGABYTES} MB")
    add(
        "--backend",
        required=True,
        help=f"a simulated device such as fake_jakarta (up to {MAX_SIMULATED_QUBITS} qubits in "
        "use), or a real one through your saved IBM account",
    )
    add("--method", choices=METHODS, default="pooled", help="default: pooled")
    add("-k", "--k", type=_whole_number(1, "auto"), default=8, help="states, or auto; default: 8")
    add("--shots", type=_whole_number(1), default=4096, help="of the circuit; default: 4096")
    add("--overhead", type=float, help="all shots as a multiple of --shots; default: 1.5")
    add("--twirl", action=argparse.BooleanOptionalAction, help="default: where it can help")
    add("--check", action=argparse.BooleanOptionalAction, help="run U U† U; default: with pooled")
    add("--seed", type=_whole_number(0), help="fixes the transpiler and the simulation")
    add("--json", action="store_true", help="print all outcomes and the report as JSON")
    add("--save", type=Path, metavar="FILE", help="write the result, for load_result")
    add("--plot", type=Path, metavar="FILE", help="draw a histogram; needs matplotlib")
    return parser
