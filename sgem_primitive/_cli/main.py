"""Parses the command line and reports any error on one line."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from qiskit.exceptions import QiskitError

from .. import __version__
from .._errors import describe
from .._methods import METHODS
from .backends import MAX_SIMULATED_QUBITS
from .files.limits import MAX_FILE_MEGABYTES, MAX_SHOTS
from .run import run_file
from .validate import validate

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a console without Δ must not cost the result
        sys.stdout.reconfigure(errors="replace")
    try:
        options.action(options)
    except KeyboardInterrupt:
        print("sgem: interrupted. Submitted jobs run on.", file=sys.stderr, flush=True)
        os._exit(_INTERRUPTED)  # a normal exit would wait for a local simulation to end
    except Exception as error:
        print(f"sgem: error: {_cause(error)}", file=sys.stderr)
        return 1
    return 0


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


def _shots(text: str) -> int:
    if (shots := int(_whole_number(1)(text))) > MAX_SHOTS:
        raise argparse.ArgumentTypeError(f"must be at most the limit of {MAX_SHOTS:,}, not {text}")
    return shots


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="sgem", description="Mitigate gate and readout errors.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    run = commands.add_parser(
        "run",
        help="transpile, run and mitigate a circuit",
        description="Transpile, run and mitigate a circuit. By default it takes 1.5 times --shots.",
        allow_abbrev=False,
    )
    validation = commands.add_parser(
        "validate",
        help="measure the mitigation's errors on a device",
        description="Run small, wide and deep circuits with known answers, and compare the errors.",
        allow_abbrev=False,
    )
    for command, action in ((run, run_file), (validation, validate)):
        command.set_defaults(action=action)
        add = command.add_argument
        add(
            "--backend",
            required=True,
            help=f"a simulated device such as fake_jakarta (up to {MAX_SIMULATED_QUBITS} qubits in "
            "use), or a real one through your saved IBM account",
        )
        add("--seed", type=_whole_number(0), help="fixes the transpiler and the simulation")
    add("--shots", type=_shots, help="of each circuit; default: 4096, or fewer on a slow device")
    add("--yes", action="store_true", help="spend device time without asking")
    add("--save", type=Path, metavar="FILE", help="the data, as JSON; default: in this folder")
    add("--plot", type=Path, metavar="FILE", help="the picture; default: beside the data")
    add = run.add_argument
    add("file", type=Path, help=f"OpenQASM 2, OpenQASM 3 or QPY, up to {MAX_FILE_MEGABYTES} MB")
    add("--shots", type=_shots, default=4096, help="default: 4096")
    add("--method", choices=METHODS, default="pooled", help="default: pooled")
    add("-k", "--k", type=_whole_number(1, "auto"), default=8, help="states, or auto; default: 8")
    add("--overhead", type=float, help="all shots as a multiple of --shots; default: 1.5")
    add("--twirl", action=argparse.BooleanOptionalAction, help="default: where it can help")
    add("--check", action=argparse.BooleanOptionalAction, help="run U U† U; default: with pooled")
    add("--json", action="store_true", help="print all outcomes and the report as JSON")
    add("--save", type=Path, metavar="FILE", help="write the result, for load_result")
    add("--plot", type=Path, metavar="FILE", help="draw a histogram; needs matplotlib")
    return parser
