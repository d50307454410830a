"""The drop-in estimator."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit.quantum_info import PauliList
from qiskit.transpiler import Target

from ._circuits.analysis import without_final_measurements
from ._circuits.gates import GateSet
from ._counts.outcomes import Floats
from ._execution.job import MitigatedJob, ResultBuilder
from ._execution.pipeline import Pipeline
from ._execution.reuse import CalibrationCache
from ._execution.run import Run
from ._numerics.expectation import raw_expectation
from ._planning.cost import Cost
from ._planning.tasks import Task, as_list, make_task, values_for
from ._results.observables import support
from ._results.pub_data import PubData
from ._settings import check_positive
from ._transport.adapter import SamplerAdapter


class MitigatedEstimatorResult(PubResult):  # type: ignore[misc]
    """``data.evs`` are mitigated, and ``data.stds`` cover shot noise and the remaining bias.

    Attributes:
        shot_stds: The part of ``data.stds`` that is shot noise.
        raw: A ``PubResult`` with the ``evs`` and ``stds`` of the raw counts.
        reasons: Why to doubt any of the values; empty if no check failed.
    """

    def __init__(
        self,
        data: DataBin,
        metadata: dict[str, Any],
        raw: PubResult,
        reasons: tuple[str, ...],
        shot_stds: Floats,
    ) -> None:
        super().__init__(data, metadata)
        self.raw, self.reasons, self.shot_stds = raw, reasons, shot_stds


@dataclass(frozen=True)
class _Group:
    """Paulis that one circuit measures, each with its classical bits, and the rows it runs at."""

    bits: dict[str, tuple[int, ...]]
    rows: list[int]


@dataclass(frozen=True)
class _Layout:
    """How a PUB's values come together from its groups."""

    pub: EstimatorPub
    cells: list[tuple[int, dict[str, float]]]
    """For each broadcast element, its row of parameter values and its observable."""
    groups: list[_Group]


class MitigatedEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """An estimator that mitigates gate and readout errors, for any sum of Paulis.

    Each group of qubit-wise commuting terms is measured by one circuit of 1 / precision² shots,
    and has its own calibration. Mitigation enlarges shot noise, which ``stds`` shows.

    Args:
        mode: A sampler, backend, Session, Batch or None, as for :class:`MitigatedSampler`.
        options: The wrapped sampler's options.
        default_precision: For PUBs that state none.
        **settings: Those of :class:`MitigatedSampler`. ``method`` chooses the calibration
            circuits; values always come from the ratio that ``expectation_value`` uses.
    """

    def __init__(
        self,
        mode: Any = None,
        options: Any = None,
        *,
        default_precision: float = 1 / 64,
        **settings: Any,
    ) -> None:
        self.default_precision = check_positive("default_precision", default_precision)
        self._pipeline = Pipeline(mode, options, **settings)
        if isinstance(self._pipeline.settings.states, tuple):
            raise ValueError(
                "Each group of terms measures other qubits, so no list of states fits them all. "
                "Use states='top' or 'random'."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_pipeline" not in state:  # a pickle from 0.1.0, which held a whole sampler
            state.update(vars(state.pop("_sampler")))
        self.__dict__.update(state)

    @property
    def options(self) -> Any:
        """The wrapped sampler's own options."""
        return self._pipeline.sampler.options

    @property
    def cache(self) -> CalibrationCache:
        """The calibrations kept under ``reuse``."""
        return self._pipeline.cache

    def run(
        self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None
    ) -> MitigatedJob:
        """Submit the PUBs and return at once.

        Raises:
            ValueError: Before any shot is spent, if a PUB is invalid, does not fit the device or
                the settings, or exceeds the budget.
        """
        return self._pipeline.run(partial(self._prepare, pubs, precision))

    def cost(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Cost:
        """Return what :meth:`run` would spend now. Nothing is submitted."""
        return self._pipeline.cost(partial(self._prepare, pubs, precision))

    def _prepare(
        self, pubs: Iterable[EstimatorPubLike], precision: float | None, adapter: SamplerAdapter
    ) -> tuple[list[Task], ResultBuilder]:
        if not adapter.classified:
            raise ValueError("An estimator needs bits, but the sampler returns level-1 data.")
        precision = self.default_precision if precision is None else precision
        coerced = [EstimatorPub.coerce(pub, precision) for pub in as_list(pubs)]
        circuits = self._pipeline.transpile([pub.circuit for pub in coerced])
        layouts, tasks = [], []
        for index, (pub, circuit) in enumerate(zip(coerced, circuits, strict=True)):
            shots = ceil(round(check_positive("precision", pub.precision) ** -2, 6))
            moved = circuit is not pub.circuit and circuit.layout is not None
            qubits = circuit.layout.final_index_layout() if moved else range(circuit.num_qubits)
            circuit, values = without_final_measurements(circuit), values_for(circuit, pub)
            values = values.reshape(pub.parameter_values.size, circuit.num_parameters)
            if not circuit.num_parameters:
                values = values[:1]
            cells, groups = _cells(pub, len(values)), []
            for labels in _commuting_groups(cells):
                rows = sorted({row for row, terms in cells if not terms.keys().isdisjoint(labels)})
                measured, bits = _measure(circuit, labels, list(qubits), adapter.target)
                chosen = values[rows] if circuit.num_parameters else np.empty(0)
                tasks.append(make_task(f"PUB {index}", measured, chosen, shots, adapter))
                groups.append(_Group(bits, rows))
            layouts.append(_Layout(pub, cells, groups))
        return tasks, partial(_build_results, layouts)


def _cells(pub: EstimatorPub, num_rows: int) -> list[tuple[int, dict[str, float]]]:
    rows = np.arange(pub.parameter_values.size).reshape(pub.parameter_values.shape) % num_rows
    columns = np.arange(pub.observables.size).reshape(pub.observables.shape)
    observables = pub.observables.ravel().tolist()
    for label in (label for terms in observables for label in terms):
        if label.strip("IXYZ"):
            raise ValueError(f"{label!r} holds a projector. Write the observable in Paulis.")
    pairs = zip(
        *(array.ravel().tolist() for array in np.broadcast_arrays(rows, columns)), strict=True
    )
    return [(row, observables[column]) for row, column in pairs]


def _commuting_groups(cells: list[tuple[int, dict[str, float]]]) -> list[list[str]]:
    labels = sorted({label for _, terms in cells for label in terms if label.strip("I")})
    groups = PauliList(labels).group_commuting(qubit_wise=True) if labels else []
    return [group.to_labels() for group in groups]


def _measure(
    circuit: QuantumCircuit, labels: list[str], qubits: list[int], target: Target | None
) -> tuple[QuantumCircuit, dict[str, tuple[int, ...]]]:
    """Measure what the labels act on, in their shared basis, into bits after the user's own."""
    bases = {place: label[-1 - place] for label in labels for place in support(label)}
    places, gates = sorted(bases), GateSet(circuit, target)
    measured, register = circuit.copy(), ClassicalRegister(len(places), "sgem_paulis")
    measured.add_register(register)
    for place in places:
        if bases[place] != "Z":
            for step in gates.to_z(circuit.qubits[qubits[place]], bases[place]):
                measured.append(step)
    measured.barrier([qubits[place] for place in places])
    measured.measure([qubits[place] for place in places], register)
    first = sum(earlier.size for earlier in circuit.cregs)
    bit = {place: first + position for position, place in enumerate(places)}
    return measured, {label: tuple(bit[place] for place in support(label)) for label in labels}


def _build_results(
    layouts: list[_Layout], pub_data: list[PubData], run: Run
) -> tuple[list[Any], list[str]]:
    remaining = iter(pub_data)
    results = [_estimate(layout, [next(remaining) for _ in layout.groups]) for layout in layouts]
    run.log_progress(f"estimated {len(results)} PUBs")
    return results, [
        f"PUB {index} is not fully mitigated: {'; '.join(result.reasons[:3])}."
        for index, result in enumerate(results)
        if result.reasons
    ]


def _estimate(layout: _Layout, pub_data: list[PubData]) -> MitigatedEstimatorResult:
    figures = np.zeros((2, 2, len(layout.cells)))  # by mitigated or raw, value or variance, cell
    shot_variances, reasons = np.zeros(len(layout.cells)), list[str]()
    for cell, (row, observable) in enumerate(layout.cells):
        figures[:, 0, cell] = sum(c for label, c in observable.items() if not label.strip("I"))
        for group, measured in zip(layout.groups, pub_data, strict=True):
            terms = [(group.bits[p], c) for p, c in observable.items() if p in group.bits]
            if terms:
                binding = group.rows.index(row)
                mitigated = measured.expectation(binding, terms)
                raw = raw_expectation(measured.raw_counts[binding], terms)
                figures[..., cell] += [
                    [mitigated.value, mitigated.variance],
                    [raw.value, raw.variance],
                ]
                shot_variances[cell] += mitigated.shot_variance
                reasons += mitigated.problems
    pub = layout.pub
    data, raw_data = (
        DataBin(evs=evs.reshape(pub.shape), stds=np.sqrt(var).reshape(pub.shape), shape=pub.shape)
        for evs, var in figures
    )
    metadata = {
        "target_precision": pub.precision,
        "shots": pub_data[0].shots if pub_data else 0,
        "circuit_metadata": pub.circuit.metadata,
    }
    raw_result = PubResult(raw_data, dict(metadata))
    return MitigatedEstimatorResult(
        data,
        metadata,
        raw_result,
        tuple(dict.fromkeys(reasons)),
        np.sqrt(shot_variances).reshape(pub.shape),
    )
