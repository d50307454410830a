"""Turns an estimator's PUB into a task for each group of its terms."""

from __future__ import annotations

from dataclasses import replace
from math import ceil

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from .._circuits.endings import without_final_measurements
from .._planning.tasks import Portion, Task, TaskMaker, values_for
from .._results.pub_data import TermGroup
from .._settings import valid_positive
from .._transport.adapter import SamplerAdapter
from .grouping import PubLayout, basis_of, broadcast_cells, commuting_groups, measure_group
from .sharing import group_weights, regrouped, term_weights


def tasks_of(
    name: str,
    pub: EstimatorPub,
    circuit: QuantumCircuit,
    adapter: SamplerAdapter,
    *,
    default_shots: int,
    divides_shots: bool,
) -> tuple[PubLayout, list[Task]]:
    """Return a PUB's tasks, and how its values come together from them.

    Args:
        name: What messages call it.
        pub: The PUB.
        circuit: Its circuit after the user's pass manager.
        adapter: The sampler's.
        default_shots: Those of every group, whatever its weight, if the PUB has no precision.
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
        used = {row for row, terms in cells if not terms.keys().isdisjoint(labels)}
        key = tuple(sorted(used)), 0 if divides_shots else index
        budgets.setdefault(key, []).append(labels)
    groups = []
    tasks = []
    by_term = term_weights(cells)
    for budget, ((rows, _), commuting) in enumerate(budgets.items()):
        members = regrouped(commuting, by_term)
        weights = np.ones(len(members)) if pub.precision is None else group_weights(members, cells)
        # A calibration serves only circuits that measure the same qubits.
        virtual = sorted(set().union(*map(basis_of, members)))
        chosen = values[list(rows)] if circuit.num_parameters else np.empty(0)
        for labels, weight in zip(members, (weights / weights.mean()).tolist(), strict=True):
            measured, bits = measure_group(circuit, labels, virtual, physical, gates)
            task = TaskMaker(adapter).make(name, measured, chosen, shots)
            tasks.append(replace(task, portion=Portion((name, budget), weight)))
            groups.append(TermGroup(bits, list(rows)))
    metadata = {
        "target_precision": precision,
        "shots": adapter.limits.billed_shots(adapter.accepted_shots(shots) or 0) if tasks else 0,
        "circuit_metadata": pub.circuit.metadata,
    }
    return PubLayout(pub.shape, metadata, cells, groups), tasks
