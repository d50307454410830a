"""Writes the members of a saved result."""

from __future__ import annotations

import zipfile
from dataclasses import asdict
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin

from .._counts.outcomes import Outcomes
from .._numerics.calibration import Calibration
from .plain import plain
from .pub_result import MitigatedPubResult


class Writer:
    """Writes arrays into an archive, and returns the entries of its index."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.calibrations: dict[Calibration, int] = {}

    def array(self, array: Any) -> str:
        name = f"arrays/{len(self._archive.filelist)}.npy"
        with self._archive.open(name, "w", force_zip64=True) as member:
            np.save(member, array, allow_pickle=False)
        return name

    def data(self, data: DataBin) -> list[dict[str, Any]]:
        return [
            {"name": name, "bits": field.num_bits, "array": self.array(field.array)}
            if isinstance(field, BitArray)
            else {"name": name, "bits": None, "array": self.array(field)}
            for name, field in data.items()
        ]

    def outcomes(self, sets: list[Outcomes]) -> dict[str, Any] | None:
        if not sets:
            return None
        return {
            "width": sets[0].width,
            "lengths": [len(each.weights) for each in sets],
            "strings": self.array(np.concatenate([each.strings for each in sets])),
            "weights": self.array(np.concatenate([each.weights for each in sets])),
        }

    def calibration(self, calibration: Calibration) -> dict[str, Any]:
        tripled = calibration.tripled
        return {
            "passes": calibration.passes,
            "readout": calibration.readout and self.calibration(calibration.readout),
            "tripled": self.outcomes([tripled] if tripled else []),
            "batches": None
            if tripled is None or tripled.batches is None
            else self.array(tripled.batches),
            "fit": [each._asdict() for each in calibration.fit],
            "is_dynamic": calibration.is_dynamic,
            "coupled": calibration.coupled,
            "prepared": self.array(calibration.prepared),
            "halves": [record.half for record in calibration.records],
            "counts": self.outcomes([record.outcomes for record in calibration.records]),
        }

    def pub(self, pub: MitigatedPubResult) -> dict[str, Any]:
        pub_data, measurement_map = pub._pub_data, pub._pub_data.measurement_map
        surplus = pub_data.measured is not pub_data.raw.data
        return {
            "shape": pub.data.shape,
            "data": self.data(pub.data),
            "raw": self.data(pub_data.raw.data),
            "measured": self.data(pub_data.measured) if surplus else None,
            "metadata": plain(pub_data.raw.metadata),
            "readout": measurement_map and asdict(measurement_map),
            "job_ids": pub_data.job_ids,
            "recipe": asdict(pub._solver),
            "distributions": self.outcomes(
                [b.distribution for b in pub._bindings if b.distribution]
            ),
            "bindings": [
                {
                    "calibration": calibrated.calibration
                    and self.calibrations.setdefault(
                        calibrated.calibration, len(self.calibrations)
                    ),
                    "problems": calibrated.problems,
                    "notes": calibrated.notes,
                    "report": asdict(binding.report),
                }
                for calibrated, binding in zip(pub_data.calibrated, pub._bindings, strict=True)
            ],
        }
