"""The sampler for a backend that is not IBM's, which Runtime's own would simulate instead."""

from __future__ import annotations

from typing import Any

from qiskit.providers import BackendV2
from qiskit_ibm_runtime import SamplerOptions


class BackendRunner:
    """Has the members of Runtime's sampler. A ``BackendAdapter`` submits its jobs.

    Of Runtime's options, only ``default_shots`` and ``simulator.seed_simulator`` apply.
    """

    mode = None

    def __init__(self, backend: BackendV2, options: Any = None) -> None:
        self._backend = backend
        self.options = {} if options is None else options
        self.require_known_options()

    @property
    def options(self) -> SamplerOptions:
        return self._options

    @options.setter
    def options(self, options: Any) -> None:
        self._options = (
            options if isinstance(options, SamplerOptions) else SamplerOptions(**options)
        )

    def backend(self) -> BackendV2:
        return self._backend

    def require_known_options(self) -> None:
        """Raise a ``ValueError`` for an option that only IBM's service can honour."""
        honoured = {"default_shots": True, "simulator": {"seed_simulator"}}
        changed = self.options.model_dump(exclude=honoured, exclude_defaults=True)
        names = [
            f"{group}.{name}" if name else group
            for group, values in changed.items()
            for name, value in (values.items() if isinstance(values, dict) else [("", values)])
            if value is not False or name == "init_qubits"
        ]
        if names:
            raise ValueError(
                f"{self._backend.name} is not IBM's, so it has no option {', '.join(names)}. Set "
                "its own options on the backend, or wrap its provider's sampler."
            )
