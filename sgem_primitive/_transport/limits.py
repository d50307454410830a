"""What a sampler accepts in one job, and what it charges for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class ShotRounding:
    """How Runtime's own twirling changes the shots that are asked for.

    Attributes:
        unit: Shots are rounded up to a multiple of this. None stands for Runtime's own choice.
        fixed: Every circuit gets this many shots, whatever is asked for.
    """

    unit: int | None
    fixed: int | None

    def apply(self, shots: int) -> int:
        unit = self.unit or max(64, -(-shots // 32))
        return self.fixed or -(-shots // unit) * unit


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A sampler's rules for one job. None means that there is no such rule.

    Attributes:
        mixes_shots: Whether the PUBs of a job may differ in their shots.
        max_executions: The most shots in a job, over all its bindings.
        max_shots: The most shots of one row.
        max_rows: The most rows in a job.
        max_upload_bytes: The most bytes in a job.
        max_qubit_instructions: The most instructions on one qubit in a job, over all its rows.
        rounding: How the shots that are asked for are changed.
        twirls_gates: Whether the sampler twirls gates itself.
        few_rows: Whether each row is a whole simulation, of a model with no coherent errors.
        no_twirl: Why a twirl would be of no use, if it would not.
    """

    mixes_shots: bool = False
    max_executions: int | None = None
    max_shots: int | None = None
    max_rows: int | None = None
    max_upload_bytes: int | None = None
    max_qubit_instructions: int | None = None
    rounding: ShotRounding | None = None
    twirls_gates: bool = False
    few_rows: bool = False
    no_twirl: str = ""

    def billed_shots(self, shots: int) -> int:
        """Return the shots that are run, and paid for, when these are asked for."""
        return self.rounding.apply(shots) if self.rounding else shots

    def round_down(self, shots: int) -> int:
        """Return the most shots, up to these, that are not rounded up."""
        return next((s for s in range(shots, 0, -1) if self.billed_shots(s) == s), shots)
