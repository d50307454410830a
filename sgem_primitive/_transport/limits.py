"""What a sampler accepts in one job."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

from qiskit import QuantumCircuit

MAX_UPLOAD_BYTES = 35_000_000  # IBM takes 50 MB, and a manifest needs room too


@dataclass(frozen=True)
class ShotRounding:
    """How Runtime's own twirling, or a device's minimum, changes the shots that are asked for.

    Attributes:
        unit: Shots are rounded up to a multiple of this. None stands for Runtime's own choice.
        fixed: Every circuit gets this many shots, whatever is asked for.
        least: No circuit gets fewer.
    """

    unit: int | None
    fixed: int | None
    least: int = 1

    def apply(self, shots: int) -> int:
        unit = self.unit or max(64, ceil(shots / 32))
        return self.fixed or max(self.least, ceil(shots / unit) * unit)


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A sampler's rules for one job. None means that there is no such rule.

    Attributes:
        mixes_shots: Whether the PUBs of a job may differ in their shots.
        max_executions: The most shots in a job, over all its bindings.
        min_executions: The fewest shots in a job of several rows.
        max_shots: The most shots of one row.
        max_rows: The most rows in a job.
        max_upload_bytes: The most bytes in a job.
        max_qubit_instructions: The most weighted instructions on a qubit, over a job's rows.
        max_broadcasts: The most conditions on one bit in a job, over all its rows.
        max_operations: The most operations in one circuit.
        count_operations: It counts those of a circuit without parameters.
        dynamic_runs_alone: Whether a row with a reset or a mid-circuit measurement needs a job.
        decouples: Whether the sampler adds pulses to waiting qubits.
        rounding: How the shots that are asked for are changed.
        twirls_gates: Whether the sampler twirls gates itself.
        twirls_readout: Whether it twirls the last layer, as it does for gates or measurements.
        twirls_idle_qubits: Whether its twirl takes in all the device's qubits.
    """

    mixes_shots: bool = False
    max_executions: int | None = None
    min_executions: int | None = None
    max_shots: int | None = None
    max_rows: int | None = None
    max_upload_bytes: int | None = None
    max_qubit_instructions: int | None = None
    max_broadcasts: int | None = None
    max_operations: int | None = None
    count_operations: Callable[[QuantumCircuit], int] = len
    dynamic_runs_alone: bool = False
    decouples: bool = False
    rounding: ShotRounding | None = None
    twirls_gates: bool = False
    twirls_readout: bool = False
    twirls_idle_qubits: bool = False

    def billed_shots(self, shots: int) -> int:
        """Return the shots that are run, and paid for, when these are asked for."""
        return self.rounding.apply(shots) if self.rounding else shots

    def round_down(self, shots: int) -> int:
        """Return the most shots, up to these, that are not rounded up."""
        return next((s for s in range(shots, 0, -1) if self.billed_shots(s) == s), shots)
