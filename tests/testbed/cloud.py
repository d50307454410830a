"""A strict stand-in for IBM's REST service. It opens no socket.

Runtime's own service, backends, sessions, samplers, jobs, schemas and decoders run on top of it.
It refuses what the cloud would, lets jobs wait and fail, and can lose any request or any reply.
The counts have a fake device's readout errors, and depolarising errors on two-qubit gates.
"""

import json
import threading
from collections import Counter
from dataclasses import dataclass, field
from functools import cache, cached_property, wraps
from pathlib import Path

from ibm_quantum_schemas.common import CompressedTensorModel
from ibm_quantum_schemas.executor.version_2_0 import ParamsModel, QuantumProgramResultModel
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime import QiskitRuntimeService, RuntimeDecoder, RuntimeEncoder, fake_provider
from qiskit_ibm_runtime.api.exceptions import RequestsApiError
from qiskit_ibm_runtime.exceptions import IBMNotAuthorizedError
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.converters import quantum_program_from_2_0
from qiskit_ibm_runtime.utils.utils import is_isa_circuit
from requests import HTTPError

from ..helpers import fake

PATIENCE_SECONDS = 60
INSTANCE = "crn:stand-in"
DROPPED = "('Connection aborted.', RemoteDisconnected('Remote end closed connection'))"
WEIGHTS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "cx": 5, "measure": 10, "reset": 17}
STATES = {
    "finish": {"status": "Completed"},
    "wait": {"status": "Queued"},
    "cancel": {"status": "Cancelled"},
    "fail": {"status": "Failed", "reason": "The fridge warmed up."},
    "expire": {"status": "Failed", "reason": "Session has been closed.", "reason_code": 1217},
    "expire as cancelled": {
        "status": "Cancelled",
        "reason": "Session has been closed.",
        "reason_code": 1217,
    },
    "run too long": {"status": "Cancelled", "reason": "Ran too long.", "reason_code": 1305},
}


@cache
def simulator(device):
    """Aer reads the whole model again for each PUB, so it is kept small."""
    model = NoiseModel.from_backend(fake(device), gate_error=False, thermal_relaxation=False)
    model.add_all_qubit_quantum_error(depolarizing_error(0.015, 2), ["cx", "cz", "ecr"])
    return AerSimulator(noise_model=model)


@dataclass
class StoredJob:
    """What the service keeps of a job. ``fate`` is a key of ``STATES``."""

    id: str
    backend: str
    tags: list
    session_id: str | None
    private: bool
    body: str = field(repr=False)
    fate: str = "finish"
    late_refusal: str = ""
    result: str = field(default="", repr=False)
    downloads: int = 0

    @cached_property
    def program(self):
        program = quantum_program_from_2_0(ParamsModel.model_validate_json(self.body))[0]
        for item in program.items:
            if hasattr(item, "samplex"):
                item.samplex.finalize()
        return program

    @property
    def executions(self):
        return self.program.shots * sum(item.size() for item in self.program.items)

    def count(self, weights):
        """The most weight of instructions on one qubit, over all bindings."""
        loads = Counter()
        for item in self.program.items:
            for step in item.circuit.data:
                loads.update(dict.fromkeys(step.qubits, weights.get(step.name, 0) * item.size()))
        return max(loads.values())

    def summary(self):
        kept = {key: getattr(self, key) for key in ("id", "backend", "tags", "session_id")}
        program = {"id": "executor"}
        state = STATES[self.fate] | ({"reason": self.late_refusal} if self.late_refusal else {})
        return {**kept, "private": self.private, "state": state, "program": program}


def request(handler):
    """Counts the requests of a kind, and applies the fault that is set for this one."""

    @wraps(handler)
    def handle(cloud, *args, **kwargs):
        key = handler.__name__, cloud.requests[handler.__name__]
        cloud.requests[handler.__name__] += 1
        fault = cloud.faults.get(key)
        if fault == 401:  # the client raises this one from the HTTP library's own error
            raise IBMNotAuthorizedError("401 Client Error: Unauthorized") from HTTPError()
        if isinstance(fault, int):
            raise RequestsApiError(f"{fault} Error: the request was refused.", fault)
        reply = None if fault == "lose request" else handler(cloud, *args, **kwargs)
        if fault:
            raise RequestsApiError(DROPPED)
        return reply

    return handle


class Cloud:
    """Takes the place of Runtime's REST client.

    Attributes:
        fates: What the n-th submission does, if not finish at once: "refuse" or a key of STATES.
        faults: By kind of request and its number, a status code, "lose request" or "lose reply".
        rule: Given a job's circuits, each with its number of bindings, it may return a refusal.
        refuses_late: Whether that rule fails the job in the queue, in place of refusing it.
    """

    _instance = INSTANCE

    def __init__(self, device="ManilaV2"):
        self.device, self.name = device, fake(device).name.replace("fake", "ibm")
        self.jobs, self.sessions, self.fates, self.faults = [], {}, {}, {}
        self.requests = Counter()
        self.rule, self.refuses_late = lambda items: "", False
        self.max_executions, self.max_tags, self.max_bytes = 10_000_000, 8, 50 * 10**6
        self.max_broadcasts, self.max_instructions = 2400, 26_800_000
        self._arrived = threading.Condition()

    @cached_property
    def service(self):
        """Runtime's real service, built without an account."""
        service = QiskitRuntimeService.__new__(QiskitRuntimeService)
        devices = [(self.name, False), (self.name.replace("ibm", "mock"), False)]
        vars(service).update(
            _channel="ibm_quantum_platform",
            _instance_auto=True,
            _active_api_client=self,
            _api_clients={INSTANCE: self},
            _backend_configs={},
            _backends_info_per_instance={},
            _backend_instance_groups=[],
            _resolve_cloud_instances=lambda instance: [(INSTANCE, devices)],
        )
        return service

    @cached_property
    def backend(self):
        return self.service.backend(self.name, use_fractional_gates="fractional" in self.name)

    @property
    def attempts(self):
        return self.requests["program_run"]

    @property
    def shots(self):
        return sum(job.executions for job in self.jobs)

    @property
    def shots_run(self):
        return sum(job.executions for job in self.jobs if job.fate == "finish")

    @property
    def closed(self):
        return [name for name, is_open in self.sessions.items() if not is_open]

    def result_of(self, number):
        """A job's result as a user without this library would fetch it."""
        return self.service.job(self.jobs[number].id).result()

    def wait_for_job(self, number):
        with self._arrived:
            assert self._arrived.wait_for(lambda: len(self.jobs) > number, PATIENCE_SECONDS)
        return self.jobs[number]

    def export(self):
        """The jobs as JSON can hold them, for ``StoredJob(**job)``."""
        names = StoredJob.__dataclass_fields__.keys() - {"downloads", "late_refusal"}
        return [{name: getattr(job, name) for name in sorted(names)} for job in self.jobs]

    def backend_configuration(self, backend_name, **_):
        return {**self._device_file("conf"), "backend_name": backend_name}

    def backend_properties(self, backend_name, **_):
        return self._device_file("props")

    def backend_status(self, backend_name):
        status = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": backend_name, "backend_version": "1", **status}

    @request
    def cloud_usage(self):
        return {}

    @request
    def create_session(self, backend, instance, max_time, mode):
        name = f"{mode}-{len(self.sessions)}"
        self.sessions[name] = True
        return {"id": name}

    @request
    def close_session(self, session_id):
        self.sessions[session_id] = False

    @request
    def session_details(self, session_id):
        is_open = self.sessions[session_id]
        state = "active" if is_open else "closed"
        return {"id": session_id, "state": state, "accepting_jobs": is_open}

    @request
    def program_run(self, backend_name, params, session_id, job_tags, private, **_):
        fate = self.fates.get(self.attempts - 1, "finish")
        body = json.dumps(params, cls=RuntimeEncoder, allow_nan=False)
        name = f"job-{len(self.jobs)}"
        job = StoredJob(name, backend_name, job_tags or [], session_id, bool(private), body, fate)
        by_rule = self.rule([(item.circuit, item.size()) for item in job.program.items])
        if by_rule and self.refuses_late:
            job.fate, job.late_refusal = "fail", by_rule
        elif refusal := by_rule or self._refusal(job):
            raise RequestsApiError(f"400 Client Error: Bad Request. {refusal}", 400)
        with self._arrived:
            self.jobs.append(job)
            self._arrived.notify_all()
        return job.summary()

    @request
    def job_get(self, job_id, exclude_params=True):
        job = self._find(job_id)
        if exclude_params or job.private:
            return job.summary()
        whole = json.dumps({**job.summary(), "params": json.loads(job.body)})
        return json.loads(whole, cls=RuntimeDecoder)

    @request
    def jobs_get(self, limit, skip, job_tags, descending, include_mocks=False, **_):
        shown = [job for job in self.jobs if include_mocks or not job.backend.startswith("mock")]
        found = [job.summary() for job in shown if set(job_tags or ()) <= set(job.tags)]
        return {"jobs": found[:: -1 if descending else 1][skip : skip + limit], "count": len(found)}

    @request
    def job_cancel(self, job_id):
        job = self._find(job_id)
        if job.fate != "wait":
            raise RequestsApiError("409 Client Error: Conflict", 409)
        job.fate = "cancel"

    @request
    def job_metadata(self, job_id):
        seconds = 2 * (self._find(job_id).fate == "finish")
        return {
            "usage": {
                "status": "complete",
                "qpu_charge_time_seconds": seconds,
                "value": seconds / 8,
            }
        }

    @request
    def job_results(self, job_id):
        job = self._find(job_id)
        if job.fate != "finish" or (job.private and job.downloads):
            return ""
        job.downloads += 1
        job.result = job.result or self._simulate(job)
        return job.result

    def _device_file(self, kind):
        folder = Path(fake_provider.__file__).parent / "backends" / self.name.removeprefix("ibm_")
        return json.loads(next(folder.glob(f"{kind}_*.json")).read_text())

    def _find(self, job_id):
        for job in self.jobs:
            if job.id == job_id:
                return job
        raise RequestsApiError("404 Client Error: Not Found", 404)

    def _refusal(self, job):
        target = fake(self.device).target
        rules = {
            "The instance has used up its time.": job.fate == "refuse",
            "Session has been closed.": job.session_id in self.closed,
            "Too many tags.": len(job.tags) > self.max_tags,
            "The upload is too large.": len(job.body) > self.max_bytes,
            "Too many broadcasts.": job.count({"if_else": 1}) > self.max_broadcasts,
            "Too many instructions on a qubit.": job.count(WEIGHTS) > self.max_instructions,
            "The job exceeds the limit of executions.": job.executions > self.max_executions,
            **{is_isa_circuit(item.circuit, target): True for item in job.program.items},
        }
        return " ".join(text for text, broken in rules.items() if broken).strip()

    def _simulate(self, job):
        number = self.jobs.index(job)
        options = SimulatorOptions(seed_simulator=10**7 * (1 + number))
        items = run_quantum_program(simulator(self.device), job.program, options)
        tensors = [{k: CompressedTensorModel.from_numpy(v) for k, v in i.items()} for i in items]
        sent, start = json.loads(job.body)["quantum_program"], f"2026-01-05T09:{number % 60:02}"
        span = {"start": f"{start}:00", "stop": f"{start}:02", "parts": []}
        return QuantumProgramResultModel(
            data=[{"results": results, "metadata": {}} for results in tensors],
            metadata={"chunk_timing": [span]},
            semantic_role=sent["semantic_role"],
            passthrough_data=sent["passthrough_data"],
        ).model_dump_json()
