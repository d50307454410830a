"""Turns the state of a result or a job that an earlier release pickled into the saved format.

Those pickles hold instances of private classes. Python rebuilds each as a stand-in from
``names.py``, with the attributes that it had then, and only those attributes are read here.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from math import nan
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin

from .calibrations import Entry
from .files import upgraded_index


def sampler_index(pub_data: Any, solver: Any, bindings: Sequence[Any]) -> Entry:
    """Return an index of one sampler's PUB, which lacks the ``data`` that the result has kept."""
    calibrations = _Calibrations()
    states = [vars(binding) for binding in bindings]
    distributions = [state.get("mitigated") or state.get("distribution") for state in states]
    reports = [vars(state["report"]) for state in states]
    pub = _measured(pub_data, reports, calibrations) | {
        "recipe": vars(solver),
        "losses": [state.get("losses", ()) for state in states],
        "distributions": _outcomes(distributions),
    }
    return calibrations.index_with(pub)


def estimator_index(groups: Iterable[tuple[Any, Any]]) -> Entry:
    """Return an index of one estimator's PUB, which has nothing but its ``groups``."""
    calibrations = _Calibrations()
    entries = [
        _measured(pub_data, _unsolved_reports(pub_data), calibrations)
        | {"paulis": vars(group)["bits"], "rows": vars(group)["rows"]}
        for group, pub_data in groups
    ]
    return calibrations.index_with({"groups": entries})


def job_state(state: Entry) -> Entry:
    """Upgrade a job's state. Its warnings were once text, and its ending a tuple."""
    pending = [(w, frozenset([w])) if isinstance(w, str) else w for w in state["_warnings"]]
    state = state | {"_warnings": pending}
    if "_final" not in state:
        return state
    status, job_ids, *usage = state.pop("_final")
    seconds, resource_units = [*usage, nan, nan][:2]
    ending = {"status": status, "job_ids": job_ids}
    return state | {"_ending": ending | {"seconds": seconds, "resource_units": resource_units}}


class _Calibrations:
    """Numbers the calibrations of one PUB, and describes each as its release's files did."""

    def __init__(self) -> None:
        self._entries: list[Entry] = []
        self._numbers: dict[int, int] = {}
        self._first_with_records: dict[tuple[int, int], int] = {}

    def number(self, calibration: Any) -> int | None:
        if calibration is None:
            return None
        if id(calibration) not in self._numbers:
            self._numbers[id(calibration)] = len(self._entries)
            self._entries.append(self._entry(vars(calibration)))
        return self._numbers[id(calibration)]

    def index_with(self, pub: Entry) -> Entry:
        # Apart from version 2, the upgrade tells the versions by their keys.
        version = 2 if any("check" in entry for entry in self._entries) else 6
        index = {"version": version, "pubs": [pub], "calibrations": self._entries}
        return upgraded_index(index, read_array=np.asarray)

    def _entry(self, state: Entry) -> Entry:
        if "check" in state:
            return _records(state) | {"check": state["check"] and _check(vars(state["check"]))}
        check = state.get("check_counts") or state.get("tripled")
        fit = state["fit"]
        entry = {
            "check_counts": _outcomes([check]),
            "batches": check and vars(check)["batches"],
            "fit": [patch_fit._asdict() for patch_fit in fit]
            if isinstance(fit, tuple)
            else fit and vars(fit),
        }
        key = id(state["records"]), id(state["readout"])
        first = self._first_with_records.setdefault(key, len(self._entries))
        return entry | ({"records_of": first} if first < len(self._entries) else _records(state))


def _check(state: Mapping[str, Any]) -> Entry:
    """Describe the check of a calibration of version 2."""
    return {
        "fit": vars(state["fit"]),
        "counts": _outcomes([state["tripled"]]),
        "readout": state["readout"] and _records(vars(state["readout"])),
    }


def _records(calibration: Mapping[str, Any]) -> Entry:
    """Describe the circuits of a calibration, and of its readout."""
    records = [vars(record) for record in calibration["records"]]
    readout = calibration.get("readout")
    return {
        "prepared": np.array([record["prepared"] for record in records]),
        "halves": [record["half"] for record in records],
        "counts": _outcomes(record["outcomes"] for record in records),
        "readout": readout and _records(vars(readout)),
        **{name: calibration.get(name) for name in ("passes", "coupled", "is_dynamic")},
    }


def _outcomes(sets: Iterable[Any]) -> Entry | None:
    """Describe sets of weighted strings as an index does, leaving out any that is None."""
    states = [vars(outcomes) for outcomes in sets if outcomes is not None]
    if not states:
        return None
    return {
        "width": states[0]["width"],
        "lengths": [len(state["weights"]) for state in states],
        "strings": np.concatenate([state["strings"] for state in states]),
        "weights": np.concatenate([state["weights"] for state in states]),
    }


def _measured(pub_data: Any, reports: Sequence[Entry], calibrations: _Calibrations) -> Entry:
    """Describe all that was measured for a sampler's PUB or an estimator's group."""
    state = vars(pub_data)
    raw = state["raw"]
    measurement_map = state["measurement_map"]
    map_fields = ("qubits", "active", "registers", "first_reads")
    bindings = [
        {
            "calibration": calibrations.number(calibrated["calibration"]),
            "problems": calibrated["problems"],
            "notes": calibrated["notes"],
            "sums": [vars(conserved) for conserved in calibrated.get("sums", ())],
            "report": report,
        }
        for calibrated, report in zip(map(vars, state["calibrated"]), reports, strict=True)
    ]
    return {
        "shape": raw.data.shape,
        "raw": _fields(raw.data),
        "measured": None if state["measured"] is raw.data else _fields(state["measured"]),
        "metadata": raw.metadata,
        "readout": measurement_map and {name: vars(measurement_map)[name] for name in map_fields},
        "bindings": bindings,
        **{name: state[name] for name in ("job_ids", "has_few_circuits") if name in state},
    }


def _unsolved_reports(pub_data: Any) -> list[Entry]:
    """Return the reports in which a file keeps the costs of an estimator's group."""
    state = vars(pub_data)
    return [
        {
            "verdict": "unmitigated",
            "method": "pooled",
            "shots": next(iter(state["measured"].values())).num_shots,
            "randomizations": state["randomizations"],
            "job_times": state["job_times"],
            "fold": calibrated["fold"],
            "reused": calibrated["reused"],
            "calibration_circuits": calibrated["circuits"],
            "calibration_shots": calibrated["shots"],
        }
        for calibrated in map(vars, state["calibrated"])
    ]


def _fields(data: DataBin) -> list[Entry]:
    return [
        {"name": name, "bits": field.num_bits, "array": field.array}
        if isinstance(field, BitArray)
        else {"name": name, "bits": None, "array": field}
        for name, field in data.items()
    ]
