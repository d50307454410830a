"""``sgem run``: transpiles, runs and mitigates one file."""

from __future__ import annotations

import argparse
import sys
import warnings

from .._results.storage import save_result
from .._sampler import MitigatedSampler
from .backends import find_backend, fit, is_simulated
from .files import FileWarning, is_qpy, read_circuit
from .output import as_json, as_table, printed_warnings, require_writable, without_rust_messages


def run_file(options: argparse.Namespace) -> None:
    with warnings.catch_warnings(record=True) as caught, without_rust_messages():
        warnings.simplefilter("always", FileWarning)
        circuit = read_circuit(options.file)
    for warning in (warning for warning in caught if warning.category is FileWarning):
        print(f"sgem: warning: {options.file}, {warning.message}", file=sys.stderr)
    require_writable(options.save, options.plot, options.file)
    backend = find_backend(options.backend)
    with without_rust_messages():
        native = fit(circuit, backend, options.seed, keep_isa=is_qpy(options.file))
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
    with printed_warnings():
        result = sampler.run([native], shots=options.shots).result()
    try:
        show = as_json if options.json else as_table
        print(show(result[0], backend.name, simulated), flush=True)
    finally:  # a closed pipe must not cost the file
        if options.save:
            save_result(result, options.save)
    if options.plot:
        from ..plots import plot_histogram

        plot_histogram(result[0]).savefig(options.plot, dpi=150)
