"""Runtime's deprecated server-side sampler, whose options are dataclasses with unset entries."""

from __future__ import annotations

from dataclasses import asdict, replace
from typing import Any

from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime import IBMBackend, SamplerOptions, server_side
from qiskit_ibm_runtime.options.utils import Unset

from .limits import Traits
from .runtime import RuntimeAdapter

_READ = {
    "twirling": ("enable_gates", "enable_measure", "num_randomizations", "shots_per_randomization"),
    "environment": ("job_tags", "private"),
    "execution": ("meas_type", "init_qubits", "rep_delay"),
    "dynamical_decoupling": ("enable", "sequence_type"),
    "simulator": ("seed_simulator",),
}


class ServerSideAdapter(RuntimeAdapter):
    """Reads the options that matter here into the client-side form, and writes them back."""

    sampler_class = server_side.SamplerV2

    @property
    def traits(self) -> Traits:
        traits = super().traits
        has_own_noise = "noise_model" in self._given.get("simulator", {})
        return replace(traits, is_noiseless=traits.is_noiseless and not has_own_noise)

    def _require_suited_options(self, pub: SamplerPub, name: str) -> None:
        fractional = sorted(pub.circuit.count_ops().keys() & {"rx", "rzz"})
        if (
            fractional
            and self.options.twirling.enable_gates
            and isinstance(self.backend, IBMBackend)
        ):
            raise ValueError(
                f"{name} holds {' and '.join(fractional)}, which the server-side Sampler's gate "
                "twirl refuses. Set options.twirling.enable_gates = False: our own twirl takes it."
            )

    def _noise_options(self) -> Any:
        return super()._noise_options(), self.sampler.options.simulator

    def _read_options(self) -> SamplerOptions:
        self._given = given = _set_entries(asdict(self.sampler.options))
        groups = {
            group: {name: value for name, value in given.get(group, {}).items() if name in names}
            for group, names in _READ.items()
        }
        return SamplerOptions(default_shots=given.get("default_shots", 4096), **groups)

    def _new_sampler(self, mode: Any, options: SamplerOptions) -> Any:
        merged = dict(self._given)
        for group, names in _READ.items():
            values = getattr(options, group).model_dump(include=set(names), exclude_unset=True)
            merged[group] = merged.get(group, {}) | values
        return self.sampler_class(mode=mode, options=merged)


def _set_entries(options: dict[str, Any]) -> dict[str, Any]:
    return {
        name: _set_entries(value) if isinstance(value, dict) else value
        for name, value in options.items()
        if value is not Unset and value is not None and not name.startswith("_")
    }
