"""Noiseless stand-ins for other providers' services. None opens a socket.

Those of IonQ, AQT and Braket lie below the provider's own package, and refuse what the service
would. Each function returns a backend and the list in which its jobs are recorded. IQM's package
cannot be installed beside this one, so only the form of its results is copied.
"""

import json
import uuid
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.library import CZGate, RGate
from qiskit.quantum_info import Statevector
from qiskit.result import Result
from qiskit_aer import AerSimulator

from .backends import Device, target_of


class Rewritten(Device):
    """A backend whose results pass through ``rewrite(data, circuit)``, circuit by circuit."""

    def __init__(self, rewrite, width=4):
        super().__init__(target_of(width, RGate(0, 0), CZGate()))
        self._rewrite = rewrite

    def run(self, circuits, shots, **options):
        found = super().run(circuits, shots, **options).result().to_dict()
        for entry, circuit in zip(found["results"], circuits, strict=True):
            entry["data"] = self._rewrite(entry["data"], circuit)
        name = f"job-{len(self.jobs)}"
        return SimpleNamespace(
            result=lambda: Result.from_dict(found), job_id=lambda: name, status=lambda: "DONE"
        )


def iqm(width=4):
    """Binary shots with spaces between the registers, of which the unused are left out."""

    def rewrite(data, circuit):
        written = {bit for item in circuit.data for bit in item.clbits}
        used = [register for register in circuit.cregs if written.intersection(register)]
        indices = [[circuit.find_bit(bit).index for bit in register] for register in used]
        shots = [
            " ".join("".join(str(int(shot, 16) >> i & 1) for i in own) for own in indices)[::-1]
            for shot in data["memory"]
        ]
        return {"memory": shots, "counts": Counter(shots)}

    backend = Rewritten(rewrite, width)
    return backend, backend.jobs


class IonqService:
    """Takes the place of IonQ's REST client."""

    def __init__(self):
        self.jobs, self._answers, self._rng = [], {}, np.random.default_rng(1)

    def submit_job(self, job):
        from qiskit_ionq.helpers import qiskit_to_ionq

        body = json.loads(qiskit_to_ionq(job.circuit, job.backend(), job._passed_args))
        name = f"job-{len(self.jobs)}"
        self.jobs.append(body)
        answer = {"status": "completed", "type": body["type"], "metadata": body["metadata"]}
        run = self._dynamic if body["type"] == "ionq.qasm3.v1" else self._static
        self._answers[name] = answer | run(name, job.circuit, body)
        return {"id": name}

    def retrieve_job(self, name):
        return self._answers[name]

    def get_results(self, results_url, **_):
        return self._answers[results_url]

    def get_artifact(self, _, name, **__):
        return self._answers[name]

    def _static(self, name, circuits, body):
        """The service reads all qubits, and its simulator gives their exact probabilities."""
        histograms = {}
        for number, circuit in enumerate(circuits):
            exact = Statevector(circuit.remove_final_measurements(False)).probabilities()
            shots = self._rng.choice(len(exact), body["shots"], p=exact / exact.sum())
            if body.get("noise", {}).get("model") != "ideal":
                exact = np.bincount(shots) / len(shots)
            child = f"{name}.{number}"
            histograms[child] = {str(key): p for key, p in enumerate(exact.tolist()) if p > 1e-12}
            self._answers[child] = {"results": {"shots": {"url": f"{child}/shots"}}}
            self._answers[f"{child}/shots"] = shots.astype(str).tolist()
        self._answers[f"{name}/all"] = histograms
        return {
            "child_job_ids": list(histograms),
            "stats": {"qubits": body["input"]["qubits"]},
            "results": {"probabilities": {"url": f"{name}/all"}}
            | self._answers[f"{name}.0"]["results"],
        }

    def _dynamic(self, name, _, body):
        simulator = AerSimulator(seed_simulator=10**7 * len(self.jobs))
        circuit = transpile(qasm3.loads(body["input"]["data"]), simulator, optimization_level=0)
        names = [register.name for register in circuit.cregs]
        shots = simulator.run(circuit, shots=body["shots"], memory=True).result().get_memory()
        registers = [dict(zip(names, shot[::-1].split(), strict=True)) for shot in shots]
        self._answers[f"{name}/shots"] = {"shots": [{"registers": each} for each in registers]}
        form = pytest.importorskip("qiskit_ionq.constants").ResultFormat.SHOTS_V2
        return {"results": {form: {"id": f"{name}/shots"}}}


def ionq(name="ionq_qpu.forte-1", width=4):
    module = pytest.importorskip("qiskit_ionq.ionq_backend")
    kind = module.IonQSimulatorBackend if name == "simulator" else module.IonQQPUBackend
    with mock.patch.object(module, "get_n_qubits", return_value=width):  # it asks the service
        backend = kind(None, name)
    backend._client = IonqService()
    return backend, backend._client.jobs


def aqt(width=4):
    """AQT's cloud resource and job, over an HTTP transport that answers by itself."""
    resource = pytest.importorskip("qiskit_aqt_provider._cloud.resource")
    import httpx
    from aqt_connector.models.arnica.response_bodies.jobs import RRFinished

    jobs, results, rng = [], {}, np.random.default_rng(1)

    def simulate(sent):
        circuit = QuantumCircuit(sent["number_of_qubits"])
        for step in sent["quantum_circuit"][:-1]:
            angles = [np.pi * step[name] for name in ("theta", "phi") if name in step]
            qubits = step.get("qubits") or [step["qubit"]]
            getattr(circuit, step["operation"].lower())(*angles, *qubits)
        exact = Statevector(circuit).probabilities()
        shots = rng.choice(len(exact), sent["repetitions"], p=exact / exact.sum())
        return (shots[:, None] >> np.arange(circuit.num_qubits) & 1).tolist()

    def answer(request):
        jobs.append(circuits := json.loads(request.content)["payload"]["circuits"])
        name = uuid.UUID(int=len(jobs))
        results[name] = RRFinished(result=dict(enumerate(map(simulate, circuits))))
        job = {"job_id": str(name), "resource_id": "ibex", "workspace_id": "tests"}
        return httpx.Response(200, json={"job": job})

    account = mock.Mock()
    account.job_service.fetch_job_state = lambda _, name: results[name]
    client = httpx.Client(transport=httpx.MockTransport(answer), base_url="http://aqt.invalid")
    details = SimpleNamespace(id="ibex", available_qubits=width)
    return resource.CloudResource(account, client, "tests", details), jobs


def braket(shots_range=(1, 20_000), sets=None, pragmas=("verbatim",), width=4, maker="iqm"):
    """Braket's backend over a device of IQM or IonQ. ``sets`` are its program sets' limits."""
    provider = pytest.importorskip("qiskit_braket_provider")
    import networkx
    from braket.aws import AwsDeviceType
    from braket.circuits import Gate
    from braket.device_schema.ionq import IonqDeviceCapabilities
    from braket.device_schema.iqm import IqmDeviceCapabilities
    from braket.devices import LocalSimulator

    program = "braket.ir.openqasm.program"
    capabilities, gates = {
        "iqm": (IqmDeviceCapabilities, ["prx", "cz", "barrier"]),
        "ionq": (IonqDeviceCapabilities, ["gpi", "gpi2", "zz"]),
    }[maker]
    actions = {program: {"supportedOperations": gates, "supportedPragmas": list(pragmas)}}
    actions |= {f"{program}_set": sets} if sets else {}
    connectivity = {"fullyConnected": True, "connectivityGraph": {}}
    properties = {
        "service": {"executionWindows": [], "shotsRange": list(shots_range)},
        "action": {k: {"version": ["1"], "actionType": k, **v} for k, v in actions.items()},
        "paradigm": {"qubitCount": width, "nativeGateSet": gates, "connectivity": connectivity},
        "deviceParameters": {},
    }
    tasks, simulator = [], LocalSimulator()

    def accept(circuits, shots):
        assert shots_range[0] <= shots <= shots_range[1]
        gates = (sum(isinstance(i.operator, Gate) for i in each.instructions) for each in circuits)
        assert maker != "ionq" or max(gates) <= 2000
        tasks.append(circuits)
        np.random.seed(len(tasks))  # noqa: NPY002, as Braket's simulator takes no seed

    def run(program_set):
        accept(program_set.entries, program_set.shots_per_executable)
        assert program_set.total_executables <= sets["maximumExecutables"]
        least = sets.get("minimumTotalShots", 0)
        assert least <= program_set.total_shots <= sets["maximumTotalShots"]
        return simulator.run(program_set, shots=program_set.total_shots)

    def run_batch(circuits, shots):
        done = [accept([each], shots) or simulator.run(each, shots=shots) for each in circuits]
        return SimpleNamespace(tasks=done)

    device = SimpleNamespace(
        name="garnet",
        arn=f"arn:stand-in::device/qpu/{maker}/device",
        type=AwsDeviceType.QPU,
        properties=capabilities.parse_obj(properties),
        topology_graph=networkx.complete_graph(width, networkx.DiGraph),
        gate_calibrations=None,
        aws_session=mock.Mock(),
        run=run,
        run_batch=run_batch,
    )
    return provider.BraketAwsBackend(device=device), tasks


GARNET = {"maximumExecutables": 100, "maximumTotalShots": 200_000}
