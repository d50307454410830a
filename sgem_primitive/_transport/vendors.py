"""The rules of Amazon Braket, AQT, IonQ and IQM that their backends do not state."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobError
from qiskit.transpiler.passes import GatesInBasis

from .._circuits.gates import DeviceRules
from .._findings import Kind
from .adapter import JobKey
from .backend_adapter import BackendAdapter, BackendJob
from .internals import aqt_resource_of, braket_device_of
from .limits import CircuitLimit, CircuitPrice, Limits, Traits

# AWS, "Amazon Braket Quotas".
_BRAKET_TASK_BYTES = 5_000_000
_BRAKET_IONQ_GATES = 2000
# Above the OpenQASM that Braket's client writes for an instruction, beside its name and angles.
_QUBIT_BYTES = len("$100, ")
_LINE_BYTES = len("();\\n")
_MEASUREMENT_BYTES = len("b[100] = ")
_PROGRAM_BYTES = 300

_IONQ_OPTIONS_LOCK = threading.Lock()


class BraketAdapter(BackendAdapter):
    """Reads the limits from the device's properties, and keeps its compiler off the circuits."""

    @property
    def limits(self) -> Limits:
        if not self._is_remote:
            return super().limits
        properties = braket_device_of(self._backend).properties
        least, most = properties.service.shotsRange
        sets = properties.action.get("braket.ir.openqasm.program_set")
        circuit_limits = [CircuitLimit(_BRAKET_TASK_BYTES, "bytes", self._bytes)]
        if self._is_device and "/ionq/" in braket_device_of(self._backend).arn:
            circuit_limits.append(CircuitLimit(_BRAKET_IONQ_GATES, "gates", self._gates))
        return replace(
            super().limits,
            circuit_limits=tuple(circuit_limits),
            max_upload_bytes=_BRAKET_TASK_BYTES if sets else None,
            count_bytes=self._bytes if sets else None,
            max_shots=most,
            min_shots=max(1, least),
            max_rows=sets.maximumExecutables if sets else 1,
            max_executions=sets.maximumTotalShots if sets else None,
            min_executions=getattr(sets, "minimumTotalShots", None),
        )

    @property
    def traits(self) -> Traits:
        if self._is_device and self.limits.max_rows == 1:  # each task is billed
            return Traits(circuit_price=CircuitPrice.BILLED)
        return super().traits

    @property
    def rules(self) -> DeviceRules:
        return replace(super().rules, may_drop_barriers=not self._runs_verbatim)

    def require_runnable(self, pub: SamplerPub, name: str) -> None:
        super().require_runnable(pub, name)
        if pub.shots < (least := self.limits.min_shots):
            raise ValueError(
                f"{name} has {pub.shots} shots, but {self._backend.name} takes at least {least}."
            )
        if not self._is_device:
            return
        native = GatesInBasis(target=self._backend.target)
        native(pub.circuit)
        is_optimised = self._transpiles and self._run_options.get("optimization_level")
        if is_optimised or not (self._runs_verbatim and native.property_set["all_gates_in_basis"]):
            self.notes.append(Kind.BRAKET_COMPILES())

    def _as_sent(self, circuit: QuantumCircuit) -> QuantumCircuit:
        if self._transpiles and self._runs_verbatim:
            return transpile(circuit, self._backend, optimization_level=0)
        return circuit

    def _gates(self, circuit: QuantumCircuit) -> int:
        return _num_gates(self._as_sent(circuit))

    def _bytes(self, circuit: QuantumCircuit) -> int:
        """Return the size of a circuit's program, a little above what Braket's client writes."""
        return _PROGRAM_BYTES + sum(
            len(item.name)
            + sum(len(f"{angle}, ") for angle in item.params)
            + _QUBIT_BYTES * len(item.qubits)
            + _MEASUREMENT_BYTES * len(item.clbits)
            + _LINE_BYTES
            for item in self._as_sent(circuit).data
        )

    @property
    def _is_remote(self) -> bool:
        return hasattr(self._backend, "queue_depth")

    @property
    def _is_device(self) -> bool:
        return self._is_remote and braket_device_of(self._backend).type.value == "QPU"

    @property
    def _runs_verbatim(self) -> bool:
        if not self._is_device or self._run_options.get("verbatim") is False:
            return False
        action = braket_device_of(self._backend).properties.action["braket.ir.openqasm.program"]
        return "verbatim" in (action.supportedPragmas or ["verbatim"])

    def _run(self, circuits: list[QuantumCircuit], options: dict[str, Any]) -> Any:
        options.pop(self.seed_option, None)  # Braket passes on what it does not know
        if self._runs_verbatim and not options.get("verbatim"):
            # With native, the client transpiles and then marks the result as verbatim.
            options["native" if self._transpiles else "verbatim"] = True
        return self._backend.run(circuits, **options)


class AqtAdapter(BackendAdapter):
    """AQT limits a circuit's operations, which its offline simulator does not check."""

    @property
    def limits(self) -> Limits:
        operations = CircuitLimit(2000, "operations", self._operations)
        return replace(super().limits, max_shots=2000, circuit_limits=(operations,))

    def _operations(self, circuit: QuantumCircuit) -> int:
        """Count operations as AQT does: Z rotations too, and all measurements together as one."""
        if self._transpiles:
            circuit = transpile(circuit, aqt_resource_of(self._backend), optimization_level=0)
        return 1 + _num_gates(circuit)


class IonqAdapter(BackendAdapter):
    """IonQ takes a circuit with a reset or a mid-circuit measurement only alone in its job."""

    seed_option = "sampler_seed"

    @property
    def limits(self) -> Limits:
        limits = replace(super().limits, dynamic_runs_alone=True)
        # The ideal simulator's seed would give all circuits of a job the same shots.
        is_seeded = self._is_ideal and self._options[self.seed_option] is not None
        return replace(limits, max_rows=1) if is_seeded else limits

    @property
    def traits(self) -> Traits:
        reason = "the simulator is noiseless, so twirling cannot help" if self._is_ideal else ""
        return replace(super().traits, no_twirl=reason)

    @property
    def _options(self) -> dict[str, Any]:
        return {**vars(self._backend.options), **self._run_options}

    @property
    def _is_ideal(self) -> bool:
        is_simulator = self._backend.name == "ionq_simulator"
        return bool(is_simulator and self._options["noise_model"] == "ideal")

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> BackendJob:
        with _IONQ_OPTIONS_LOCK:  # the noisy simulator takes its seed from the backend alone
            seed = self._backend.options.get(self.seed_option)
            try:
                return super().submit(pubs, key)
            finally:
                self._backend.set_options(**{self.seed_option: seed})

    def _run(self, circuits: list[QuantumCircuit], options: dict[str, Any]) -> Any:
        self._backend.set_options(**{self.seed_option: options.get(self.seed_option)})
        try:
            return super()._run(circuits, options)
        except JobError as refusal:
            # Before it sends anything, the client refuses such a circuit even in a list of one.
            if len(circuits) > 1 or "single-circuit" not in str(refusal):
                raise
        return super()._run(circuits[0], options)


class IqmAdapter(BackendAdapter):
    """IQM always returns its shots, and warns of options that it does not know."""

    def _run(self, circuits: list[QuantumCircuit], options: dict[str, Any]) -> Any:
        return self._backend.run(circuits, **options)


def _num_gates(circuit: QuantumCircuit) -> int:
    return sum(item.name not in ("barrier", "measure") for item in circuit.data)
