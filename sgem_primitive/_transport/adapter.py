"""The one place that talks to a wrapped sampler, and knows how samplers differ."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, is_dataclass
from datetime import datetime
from enum import Enum
from functools import cached_property
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BackendSamplerV2, BaseSamplerV2, PrimitiveResult, StatevectorSampler
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import BackendV2, JobStatus
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import IBMBackend, SamplerV2, fake_provider
from qiskit_ibm_runtime.fake_provider.fake_backend import FakeBackendV2

from .._circuits.gates import DeviceRules, GateSet
from .._circuits.isa import require_valid_rzz
from .limits import Limits
from .traits import RowPrice, Traits

_TRANSPILING_PROVIDERS = ("qiskit_aqt_provider", "qiskit_braket_provider")
_PROVIDERS = (*_TRANSPILING_PROVIDERS, "qiskit_ionq", "iqm")
_USUAL_REP_DELAY = 250e-6  # seconds
_SEED_SPACING = 10**7  # Aer's nearby seeds share most of their shots


@dataclass(frozen=True, order=True)
class JobKey:
    """Names a job within its call. Round 0 is the first to be submitted."""

    round: int
    part: int

    def seed_from(self, seed: int) -> int:
        """Return this job's own seed, since a simulator repeats its shots for an equal one."""
        return (seed + _SEED_SPACING * (self.round + 7 * self.part)) % (2**31 - 1)


class Fault(Enum):
    """What a failed submission says about its job."""

    REFUSAL = "it does not exist, and asking again will not help"
    RATE_LIMIT = "it does not exist, and asking again later will help"
    NO_ANSWER = "it may exist"


class SamplerAdapter:
    """Submits the jobs of one call to any ``BaseSamplerV2``, and states that sampler's limits.

    Attributes:
        notes: What the user should know about how jobs were submitted.
        resumable: Whether jobs outlive this process and can be found again.
        dry_run: Whether jobs are only validated, so that their data means nothing.
    """

    resumable = dry_run = False
    classified = True
    """Whether measurements come back as bits, as far as is known beforehand."""

    def __init__(self, sampler: BaseSamplerV2) -> None:
        self.sampler = sampler
        self.notes: list[str] = []
        run_options = getattr(getattr(sampler, "options", None), "run_options", None)
        if isinstance(run_options, Mapping):
            self.classified = run_options.get("meas_level", 2) == 2

    @property
    def backend(self) -> BackendV2 | None:
        backend = getattr(self.sampler, "backend", None)
        backend = backend() if callable(backend) else backend
        return backend if isinstance(backend, BackendV2) else None

    @cached_property
    def target(self) -> Target | None:
        """The gates that a circuit must keep to, if they are known and binding."""
        transpiles = package_of(self.sampler) in _TRANSPILING_PROVIDERS
        return None if transpiles else target_of(self.backend)

    @property
    def rules(self) -> DeviceRules:
        """What is known of the device beyond its gates."""
        return rules_of(self.backend)

    @property
    def default_shots(self) -> int | None:
        for holder in (getattr(self.sampler, "options", None), self.sampler):
            shots = getattr(holder, "default_shots", None)
            if isinstance(shots, int):
                return shots
        return None

    def accepted_shots(self, shots: int | None) -> int | None:
        """The shots to ask for when a PUB states these."""
        return shots or self.default_shots

    @property
    def limits(self) -> Limits:
        # A subclass may have rules of its own, so only these very types are known to mix shots.
        known = (AerSampler, BackendSamplerV2, StatevectorSampler)
        return Limits(
            mixes_shots=type(self.sampler) in known,
            max_shots=max_shots_of(self.backend) if is_foreign(self.backend) else None,
            # These samplers share their circuits among several of the backend's jobs themselves.
            max_rows=None
            if type(self.sampler) in known
            else getattr(self.backend, "max_circuits", None),
        )

    @property
    def traits(self) -> Traits:
        is_noiseless = type(self.sampler) is BackendSamplerV2 and is_ideal_aer(
            self.backend, self.sampler.options.run_options or {}
        )
        return Traits(row_price=self._row_price(), is_noiseless=is_noiseless)

    @property
    def seconds_between_shots(self) -> float:
        """The pause after each execution, for IBM's estimate of the device time."""
        return getattr(self.backend, "default_rep_delay", None) or _USUAL_REP_DELAY

    def gate_set(self, circuit: QuantumCircuit) -> GateSet:
        """Return the gates on offer for a circuit."""
        return GateSet(circuit, self.target, self.rules)

    def fingerprint(self) -> Hashable:
        """Changes when the device or an option that bears on noise does."""
        backend = self.backend
        return _freeze([self._noise_options(), backend, getattr(backend, "options", None)])

    def open(self) -> None:
        """Prepare for a run of several jobs."""

    def close(self) -> None:
        """Release what ``open`` took. Submitted jobs run on."""

    def reopen(self) -> None:
        """Prepare to go on with a call whose first jobs have ended."""

    def submit(self, pubs: list[SamplerPub], key: JobKey) -> Any:
        """Start a job on the wrapped sampler, and return it."""
        shots = {pub.shots for pub in pubs}
        return self.sampler.run(pubs, shots=shots.pop() if len(shots) == 1 else None)

    def fault_of(self, error: Exception) -> Fault:
        """Say what an error of ``submit`` means."""
        return Fault.REFUSAL

    def find(self, key: JobKey, known_ids: Collection[str]) -> Any:
        """Return the job that a submission without an answer made, or None if it made none."""

    def outlived_its_session(self, job: Any) -> bool:
        """Say whether a failed job never ran because its session ended. Later ones run outside."""
        return False

    def times_of(self, result: PrimitiveResult) -> list[datetime]:
        """Return the times at which a job reports to have been running."""
        return []

    def status(self, name: str) -> Any:
        """A status in the form that the wrapped sampler's jobs use."""
        return JobStatus[name]

    def require_runnable(self, pub: SamplerPub, name: str) -> None:
        """Raise a ``ValueError``, naming the PUB, if it breaks a rule that no Target states."""
        if isinstance(self.backend, IBMBackend | FakeBackendV2):
            require_valid_rzz(pub, name)

    @property
    def _simulates_a_fake(self) -> bool:
        """Any other sampler may show a fake backend for its Target, and add errors of its own."""
        is_fake = type(self.backend).__module__.startswith(fake_provider.__name__)
        return is_fake and type(self.sampler) in (SamplerV2, BackendSamplerV2)

    def _row_price(self) -> RowPrice:
        if bills_each_circuit(self.backend):
            return RowPrice.BILLED
        if self._simulates_a_fake:
            return RowPrice.SLOW_SIMULATION
        if self.limits.max_rows == 1:
            return RowPrice.OWN_JOB
        is_local = type(self.sampler) in (SamplerV2, BackendSamplerV2) and not isinstance(
            self.backend, IBMBackend
        )
        is_local |= isinstance(self.sampler, AerSampler | StatevectorSampler)
        return RowPrice.MODERATE if is_local or is_foreign(self.backend) else RowPrice.FREE

    def _noise_options(self) -> Any:
        return getattr(self.sampler, "options", None)


def target_of(backend: BackendV2 | None) -> Target | None:
    """The device's rules. A simulator without a coupling map stands for no device."""
    if isinstance(backend, AerSimulator | BasicSimulator) and backend.coupling_map is None:
        return None
    return None if backend is None else backend.target


def rules_of(backend: BackendV2 | None) -> DeviceRules:
    """Return what is known of a backend beyond its Target."""
    is_ibm = isinstance(backend, IBMBackend | FakeBackendV2)
    target = target_of(backend)
    bounded = target is not None and "rzz" in target and target.gate_has_angle_bounds("rzz")
    return DeviceRules(is_ibm or bounded, is_foreign(backend))


def is_foreign(backend: BackendV2 | None) -> bool:
    """Say whether a backend is neither IBM's device nor one of Qiskit's own simulators."""
    own = (IBMBackend, FakeBackendV2, AerSimulator, BasicSimulator, GenericBackendV2)
    return backend is not None and not any(type(backend).run is each.run for each in own)


def is_ideal_aer(backend: Any, run_options: Mapping[str, Any]) -> bool:
    """Say whether a backend is Aer's simulator with no noise model."""
    if type(backend) is not AerSimulator:
        return False
    model = run_options.get("noise_model") or backend.options.noise_model
    return model is None or bool(model.is_ideal())


def bills_each_circuit(backend: BackendV2 | None) -> bool:
    """IonQ and Quantinuum do, whichever client reaches them. Each has its name in its backends'."""
    if backend is None or not is_foreign(backend):
        return False
    name = f"{package_of(backend)} {backend.name}".lower()
    return "quantinuum" in name or ("ionq" in name and "simulator" not in name)


def package_of(thing: Any) -> str:
    """Return the provider's package from which an object's class descends, or empty text."""
    packages = (kind.__module__.partition(".")[0] for kind in type(thing).__mro__)
    return next((name for name in packages if name in _PROVIDERS), "")


def with_metadata(pubs: list[SamplerPub], name: str, value: str) -> list[SamplerPub]:
    """Return the PUBs with an entry added to the metadata of the first one's circuit."""
    circuit = pubs[0].circuit.copy()
    circuit.metadata = {**circuit.metadata, name: value}
    return [SamplerPub(circuit, pubs[0].parameter_values, pubs[0].shots, validate=False), *pubs[1:]]


def max_shots_of(backend: Any) -> int | None:
    """Return the most shots of a circuit, which providers state in different places."""
    options = backend.options
    bounds = getattr(options, "validator", {}).get("shots")
    configuration = (
        backend.configuration() if callable(getattr(backend, "configuration", None)) else None
    )
    stated = [
        *(getattr(holder, "max_shots", None) for holder in (backend, options, configuration)),
        getattr(backend, "MAX_SHOTS", None),
        bounds[1] if isinstance(bounds, tuple) else None,
    ]
    return min((limit for limit in stated if isinstance(limit, int) and limit > 0), default=None)


def status_name(job: Any) -> str:
    status = job.status()
    return str(getattr(status, "name", status))


class _Same:
    """Equal for the same object with the same description, as of a noise model's errors."""

    def __init__(self, thing: Any) -> None:
        self._thing, self._description = thing, str(thing)

    def __hash__(self) -> int:
        return id(self._thing)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, _Same) and other._thing is self._thing
        return same and vars(other)["_description"] == self._description


def _freeze(value: Any) -> Hashable:
    if value is None or isinstance(value, str | int | float):
        return value
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, Mapping):
        harmless = ("default_shots", "shots", "seed_simulator")
        return tuple((key, _freeze(item)) for key, item in value.items() if key not in harmless)
    if isinstance(value, list | tuple):
        return tuple(map(_freeze, value))
    return _Same(value)
