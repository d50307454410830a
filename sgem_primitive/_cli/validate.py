"""``sgem validate``: measures the raw, readout-only and mitigated errors on a device."""

from __future__ import annotations

import argparse
import json
import sys
from datetime import datetime, timezone
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from qiskit.providers import BackendV2

from .._numerics.mitigation import mitigate
from .._results.pub_result import MitigatedPubResult, contents_of
from .._results.views import BindingView
from .._sampler import MitigatedSampler
from .backends import find_backend, fit, is_simulated
from .known_circuits import KnownCircuit, known_circuits
from .output import require_writable, result_with_warnings

_COLUMNS = {"raw": "#e69f00", "readout only": "#009e73", "mitigated": "#0072b2"}
_NEEDING_SUPPORT = {"if_else", "reset"}


def validate(options: argparse.Namespace) -> None:
    backend, now = find_backend(options.backend), datetime.now(timezone.utc)
    save = options.save or Path(f"validate-{backend.name}-{now:%Y%m%d-%H%M%S}.json")
    plot = options.plot or (save.with_suffix(".png") if find_spec("matplotlib") else None)
    require_writable(save, plot)
    simulated, chosen = is_simulated(backend), _runnable(backend)
    pubs = [fit(known.circuit, backend, options.seed or 0) for known in chosen]
    sampler = MitigatedSampler(backend, seed=options.seed, progress=not simulated)
    print(f"{len(pubs)} circuits on {backend.name}{' (simulated)' * simulated} take")
    print(sampler.cost(pubs, shots=options.shots), flush=True)
    if plot is None:
        print("There will be no picture, as matplotlib is not installed.")
    if not (simulated or options.yes):
        _ask()
    result = result_with_warnings(sampler.run(pubs, shots=options.shots))
    # Only these entries are saved, so that the file holds no job id and nothing of the account.
    content = {
        "format": "sgem-validation",
        "version": 1,
        "release": version("sgem-primitive"),
        "backend": backend.name,
        "simulated": simulated,
        "date": now.date().isoformat(),
        "shots": options.shots,
        "circuits": [_entry(known, pub) for known, pub in zip(chosen, result, strict=True)],
    }
    save.write_text(json.dumps(content, indent=1), encoding="utf-8")
    print(f"\n{_table(content['circuits'])}\n\nSaved {save}")
    if plot:
        _draw(content, plot)
        print(f"Saved {plot}")


def _runnable(backend: BackendV2) -> list[KnownCircuit]:
    chosen = []
    for known in known_circuits():
        missing = _NEEDING_SUPPORT & set(known.circuit.count_ops()) - set(backend.operation_names)
        if missing or known.circuit.num_qubits > backend.num_qubits:
            print(f"Leaving out {known.name}: {backend.name} has no {next(iter(missing), 'room')}.")
        else:
            chosen.append(known)
    if not chosen:
        raise ValueError(f"{backend.name} can run none of the circuits.")
    return chosen


def _ask() -> None:
    print("Spend this device time? [y/N] ", end="", flush=True)
    if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
        print()
        raise ValueError("Nothing was submitted. Answer y, or add --yes, to go ahead.")


def _entry(known: KnownCircuit, pub: MitigatedPubResult) -> dict[str, Any]:
    report, (view,) = pub.report(), contents_of(pub).views()
    found = {
        "raw": view.raw.normalised().to_dict(),
        "readout only": _readout_only(view),
        "mitigated": view.distribution.normalised().to_dict(),
    }
    errors = {
        name: each and 1 - sum(min(p, known.ideal.get(key, 0)) for key, p in each.items())
        for name, each in found.items()
    }
    measurement_map = view.pub_data.measurement_map
    return {
        "name": known.name,
        "kind": known.kind,
        "qubits": measurement_map and measurement_map.qubits,
        "verdict": report.verdict,
        "errors": errors,
        "estimated_error": report.estimated_error,
        "distributions": {"ideal": known.ideal, **found},
    }


def _readout_only(view: BindingView) -> dict[str, float] | None:
    """The same shots, mitigated with the calibration's circuits that hold no gates."""
    if not view.is_calibrated:
        return None
    (counts, calibration), method = view.system(), view.method
    readout = calibration.readout if calibration.passes else None
    solution = mitigate(counts, readout, method).solution if readout else None
    if solution is None:
        return None
    return view.on_bits(solution.distribution).to_dict()


def _table(entries: Any) -> str:
    headings = "".join(f"{name:>14}" for name in (*_COLUMNS, "our estimate"))
    lines = [
        "Distance from the ideal output (TVD); lower is better. All columns share twirled shots.",
        f"{'circuit':15}{'kind':8}{headings}  verdict",
    ]
    for entry in entries:
        figures = [*entry["errors"].values(), entry["estimated_error"]]
        cells = "".join(f"{'-' if each is None else f'{each:.3f}':>14}" for each in figures)
        lines.append(f"{entry['name']:15}{entry['kind']:8}{cells}  {entry['verdict']}")
    return "\n".join(lines)


def _draw(content: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, entries = Figure(figsize=(9, 4), layout="constrained"), content["circuits"]
    ax, places = figure.subplots(), range(len(entries))
    for shift, (name, colour) in zip((-0.27, 0, 0.27), _COLUMNS.items(), strict=True):
        heights = [entry["errors"][name] or 0 for entry in entries]
        ax.bar([place + shift for place in places], heights, 0.27, label=name, color=colour)
    estimates = [entry["estimated_error"] or float("nan") for entry in entries]
    ax.plot([place + 0.27 for place in places], estimates, "k_", ms=22, label="our estimate")
    ax.set_xticks(places, [f"{entry['name']}\n({entry['kind']})" for entry in entries])
    device = content["backend"] + " (simulated)" * content["simulated"]
    ax.set(
        ylabel="distance from ideal (TVD)",
        title=f"{device}, {content['shots']:,} shots, {content['date']}",
    )
    ax.legend()
    figure.savefig(path, dpi=130)
