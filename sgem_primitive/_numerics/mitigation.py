"""Applies a method to counts, and judges what it gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._counts.outcomes import Outcomes
from .calibration import Calibration
from .check import drift_notes, failed_check
from .dense import sampling_error
from .methods import Method
from .screening import lost_signal
from .simplex import Solution

MAX_ADDED_ERROR = 0.1  # what mitigation may leave or add, beyond the shot noise of any result
MAX_MISFIT = 0.3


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
        error = sampling_error(counts) if calibration.fit else None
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
    doubts = tuple(_doubts(counts, sound, solution, names))
    solution = replace(
        solution,
        notes=solution.notes + drift_notes(sound),
        estimated_error=solution.estimated_error if sound.fit else None,
    )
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
    error, gain = solution.estimated_error, solution.amplification
    if error is not None and calibration.fit:
        if error > solution.least_error + MAX_ADDED_ERROR:
            yield f"the result may be off by a TVD of {error:.2g}: the signal is weak for the shots"
    else:  # with no check to show the bias, a strong correction is doubted in itself
        solved = 1 if solution.solver in ("dense", "redraw") else calibration.survival
        if (gain - 1) * np.sqrt(
            solved / counts.total + solved / calibration.shots.sum()
        ) > MAX_ADDED_ERROR:
            worst = int(calibration.contrasts.argmin())
            yield (
                f"the correction amplifies shot noise {gain:.3g}-fold (the worst, "
                f"{names[worst]}, is {(1 - calibration.contrasts[worst]) / 2:.0%} wrong)"
            )
    # A strong correction turns even a small misfit into a large error, often by overshooting.
    if solution.misfit * (1 if calibration.fit else gain) > MAX_MISFIT:
        yield (
            f"the calibration does not explain the counts (residual {solution.residual:.2g}, "
            f"amplified {gain:.2g}-fold): its errors differ from the circuit's"
        )
    peak = solution.distribution.frequencies.max()
    if (
        solution.solver == "redraw"
        and peak > MAX_ADDED_ERROR
        and (lost := lost_signal(calibration))
    ):
        yield f"one string got {peak:.0%} of the result, which no whole shot confirms, as {lost[0]}"
