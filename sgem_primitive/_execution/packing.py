"""Fits PUBs into jobs, and puts their results back together.

A job may hold one shot count only, and a limited number of executions. A PUB that needs more
shots than its job has is repeated as extra bindings; one that is too large is cut by bindings.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import CircuitInstruction
from qiskit.circuit.library import RZGate
from qiskit.primitives import BitArray, DataBin, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub

from .._circuits.folding import fresh_parameter
from .._circuits.gates import GateSet
from .._numerics.outcomes import Floats
from .gateway import Gateway


@dataclass(frozen=True)
class Demand:
    """A PUB's bindings and shots, and the shot count of the job that it must share."""

    size: int
    shots: int | None
    job_shots: int | None


@dataclass(frozen=True)
class Piece:
    """Part of a demand: a range of its rows, where each binding has ``repeats`` rows."""

    demand: int
    rows: range
    repeats: int
    shots: int | None


def pack(demands: Sequence[Demand], gateway: Gateway) -> list[list[Piece]]:
    """Return the pieces of each job."""
    jobs: list[list[Piece]] = []
    filling: dict[int | None, tuple[list[Piece], int]] = {}
    limit = gateway.max_executions
    for index, demand in enumerate(demands):
        shots, repeats = _repetition(demand, gateway)
        kind = 0 if gateway.mixes_shots else shots
        start, stop = 0, demand.size * repeats
        while True:
            capacity = stop if limit is None or shots is None else limit // gateway.executed(shots)
            job, used = filling.get(kind, ([], 0))
            # A PUB that would fit a job of its own is not cut, which keeps its result untouched.
            if limit is not None and used + (stop if stop <= capacity else 1) > capacity:
                job, used = [], 0
            if not job:
                jobs.append(job)
            end = stop if limit is None else min(stop, start + capacity - used)
            job.append(Piece(index, range(start, end), repeats, shots))
            filling[kind] = job, used + end - start
            start = end
            if start == stop:
                break
    return jobs


def cut(pub: SamplerPub, piece: Piece, gateway: Gateway) -> SamplerPub:
    if piece.repeats == 1 and len(piece.rows) == pub.size:
        return SamplerPub(pub.circuit, pub.parameter_values, piece.shots, validate=False)
    circuit, values = pub.circuit, rows_of(pub)
    if not circuit.num_parameters:
        # Bindings need a parameter. A Z rotation by 0 at the start is no pulse and does nothing.
        angle, circuit = fresh_parameter(circuit, "sgem_repeat"), circuit.copy()
        qubit = next((q for item in circuit.data for q in item.qubits), circuit.qubits[0])
        steps = [CircuitInstruction(RZGate(angle), (qubit,))]
        if gateway.target is not None:
            steps = GateSet(circuit, gateway.target).phase(qubit, angle)
        for step in reversed(steps):
            circuit.data.insert(0, step)
        values = np.zeros((pub.size, 1))
    bindings = np.arange(piece.rows.start, piece.rows.stop) // piece.repeats
    return SamplerPub.coerce((circuit, values[bindings], piece.shots))


def mend(pub: SamplerPub, parts: Sequence[tuple[Piece, SamplerPubResult]]) -> SamplerPubResult:
    """The result of a whole PUB. Repeats can leave it with more shots than it asked for."""
    piece, first = parts[0]
    if piece.repeats == 1 and len(parts) == 1:
        return first
    fields: dict[str, Any] = {}
    for name, field in first.data.items():
        rows = np.concatenate([_array(result.data[name]) for _, result in parts])
        shots = piece.repeats * rows.shape[1]
        fields[name] = _like(field, rows.reshape(*pub.shape, shots, *rows.shape[2:]))
    return _with_fields(first, fields, pub.shape)


def trim(result: SamplerPubResult, shots: int) -> SamplerPubResult:
    """Keep the first shots of each binding."""
    shape = result.data.shape
    window = (*[slice(None)] * len(shape), slice(shots))
    fields = {name: _like(field, _array(field)[window]) for name, field in result.data.items()}
    return _with_fields(result, fields, shape)


def rows_of(pub: SamplerPub) -> Floats:
    """The parameter values, a row for each binding, in the circuit's order."""
    values: Floats = pub.parameter_values.as_array(pub.circuit.parameters)
    return values.reshape(pub.size, pub.circuit.num_parameters)


def _repetition(demand: Demand, gateway: Gateway) -> tuple[int | None, int]:
    """The shots of a row, and the rows of a binding."""
    if demand.shots is None or demand.job_shots is None:
        return None, 1
    shots, parts = demand.job_shots, 1
    while gateway.max_executions and gateway.executed(shots) > gateway.max_executions:
        parts += 1
        shots = -(-demand.job_shots // parts)
    return shots, -(-gateway.executed(demand.shots) // gateway.executed(shots))


def _array(field: Any) -> Any:
    return field.array if isinstance(field, BitArray) else field


def _like(field: Any, array: Any) -> Any:
    return BitArray(array, field.num_bits) if isinstance(field, BitArray) else array


def _with_fields(
    result: SamplerPubResult, fields: dict[str, Any], shape: tuple[int, ...]
) -> SamplerPubResult:
    metadata = dict(result.metadata)
    if "shots" in metadata and fields:
        metadata["shots"] = _array(next(iter(fields.values()))).shape[len(shape)]
    return SamplerPubResult(DataBin(**fields, shape=shape), metadata)
