"""What a sampler accepts in one job, and what each circuit costs there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from math import ceil, prod

from qiskit import QuantumCircuit

MAX_UPLOAD_BYTES = 35_000_000  # IBM takes 50 MB, and a manifest needs room too


@dataclass(frozen=True)
class RuntimeTwirl:
    """How Runtime's own twirling divides a circuit's shots. None leaves a number to Runtime."""

    randomizations: int | None
    shots_each: int | None

    def divide(self, shots: int) -> tuple[int, int]:
        """Return the randomisations that are run for these shots, and the shots of each."""
        if self.randomizations:
            return self.randomizations, self.shots_each or ceil(shots / self.randomizations)
        each = self.shots_each or max(64, ceil(shots / 32))
        return ceil(shots / each), each


@dataclass(frozen=True)
class CircuitLimit:
    """How long one circuit may be.

    Attributes:
        unit: What is counted, as messages name it.
        count: It measures a circuit that has no parameters.
    """

    most: int
    unit: str
    count: Callable[[QuantumCircuit], int]

    def __str__(self) -> str:
        return f"{self.most:,} {self.unit} in a circuit"


@dataclass(frozen=True, kw_only=True)
class Limits:
    """A sampler's rules for one job. None means that there is no such rule.

    Attributes:
        mixes_shots: Whether the PUBs of a job may differ in their shots.
        max_executions: The most shots in a job, over all its bindings.
        min_executions: The fewest shots in a job of several rows.
        max_shots: The most shots of one row.
        min_shots: The fewest shots of one row.
        max_rows: The most rows in a job.
        max_upload_bytes: The most bytes in a job.
        max_qubit_instructions: The most weighted instructions on a qubit, over a job's rows.
        max_broadcasts: The most conditions on one bit in a job, over all its rows.
        circuit_limits: The limits on the length of one circuit.
        count_bytes: It gives a circuit's part in an upload, where each binding is sent whole.
        dynamic_runs_alone: Whether a row with a reset or a mid-circuit measurement needs a job.
        decouples: Whether the sampler adds pulses to waiting qubits.
        own_twirl: How it divides shots, if it twirls gates or measurements itself.
        twirls_gates: Whether that twirl takes in the gates, and not just the last layer.
        twirls_idle_qubits: Whether its twirl takes in all the device's qubits.
    """

    mixes_shots: bool = False
    max_executions: int | None = None
    min_executions: int | None = None
    max_shots: int | None = None
    min_shots: int = 1
    max_rows: int | None = None
    max_upload_bytes: int | None = None
    max_qubit_instructions: int | None = None
    max_broadcasts: int | None = None
    circuit_limits: tuple[CircuitLimit, ...] = ()
    count_bytes: Callable[[QuantumCircuit], int] | None = None
    dynamic_runs_alone: bool = False
    decouples: bool = False
    own_twirl: RuntimeTwirl | None = None
    twirls_gates: bool = False
    twirls_idle_qubits: bool = False

    def billed_shots(self, shots: int) -> int:
        """Return the shots that are run, and paid for, when these are asked for."""
        return max(self.min_shots, prod(self.own_twirl.divide(shots)) if self.own_twirl else shots)

    def circuits_of_row(self, shots: int) -> int:
        """Return how many circuits the sampler makes of one row."""
        return self.own_twirl.divide(shots)[0] if self.own_twirl else 1

    def round_down(self, shots: int) -> int:
        """Return the most shots, up to these, that are not rounded up."""
        return next((s for s in range(shots, 0, -1) if self.billed_shots(s) == s), shots)


class CircuitPrice(Enum):
    """What each row costs beside its shots. A value completes the words "each circuit is"."""

    FREE = "free"
    MODERATE = "simulated or compiled by itself"
    SLOW_SIMULATION = "a whole simulation"
    OWN_JOB = "a job of its own"
    BILLED = "billed"


@dataclass(frozen=True, kw_only=True)
class Traits:
    """Facts about a sampler. ``_planning/policy.py`` draws the conclusions.

    Attributes:
        is_noiseless: Whether it is a simulator that says that it has no noise at all.
        no_twirl: Why a twirl would be of no use, if it would not.
    """

    circuit_price: CircuitPrice = CircuitPrice.FREE
    is_noiseless: bool = False
    no_twirl: str = ""
