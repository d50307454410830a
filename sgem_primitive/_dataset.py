"""All that was measured, as frozen values. Execution makes them, and the analysis reads them.

A *record* is what came back for one probe. A *dataset* holds records, and the PUBs that they serve.
The cache, a result and a saved file all hold datasets.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult

from ._counts.measurement_map import ConservedSum, MeasurementMap, holds_bits, join, num_bits
from ._counts.outcomes import Bytes, Floats, Outcomes, keys_of
from ._findings import Findings
from ._plain import plain
from ._probes import Probe

Cell = tuple[int, dict[str, float]]
"""An element of an estimator's broadcast: the index of its parameter values, and its observable."""


@dataclass(frozen=True, eq=False)
class Record:
    """What came back for one probe, at one binding's angles and on one state.

    Attributes:
        counts: Over the measurements of the circuit's map.
        state: The state that was prepared. It is empty for a probe on the circuit's own input.
        id: It stays the same when the call is retried, resumed or saved.
        call: The id of the call that paid for it.
        point: It is equal for the records that ran at one binding's angles in that call.
        angles: The binding's parameter values, if they are known.
        job_ids: The jobs that held it.
        time: When the last of them ended, in seconds since the epoch, or 0 if that is unknown.
    """

    probe: Probe
    counts: Outcomes
    state: Bytes = field(default_factory=lambda: np.empty(0, np.uint8))
    _: KW_ONLY
    id: str = field(default_factory=lambda: uuid4().hex)
    call: str = ""
    point: str = ""
    angles: Floats = field(default_factory=lambda: np.empty(0))
    job_ids: tuple[str, ...] = ()
    time: float = 0.0


def merged_records(records: Sequence[Record], first: Bytes | None = None) -> tuple[Record, ...]:
    """Return one record for each known state and probe. Any states that are given come first."""
    if not records:
        return ()
    keys = keys_of(np.array([record.state for record in records])).tolist()
    order = keys if first is None else [*keys_of(first).tolist(), *keys]
    rank = {key: index for index, key in enumerate(dict.fromkeys(order))}
    alike: dict[tuple[int, Probe], list[Record]] = defaultdict(list)
    for key, record in sorted(zip(keys, records, strict=True), key=lambda pair: rank[pair[0]]):
        alike[key, record.probe].append(record)
    return tuple(
        replace(same[0], counts=Outcomes.merge([record.counts for record in same]))
        if len(same) > 1
        else same[0]
        for same in alike.values()
    )


@dataclass(frozen=True)
class CheckLikelihood:
    """What an earlier call's check showed: its likelihood, by the logarithm of a bit's mean decay.

    It rests on calls that may since have left the cache, so it cannot be worked out again. A
    strength would not do in its place, since that is relative to folds which keep growing.
    """

    log_decays: Floats
    likelihoods: Floats


@dataclass(frozen=True, eq=False)
class Dataset:
    """Records and PUBs, each held once. Datasets add, and adding one twice changes nothing.

    Attributes:
        likelihoods: By the id of its record, what the check of an earlier call showed.
    """

    records: tuple[Record, ...] = ()
    pubs: tuple[MeasuredPub | MeasuredObservables, ...] = ()
    likelihoods: Mapping[str, CheckLikelihood] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("records", "pubs"):
            by_id = {item.id: item for item in getattr(self, name)}
            object.__setattr__(self, name, tuple(by_id.values()))

    def __add__(self, other: Dataset) -> Dataset:
        return Dataset.joined([self, other])

    @classmethod
    def joined(cls, datasets: Sequence[Dataset]) -> Dataset:
        """Return the sum of many datasets."""
        return cls(
            tuple(record for dataset in datasets for record in dataset.records),
            tuple(pub for dataset in datasets for pub in dataset.pubs),
            {key: check for dataset in datasets for key, check in dataset.likelihoods.items()},
        )

    @classmethod
    def of(cls, pubs: Iterable[MeasuredPub | MeasuredObservables]) -> Dataset:
        """Return the PUBs with their own records and those that calibrate them."""
        pubs = tuple(pubs)
        bindings = [binding for pub in pubs for part in pub.circuits for binding in part.bindings]
        pools = dict.fromkeys(binding.pool for binding in bindings)
        own = cls(tuple(binding.record for binding in bindings if binding.record), pubs)
        return cls.joined([own, *(pool.dataset for pool in pools if pool)])

    @property
    def shots(self) -> float:
        return sum(record.counts.total for record in self.records)

    def by_call(self) -> dict[str, Dataset]:
        """Return the records of each call, with what its checks showed, in order of appearance."""
        records = defaultdict(list)
        for record in self.records:
            records[record.call].append(record)
        known = self.likelihoods
        return {
            call: Dataset(tuple(own), (), {r.id: known[r.id] for r in own if r.id in known})
            for call, own in records.items()
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool:
    """The calibration that some bindings share.

    Attributes:
        call: The id of the call that made it. Records of other calls are earlier ones.
        dataset: Its probes' records, and the user's circuit's at each point that has a check.
        bits: The measurements on whose qubits a gate acts.
        coupled: The pairs of measurements whose qubits a gate joins.
        is_dynamic: Whether the circuit measures or resets qubits before its end.
        failure: Why some of its probes have no record, if so.
        findings: What else was found while it ran.
        noiseless_states: If nothing ran, as the simulator has no noise, the states to assume.
        is_fitted: Whether its bindings bring their fits along, as those of old files do.
    """

    call: str = ""
    dataset: Dataset = field(default_factory=Dataset)
    bits: tuple[int, ...] = ()
    coupled: tuple[tuple[int, int], ...] = ()
    is_dynamic: bool = False
    failure: str = ""
    findings: Findings = ()
    noiseless_states: int = 0
    is_fitted: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredBinding:
    """One binding of a PUB. If its circuit cannot be mitigated, it has no record and no pool.

    Attributes:
        record: What came back for the user's circuit.
        findings: What was found while it was planned and run.
        sums: The sums of measurements that the circuit conserves at these angles.
        distances: How far its angles lie from those of each check of its pool, if it has none.
        is_guest: Whether another binding or an earlier call paid for its pool.
        paid_circuits: The calibration circuits that it paid for.
        paid_shots: Their shots.
        stored_fit: What an earlier release's fit of the check gave, which it saved in place of
            the records behind it.
    """

    record: Record | None = None
    pool: Pool | None = None
    findings: Findings = ()
    sums: tuple[ConservedSum, ...] = ()
    distances: tuple[float, ...] = ()
    is_guest: bool = False
    paid_circuits: int = 0
    paid_shots: int = 0
    stored_fit: Mapping[str, Any] | None = None

    @property
    def counts(self) -> Outcomes:
        assert self.record is not None
        return self.record.counts


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredPub:
    """A sampler's PUB, or one group of an estimator's terms, with what was measured for it.

    Attributes:
        id: It stays the same when the call is retried, resumed or saved.
        call: The id of its call.
        raw: The wrapped sampler's result, with the shots that were asked for. It holds no register
            if the counts were given by the user.
        measured: Its data, with any further shots that were run.
        measurement_map: None if the circuit cannot be mitigated.
        randomizations: The number of randomisations in our twirl, or 0.
        has_few_circuits: Whether circuits were costly, so that fewer states than usual may have
            run.
        job_ids: All jobs of the call.
        job_times: The id, start and end of those that ran.
    """

    id: str
    call: str = ""
    raw: SamplerPubResult
    measured: DataBin
    measurement_map: MeasurementMap | None
    bindings: tuple[MeasuredBinding, ...]
    randomizations: int = 0
    has_few_circuits: bool = False
    job_ids: tuple[str, ...] = ()
    job_times: tuple[tuple[str, str, str], ...] = ()

    @property
    def circuits(self) -> tuple[MeasuredPub, ...]:
        """What was measured for each of the PUB's circuits, of which a sampler's has one."""
        return (self,)

    @property
    def shots(self) -> int:
        """The shots of each binding in the raw data."""
        data = self.raw.data
        if holds_bits(data):
            return int(next(iter(data.values())).num_shots)
        shape = np.shape(next(iter(data.values()), ()))
        per_shot = len(shape) == data.ndim + 2
        return int(shape[data.ndim] if per_shot else self.raw.metadata.get("shots", 0))

    @cached_property
    def raw_counts(self) -> list[Outcomes]:
        """Each binding's counts over the joined classical bits."""
        if self.measurement_map and not len(self.raw.data):
            return [binding.counts for binding in self.bindings]
        return _joined_counts(self.raw.data)

    @cached_property
    def measured_counts(self) -> list[Outcomes]:
        """Each binding's counts over the joined classical bits, with any further shots."""
        return self.raw_counts if self.measured is self.raw.data else _joined_counts(self.measured)


@dataclass(frozen=True)
class TermGroup:
    """Paulis that one circuit measures.

    Attributes:
        bits: Each Pauli's classical bits.
        bindings: The indices of the PUB's parameter values at which the circuit runs.
    """

    bits: dict[str, tuple[int, ...]]
    bindings: list[int]


@dataclass(frozen=True)
class Observables:
    """How the values of an estimator's PUB come together from its groups of terms."""

    shape: tuple[int, ...]
    metadata: dict[str, Any]
    cells: list[Cell]
    groups: list[TermGroup]

    def to_json(self) -> dict[str, Any]:
        """Return it for a file or a manifest, with each observable once."""
        observables = distinct_observables(self.cells)
        index = {id(terms): number for number, terms in enumerate(observables)}
        return {
            "shape": self.shape,
            "metadata": plain(self.metadata),
            "observables": observables,
            "cells": [(binding, index[id(terms)]) for binding, terms in self.cells],
            "groups": [{"bits": group.bits, "rows": group.bindings} for group in self.groups],
        }

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Observables:
        cells = [(binding, entry["observables"][index]) for binding, index in entry["cells"]]
        groups = [
            TermGroup({pauli: tuple(bits) for pauli, bits in group["bits"].items()}, group["rows"])
            for group in entry["groups"]
        ]
        return cls(tuple(entry["shape"]), entry["metadata"], cells, groups)


@dataclass(frozen=True, eq=False)
class MeasuredObservables:
    """An estimator's PUB, with what was measured for each of its groups of terms."""

    id: str
    observables: Observables
    circuits: tuple[MeasuredPub, ...]


def distinct_observables(cells: Sequence[Cell]) -> list[dict[str, float]]:
    """Return each observable once, though a broadcast puts it in many cells."""
    return list({id(terms): terms for _, terms in cells}.values())


def _joined_counts(data: DataBin) -> list[Outcomes]:
    if not holds_bits(data):
        raise ValueError("This PUB returned no bits, so it has no distribution. See .raw.")
    return [Outcomes.tally(shots, num_bits(data)) for shots in join(data)]
