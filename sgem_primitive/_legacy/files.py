"""Reads saved results of versions 1 to 5."""

from __future__ import annotations

import zipfile
from typing import Any

from .._numerics.calibration import Calibration, StrengthFit
from .._results.file_reader import Reader, as_tuples
from .calibrations import OldCheck, joined_fit, migrated, tells_of_few_circuits


class OldReader(Reader):
    def __init__(self, archive: zipfile.ZipFile, index: dict[str, Any], max_bytes: int) -> None:
        super().__init__(archive, index, max_bytes)
        self._version = index["version"]
        bindings = [binding for pub in index["pubs"] for binding in pub.get("bindings", [])]
        self._folds = {binding["calibration"]: binding["report"]["fold"] for binding in bindings}

    def _calibration(self, entry: dict[str, Any]) -> Calibration:
        if self._version >= 3:
            return super()._calibration(entry | {"check_counts": entry["tripled"]})
        coupled, check = as_tuples(entry.get("coupled", [])), self._check(entry.get("check"))
        fold = self._folds.get(len(self._calibrations))
        return migrated(self._records(entry), fold, coupled, check)

    def _check(self, entry: dict[str, Any] | None) -> OldCheck | None:
        if entry is None:
            return None
        readout = self._records(entry["readout"]) if entry["readout"] else ()
        return OldCheck(entry["fit"], next(iter(self._outcomes(entry["counts"])), None), readout)

    def _fit(self, entry: Any) -> StrengthFit | None:
        return joined_fit(entry) if self._version < 5 else super()._fit(entry)

    def _pub(self, entry: dict[str, Any]) -> Any:
        """Version 5 brought the losses and the sums, and version 6 ``has_few_circuits``."""
        for each in entry.get("groups", [entry]):
            each.setdefault("losses", [[] for _ in each["bindings"]])
            notes = (note for binding in each["bindings"] for note in binding["notes"])
            each["has_few_circuits"] = tells_of_few_circuits(notes)
            for binding in each["bindings"]:
                binding.setdefault("sums", [])
        return super()._pub(entry)
