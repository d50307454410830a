"""``sgem validate``: measures our errors on a device, beside those of simpler methods."""

from __future__ import annotations

import argparse
import json
import sys
import warnings
from datetime import datetime, timezone
from importlib.util import find_spec
from pathlib import Path

from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from .. import __version__
from .._errors import MitigationWarning
from .._planning.cost import Cost
from .._sampler import MitigatedSampler
from .backends import find_backend, fit, is_simulated
from .known_circuits import (
    DEVICE_SIZES,
    SIMULATED_SIZES,
    KnownCircuit,
    large_circuits,
    small_circuits,
)
from .output import printed_warnings, require_writable
from .score_sheet import correction_text, draw_scores, score_table
from .scoring import entry_of, gate_correction

DEFAULT_SHOTS = (4096, 2048, 1024)
MAX_DEVICE_SECONDS = 60
_NEEDING_SUPPORT = {"if_else", "reset"}


def validate(options: argparse.Namespace) -> None:
    backend = find_backend(options.backend)
    now = datetime.now(timezone.utc)
    save = options.save or Path(f"validate-{backend.name}-{now:%Y%m%d-%H%M%S}.json")
    plot = options.plot or (save.with_suffix(".png") if find_spec("matplotlib") else None)
    require_writable(save, plot)
    simulated = is_simulated(backend)
    chosen = _runnable(backend)
    device = f"{backend.name} (simulated)" if simulated else backend.name
    pubs = [fit(known.circuit, backend, options.seed or 0) for known in chosen]
    sampler = MitigatedSampler(
        backend, seed=options.seed, progress=sys.stderr.isatty() or not simulated
    )
    with printed_warnings():
        shots, cost = _shots_and_cost(sampler, pubs, options.shots)
    print(f"{len(pubs)} circuits of {shots:,} shots on {device} take\n{cost}", flush=True)
    if plot is None:
        print("There will be no picture, as matplotlib is not installed.")
    if not (simulated or options.yes):
        _ask()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)  # its cost has given the same ones
        job = sampler.run(pubs, shots=shots)
    with printed_warnings():
        result = job.result()
    entries = [
        entry_of(known, pub, _two_qubit_gates(circuit))
        for known, pub, circuit in zip(chosen, result, pubs, strict=True)
    ]
    correction = gate_correction(chosen, result)
    # Only these entries are saved, so that the file holds no job id and nothing of the account.
    content = {
        "format": "sgem-validation",
        "version": 3,
        "release": __version__,
        "backend": backend.name,
        "simulated": simulated,
        "date": now.date().isoformat(),
        "shots": shots,
        "gate_correction": correction,
        "circuits": [entry for entry in entries if "distributions" in entry],
        "large_circuits": [entry for entry in entries if "distributions" not in entry],
    }
    save.write_text(json.dumps(content, indent=1), encoding="utf-8")
    print(f"\n{score_table(entries)}\n\n{correction_text(correction)}\n\nSaved {save}")
    if plot:
        draw_scores(entries, f"{device}, {shots:,} shots, {content['date']}", plot)
        print(f"Saved {plot}")


def _runnable(backend: BackendV2) -> list[KnownCircuit]:
    if backend.num_qubits < 2:
        raise ValueError(f"{backend.name} can run none of the circuits.")
    sizes = SIMULATED_SIZES if is_simulated(backend) else DEVICE_SIZES
    chosen = []
    for known in (*small_circuits(), *large_circuits(sizes, backend.num_qubits)):
        missing = _NEEDING_SUPPORT & set(known.circuit.count_ops()) - set(backend.operation_names)
        if missing or known.circuit.num_qubits > backend.num_qubits:
            print(f"Leaving out {known.name}: {backend.name} has no {next(iter(missing), 'room')}.")
        else:
            chosen.append(known)
    return chosen


def _shots_and_cost(
    sampler: MitigatedSampler, pubs: list[QuantumCircuit], given: int | None
) -> tuple[int, Cost]:
    """Return the shots of each circuit, and the cost of all.

    Unless the user gave the shots, a device that is slow to repeat a shot gets fewer.
    """
    for shots in [given] if given else DEFAULT_SHOTS:
        cost = sampler.cost(pubs, shots=shots)
        if (cost.device_seconds or 0) <= MAX_DEVICE_SECONDS:
            break
    return shots, cost


def _two_qubit_gates(circuit: QuantumCircuit) -> int:
    return int(circuit.size(lambda item: len(item.qubits) == 2 and item.is_standard_gate()))


def _ask() -> None:
    print("Spend this device time? [y/N] ", end="", flush=True)
    if (sys.stdin.readline() if sys.stdin else "").strip().lower() not in ("y", "yes"):
        print()
        raise ValueError("Nothing was submitted. Answer y, or add --yes, to go ahead.")
