"""Saves and loads results: a zip of JSON and NumPy arrays, set out in docs/file-format.md."""

from __future__ import annotations

import json
import os
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

from .._counts.measurement_map import MeasurementMap
from .._counts.outcomes import Outcomes
from .._errors import describe
from .._numerics.calibration import Calibration, CalibrationRecord, Check, CheckFit
from .binding import MitigatedBinding, SolverOptions
from .plain import plain
from .pub_data import BindingCalibration, PubData
from .pub_result import MitigatedPubResult
from .report import Report

FORMAT = "sgem-result"
VERSION = 2
_INDEX = "result.json"


def save_result(
    result: PrimitiveResult | MitigatedPubResult | Iterable[MitigatedPubResult],
    path: str | os.PathLike[str],
) -> None:
    """Write a sampler's result, with its raw data and calibrations.

    The file appears whole or not at all, so a failure leaves an earlier one as it was.

    Raises:
        TypeError: If this is not what a ``MitigatedSampler`` returned.
        OSError: If the file cannot be written.
    """
    pubs = list(result) if isinstance(result, PrimitiveResult | Iterable) else [result]
    for pub in pubs:
        if not isinstance(pub, MitigatedPubResult):
            raise TypeError(
                f"save_result takes a MitigatedSampler's job.result(), not a {type(pub).__name__}."
            )
    metadata = result.metadata if isinstance(result, PrimitiveResult) else {}
    path = Path(os.path.realpath(path))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {path.name}: there is no folder {path.parent}.")
    draft = path.with_name(f".{uuid4().hex}.sgem-draft")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                writer = _Writer(archive)
                index = {
                    "format": FORMAT,
                    "version": VERSION,
                    "metadata": plain(metadata),
                    "pubs": [writer.pub(pub) for pub in pubs],
                    "calibrations": [writer.calibration(each) for each in writer.calibrations],
                }
                archive.writestr(_INDEX, json.dumps(index, indent=1))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load_result(path: str | os.PathLike[str]) -> PrimitiveResult:
    """Read what :func:`save_result` wrote. Nothing is unpickled, and nothing is solved again.

    Raises:
        ValueError: If the file is damaged, is of another kind, or is from a newer release.
        OSError: If it cannot be opened.
    """
    foreign = ValueError(f"{path} is not a result saved by sgem_primitive.")
    with open(path, "rb") as file:
        start = file.read(2)
        if not b"PK".startswith(start):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                index = json.loads(archive.read(_INDEX)) if _INDEX in archive.namelist() else {}
                ours = isinstance(index, dict) and index.get("format") == FORMAT
                if ours and index["version"] <= VERSION:
                    return _Reader(archive, index).result()
        except (zipfile.BadZipFile, zlib.error, *_MALFORMED) as error:
            raise ValueError(f"{path} is truncated or damaged ({describe(error)}).") from error
    if not ours:
        raise foreign
    raise ValueError(
        f"{path} has format version {index['version']}, and this release reads up to {VERSION}. "
        "Upgrade sgem_primitive."
    )


_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, EOFError, OSError, RuntimeError)


class _Writer:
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
        check = calibration.check
        return {
            "check": check
            and {
                "fit": asdict(check.fit),
                "counts": self.outcomes([check.tripled] if check.tripled else []),
                "readout": check.readout and self.calibration(check.readout),
            },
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


class _Reader:
    def __init__(self, archive: zipfile.ZipFile, index: dict[str, Any]) -> None:
        self._archive, self._index = archive, index
        self._calibrations = [self._calibration(entry) for entry in index["calibrations"]]

    def result(self) -> PrimitiveResult:
        return PrimitiveResult([self._pub(p) for p in self._index["pubs"]], self._index["metadata"])

    def _array(self, name: str) -> Any:
        with self._archive.open(name) as member:
            array = np.lib.format.read_array(member, allow_pickle=False)
            member.read()  # reaching the end checks the checksum
        return array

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
        # Tallying restores the order by key, which the format does not promise.
        return [Outcomes.tally(s, entry["width"], w) for s, w in zip(strings, weights, strict=True)]

    def _calibration(self, entry: dict[str, Any]) -> Calibration:
        columns = self._array(entry["prepared"]), self._outcomes(entry["counts"]), entry["halves"]
        records = tuple(CalibrationRecord(*row) for row in zip(*columns, strict=True))
        coupled = _tuples(entry.get("coupled", []))  # version 1 has neither of these keys
        if (check := entry.get("check")) is None:
            return Calibration(records, None, coupled)
        tripled = next(iter(self._outcomes(check["counts"])), None)
        readout = check["readout"] and self._calibration(check["readout"])
        return Calibration(records, Check(CheckFit(**check["fit"]), tripled, readout), coupled)

    def _pub(self, entry: dict[str, Any]) -> MitigatedPubResult:
        shape = entry["shape"]
        raw = SamplerPubResult(self._data(entry["raw"], shape), entry["metadata"])
        distributions = self._outcomes(entry["distributions"])
        calibrated, bindings = [], []
        for binding in entry["bindings"]:
            report, number = Report(**_tuples(binding["report"])), binding["calibration"]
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
                )
            )
            solved = report.verdict != "unmitigated"
            bindings.append(MitigatedBinding(distributions.pop(0) if solved else None, report))
        measured = raw.data if entry["measured"] is None else self._data(entry["measured"], shape)
        measurement_map = entry["readout"] and MeasurementMap(**_tuples(entry["readout"]))
        pub_data = PubData(
            raw=raw,
            measured=measured,
            measurement_map=measurement_map,
            counts=measurement_map.tally(measured) if measurement_map else (),
            calibrated=tuple(calibrated),
            randomizations=max((each.report.randomizations for each in bindings), default=0),
            job_ids=tuple(entry["job_ids"]),
            job_times=bindings[0].report.job_times if bindings else (),
        )
        data = self._data(entry["data"], shape)
        return MitigatedPubResult(pub_data, SolverOptions(**entry["recipe"]), bindings, data)


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
