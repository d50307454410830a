"""The drop-in estimator, which turns each PUB into a task for each group of its terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.primitives.containers.estimator_pub import EstimatorPub, EstimatorPubLike
from qiskit_ibm_runtime import EstimatorOptions, EstimatorV2, QiskitRuntimeService

from .._circuits.segmenting import without_final_measurements
from .._dataset import Observables, TermGroup
from .._execution.cache import CalibrationCache
from .._execution.job import MitigatedJob
from .._execution.pipeline import Pipeline, Preparation, Prepared
from .._legacy.primitives import estimator_state
from .._planning.cost import Cost
from .._planning.tasks import Portion, Task, TaskMaker, as_list, values_for
from .._settings import valid_positive
from .._transport.adapter import SamplerAdapter
from .._transport.providers import Mode
from .grouping import (
    basis_of,
    broadcast_cells,
    commuting_groups,
    group_weights,
    measure_group,
    regrouped,
    term_weights,
)
from .options import (
    adopt_options,
    apply_options,
    as_estimator_options,
    shots_option,
    split_options,
    takes_settings,
)

_DEFAULT_PRECISION = 1 / 64


class MitigatedEstimator(BaseEstimatorV2):  # type: ignore[misc]
    """An estimator that mitigates gate and readout errors, for any sum of Paulis.

    Each group of qubit-wise commuting terms is measured by one circuit. The groups get
    1 / precision² shots on average, shared by the size of their coefficients, and one
    calibration between them. Mitigation enlarges shot noise, which ``stds`` shows.

    Args:
        mode: A sampler, backend, Session, Batch or None, as for ``MitigatedSampler``.
        options: Runtime's ``EstimatorOptions``, or a mapping. Options that ask for Runtime's own
            gate mitigation are refused. With a sampler as ``mode``, also that sampler's options.
        default_precision: For PUBs that state none.
        **settings: The settings of ``MitigatedSampler``. ``states`` is ``"random"`` by default, so
            a call takes one job. ``method`` chooses the calibration circuits; values always come
            from the estimator that ``expectation_value`` uses.
    """

    def __init__(
        self,
        mode: Mode = None,
        options: EstimatorOptions | Mapping[str, Any] | None = None,
        *,
        default_precision: float = _DEFAULT_PRECISION,
        **settings: Any,
    ) -> None:
        self._owns_sampler = not isinstance(mode, BaseSamplerV2)
        self._shows_own_options = self._owns_sampler or isinstance(options, EstimatorOptions)
        self._options, sampler_options = split_options(mode, options)
        if valid_positive("default_precision", default_precision) != _DEFAULT_PRECISION:
            self.default_precision = default_precision
        self._pipeline = Pipeline(mode, sampler_options, **settings)
        if "states" not in settings and self._pipeline.settings.pools_bindings:
            self._pipeline.settings = replace(self._pipeline.settings, states="random")
        apply_options(self._options, self._pipeline.sampler, self._owns_sampler)
        self._samplers_shots = self._pipeline.default_shots
        self._shots_option = shots_option(self._pipeline.sampler)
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
        self.__dict__.update(estimator_state(state, MitigatedEstimator))
        self._shots_option = shots_option(self._pipeline.sampler)

    @property
    def options(self) -> Any:
        """Runtime's ``EstimatorOptions``; or those of a sampler given as ``mode``, if it has any.

        ``default_shots`` can be set on either.
        """
        samplers_options = getattr(self._pipeline.sampler, "options", None)
        return (
            samplers_options
            if takes_settings(samplers_options) and not self._shows_own_options
            else self._options
        )

    @options.setter
    def options(self, options: EstimatorOptions | Mapping[str, Any]) -> None:
        self._options = as_estimator_options(options)
        self._shows_own_options = True

    @property
    def default_precision(self) -> float:
        """The precision of a PUB that states none, unless ``options.default_shots`` is set."""
        return float(self._options.default_precision)

    @default_precision.setter
    def default_precision(self, precision: float) -> None:
        self._options.default_precision = valid_positive("default_precision", precision)

    @property
    def cache(self) -> CalibrationCache:
        """The calibrations kept for later calls: see ``entries()`` and ``clear()``."""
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

        Warns:
            MitigationWarning: Before any shot is spent, if the device reports a coupler or qubit
                in use as dead, or errors that leave too little signal.
        """
        return self._pipeline.run(self._preparation(pubs, precision), dry_run)

    def cost(self, pubs: Iterable[EstimatorPubLike], *, precision: float | None = None) -> Cost:
        """Return the most that the next ``run`` would spend, and warn as it would.

        Nothing is submitted. The cost falls once a call has left a calibration to build on.
        """
        return self._pipeline.cost(self._preparation(pubs, precision))

    def resume(
        self, job_ids: str | Iterable[str], *, service: QiskitRuntimeService | None = None
    ) -> MitigatedJob:
        """Take over a run that another process began on Runtime, as ``MitigatedSampler`` does.

        Raises:
            ValueError: If the jobs are not of one run of a ``MitigatedEstimator`` on this backend.
        """
        return self._pipeline.resume(job_ids, service, wants_values=True)

    def _preparation(
        self, pubs: Iterable[EstimatorPubLike], precision: float | None
    ) -> Preparation:
        adopt_options(self._options, self._pipeline.sampler)
        apply_options(self._options, self._pipeline.sampler, self._owns_sampler)
        shots = self._default_shots()
        if precision is None and not shots:
            precision = self.default_precision
        return partial(self._prepare, pubs, precision, shots)

    def _default_shots(self) -> Any:
        """Return the shots that the user has set for this estimator, or None.

        A sampler's own default does not count, unless it was set after the estimator was built.
        Setting it to the value that it had shows only in the identity of the number.
        """
        shots = self._pipeline.default_shots
        is_set_anew = shots_option(self._pipeline.sampler) is not self._shots_option
        return (
            shots if is_set_anew or shots != self._samplers_shots else self._options.default_shots
        )

    def _prepare(
        self,
        pubs: Iterable[EstimatorPubLike],
        precision: float | None,
        default_shots: int,
        adapter: SamplerAdapter,
    ) -> Prepared:
        if not adapter.classified:
            raise ValueError("An estimator needs bits, but the sampler returns level-1 data.")
        coerced = [EstimatorPub.coerce(pub, precision) for pub in as_list(pubs)]
        circuits = self._pipeline.transpile([pub.circuit for pub in coerced])
        settings = self._pipeline.settings
        layouts = list[Observables]()
        tasks = list[Task]()
        for index, (pub, circuit) in enumerate(zip(coerced, circuits, strict=True)):
            layout, pub_tasks = tasks_of(
                f"PUB {index}",
                pub,
                circuit,
                adapter,
                default_shots=default_shots,
                divides_shots=settings.pools_bindings,
            )
            layouts.append(layout)
            tasks += pub_tasks
        return Prepared(tasks, layouts)


# Runtime's helpers, such as convert_to_rzz_valid_pub, take only what counts as one of its own.
EstimatorV2.register(MitigatedEstimator)


def tasks_of(
    name: str,
    pub: EstimatorPub,
    circuit: QuantumCircuit,
    adapter: SamplerAdapter,
    *,
    default_shots: int,
    divides_shots: bool,
) -> tuple[Observables, list[Task]]:
    """Return a PUB's tasks, and how its values come together from them.

    Args:
        name: What messages call it.
        pub: The PUB.
        circuit: Its circuit after the user's pass manager.
        adapter: The sampler's.
        default_shots: The shots of every group, whatever its weight, if the PUB has no precision.
        divides_shots: Whether groups that run at the same parameter values have one budget.
    """
    precision = default_shots**-0.5 if pub.precision is None else pub.precision
    shots = ceil(round(valid_positive("precision", precision) ** -2, 4))
    moved = circuit is not pub.circuit and circuit.layout is not None
    physical = circuit.layout.final_index_layout() if moved else list(range(circuit.num_qubits))
    values = values_for(circuit, pub)
    circuit = without_final_measurements(circuit)
    values = values.reshape(pub.parameter_values.size, circuit.num_parameters)
    values = values if circuit.num_parameters else values[:1]
    cells = broadcast_cells(pub, len(values))
    gates = adapter.gate_set(circuit)
    budgets: dict[tuple[tuple[int, ...], int], list[list[str]]] = {}
    for index, labels in enumerate(commuting_groups(cells)):
        used = {binding for binding, terms in cells if not terms.keys().isdisjoint(labels)}
        key = tuple(sorted(used)), 0 if divides_shots else index
        budgets.setdefault(key, []).append(labels)
    groups = []
    tasks = []
    by_term = term_weights(cells)
    for budget, ((bindings, _), commuting) in enumerate(budgets.items()):
        members = regrouped(commuting, by_term)
        weights = np.ones(len(members)) if pub.precision is None else group_weights(members, cells)
        # A calibration serves only circuits that measure the same qubits.
        virtual = sorted(set().union(*map(basis_of, members)))
        chosen = values[list(bindings)] if circuit.num_parameters else np.empty(0)
        for labels, weight in zip(members, (weights / weights.mean()).tolist(), strict=True):
            measured, bits = measure_group(circuit, labels, virtual, physical, gates)
            task = TaskMaker(adapter).make(name, measured, chosen, shots)
            tasks.append(replace(task, portion=Portion((name, budget), weight)))
            groups.append(TermGroup(bits, list(bindings)))
    metadata = {
        "target_precision": precision,
        "shots": adapter.limits.billed_shots(adapter.accepted_shots(shots) or 0) if tasks else 0,
        "circuit_metadata": pub.circuit.metadata,
    }
    return Observables(pub.shape, metadata, cells, groups), tasks
