"""Applies a method to counts, and judges what it gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._counts.outcomes import Outcomes
from . import walsh
from .calibration import Calibration
from .check import failed_check
from .error_estimate import sampling_error
from .methods import Method
from .simplex import Solution

MAX_AMPLIFICATION = 30.0
HARMLESS_AMPLIFICATION = 3.0
MAX_AMPLIFIED_NOISE = 0.15
MAX_MISFIT = 0.3  # the residual, as a share of the measured frequencies' norm
MAX_AMPLIFIED_MISFIT = 0.1
MAX_ADDED_ERROR = 0.1  # the estimated TVD, beyond what shot noise gives any result


@dataclass(frozen=True)
class Fit:
    """A solution, or none if the raw counts must stand, with every reason to doubt it."""

    solution: Solution | None
    problems: tuple[str, ...]


def mitigate(
    counts: Outcomes, calibration: Calibration, method: Method, names: Sequence[str] | None = None
) -> Fit:
    """Mitigate counts. ``names`` say how messages refer to each bit."""
    names = names or [f"bit {bit}" for bit in range(counts.width)]
    if counts.width == 0 or (method.pools_states and calibration.survival == 1):
        error = sampling_error(counts) if calibration.check else None
        unchanged = Solution(
            counts.normalised(), solver=None, residual=0.0, amplification=1.0, estimated_error=error
        )
        return Fit(unchanged, failed_check(calibration))
    screened = method.screen(calibration, names)
    if (sound := screened.calibration) is None:
        return Fit(None, screened.problems)
    if obstacles := method.obstacles(sound):
        return Fit(None, screened.problems + obstacles)
    solution = method.solve(counts, sound)
    doubts = () if solution.solver == "redraw" else _doubts(counts, sound, solution, names)
    return Fit(solution, (*screened.problems, *solution.problems, *failed_check(sound), *doubts))


def invert(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the signed solution, for counts that ``mitigate`` could solve."""
    sound = counts.width and method.screen(calibration, [""] * counts.width).calibration
    return method.solve_signed(counts, sound) if sound else counts.normalised()


def scan_k(counts: Outcomes, calibration: Calibration, method: Method) -> Iterator[Outcomes]:
    """Yield the distribution that the first 1, 2, ... calibrated states give."""
    for k in range(1, len(calibration.states) + 1):
        if method.pools_states:
            solution = mitigate(counts, calibration.first(k), method).solution
        else:  # the paper's rule has no guards
            solution = method.solve(counts, calibration.first(k))
        yield solution.distribution if solution else counts.normalised()


def settled_k(
    counts: Outcomes, calibration: Calibration, method: Method, threshold: float
) -> int | None:
    """The paper's rule: the first k at which ΔR changes by less than the threshold, if any."""
    previous = np.inf
    for k, distribution in enumerate(scan_k(counts, calibration, method), start=1):
        delta_r = counts.distance(distribution)
        if abs(delta_r - previous) < threshold:
            return k
        previous = delta_r
    return None


def _doubts(
    counts: Outcomes, calibration: Calibration, solution: Solution, names: Sequence[str]
) -> Iterator[str]:
    shot_noise = np.sqrt(1 / counts.total + 1 / calibration.shots.sum())
    limit = MAX_AMPLIFICATION
    if counts.width <= walsh.MAX_WIDTH:  # wide peaks suffer far less than this product says
        limit = np.clip(MAX_AMPLIFIED_NOISE / shot_noise, HARMLESS_AMPLIFICATION, limit)
    if solution.amplification > limit:
        worst = int(calibration.contrasts.argmin())
        yield (
            f"the correction amplifies shot noise {solution.amplification:.3g}-fold (the worst, "
            f"{names[worst]}, is {(1 - calibration.contrasts[worst]) / 2:.0%} wrong)"
        )
    error = solution.estimated_error or 0
    if error > MAX_ADDED_ERROR and error > MAX_ADDED_ERROR + _sampling_error(counts, solution):
        yield f"the result may be off by a TVD of {error:.2g}: little of the signal survives"
    norm = float(np.linalg.norm(counts.frequencies))
    # A strong correction turns even a small misfit into a large error, often by overshooting.
    # An estimate of the error covers that.
    beyond_noise = np.sqrt(max(0, solution.residual**2 - (1.5 * shot_noise) ** 2))
    overshoots = solution.amplification * beyond_noise > MAX_AMPLIFIED_MISFIT
    if solution.residual > MAX_MISFIT * norm + 2 * shot_noise or (overshoots and not error):
        yield (
            f"the calibration does not explain the counts (residual {solution.residual:.2g} "
            f"against a norm of {norm:.2g}, amplified {solution.amplification:.2g}-fold): its "
            "errors differ from the circuit's"
        )


def _sampling_error(counts: Outcomes, solution: Solution) -> float:
    """The distance from the solution at which a noiseless device's shots would lie."""
    ideal = solution.distribution
    return sampling_error(ideal.with_weights(ideal.frequencies * counts.total))
