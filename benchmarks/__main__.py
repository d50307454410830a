"""The benchmarks' command line: ``python -m benchmarks --help``."""

import argparse
import os
from functools import partial
from pathlib import Path

from . import own_circuits, runner
from .report import write_report
from .report.figures import save
from .report.outputs import output_bars, output_table
from .report.small_tables import summary
from .studies import STUDIES


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    commands = parser.add_subparsers(dest="command", required=True)
    quick = commands.add_parser("quick", help="print and draw the comparison with M3, in minutes")
    quick.add_argument("--picture", type=Path, default=Path("comparison.png"))
    run = commands.add_parser("run", help="run studies, then rewrite the docs' tables and figures")
    run.add_argument("studies", nargs="*", help=f"by default all: {', '.join(STUDIES)}")
    for command in (quick, run):
        command.add_argument("--workers", type=int, default=os.cpu_count())
    commands.add_parser("report", help="rewrite the docs' tables and figures from the results")
    compare = commands.add_parser("compare", help="compare with M3 on your own circuits")
    compare.add_argument("files", nargs="+", type=Path, help="OpenQASM 2, OpenQASM 3 or QPY")
    compare.add_argument("--backend", required=True, help="such as fake_jakarta, or a real one")
    compare.add_argument("--shots", type=int, default=8192)
    compare.add_argument("--twirl", action="store_true", help="use Runtime's gate twirling")
    compare.add_argument("--spend", action="store_true", help="agree to use a real device's time")
    options = parser.parse_args(arguments)

    if options.command == "compare":
        try:
            rows = own_circuits.compare(
                options.files, options.backend, options.shots, options.twirl, options.spend
            )
        except (ValueError, OSError) as error:
            parser.exit(1, f"error: {error}\n")
        print(summary(rows))
    elif options.command == "quick":
        rows = runner.run(STUDIES["outputs"], options.workers)
        runner.forget([STUDIES["outputs"]])
        save(partial(output_bars, rows=rows), options.picture)
        print(output_table(rows), f"The picture is in {options.picture}.", sep="\n\n")
    else:
        if options.command == "run":
            if unknown := set(options.studies) - set(STUDIES):
                parser.error(f"no study {unknown.pop()!r}; choose from {', '.join(STUDIES)}")
            chosen = [STUDIES[name] for name in options.studies or STUDIES]
            for study in chosen:
                rows = runner.run(study, options.workers)
                runner.write(runner.RESULTS / f"{study.name}.jsonl", rows)
            runner.forget(chosen)
        write_report()


if __name__ == "__main__":
    main()
