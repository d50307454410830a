"""Upgrades the index of a saved result of versions 1 to 7."""

from __future__ import annotations

from collections.abc import Iterable
from math import log
from statistics import fmean

import numpy as np

from .calibrations import ArrayReader, Entry, with_pools

_UNIT_DECAY = 0.01  # what a strength of 1 means for a calibration that holds no gates


def upgraded_index(index: Entry, read_array: ArrayReader) -> Entry:
    """Return an old index in today's form.

    Args:
        index: The contents of ``result.json``.
        read_array: Returns the array that an entry names. An array that had to be cut up stands in
            the new index itself, in place of its name.
    """
    return with_pools(
        index if index["version"] == 7 else _as_version_7(index, read_array), read_array
    )


def _as_version_7(index: Entry, read_array: ArrayReader) -> Entry:
    bindings = [binding for pub in index["pubs"] for binding in pub.get("bindings", [])]
    folds = {binding["calibration"]: binding["report"]["fold"] for binding in bindings}
    calibrations = [
        _calibration(entry)
        if index["version"] >= 3
        else _calibration_before_version_3(entry, folds.get(number), read_array)
        for number, entry in enumerate(index["calibrations"])
    ]
    return index | {"calibrations": calibrations, "pubs": [_pub(pub) for pub in index["pubs"]]}


def tells_of_few_circuits(notes: Iterable[str]) -> bool:
    """Say whether fewer states than usual may have run. Before version 6, only a note said so."""
    return any("so only few ran" in note for note in notes)


def _pub(entry: Entry) -> Entry:
    """Fill in what later versions added to a PUB, or to each group of an estimator's PUB."""
    if "groups" in entry:
        return entry | {"groups": [_pub(group) for group in entry["groups"]]}
    bindings = [{"sums": []} | binding for binding in entry["bindings"]]
    notes = (note for binding in bindings for note in binding["notes"])
    defaults = {
        "losses": [[] for _ in bindings],
        "has_few_circuits": tells_of_few_circuits(notes),
        "own_metadata": None,
    }
    return defaults | entry | {"bindings": bindings}


def _calibration(entry: Entry) -> Entry:
    """Upgrade a calibration of versions 3 to 6."""
    check_counts = entry["tripled"] if "tripled" in entry else entry["check_counts"]
    fit = entry["fit"]
    if isinstance(fit, list):
        fit = _joined_fit(fit)
    return entry | {"check_counts": check_counts, "fit": fit and _fit(fit)}


def _joined_fit(by_bit: list[Entry]) -> Entry | None:
    """Return one fit for those of versions 3 and 4, which have one for each bit's patch."""
    fitted = [fit for fit in by_bit if fit["patch"] >= 0] or by_bit
    if not fitted:
        return None
    return {
        "log_strength": fmean(fit["log_strength"] for fit in fitted),
        "strength_variance": fmean(fit["strength_variance"] for fit in fitted),
        "disagreement": max(fit["disagreement"] for fit in fitted),
    }


def _fit(fit: Entry) -> Entry:
    """Keep the figures of a fit that today's model has."""
    names = ("log_strength", "strength_variance", "disagreement")
    return {name: fit[name] for name in names} | {"pool_strength": fit.get("pool_strength")}


def _calibration_before_version_3(entry: Entry, fold: str | None, read_array: ArrayReader) -> Entry:
    """Upgrade a calibration that keeps its readout under its check, or as a mirror's half 0."""
    check = entry.get("check")
    records = entry
    readout = check and check["readout"]
    if fold == "mirror" and set(entry["halves"]) == {0, 1}:
        readout = _half(entry, 0, read_array)
        records = _half(entry, 1, read_array)
    passes = {None: 0, "mirror": 2}.get(fold, 1)
    no_gates: Entry = {"passes": 0, "readout": None, "coupled": [], "is_dynamic": False}
    upgraded = records | {
        "passes": passes,
        "readout": readout | no_gates if readout and passes else None,
        "coupled": entry.get("coupled", []),
        "batches": None,
    }
    if not check:
        return upgraded | {"is_dynamic": False, "check_counts": None, "fit": None}
    # Without gates in the calibration, the strength was the decay itself.
    strength = check["fit"]["strength"] / (1 if passes else _UNIT_DECAY)
    return upgraded | {
        "is_dynamic": check["fit"]["is_dynamic"],
        "check_counts": check["counts"],
        "fit": _fit(check["fit"] | {"log_strength": log(strength)}),
    }


def _half(records: Entry, half: int, read_array: ArrayReader) -> Entry:
    """Return the records of one half, as those of a calibration that has no other."""
    is_chosen = np.equal(records["halves"], half)
    counts = records["counts"]
    strings = read_array(counts["strings"])
    if sum(counts["lengths"]) != len(strings):
        raise ValueError("a set of strings does not have its stated lengths")
    is_chosen_string = np.repeat(is_chosen, counts["lengths"])
    return {
        "prepared": read_array(records["prepared"])[is_chosen],
        "halves": [0] * int(is_chosen.sum()),
        "counts": {
            "width": counts["width"],
            "lengths": np.compress(is_chosen, counts["lengths"]).tolist(),
            "strings": strings[is_chosen_string],
            "weights": read_array(counts["weights"])[is_chosen_string],
        },
    }
