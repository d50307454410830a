"""Offline devices with other providers' gate sets."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from qiskit.circuit import Measure, Parameter
from qiskit.circuit.library import UnitaryGate
from qiskit.providers import BackendV2, JobError, JobStatus, Options
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator


def target_of(num_qubits, *gates):
    """A device that runs these gates, at any angles, on any qubits."""
    target = Target(num_qubits=num_qubits)
    for gate in (*gates, Measure()):
        angles = [Parameter(f"angle{place}") for place in range(len(gate.params))]
        target.add_instruction(gate.base_class(*angles))
    return target


class Device(BackendV2):
    """Another provider's backend. It keeps what it gets, compiles it and simulates it."""

    def __init__(self, target, noise=None, compile=lambda circuit: circuit, **limits):
        super().__init__(name="device")
        self._target, self._compile, self._limits = target, compile, limits
        self._simulator, self.jobs = AerSimulator(noise_model=noise, seed_simulator=1), []

    target = property(lambda self: self._target)
    max_circuits = property(lambda self: self._limits.get("circuits"))
    max_shots = property(lambda self: self._limits.get("shots"))

    @property
    def circuits(self):
        return [circuit for job in self.jobs for circuit in job]

    @classmethod
    def _default_options(cls):
        return Options(shots=1024)

    def run(self, circuits, shots, **options):
        assert shots <= (self.max_shots or shots)
        assert len(circuits) <= (self.max_circuits or len(circuits))
        assert all(circuit.count_ops().keys() - {"barrier", "measure"} for circuit in circuits)
        self.jobs.append(circuits)
        options["seed_simulator"] = 10**7 * len(self.jobs)
        return self._simulator.run(list(map(self._compile, circuits)), shots=shots, **options)


class RemoteDevice(Device):
    """A backend behind a connection, with the ``faults``, ``fates`` and ``rule`` of a ``Cloud``.

    Its requests are "submit", "status", "download" and "cancel". Its rule is given the circuits.
    """

    def __init__(self, target, noise, **limits):
        super().__init__(target, noise, **limits)
        self.faults, self.fates, self.requests, self.shots_run = {}, {}, Counter(), 0
        self.rule, self.refuses_late = lambda circuits: "", False

    def run(self, circuits, shots, **options):
        return self._request("submit", lambda: self._accept(circuits, shots, options))

    def _accept(self, circuits, shots, options):
        number, failure = len(self.jobs), self.rule(circuits)
        if failure and not self.refuses_late:
            raise JobError(failure)
        failure = failure or (number in self.fates and "The fridge warmed up.")
        done = super().run(circuits, shots, **options)
        self.shots_run += 0 if failure else shots * len(circuits)

        def download():
            if failure:
                raise JobError(failure)
            return done.result()

        status = JobStatus.ERROR if failure else JobStatus.DONE
        return SimpleNamespace(
            job_id=lambda: f"job-{number}",
            result=lambda: self._request("download", download),
            status=lambda: self._request("status", lambda: status),
            cancel=lambda: self._request("cancel", lambda: None),
        )

    def _request(self, kind, handle):
        fault = self.faults.get((kind, self.requests[kind]))
        self.requests[kind] += 1
        reply = None if fault == "lose request" else handle()
        if fault:
            raise ConnectionError("the connection dropped")
        return reply


def as_matrices(circuit):
    """Aer knows no provider's own gates. The label lets noise attach to them."""
    compiled = circuit.copy_empty_like()
    for item in circuit.data:
        is_own = not item.is_standard_gate() and item.name not in ("barrier", "measure")
        operation = UnitaryGate(np.array(item.operation), item.name) if is_own else item.operation
        compiled.append(operation, item.qubits, item.clbits)
    return compiled
