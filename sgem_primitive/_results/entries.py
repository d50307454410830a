"""Writes a dataset and its answers as entries of the saved format, and reads them back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from itertools import groupby
from math import ceil
from typing import Any

import numpy as np
from qiskit.primitives import BitArray, DataBin, SamplerPubResult

from .._analysis.analyse import SolvedPub, analyse_pub
from .._analysis.binding import Answer
from .._analysis.calibration import StrengthFit
from .._analysis.report import Report
from .._counts.measurement_map import ConservedSum, MeasurementMap
from .._counts.outcomes import Outcomes
from .._dataset import (
    CheckLikelihood,
    Dataset,
    MeasuredBinding,
    MeasuredObservables,
    MeasuredPub,
    Observables,
    Pool,
    Record,
)
from .._findings import Finding, Findings
from .._probes import CIRCUIT, Probe
from .._settings import AnalysisSettings

Entry = dict[str, Any]

_RECORD_FIELDS = ("id", "call", "point", "job_ids", "time")
_POOL_FIELDS = ("call", "bits", "coupled", "is_dynamic", "failure", "noiseless_states", "is_fitted")
_BINDING_FIELDS = ("distances", "is_guest", "paid_circuits", "paid_shots", "stored_fit")
_PUB_FIELDS = ("id", "call", "randomizations", "has_few_circuits", "job_ids", "job_times")


class Writer:
    """Makes the entries of one index, and numbers the pools that they refer to.

    Args:
        array: Stores an array, and returns what the index should hold for it.
        metadata: Returns what the index should hold for a mapping of metadata.
    """

    def __init__(self, array: Callable[[Any], Any], metadata: Callable[[Any], Any]) -> None:
        self.array = array
        self.metadata = metadata
        self.pools: dict[Pool, int] = {}

    def data(self, data: DataBin) -> list[Entry]:
        return [
            {"name": name, "bits": field.num_bits, "array": self.array(field.array)}
            if isinstance(field, BitArray)
            else {"name": name, "bits": None, "array": self.array(field)}
            for name, field in data.items()
        ]

    def solved_pub(self, solved: SolvedPub) -> Entry:
        """Return all that a sampler's PUB holds beside its mitigated shots."""
        answers = [binding.answer for binding in solved.bindings]
        return self._measured(solved.pub) | {
            "recipe": asdict(solved.settings),
            "distributions": self._outcomes([a.mitigated for a in answers if a.mitigated]),
            "answers": [
                {"report": asdict(answer.report), "findings": _findings_entry(answer.findings)}
                for answer in answers
            ],
        }

    def observables(self, pub: MeasuredObservables) -> Entry:
        """Return all that an estimator's PUB holds beside its values."""
        groups = list(map(self._measured, pub.circuits))
        return {"id": pub.id, "observables": pub.observables.to_json(), "groups": groups}

    def pool(self, pool: Pool) -> Entry:
        checks = pool.dataset.likelihoods
        tables = [(check.log_decays, check.likelihoods) for check in checks.values()]
        blocks = groupby(pool.dataset.records, lambda r: (r.state.shape, r.angles.shape))
        return _fields(pool, _POOL_FIELDS) | {
            "findings": _findings_entry(pool.findings),
            "records": [self._block(list(records)) for _, records in blocks],
            "likelihoods": {"ids": list(checks), "array": self.array(np.array(tables))},
        }

    def _block(self, records: Sequence[Record]) -> Entry:
        return {
            "states": self.array(np.array([record.state for record in records])),
            "angles": self.array(np.array([record.angles for record in records])),
            "counts": self._outcomes([record.counts for record in records]),
            "each": [
                _fields(record, _RECORD_FIELDS)
                | {"probe": asdict(record.probe), "batches": self._batches(record.counts)}
                for record in records
            ],
        }

    def _batches(self, counts: Outcomes) -> Any:
        return None if counts.batches is None else self.array(counts.batches)

    def _outcomes(self, sets: Sequence[Outcomes]) -> Entry | None:
        if not sets:
            return None
        return {
            "width": sets[0].width,
            "lengths": [len(outcomes.weights) for outcomes in sets],
            "strings": self.array(np.concatenate([outcomes.strings for outcomes in sets])),
            "weights": self.array(np.concatenate([outcomes.weights for outcomes in sets])),
        }

    def _measured(self, pub: MeasuredPub) -> Entry:
        raw = pub.raw
        angles = [binding.record.angles for binding in pub.bindings if binding.record]
        return _fields(pub, _PUB_FIELDS) | {
            "shape": raw.data.shape,
            "raw": self.data(raw.data),
            "measured": None if pub.measured is raw.data else self.data(pub.measured),
            "metadata": self.metadata(raw.metadata),
            "readout": pub.measurement_map and asdict(pub.measurement_map),
            "angles": self.array(np.array(angles)),
            "bindings": [
                _fields(binding, _BINDING_FIELDS)
                | {
                    "record": binding.record and _fields(binding.record, _RECORD_FIELDS),
                    "pool": binding.pool and self.pools.setdefault(binding.pool, len(self.pools)),
                    "findings": _findings_entry(binding.findings),
                    "sums": [asdict(conserved) for conserved in binding.sums],
                }
                for binding in pub.bindings
            ],
        }


class Reader:
    """Reads the entries of one index, whose PUBs share its pools.

    Args:
        index: It has today's version.
        read_array: Returns the array that an entry names. By default, entries hold their arrays.
    """

    def __init__(self, index: Entry, read_array: Callable[[Any], Any] = lambda array: array):
        self.array = read_array
        self._pools = list(map(self._pool, index["pools"]))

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
        distributions = self._outcomes(entry["distributions"])[::-1]
        answers = []
        for answer, _ in zip(entry["answers"], entry["bindings"], strict=True):
            report = Report(**_as_tuples(answer["report"]))
            mitigated = None if report.verdict == "unmitigated" else distributions.pop()
            answers.append(Answer(report, _findings(answer["findings"]), mitigated))
        return analyse_pub(self._measured(entry), AnalysisSettings(**entry["recipe"]), answers)

    def observables(self, entry: Entry) -> MeasuredObservables:
        """Return all that an estimator's PUB holds beside its values."""
        groups = tuple(map(self._measured, entry["groups"]))
        return MeasuredObservables(entry["id"], Observables.from_json(entry["observables"]), groups)

    def _pool(self, entry: Entry) -> Pool:
        records = tuple(record for block in entry["records"] for record in self._block(block))
        checks = zip(
            entry["likelihoods"]["ids"], self.array(entry["likelihoods"]["array"]), strict=True
        )
        return Pool(
            dataset=Dataset(records, (), {key: CheckLikelihood(*table) for key, table in checks}),
            findings=_findings(entry["findings"]),
            **_picked(entry, _POOL_FIELDS),
        )

    def _block(self, entry: Entry) -> Iterable[Record]:
        batches = [each["batches"] for each in entry["each"]]
        counts = self._outcomes(entry["counts"], batches)
        columns = counts, self.array(entry["states"]), self.array(entry["angles"])
        for each, own, state, angles in zip(entry["each"], *columns, strict=True):
            fields = _picked(each, _RECORD_FIELDS)
            yield Record(Probe(**each["probe"]), own, state, angles=angles, **fields)

    def _outcomes(self, entry: Entry | None, batches: Sequence[Any] = ()) -> list[Outcomes]:
        if entry is None:
            return []
        cuts = np.cumsum(entry["lengths"])[:-1]
        strings, weights = (
            np.split(self.array(entry[key]), cuts) for key in ("strings", "weights")
        )
        if strings[0].shape[1] != ceil(entry["width"] / 8):
            raise ValueError("a set of strings does not have its stated width")
        for place, table in enumerate(batches):
            weights[place] = weights[place] if table is None else self.array(table)
        # Tallying restores the order by key, which the format does not promise.
        return [Outcomes.tally(s, entry["width"], w) for s, w in zip(strings, weights, strict=True)]

    def _measured(self, entry: Entry) -> MeasuredPub:
        shape = entry["shape"]
        raw = SamplerPubResult(self.data(entry["raw"], shape), entry["metadata"])
        measured = raw.data if entry["measured"] is None else self.data(entry["measured"], shape)
        measurement_map = entry["readout"] and MeasurementMap(**_as_tuples(entry["readout"]))
        records: list[Record | None] = [None] * measured.size
        if measurement_map:
            counts = measurement_map.tally(measured, entry["randomizations"])
            columns = zip(entry["bindings"], counts, self.array(entry["angles"]), strict=True)
            records = [
                Record(CIRCUIT, own, angles=angles, **_picked(binding["record"], _RECORD_FIELDS))
                for binding, own, angles in columns
            ]
        return MeasuredPub(
            raw=raw,
            measured=measured,
            measurement_map=measurement_map,
            bindings=tuple(
                self._binding(*pair) for pair in zip(entry["bindings"], records, strict=True)
            ),
            **_picked(entry, _PUB_FIELDS),
        )

    def _binding(self, entry: Entry, record: Record | None) -> MeasuredBinding:
        StrengthFit(**entry["stored_fit"] or {})  # a damaged one fails now, and not when it is used
        return MeasuredBinding(
            record=record,
            pool=None if entry["pool"] is None else self._pools[entry["pool"]],
            findings=_findings(entry["findings"]),
            sums=tuple(ConservedSum(**_as_tuples(conserved)) for conserved in entry["sums"]),
            **_picked(entry, _BINDING_FIELDS),
        )


def _fields(value: Any, names: Sequence[str]) -> Entry:
    return {name: getattr(value, name) for name in names}


def _picked(entry: Entry, names: Sequence[str]) -> Entry:
    return {name: _as_tuples(entry[name]) for name in names}


def _findings_entry(findings: Findings) -> list[Entry]:
    return [finding.to_json() for finding in findings]


def _findings(entries: Iterable[Entry]) -> Findings:
    return tuple(map(Finding.from_json, entries))


def _as_tuples(value: Any) -> Any:
    """Undo what JSON does to tuples, at any depth."""
    if isinstance(value, dict):
        return {key: _as_tuples(item) for key, item in value.items()}
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value
