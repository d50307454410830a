"""The drop-in sampler."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import fields
from functools import partial
from typing import Any, Literal

import numpy as np
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub, SamplerPubLike
from qiskit.transpiler import PassManager
from qiskit_ibm_runtime import QiskitRuntimeService, SamplerOptions, SamplerV2

from ._circuits.families import as_templates
from ._execution.cache import CalibrationCache
from ._execution.job import MitigatedJob
from ._execution.pipeline import Pipeline, Prepared
from ._legacy.primitives import sampler_state
from ._methods import MethodName
from ._planning.cost import Cost
from ._planning.tasks import TaskMaker, as_list, values_for
from ._probes import FoldName
from ._settings import ReusePolicy, Settings
from ._transport.adapter import SamplerAdapter
from ._transport.providers import Mode, make_adapter


class MitigatedSampler(BaseSamplerV2):  # type: ignore[misc]
    """A sampler that mitigates gate and readout errors.

    >>> from qiskit import QuantumCircuit
    >>> from qiskit.primitives import StatevectorSampler
    >>> circuit = QuantumCircuit(2)
    >>> _ = circuit.x(0)
    >>> circuit.measure_all()
    >>> pub = MitigatedSampler(StatevectorSampler()).run([circuit], shots=100).result()[0]
    >>> pub.data.meas.get_counts(), pub.report().verdict
    ({'01': 100}, 'good')

    Args:
        mode: What to run on: any provider's backend, a Session or a Batch, or any
            ``BaseSamplerV2`` to wrap. None takes the Session or Batch whose ``with`` block is open.
        options: The options of the wrapped sampler, which for a backend is Runtime's.
        method: ``"pooled"``; ``"sgem"``, the paper's; ``"gem"``, which calibrates all states; or
            ``"spam"``, which does so without gates. The last two take up to 10 measured qubits.
        k: The number of states to calibrate, or ``"auto"`` for the paper's ΔR rule.
        states: ``"top"`` for the commonest outcomes, ``"random"``, or a list of bitstrings over
            all registers, which overrides ``k``. The last two need no second job.
        calibration_shots: The shots of each calibration circuit. Setting it takes the place of
            ``overhead``, and leaves the check off unless ``check=True``.
        reuse: None keeps each structure's calibration, and adds a little to it in every call. True
            or a ``ReusePolicy`` adds to it only now and then, and False keeps nothing.
        pass_manager: Transpiles each circuit first.
        seed: Fixes random states, the twirl, the order of shots, and the simulator that Runtime
            runs for a fake backend. Any other wrapped sampler needs its own seed.
        fold: ``"inverse_first"`` or ``"forward_first"`` (the paper's), which fold each half; or
            ``"mirror"``, which folds the whole circuit. None leaves the choice to the method.
        delta_r_threshold: ``k="auto"`` stops when ΔR changes by less than this.
        k_max: ``k="auto"`` stops here at the latest.
        strict: Refuse a circuit that cannot be mitigated, instead of running it unmitigated.
        shot_budget: Refuse a call of ``run`` that could spend more shots than this.
        progress: Print each step to standard error.
        twirl: Whether to Pauli-twirl all circuits, at no extra pulse. None does where it can help,
            with few circuits where each is billed or slow to simulate. True buys all the circuits.
        check: Whether to run the check circuit U U† U, which measures and corrects the bias and
            gives ``estimated_error``. None runs it for ``method="pooled"``.
        overhead: All shots as a multiple of the PUB's, above 1. None is 1.5. What lies above that
            goes mostly to the circuit itself.

    Raises:
        ValueError: If a setting is invalid, or two do not go together.
        TypeError: If a setting has the wrong type.
    """

    def __init__(
        self,
        mode: Mode = None,
        options: SamplerOptions | Mapping[str, Any] | None = None,
        method: MethodName = "pooled",
        k: int | Literal["auto"] = 8,
        states: Literal["top", "random"] | Iterable[str] = "top",
        calibration_shots: int | None = None,
        reuse: bool | ReusePolicy | None = None,
        pass_manager: PassManager | None = None,
        seed: int | np.random.Generator | None = None,
        *,
        fold: FoldName | None = None,
        delta_r_threshold: float = 0.01,
        k_max: int = 32,
        strict: bool = False,
        shot_budget: int | None = None,
        progress: bool = False,
        twirl: bool | None = None,
        check: bool | None = None,
        overhead: float | None = None,
    ) -> None:
        self._pipeline = Pipeline(
            mode,
            options,
            pass_manager=pass_manager,
            seed=seed,
            method=method,
            k=k,
            states=states,
            calibration_shots=calibration_shots,
            reuse=reuse,
            fold=fold,
            delta_r_threshold=delta_r_threshold,
            k_max=k_max,
            strict=strict,
            shot_budget=shot_budget,
            progress=progress,
            twirl=twirl,
            check=check,
            overhead=overhead,
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(sampler_state(state, Pipeline))

    def __getattr__(self, name: str) -> Any:
        """Whatever else the wrapped sampler offers, such as ``backend`` and ``mode``."""
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._pipeline.sampler, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in {"seed", "pass_manager", *(field.name for field in fields(Settings))}:
            raise AttributeError(f"{name} is fixed when the sampler is built. Build another.")
        super().__setattr__(name, value)

    @property
    def options(self) -> Any:
        """The wrapped sampler's own options."""
        return self._pipeline.sampler.options

    @options.setter
    def options(self, options: Any) -> None:
        self._pipeline.sampler.options = options

    @property
    def default_shots(self) -> int | None:
        """The shots of a PUB that states none, if the wrapped sampler shows them."""
        return self._pipeline.default_shots

    @property
    def _backend(self) -> Any:
        """qiskit-experiments reads this of any sampler."""
        return make_adapter(self._pipeline.sampler, None).backend

    @property
    def cache(self) -> CalibrationCache:
        """The calibrations kept for later calls: see ``entries()`` and ``clear()``."""
        return self._pipeline.cache

    def run(
        self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None, dry_run: bool = False
    ) -> MitigatedJob:
        """Submit the PUBs and return at once. Calibration and mitigation follow by themselves.

        Args:
            pubs: The PUBs, as for any sampler.
            shots: For those that state none.
            dry_run: Have IBM validate all jobs without a device. The results are unmitigated.

        Raises:
            ValueError: Before any shot is spent, if a PUB is invalid, does not fit the device or
                the settings, or exceeds the budget.

        Warns:
            MitigationWarning: Before any shot is spent, if the device reports a coupler or qubit
                in use as dead, or errors that leave too little signal.
        """
        return self._pipeline.run(partial(self._prepare, pubs, shots), dry_run)

    def cost(self, pubs: Iterable[SamplerPubLike], *, shots: int | None = None) -> Cost:
        """Return the most that the next ``run`` would spend, and warn as it would.

        Nothing is submitted. The cost falls once a call has left a calibration to build on.
        """
        return self._pipeline.cost(partial(self._prepare, pubs, shots))

    def resume(
        self, job_ids: str | Iterable[str], *, service: QiskitRuntimeService | None = None
    ) -> MitigatedJob:
        """Take over a run that another process began on Runtime, with that run's settings.

        It waits for the job that holds the circuits. Only missing or failed jobs are submitted.

        Args:
            job_ids: One or more of the run's job ids. The others are found by their tags.
            service: A ``QiskitRuntimeService``; by default the backend's.

        Raises:
            ValueError: If the jobs are not of one run of a ``MitigatedSampler`` on this backend.
        """
        return self._pipeline.resume(job_ids, service, wants_values=False)

    def _prepare(
        self, pubs: Iterable[SamplerPubLike], shots: int | None, adapter: SamplerAdapter
    ) -> Prepared:
        coerced = [SamplerPub.coerce(pub, shots) for pub in as_list(pubs)]
        circuits = self._pipeline.transpile([pub.circuit for pub in coerced])
        maker = TaskMaker(adapter)
        templates = as_templates(circuits)
        tasks = []
        for index, (circuit, pub) in enumerate(zip(circuits, coerced, strict=True)):
            values = values_for(circuit, pub)
            if index in templates and not pub.shape:
                circuit, values = templates[index]
            tasks.append(maker.make(f"PUB {index}", circuit, values, pub.shots))
        return Prepared(tasks)


# Runtime's helpers, such as convert_to_rzz_valid_pub, take only what counts as one of its own.
SamplerV2.register(MitigatedSampler)
