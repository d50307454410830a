"""Brings a decoded manifest of versions 2 to 4 into today's form."""

from __future__ import annotations

from typing import Any

from .._folds import FOLDS
from .files import tells_of_few_circuits


def upgraded(content: dict[str, Any]) -> dict[str, Any]:
    """Each PUB had a circuit of its own, and each calibration one site. Version 1 lists none."""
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
    if version < 3 and FOLDS[site["fold"]].needs_readout and not site.get("readout_rows"):
        site["readout_rows"] = site["state_rows"]  # it had the mirror's states and rows
    return entry | {"sites": [site], "readout_at": None}
