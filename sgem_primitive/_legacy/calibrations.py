"""Turns the calibrations of a saved result of version 7 into the pools and records of version 8."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import Any

import numpy as np

Entry = dict[str, Any]
ArrayReader = Callable[[Any], Any]

CHECK = {"name": "check", "passes": 3, "input": "own"}
READOUT = {"name": "readout", "passes": 0, "input": "random"}


def with_pools(index: Entry, read_array: ArrayReader) -> Entry:
    """Return an index of version 7 in today's form. Ids are made from the jobs and the counts."""
    circuits = [part for pub in index["pubs"] for part in pub.get("groups", [pub])]
    users = {b["calibration"]: (part, b) for part in circuits for b in part["bindings"]}
    pools: list[Entry] = []
    places: list[Entry] = []  # for each calibration, what its bindings have in its place
    for number, entry in enumerate(index["calibrations"]):
        part, binding = users[number]
        call = _call_of(part)
        if "records_of" in entry:
            pool = places[entry["records_of"]]["pool"]
        else:
            pool = len(pools)
            pools.append(_pool(entry, part, binding["report"]["fold"], read_array))
        point = f"{call}:calibration-{number}"
        if entry["check_counts"]:
            no_state = np.empty((1, 0), np.uint8)
            check = _block(entry["check_counts"], no_state, [CHECK], call, read_array)
            check["each"][0] |= {"id": point, "point": point, "batches": entry["batches"]}
            pools[pool]["records"].append(check)
        places.append({"pool": pool, "point": point, "stored_fit": entry["fit"]})
    pubs = [_pub(pub, places, read_array) for pub in index["pubs"]]
    return index | {"pools": pools, "pubs": pubs}


def saved_findings(kind: str, texts: Iterable[str]) -> list[Entry]:
    """Return findings of this kind for texts, which are all that earlier releases saved."""
    return [{"kind": f"SAVED_{kind}", "figures": {"text": text}} for text in texts]


def fold_probes(fold: str | None) -> list[Entry]:
    """Return the probes for which the name of a fold stood."""
    if fold is None:
        return [{"name": "readout", "passes": 0, "input": "outcomes"}]
    if fold == "mirror":
        return [{"name": "mirror", "passes": 2, "input": "outcomes"}]
    half = {"name": "half", "passes": 1, "input": "outcomes"}
    return [half | {"half": n, "inverse_first": fold == "inverse_first"} for n in (0, 1)]


def _pool(entry: Entry, part: Entry, fold: str | None, read_array: ArrayReader) -> Entry:
    call = _call_of(part)
    halves = "forward_first" if fold == "forward_first" else "inverse_first"
    blocks = []
    for source in filter(None, [entry, entry["readout"]]):
        probes = fold_probes([None, halves, "mirror"][source["passes"]])
        each = [probes[min(half, len(probes) - 1)] for half in source["halves"]]
        blocks.append(_block(source["counts"], source["prepared"], each, call, read_array))
    return {
        "call": call,
        "bits": part["readout"]["active"],
        "coupled": entry["coupled"],
        "is_dynamic": bool(entry["is_dynamic"]),
        "failure": "",
        "findings": [],
        "noiseless_states": 0,
        "is_fitted": True,
        "records": blocks,
        "likelihoods": {"ids": [], "array": np.empty(0)},
    }


def _block(
    counts: Entry, states: Any, probes: Sequence[Entry], call: str, read_array: ArrayReader
) -> Entry:
    counts = counts | {name: read_array(counts[name]) for name in ("strings", "weights")}
    name = f"{call}:{probes[0]['passes']}:{_digest(counts['strings'], counts['weights'])}"
    return {
        "states": states,
        "angles": np.empty((len(probes), 0)),
        "counts": counts,
        "each": [
            _record(f"{name}:{place}", call, "") | {"probe": probe, "batches": None}
            for place, probe in enumerate(probes)
        ],
    }


def _record(name: str, call: str, point: str) -> Entry:
    return {"id": name, "call": call, "point": point, "job_ids": [], "time": 0.0}


def _pub(entry: Entry, places: Sequence[Entry], read_array: ArrayReader) -> Entry:
    if "groups" in entry:
        groups = [_pub(group, places, read_array) for group in entry["groups"]]
        observables = {
            "shape": entry.get("shape", ()),
            "metadata": entry.get("metadata", {}),
            "observables": [],
            "cells": [],
            "groups": [{"bits": group["paulis"], "rows": group["rows"]} for group in groups],
        }
        name = _digest(*(np.array(group["id"]) for group in groups))
        return entry | {"id": name, "groups": groups, "observables": observables}
    call = _call_of(entry)
    raw = [field | {"array": read_array(field["array"])} for field in entry["raw"]]
    name = f"{call}:{_digest(*(field['array'] for field in raw))}"
    reports = [binding["report"] for binding in entry["bindings"]]
    losses = entry.get("losses") or [()] * len(reports)
    return entry | {
        "id": name,
        "call": call,
        "raw": raw,
        "randomizations": max((report.get("randomizations", 0) for report in reports), default=0),
        "has_few_circuits": bool(entry["has_few_circuits"]),
        "job_times": reports[0].get("job_times", ()) if reports else (),
        "angles": np.empty((len(reports), 0)),
        "bindings": [
            _binding(binding, _record(f"{name}:{number}", call, ""), places)
            for number, binding in enumerate(entry["bindings"])
        ],
        "answers": [_answer(*pair) for pair in zip(reports, losses, strict=True)],
    }


def _binding(entry: Entry, record: Entry, places: Sequence[Entry]) -> Entry:
    report = entry["report"]
    nowhere = {"pool": None, "point": "", "stored_fit": None}
    place = nowhere if entry["calibration"] is None else places[entry["calibration"]]
    return place | {
        "record": record | {"point": place["point"]},
        "findings": saved_findings("NOTE", entry["notes"])
        + saved_findings("DOUBT", entry["problems"]),
        "sums": entry["sums"],
        "distances": [],
        "is_guest": report["reused"],
        "paid_circuits": report["calibration_circuits"],
        "paid_shots": report["calibration_shots"],
    }


def _answer(report: Entry, losses: Sequence[str]) -> Entry:
    findings = saved_findings("NOTE", report.get("notes", ()))
    for reason in report.get("reasons", ()):
        findings += saved_findings("LOSS" if reason in losses else "DOUBT", [reason])
    return {"report": report, "findings": findings}


def _call_of(entry: Entry) -> str:
    return _digest(np.array(entry["job_ids"][:1]))


def _digest(*arrays: Any) -> str:
    return sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:12]
