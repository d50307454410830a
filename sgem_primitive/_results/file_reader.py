"""Reads the members of a saved result."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from math import ceil, prod
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, PubResult, SamplerPubResult

from .._counts.measurement_map import MeasurementMap
from .._counts.outcomes import Outcomes
from .._counts.sums import ConservedSum
from .._numerics.calibration import Calibration, CalibrationRecord, StrengthFit
from .binding import MitigatedBinding, SolverOptions
from .container import MitigatedResult
from .estimates import MitigatedEstimatorResult, TermGroup
from .pub_data import BindingCalibration, PubData
from .pub_result import MitigatedPubResult
from .report import Report
from .solved_pub import SolvedPub


class TooLarge(Exception):
    """A file would take more memory than it may."""


class Reader:
    """Rebuilds a result from an archive and its index, within so many bytes."""

    def __init__(self, archive: zipfile.ZipFile, index: dict[str, Any], max_bytes: int) -> None:
        self._archive, self._index, self._bytes_left = archive, index, max_bytes
        self._calibrations: list[Calibration] = []

    def result(self) -> PrimitiveResult:
        for entry in self._index["calibrations"]:
            self._calibrations.append(self._calibration(entry))
        return MitigatedResult([self._pub(p) for p in self._index["pubs"]], self._index["metadata"])

    def _array(self, name: str) -> Any:
        with self._archive.open(name) as member:  # the header is checked before it is believed
            is_first = np.lib.format.read_magic(member) == (1, 0)
            header = (
                np.lib.format.read_array_header_1_0
                if is_first
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = header(member)
            self._spend(prod(max(1, length) for length in shape) * max(1, dtype.itemsize))
            member.seek(0)
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # reaching the end checks the checksum
        return array

    def _spend(self, size: int) -> None:
        """An index can name one array many times, so each reading counts."""
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise TooLarge

    def _data(self, fields: list[dict[str, Any]], shape: list[int]) -> DataBin:
        arrays = {}
        for field in fields:
            array = self._array(field["array"])
            arrays[field["name"]] = (
                array if field["bits"] is None else BitArray(array, field["bits"])
            )
        return DataBin(**arrays, shape=tuple(shape))

    def _outcomes(self, entry: dict[str, Any] | None) -> list[Outcomes]:
        if entry is None:
            return []
        cuts = np.cumsum(entry["lengths"])[:-1]
        strings, weights = (
            np.split(self._array(entry[key]), cuts) for key in ("strings", "weights")
        )
        if strings[0].shape[1] != ceil(entry["width"] / 8):
            raise ValueError("a set of strings does not have its stated width")
        # Tallying restores the order by key, which the format does not promise.
        return [Outcomes.tally(s, entry["width"], w) for s, w in zip(strings, weights, strict=True)]

    def _calibration(self, entry: dict[str, Any]) -> Calibration:
        check = next(iter(self._outcomes(entry["check_counts"])), None)
        if check and entry["batches"]:
            strings = self._array(entry["check_counts"]["strings"])
            check = Outcomes.tally(strings, check.width, self._array(entry["batches"]))
        is_shared = "records_of" in entry
        shared = self._calibrations[entry["records_of"]] if is_shared else self._unchecked(entry)
        return replace(shared, check_counts=check, fit=self._fit(entry["fit"]))

    def _unchecked(self, entry: dict[str, Any]) -> Calibration:
        return Calibration(
            self._records(entry),
            passes=entry["passes"],
            readout=entry["readout"] and self._unchecked(entry["readout"]),
            coupled=as_tuples(entry["coupled"]),
            is_dynamic=entry["is_dynamic"],
        )

    def _records(self, entry: dict[str, Any]) -> tuple[CalibrationRecord, ...]:
        columns = self._array(entry["prepared"]), self._outcomes(entry["counts"]), entry["halves"]
        return tuple(CalibrationRecord(*row) for row in zip(*columns, strict=True))

    def _fit(self, entry: Any) -> StrengthFit | None:
        return None if entry is None else StrengthFit(**as_tuples(entry))

    def _pub(self, entry: dict[str, Any]) -> MitigatedPubResult | MitigatedEstimatorResult:
        data = self._data(entry["data"], entry["shape"])
        if "groups" in entry:
            return MitigatedEstimatorResult(
                data,
                entry["metadata"],
                PubResult(self._data(entry["raw"], entry["shape"]), dict(entry["metadata"])),
                tuple(entry["reasons"]),
                self._array(entry["shot_stds"]),
                [
                    (TermGroup(as_tuples(group["paulis"]), group["rows"]), self._measured(group)[0])
                    for group in entry["groups"]
                ],
            )
        (pub_data, reports), solved = self._measured(entry), self._outcomes(entry["distributions"])
        solver = SolverOptions(**entry["recipe"])
        bindings = []
        for index, (report, losses) in enumerate(zip(reports, entry["losses"], strict=True)):
            mitigated = None if report.verdict == "unmitigated" else solved.pop(0)
            bindings.append(
                MitigatedBinding(pub_data, index, solver, report, mitigated, losses=tuple(losses))
            )
        return MitigatedPubResult(SolvedPub(pub_data, solver, bindings), data)

    def _measured(self, entry: dict[str, Any]) -> tuple[PubData, list[Report]]:
        shape = entry["shape"]
        raw = SamplerPubResult(self._data(entry["raw"], shape), entry["metadata"])
        calibrated, reports = [], []
        for binding in entry["bindings"]:
            report, number = Report(**as_tuples(binding["report"])), binding["calibration"]
            calibration = None if number is None else self._calibrations[number]
            calibrated.append(
                BindingCalibration(
                    calibration,
                    fold=report.fold,
                    reused=report.reused,
                    circuits=report.calibration_circuits,
                    shots=report.calibration_shots,
                    problems=tuple(binding["problems"]),
                    notes=tuple(binding["notes"]),
                    sums=tuple(ConservedSum(**as_tuples(each)) for each in binding["sums"]),
                )
            )
            reports.append(report)
        measured = raw.data if entry["measured"] is None else self._data(entry["measured"], shape)
        measurement_map = entry["readout"] and MeasurementMap(**as_tuples(entry["readout"]))
        randomizations = max((each.randomizations for each in reports), default=0)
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


def as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: as_tuples(item) for key, item in value.items()}
    return tuple(map(as_tuples, value)) if isinstance(value, list) else value
