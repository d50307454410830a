"""What the user's settings and the sampler's traits ask of a plan, and of each task's twirl."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .._circuits.frames import MIN_FRAMES
from .._circuits.twirl_rules import frame_phase_gate, twirl_notes
from .._findings import Findings, Kind
from .._probes import CHECK, CIRCUIT, MIRROR, READOUT
from .._settings import Settings
from .._transport.limits import MAX_UPLOAD_BYTES, CircuitPrice, Limits, Traits
from .._transport.packing import RowLayout, pack
from .tasks import Task

FEW_FRAMES = 8
_MOST_FRAMES = {CircuitPrice.FREE: 1024, CircuitPrice.SLOW_SIMULATION: MIN_FRAMES}
COSTLY_CIRCUIT_FRAMES = 64
SHOTS_PER_FRAME = 32
_USUAL_FRAMES = 4 * MIN_FRAMES  # the check gets a quarter of them
_POOL_FRAMES = 2048  # over all bindings of a pool, beyond which each does with fewer than usual


@dataclass(frozen=True)
class Policy:
    settings: Settings
    limits: Limits
    traits: Traits
    allows_control: bool = True

    @property
    def bills_per_circuit(self) -> bool:
        """Whether each circuit is billed, or has to queue as a job of its own."""
        return self.traits.circuit_price in (CircuitPrice.BILLED, CircuitPrice.OWN_JOB)

    @property
    def wants_few_rows(self) -> bool:
        """Whether rows are costly, and the user has not asked for the whole twirl."""
        is_costly = (
            self.bills_per_circuit or self.traits.circuit_price is CircuitPrice.SLOW_SIMULATION
        )
        return is_costly and not self.settings.twirl

    @property
    def is_frugal(self) -> bool:
        """Whether the calibration too may have as few rows as will do."""
        is_ours_to_choose = self.settings.leaves_states_open and not self.limits.twirls_gates
        return self.wants_few_rows and is_ours_to_choose

    @property
    def wants_control(self) -> bool:
        """Whether the control may run. It takes further circuits, though no further shots."""
        is_costly = self.bills_per_circuit or self.wants_few_rows
        return self.allows_control and self.settings.pools_bindings and not is_costly

    @property
    def most_frames(self) -> int:
        """The most randomisations that are worth what each row costs."""
        if self.wants_few_rows:
            return FEW_FRAMES
        return _MOST_FRAMES.get(self.traits.circuit_price, COSTLY_CIRCUIT_FRAMES)


@dataclass(frozen=True)
class TwirlChoice:
    """Whether to twirl a task, and what its report should say about that."""

    on: bool
    notes: Findings = ()


def choose_twirl(task: Task, policy: Policy) -> TwirlChoice:
    """Decide for one task.

    Raises:
        ValueError: If ``twirl=True`` and the task's shots are unknown.
    """
    settings = policy.settings
    if task.parts is None or task.parts.unfoldable_reason or settings.twirl is False:
        return TwirlChoice(False)
    if "twirl" in task.too_long or not task.pub.size:
        return TwirlChoice(False)
    circuit = task.parts.circuit
    gates = task.parts.gates
    if policy.limits.twirls_gates:
        return TwirlChoice(False, (Kind.RUNTIME_TWIRLS(),))
    if task.pub.shots is None:
        if settings.twirl:
            raise ValueError(
                f"twirl=True shares the shots of {task.name} among randomisations, but the sampler "
                "shows no default shots. Give shots=."
            )
        reason = "the sampler shows no default shots to share among randomisations; give shots="
    elif frame_phase_gate(circuit, gates) is None:
        reason = "the device has no Z rotation to twirl these gates with"
    elif policy.traits.no_twirl and not settings.twirl:
        reason = policy.traits.no_twirl
    else:
        return TwirlChoice(True, tuple(twirl_notes(circuit, gates)))
    return TwirlChoice(False, (Kind.NOT_TWIRLED(cause=reason),))


def frames_for(rows: int) -> int:
    """Return the power of two of balanced randomisations that gives each row its own."""
    return max(MIN_FRAMES, 1 << (rows - 1).bit_length())


def wanted_rows(
    tasks: Sequence[Task], twirled: Sequence[Task], shots: int, pooled: float, policy: Policy
) -> int:
    """Return the rows for each binding of tasks with so many shots, as far as a job holds them.

    Args:
        tasks: The tasks.
        twirled: The ones that are twirled.
        shots: The shots of a binding.
        pooled: The mean number of bindings in their pools.
        policy: The call's.
    """
    groups = Counter(task.budget for task in tasks)
    if not twirled and max(groups.values()) == 1:
        return 1
    usual = min(_USUAL_FRAMES, int(_POOL_FRAMES / max(1, pooled)))
    # An estimator adds up its groups, so together they need only the randomisations of one.
    wanted = min(max(usual, shots // SHOTS_PER_FRAME), policy.most_frames) // min(groups.values())
    wanted = max(wanted if twirled else 0, min(MIN_FRAMES, policy.most_frames))
    rows = 1 << min(wanted, shots // policy.limits.billed_shots(1)).bit_length() - 1
    while rows > _USUAL_FRAMES // 2 and not _fits_one_job(twirled, rows, policy.limits):
        rows //= 2
    return rows


def _fits_one_job(tasks: Sequence[Task], rows: int, limits: Limits) -> bool:
    """Say whether the tasks fit one job at so many rows each, with their calibrations.

    The check has a quarter of the circuit's rows, and the folds and the readout an eighth each.
    """
    bounds = Limits(
        max_upload_bytes=limits.max_upload_bytes or MAX_UPLOAD_BYTES,
        max_qubit_instructions=limits.max_qubit_instructions,
        max_broadcasts=limits.max_broadcasts,
        decouples=limits.decouples,
    )
    layouts = [
        task.sized(RowLayout(task.pub.size, 1, rows // divisor, rows // divisor), probe, bounds)
        for task in tasks
        for probe, divisor in ((CIRCUIT, 1), (CHECK, 4), (MIRROR, 8), (READOUT, 8))
    ]
    return len(pack(layouts, bounds)) == 1
