"""Describes the contents of results as entries of an index in the saved format."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import asdict
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin

from .._analysis.binding import unsolved_report
from .._analysis.calibration import Calibration
from .._analysis.report import Report
from .._counts.outcomes import Outcomes
from .._dataset import PubData
from .estimator_result import MitigatedEstimatorResult, groups_of
from .pub_result import MitigatedPubResult, contents_of


class Writer:
    """Makes the entries of one index, and numbers the calibrations that they refer to.

    Args:
        array: Stores an array, and returns what the index should hold for it.
        metadata: Returns what the index should hold for a mapping of metadata.
    """

    def __init__(self, array: Callable[[Any], Any], metadata: Callable[[Any], Any]) -> None:
        self.array = array
        self.metadata = metadata
        self.calibrations: dict[Calibration, int] = {}
        self._first_with: dict[Hashable, int] = {}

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
            "lengths": [len(outcomes.weights) for outcomes in sets],
            "strings": self.array(np.concatenate([outcomes.strings for outcomes in sets])),
            "weights": self.array(np.concatenate([outcomes.weights for outcomes in sets])),
        }

    def calibration(self, calibration: Calibration) -> dict[str, Any]:
        """Return the entry of one of ``calibrations``. A pool's records are written once."""
        check = calibration.check_counts
        number = self.calibrations[calibration]
        first = self._first_with.setdefault((calibration.records, calibration.readout), number)
        records = {"records_of": first} if first < number else self._records(calibration)
        batches = check.batches if check else None
        return records | {
            "check_counts": self.outcomes([check] if check else []),
            "batches": None if batches is None else self.array(batches),
            "fit": calibration.fit and asdict(calibration.fit),
        }

    def _records(self, calibration: Calibration) -> dict[str, Any]:
        return {
            "passes": calibration.passes,
            "readout": calibration.readout and self._records(calibration.readout),
            "is_dynamic": calibration.is_dynamic,
            "coupled": calibration.coupled,
            "prepared": self.array(calibration.prepared),
            "halves": [record.half for record in calibration.records],
            "counts": self.outcomes([record.outcomes for record in calibration.records]),
        }

    def pub(self, pub: MitigatedPubResult | MitigatedEstimatorResult) -> dict[str, Any]:
        if isinstance(pub, MitigatedEstimatorResult):
            return self._estimates(pub)
        solved = contents_of(pub)
        return self._measured(solved.pub_data, [binding.report for binding in solved.bindings]) | {
            "losses": [binding.losses for binding in solved.bindings],
            "data": self.data(pub.data),
            "own_metadata": self.metadata(pub.metadata),
            "recipe": asdict(solved.solver),
            "distributions": self.outcomes([b.mitigated for b in solved.bindings if b.mitigated]),
        }

    def _estimates(self, pub: MitigatedEstimatorResult) -> dict[str, Any]:
        groups = []
        for group, data in groups_of(pub):
            reports = [unsolved_report(data, row, "pooled") for row in range(len(data.calibrated))]
            groups.append(
                self._measured(data, reports) | {"paulis": group.bits, "rows": group.rows}
            )
        return {
            "shape": pub.data.shape,
            "data": self.data(pub.data),
            "raw": self.data(pub.raw.data),
            "shot_stds": self.array(pub.shot_stds),
            "metadata": self.metadata(pub.metadata),
            "reasons": pub.reasons,
            "groups": groups,
        }

    def _measured(self, pub_data: PubData, reports: list[Report]) -> dict[str, Any]:
        raw = pub_data.raw
        measurement_map = pub_data.measurement_map
        return {
            "shape": raw.data.shape,
            "raw": self.data(raw.data),
            "measured": None if pub_data.measured is raw.data else self.data(pub_data.measured),
            "metadata": self.metadata(raw.metadata),
            "readout": measurement_map and asdict(measurement_map),
            "has_few_circuits": pub_data.has_few_circuits,
            "job_ids": pub_data.job_ids,
            "bindings": [
                {
                    "calibration": calibrated.calibration
                    and self.calibrations.setdefault(
                        calibrated.calibration, len(self.calibrations)
                    ),
                    "problems": calibrated.problems,
                    "notes": calibrated.notes,
                    "sums": [asdict(conserved) for conserved in calibrated.sums],
                    "report": asdict(report),
                }
                for calibrated, report in zip(pub_data.calibrated, reports, strict=True)
            ],
        }
