"""How many shots a pool adds to those asked for.

A structure's first call adds half of them, but at most the shots of five bindings, or of √n / 2 of
n. A later call adds a fifth, or what it takes to keep as much calibration as a first call has.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from math import sqrt

from .._dataset import Dataset
from .._probes import needs_readout
from .._settings import Settings
from .plan import PoolPlan
from .policy import Policy
from .states import state_counts
from .tasks import Binding, Task

EXTRA_SHARE = 0.5  # of the shots asked for
RECURRING_SHARE = 0.2  # of them, once earlier calls have calibrated the structure
POOL_BINDINGS = 5  # a pool adds the shots of so many at most, or of half their number's root
SMALL_EXTRA_SHARE = 0.2  # a pool of few shots may add this share all the same,
SMALL_EXTRA_SHOTS = 256  # up to so many
LEAST_EXTRA_SHOTS = 128  # of a binding that is alone in its call
MIN_COLUMN_SHOTS = 32  # for each circuit whose state has to be solved for by itself
CIRCUIT_SHARE = 0.64  # of all shots under ``overhead``, where that is more than the PUB's
CHECKED_ROWS = 8  # the fewest that divide among the check, the readout and the folds


def own_shots(shots: int, policy: Policy) -> int:
    """Return the shots of a binding's own circuit, which only a high ``overhead`` raises."""
    billed = policy.limits.billed_shots(shots)
    overhead = policy.settings.overhead
    return max(billed, int(CIRCUIT_SHARE * int(overhead * billed))) if overhead else billed


def default_extra_shots(asked: int, bindings: int) -> int:
    """Return what a pool adds to the shots asked for.

    >>> [default_extra_shots(1000 * n, n) / (1000 * n) for n in (1, 10, 25, 100, 2500)]
    [0.5, 0.5, 0.2, 0.05, 0.01]
    """
    most = asked / bindings * max(POOL_BINDINGS, sqrt(bindings) / 2)
    least = min(SMALL_EXTRA_SHARE * asked, SMALL_EXTRA_SHOTS)
    return int(min(EXTRA_SHARE * asked, max(most, least)))


def extra_shots(
    pool: PoolPlan, shots_of: Callable[[Task], int], is_alone: bool, policy: Policy
) -> int:
    """Return the shots that a pool adds to those asked for."""
    settings = policy.settings
    counts = Counter(member.task for member in pool.members)
    billed = {task: policy.limits.billed_shots(shots_of(task)) for task in counts}
    asked = sum(billed[task] * counts[task] for task in counts)
    largest = max(billed.values())
    if settings.overhead:
        added = {t: int(settings.overhead * n) - own_shots(n, policy) for t, n in billed.items()}
        extra = sum(added[task] * counts[task] for task in counts)
        return min(extra, max(largest, *added.values())) if settings.reuse else extra

    # An estimator adds up its groups, and with them their errors, so they count as one.
    extra = default_extra_shots(
        asked, len({(task.budget, number) for task, number in pool.members})
    )
    least = min(_least_extra_shots(pool.members[0], largest, policy), 2 * largest)
    if settings.reuse:  # its calibration is soon renewed, so it costs no more than one binding
        extra = min(extra, largest)
    # A smaller calibration takes smaller rows and so more of them, which must not be billed.
    elif pool.latest_states is not None and not policy.bills_per_circuit:
        lacking = extra - sum(map(_worth, pool.earlier.by_call().values()))
        extra = min(extra, int(max(RECURRING_SHARE * asked, lacking, least)))
    return max(extra, least) if keeps_least_shots(is_alone, settings) else extra


def keeps_least_shots(is_alone: bool, settings: Settings) -> bool:
    """Say whether a small calibration may pass its share. By default only a lone binding's may."""
    demands_circuits = isinstance(settings.states, tuple) or settings.check
    return bool(is_alone or demands_circuits or not settings.pools_bindings)


def _least_extra_shots(binding: Binding, shots: int, policy: Policy) -> int:
    """Return enough shots for a check, and for each state that is solved for by itself."""
    settings = policy.settings
    limits = policy.limits
    least_row = limits.billed_shots(1)
    least = max(LEAST_EXTRA_SHOTS, least_row * (CHECKED_ROWS if limits.own_twirl else 2))
    column_shots = MIN_COLUMN_SHOTS if settings.adapts_k or not settings.algorithm.is_pooled else 0
    if not (column_shots or isinstance(settings.states, tuple)):
        return least
    fold = settings.fold_for(checked=False)
    states = state_counts(binding.parts.measurement_map, settings, shots, binding.task.name)[0]
    circuits = states * (len(fold) + needs_readout(fold))
    return max(least, circuits * max(column_shots, least_row))


def _worth(call: Dataset) -> float:
    """Return the extra shots that an earlier call's records stand for: a check doubles the rest."""
    known = sum(record.counts.total for record in call.records if record.probe.input != "own")
    return known * (2 if call.likelihoods else 1)
