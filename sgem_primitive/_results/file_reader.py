"""Rebuilds the contents of results from an index in the saved format."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

from .._analysis.binding import MitigatedBinding, SolverOptions
from .._analysis.calibration import Calibration, CalibrationRecord, StrengthFit
from .._analysis.report import Report
from .._analysis.solved_pub import SolvedPub
from .._counts.measurement_map import ConservedSum, MeasurementMap
from .._counts.outcomes import Outcomes
from .._dataset import BindingCalibration, PubData, TermGroup

Entry = dict[str, Any]


class Reader:
    """Reads the entries of one index, whose PUBs share its calibrations.

    Args:
        index: It has today's version.
        read_array: Returns the array that an entry names. By default, entries hold their arrays.
    """

    def __init__(self, index: Entry, read_array: Callable[[Any], Any] = lambda array: array):
        self.array = read_array
        self._calibrations: list[Calibration] = []
        for entry in index["calibrations"]:
            self._calibrations.append(self._calibration(entry))

    def data(self, fields: list[Entry], shape: list[int]) -> DataBin:
        """Return the registers, or an estimator's arrays, that these entries describe."""
        arrays = {}
        for field in fields:
            array = self.array(field["array"])
            arrays[field["name"]] = (
                array if field["bits"] is None else BitArray(array, field["bits"])
            )
        return DataBin(**arrays, shape=tuple(shape))

    def solved_pub(self, entry: Entry) -> SolvedPub:
        """Return all that a sampler's PUB holds beside its mitigated shots."""
        pub_data, reports = self._measured(entry)
        distributions = self._outcomes(entry["distributions"])
        solver = SolverOptions(**entry["recipe"])
        bindings = []
        for index, (report, losses) in enumerate(zip(reports, entry["losses"], strict=True)):
            mitigated = None if report.verdict == "unmitigated" else distributions.pop(0)
            bindings.append(
                MitigatedBinding(pub_data, index, solver, report, mitigated, losses=tuple(losses))
            )
        return SolvedPub(pub_data, solver, bindings)

    def groups(self, entry: Entry) -> list[tuple[TermGroup, PubData]]:
        """Return each group of terms of an estimator's PUB, with what was measured for it."""
        return [
            (TermGroup(_as_tuples(group["paulis"]), group["rows"]), self._measured(group)[0])
            for group in entry["groups"]
        ]

    def _outcomes(self, entry: Entry | None) -> list[Outcomes]:
        if entry is None:
            return []
        cuts = np.cumsum(entry["lengths"])[:-1]
        strings, weights = (
            np.split(self.array(entry[key]), cuts) for key in ("strings", "weights")
        )
        if strings[0].shape[1] != ceil(entry["width"] / 8):
            raise ValueError("a set of strings does not have its stated width")
        # Tallying restores the order by key, which the format does not promise.
        return [Outcomes.tally(s, entry["width"], w) for s, w in zip(strings, weights, strict=True)]

    def _calibration(self, entry: Entry) -> Calibration:
        check = next(iter(self._outcomes(entry["check_counts"])), None)
        if check and entry["batches"] is not None:
            strings = self.array(entry["check_counts"]["strings"])
            check = Outcomes.tally(strings, check.width, self.array(entry["batches"]))
        is_shared = "records_of" in entry
        shared = self._calibrations[entry["records_of"]] if is_shared else self._unchecked(entry)
        fit = None if entry["fit"] is None else StrengthFit(**_as_tuples(entry["fit"]))
        return replace(shared, check_counts=check, fit=fit)

    def _unchecked(self, entry: Entry) -> Calibration:
        columns = self.array(entry["prepared"]), self._outcomes(entry["counts"]), entry["halves"]
        return Calibration(
            tuple(CalibrationRecord(*row) for row in zip(*columns, strict=True)),
            passes=entry["passes"],
            readout=entry["readout"] and self._unchecked(entry["readout"]),
            coupled=_as_tuples(entry["coupled"]),
            is_dynamic=entry["is_dynamic"],
        )

    def _measured(self, entry: Entry) -> tuple[PubData, list[Report]]:
        shape = entry["shape"]
        raw = SamplerPubResult(self.data(entry["raw"], shape), entry["metadata"])
        calibrated = []
        reports = []
        for binding in entry["bindings"]:
            report = Report(**_as_tuples(binding["report"]))
            number = binding["calibration"]
            calibrated.append(
                BindingCalibration(
                    None if number is None else self._calibrations[number],
                    fold=report.fold,
                    reused=report.reused,
                    circuits=report.calibration_circuits,
                    shots=report.calibration_shots,
                    problems=tuple(binding["problems"]),
                    notes=tuple(binding["notes"]),
                    sums=tuple(
                        ConservedSum(**_as_tuples(conserved)) for conserved in binding["sums"]
                    ),
                )
            )
            reports.append(report)
        measured = raw.data if entry["measured"] is None else self.data(entry["measured"], shape)
        measurement_map = entry["readout"] and MeasurementMap(**_as_tuples(entry["readout"]))
        randomizations = max((report.randomizations for report in reports), default=0)
        pub_data = PubData(
            raw=raw,
            measured=measured,
            measurement_map=measurement_map,
            counts=measurement_map.tally(measured, randomizations) if measurement_map else (),
            calibrated=tuple(calibrated),
            randomizations=randomizations,
            has_few_circuits=bool(entry["has_few_circuits"]),
            job_ids=tuple(entry["job_ids"]),
            job_times=reports[0].job_times if reports else (),
        )
        return pub_data, reports


def _as_tuples(value: Any) -> Any:
    """Undo what JSON does to tuples, at any depth."""
    if isinstance(value, dict):
        return {key: _as_tuples(item) for key, item in value.items()}
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
