"""The estimator's interface."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit_ibm_runtime import EstimatorOptions, EstimatorV2

from .._circuits.analysis import without_final_measurements
from .._execution.job import MitigatedJob, ResultBuilder
from .._execution.pipeline import Pipeline, Preparation
from .._execution.reuse import CalibrationCache
from .._planning.cost import Cost
from .._planning.tasks import Task, as_list, make_task, values_for
from .._settings import check_positive
from .._transport.adapter import SamplerAdapter
from .grouping import PubLayout, TermGroup, broadcast_cells, commuting_groups, measure_group
from .options import adopt_options, apply_options, as_estimator_options, split_options
from .results import build_results

_DEFAULT_PRECISION = 1 / 64


class MitigatedEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """An estimator that mitigates gate and readout errors, for any sum of Paulis.

    Each group of qubit-wise commuting terms is measured by one circuit of 1 / precision² shots,
    and has its own calibration. Mitigation enlarges shot noise, which ``stds`` shows.

    Args:
        mode: A sampler, backend, Session, Batch or None, as for ``MitigatedSampler``.
        options: Runtime's ``EstimatorOptions``, or a mapping. Those that ask for Runtime's own
            gate mitigation are refused. With a sampler as ``mode``, also that sampler's options.
        default_precision: For PUBs that state none.
        **settings: Those of ``MitigatedSampler``. ``method`` chooses the calibration
            circuits; values always come from the ratio that ``expectation_value`` uses.
    """

    def __init__(
        self,
        mode: Any = None,
        options: Any = None,
        *,
        default_precision: float = _DEFAULT_PRECISION,
        **settings: Any,
    ) -> None:
        self._owns_sampler = not isinstance(mode, BaseSamplerV2)
        self._shows_own_options = self._owns_sampler or isinstance(options, EstimatorOptions)
        self._options, sampler_options = split_options(mode, options)
        if check_positive("default_precision", default_precision) != _DEFAULT_PRECISION:
            self.default_precision = default_precision
        self._pipeline = Pipeline(mode, sampler_options, **settings)
        apply_options(self._options, self._pipeline.sampler, self._owns_sampler)
        self._samplers_shots = self._pipeline.default_shots
        if isinstance(self._pipeline.settings.states, tuple):
            raise ValueError(
                "Each group of terms measures other qubits, so no list of states fits them all. "
                "Use states='top' or 'random'."
            )

    def __getattr__(self, name: str) -> Any:
        """The other members of Runtime's estimator: ``backend``, ``mode`` and its helpers."""
        if name in ("finalize_options", "find_unique_layers"):
            return getattr(EstimatorV2(self.mode or self.backend(), self._options), name)
        if name in ("backend", "mode"):
            return getattr(self._pipeline.sampler, name)
        raise AttributeError(f"MitigatedEstimator has no {name!r}.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_pipeline" not in state:  # a pickle from 0.1.0, which held a whole sampler
            pipeline = vars(state["_sampler"])["_pipeline"]
            fresh = MitigatedEstimator(
                pipeline.sampler, default_precision=state["default_precision"]
            )
            state = vars(fresh) | {"_pipeline": pipeline}
        self.__dict__.update(state)

    @property
    def options(self) -> Any:
        """Runtime's ``EstimatorOptions``; or the own options of a sampler given as ``mode``."""
        return self._options if self._shows_own_options else self._pipeline.sampler.options

    @options.setter
    def options(self, options: Any) -> None:
        self._options, self._shows_own_options = as_estimator_options(options), True

    @property
    def default_precision(self) -> float:
        """The precision of a PUB that states none, unless ``options.default_shots`` is set."""
        return float(self._options.default_precision)

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self._options.default_precision = check_positive("default_precision", precision)

    @property
    def cache(self) -> CalibrationCache:
        """The calibrations kept under ``reuse``."""
        return self._pipeline.cache

    def run(
        self,
        pubs: Iterable[EstimatorPubLike],
        *,
        precision: float | None = None,
        dry_run: bool = False,
    ) -> MitigatedJob:
        """Submit the PUBs and return at once. Final measurements in a circuit are left out.

        Args:
            pubs: The PUBs, as for any estimator.
            precision: For those that state none.
            dry_run: Have IBM validate all jobs without a device. The results are unmitigated.

        Raises:
            ValueError: Before any shot is spent, if a PUB is invalid, does not fit the device or
                the settings, or exceeds the budget; or if an option cannot be honoured.
        """
        return self._pipeline.run(self._preparation(pubs, precision), dry_run)

    def cost(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Cost:
        """Return what ``run`` would spend now. Nothing is submitted."""
        return self._pipeline.cost(self._preparation(pubs, precision))

    def _preparation(
        self, pubs: Iterable[EstimatorPubLike], precision: float | None
    ) -> Preparation:
        adopt_options(self._options, self._pipeline.sampler)
        apply_options(self._options, self._pipeline.sampler, self._owns_sampler)
        shots = self._options.default_shots
        if self._pipeline.default_shots != self._samplers_shots:  # set through .options since
            shots = self._pipeline.default_shots
        if precision is None:
            precision = shots**-0.5 if shots else self.default_precision
        return partial(self._prepare, pubs, precision)

    def _prepare(
        self, pubs: Iterable[EstimatorPubLike], precision: float, adapter: SamplerAdapter
    ) -> tuple[list[Task], ResultBuilder]:
        if not adapter.classified:
            raise ValueError("An estimator needs bits, but the sampler returns level-1 data.")
        coerced = [EstimatorPub.coerce(pub, precision) for pub in as_list(pubs)]
        circuits = self._pipeline.transpile([pub.circuit for pub in coerced])
        layouts, tasks = [], []
        for index, (pub, circuit) in enumerate(zip(coerced, circuits, strict=True)):
            shots = ceil(round(check_positive("precision", pub.precision) ** -2, 4))
            moved = circuit is not pub.circuit and circuit.layout is not None
            qubits = circuit.layout.final_index_layout() if moved else range(circuit.num_qubits)
            circuit, values = without_final_measurements(circuit), values_for(circuit, pub)
            values = values.reshape(pub.parameter_values.size, circuit.num_parameters)
            if not circuit.num_parameters:
                values = values[:1]
            cells, groups = broadcast_cells(pub, len(values)), []
            for labels in commuting_groups(cells):
                rows = sorted({row for row, terms in cells if not terms.keys().isdisjoint(labels)})
                measured, bits = measure_group(
                    circuit, labels, list(qubits), adapter.gate_set(circuit)
                )
                chosen = values[rows] if circuit.num_parameters else np.empty(0)
                tasks.append(make_task(f"PUB {index}", measured, chosen, shots, adapter))
                groups.append(TermGroup(bits, rows))
            layouts.append(PubLayout(pub, cells, groups))
        return tasks, partial(build_results, layouts)
