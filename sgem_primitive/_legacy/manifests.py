"""Brings a decoded manifest of versions 1 to 6 into today's form."""

from __future__ import annotations

from typing import Any

from .calibrations import CHECK, READOUT, fold_probes, saved_findings
from .files import tells_of_few_circuits


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Return the manifest with probes for its kinds of circuit, and findings for its notes."""
    if content["version"] < 6:
        content = _with_pools(content)
    return content | {
        "notes": [saved_findings("NOTE", notes) for notes in content.get("notes", [])],
        "pools": [pool | {"points": list(map(_point, pool["sites"]))} for pool in content["pools"]],
    }


def _point(site: dict[str, Any]) -> dict[str, Any]:
    def allocation(probe: dict[str, Any], key: str, states: int) -> dict[str, Any]:
        is_first = site["with_circuits"] or (site["check_first"] and probe["input"] != "outcomes")
        return {"probe": probe, "layout": site[key], "num_states": states, "in_first_job": is_first}

    states = site["max_states"]
    allocations = [allocation(probe, "state_rows", states) for probe in fold_probes(site["fold"])]
    if site.get("readout_rows"):  # with no states of its own, it had those of the folds
        probe = READOUT if site["readout_states"] else fold_probes(None)[0]
        allocations.append(allocation(probe, "readout_rows", site["readout_states"] or states))
    if site.get("check_rows"):
        allocations.append(allocation(CHECK, "check_rows", 1))
    return site | {"allocations": allocations}


def _with_pools(content: dict[str, Any]) -> dict[str, Any]:
    """Each PUB had a circuit of its own, and each calibration one point. Version 1 lists none."""
    return content | {
        "circuit_of_pub": range(len(content["pubs"])),
        "observables": content.get("observables"),  # version 4 brought them
        "has_few_circuits": any(map(tells_of_few_circuits, content.get("notes", []))),
        "pools": [
            _pool(calibration, content["version"])
            for calibration in content.get("calibrations", [])
        ],
    }


def _pool(entry: dict[str, Any], version: int) -> dict[str, Any]:
    # Version 2 ran the check and the readout with the folds.
    site = {"readout_states": 0, **entry, **entry["allocation"]}
    site["check_first"] = site.get("references_first", False)
    site["repeats_states"] = site["fills"]
    if version < 3 and site["fold"] == "mirror" and not site.get("readout_rows"):
        site["readout_rows"] = site["state_rows"]  # it had the mirror's states and rows
    return entry | {"sites": [site], "readout_at": None}
