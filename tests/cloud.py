"""A strict stand-in for IBM's cloud, behind Runtime's real client.

Runtime's local mode checks next to nothing. This refuses what the cloud would, lets jobs wait
and fail, and still gets its counts from the fake device's noise model.
"""

import copy
import json
import threading

from qiskit_ibm_runtime import Executor, Session
from qiskit_ibm_runtime.exceptions import (
    IBMRuntimeError,
    RuntimeInvalidStateError,
    RuntimeJobFailureError,
    RuntimeJobNotFound,
)
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS
from qiskit_ibm_runtime.utils.utils import is_isa_circuit

FINAL = ("DONE", "ERROR", "CANCELLED")
PATIENCE_SECONDS = 60


class CloudJob:
    def __init__(self, cloud, executor, program, simulate):
        self._id, self._cloud, self._simulate = f"job-{len(cloud.submitted)}", cloud, simulate
        self._status, self._result = "QUEUED", None
        self.tags, self.mode = list(executor.options.environment.job_tags), executor.mode
        self.program = program
        self.executions = program.shots * sum(item.size() for item in program.items)
        self.downloads = self.failing_downloads = 0

    def job_id(self):
        return self._id

    def status(self):
        return self._status

    def usage(self):
        return 2.0 * (self._status == "DONE")

    def finish(self):
        self._result = self._simulate().result()
        self._end("DONE")

    def fail(self):
        self._end("ERROR")

    def cancel(self):
        if self._status in FINAL:
            raise RuntimeInvalidStateError("Job cannot be cancelled.")
        self._end("CANCELLED")

    def result(self):
        with self._cloud.changed:
            assert self._cloud.changed.wait_for(lambda: self._status in FINAL, PATIENCE_SECONDS)
        if self._status == "ERROR":
            raise RuntimeJobFailureError("Unable to retrieve job result. The fridge warmed up.")
        if self._status == "CANCELLED":
            raise RuntimeInvalidStateError("Unable to retrieve result. Job was cancelled.")
        self.downloads += 1
        if self.downloads <= self.failing_downloads:
            raise ConnectionError("Connection reset by peer")
        return copy.deepcopy(self._result)

    def _end(self, status):
        with self._cloud.changed:
            self._status = status
            self._cloud.changed.notify_all()


class Cloud:
    """Also the service. ``fates`` says what the n-th job does, if not finish at once."""

    def __init__(self, monkeypatch):
        self.submitted, self.closed, self.fates = [], [], {}
        self.max_executions, self.attempts = 10_000_000, 0
        self.changed = threading.Condition()
        run_locally, close = Executor.run, Session.close

        def run(executor, program, dry_run=False):
            return self._accept(executor, program, lambda: run_locally(executor, program))

        def close_and_record(session):
            self.closed.append(session)
            close(session)

        monkeypatch.setattr(Executor, "run", run)
        monkeypatch.setattr(Session, "close", close_and_record)

    def job(self, job_id):
        for job in self.submitted:
            if job.job_id() == job_id:
                return job
        raise RuntimeJobNotFound(f"Job not found: {job_id}")

    def jobs(self, *, job_tags, limit=10, descending=True):
        found = [job for job in self.submitted if set(job_tags) <= set(job.tags)]
        return found[:: -1 if descending else 1][:limit]

    def wait_for_job(self, number):
        with self.changed:
            assert self.changed.wait_for(lambda: len(self.submitted) > number, PATIENCE_SECONDS)
        return self.submitted[number]

    @property
    def shots(self):
        return sum(job.executions for job in self.submitted)

    def _accept(self, executor, program, simulate):
        fate = self.fates.get(self.attempts, "finish")
        self.attempts += 1
        if fate == "refuse":
            raise IBMRuntimeError("Failed to run program: the instance has used up its time.")
        if executor.mode is not None and executor.mode in self.closed:
            raise IBMRuntimeError("Failed to run program: Session has been closed. Code 1217.")
        encoder = QUANTUM_PROGRAM_PARAMS_CONVERTERS[Executor._SCHEMA_VERSION].encoder
        json.dumps(encoder(program, executor.options).model_dump(mode="json"), allow_nan=False)
        for item in program.items:
            if problem := is_isa_circuit(item.circuit, executor.backend().target):
                raise IBMRuntimeError(problem)
        job = CloudJob(self, executor, program, simulate)
        if job.executions > self.max_executions:
            raise IBMRuntimeError("The job exceeds the limit of executions.")
        if fate != "wait":
            getattr(job, fate)()
        with self.changed:
            self.submitted.append(job)
            self.changed.notify_all()
        return job
