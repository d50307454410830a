"""Qiskit's and Aer's own samplers, whose faults would otherwise show in repeated circuits.

They hand their one seed to every run. Different circuits would then have the same shot noise, which
does not average away as the error bars assume. So each run gets a random stream of its own.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from math import inf
from numbers import Integral
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ControlledGate, Gate, ParameterExpression, Qubit
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from .._circuits.instructions import has_blocks
from .adapter import JobKey, SamplerAdapter
from .backends import is_ideal_aer, is_plain
from .internals import on_backend, simulator_of, with_options, with_seed
from .limits import Limits, Traits

_DENSITY_MATRIX_QUBITS = 12  # 270 MB
_SEEDS_OF_A_ROW = 2048  # Aer starts the rows of a run 2,113 seeds apart
LATE_BINDING = "runtime_parameter_bind_enable"


class StatevectorAdapter(SamplerAdapter):
    """An integer seed gives every binding the same shots, so each job gets a generator instead."""

    @property
    def traits(self) -> Traits:
        if not is_plain(self.sampler, StatevectorSampler):  # any other may add noise and rules
            return super().traits
        reason = "the sampler is noiseless, so twirling cannot help"
        return replace(super().traits, no_twirl=reason, is_noiseless=True)

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        if not isinstance(seed := self.sampler.seed, Integral):
            return super().submit(pubs, key)
        generator = np.random.default_rng(key.seed_from(int(seed)))
        return SamplerAdapter(with_seed(self.sampler, generator)).submit(pubs, key)


class LocalBackendAdapter(SamplerAdapter):
    """``BackendSamplerV2`` on a simulator, which gives each of its runs the same seed."""

    def limits_for(self, circuits: Sequence[QuantumCircuit]) -> Limits:
        return self.limits if self.traits.is_noiseless else with_short_rows(self.limits, circuits)

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        return SamplerAdapter(self._for_job(key)).submit(pubs, key)

    @property
    def _simulator(self) -> Any:
        return self.sampler.backend

    def _for_job(self, key: JobKey) -> Any:
        """Return the sampler, or if it is seeded a copy whose runs each get a seed of their own."""
        sampler = self.sampler
        options = self.sampler.options
        seeds = (
            getattr(sampler, "seed", None),
            getattr(options, "seed_simulator", None),
            (options.run_options or {}).get("seed_simulator"),
            self._simulator.options.get("seed_simulator"),
        )
        if all(seed is None for seed in seeds) or not is_plain(
            sampler, AerSampler, BackendSamplerV2
        ):
            return sampler
        return on_backend(sampler, with_own_streams(self._simulator, key))


class AerAdapter(LocalBackendAdapter):
    """Keeps clear of the bindings that Aer gets wrong."""

    @property
    def traits(self) -> Traits:
        sampler = self.sampler
        is_ideal = is_ideal_aer(self._simulator, sampler.options.run_options)
        return replace(super().traits, is_noiseless=is_plain(sampler, AerSampler) and is_ideal)

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        pubs = [with_plain_controls(pub) for pub in pubs]
        sampler = self._for_job(key)
        binds_late = sampler.options.run_options.get(LATE_BINDING) or getattr(
            self._simulator.options, LATE_BINDING, False
        )
        if binds_late and any(pub.circuit.has_control_flow_op() for pub in pubs):  # it would fail
            run_options = {**sampler.options.run_options, LATE_BINDING: False}
            sampler = with_options(sampler, replace(sampler.options, run_options=run_options))
        return SamplerAdapter(sampler).submit(pubs, key)

    @property
    def _simulator(self) -> AerSimulator:
        return simulator_of(self.sampler)

    def _noise_options(self) -> Any:
        return self.sampler.options, self._simulator.options


class SharedSimulator(AerSimulator):  # type: ignore[misc]
    """Aer's model of a fake backend, built once for all jobs of a call.

    Runtime's local mode would build it again for each job, or else copy it whole. Either takes
    longer than most simulations.
    """

    def __deepcopy__(self, memo: dict[int, Any]) -> SharedSimulator:
        return with_options(self, copy.copy(self.options))

    def suited_to(self, pubs: list[SamplerPub]) -> SharedSimulator:
        """Return a copy that takes a density matrix as long as that beats shot-by-shot runs.

        Aer by itself does so only above 2ⁿ shots, which a row of a few hundred seldom has.
        """
        suited = copy.deepcopy(self)
        if all(2 ** _width(pub.circuit) <= 4 * pub.shots for pub in pubs):
            suited.set_options(method="density_matrix")
        return suited


def with_short_rows(limits: Limits, circuits: Sequence[QuantumCircuit]) -> Limits:
    """Keep the shots of one row from running into the seeds of the next, where each has its own."""
    if all(_width(circuit) < _DENSITY_MATRIX_QUBITS for circuit in circuits):
        return limits
    return replace(limits, max_shots=_SEEDS_OF_A_ROW)


def _width(circuit: QuantumCircuit) -> float:
    """Return the number of qubits in use, or infinity if shots are simulated one by one."""
    used: set[Qubit] = set()
    measured: set[Qubit] = set()
    for item in (item for item in circuit.data if item.name != "barrier"):
        if has_blocks(item) or not measured.isdisjoint(item.qubits):
            return inf
        (measured if item.name == "measure" else used).update(item.qubits)
    return width if (width := len(used | measured)) <= _DENSITY_MATRIX_QUBITS else inf


def with_plain_controls(pub: SamplerPub) -> SamplerPub:
    """Return a PUB whose controlled rotations Aer binds rightly.

    Aer leaves the angle of a ``ControlledGate`` at 0, but binds a plain gate of the same name.
    """
    if (circuit := _plain_controls(pub.circuit)) is pub.circuit:
        return pub
    return SamplerPub(circuit, pub.parameter_values, pub.shots, validate=False)


def _plain_controls(circuit: QuantumCircuit) -> QuantumCircuit:
    may_hold_any = circuit.has_control_flow_op() or any(
        name.startswith(("c", "mc")) and name not in ("cx", "cz") for name in circuit.count_ops()
    )
    if not (circuit.num_parameters and may_hold_any):
        return circuit
    rewritten = circuit.copy_empty_like()
    for item in circuit.data:
        operation = item.operation
        if has_blocks(item):
            operation = operation.replace_blocks(list(map(_plain_controls, operation.blocks)))
        elif isinstance(operation, ControlledGate) and any(
            isinstance(angle, ParameterExpression) for angle in item.params
        ):
            operation = Gate(item.name, len(item.qubits), list(item.params), item.label)
        rewritten.append(operation, item.qubits, item.clbits)
    return rewritten


def with_own_streams(backend: Any, key: JobKey) -> Any:
    """Return a copy of a simulator for one job, whose runs take different seeds."""
    streamed = copy.copy(backend)
    streamed.sgem_key = key
    streamed.sgem_runs = 0
    streamed.__class__ = _streamed(backend.__class__)  # a subclass survives Runtime's deep copy
    return streamed


@cache
def _streamed(kind: Any) -> type:
    class Streamed(kind):  # type: ignore[misc]
        def run(self, *circuits: Any, seed_simulator: int | None = None, **options: Any) -> Any:
            seed = self.options.get("seed_simulator") if seed_simulator is None else seed_simulator
            if seed is not None:
                seed = self.sgem_key.seed_from(seed)
                if self.sgem_runs:
                    seed = int(np.random.default_rng([seed, self.sgem_runs]).integers(2**48))
                options["seed_simulator"] = seed
            self.sgem_runs += 1
            return super().run(*circuits, **options)

    return Streamed
