"""Chooses the error model for a method, and judges what it gives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from . import assignment, screening, sparse, walsh
from .calibration import Calibration
from .outcomes import Outcomes
from .simplex import Solution

MAX_AMPLIFICATION = 30.0
HARMLESS_AMPLIFICATION = 3.0
MAX_AMPLIFIED_NOISE = 0.15
MAX_MISFIT = 0.3  # the residual, as a share of the measured frequencies' norm
MAX_AMPLIFIED_MISFIT = 0.1
MIN_REPEATED = 0.05


@dataclass(frozen=True)
class Fit:
    """A solution, or none if the raw counts must stand, with every reason to doubt it."""

    solution: Solution | None
    problems: tuple[str, ...]


def mitigate(
    counts: Outcomes, calibration: Calibration, method: str, names: Sequence[str] | None = None
) -> Fit:
    """Mitigate counts. ``names`` say how messages refer to each bit."""
    names = names or [f"bit {bit}" for bit in range(counts.width)]
    if counts.width == 0 or (method == "pooled" and calibration.survival == 1):
        return Fit(Solution(counts.with_weights(counts.frequencies), 0.0, 1.0), ())
    screened = _screen(calibration, method, names)
    if screened.calibration is None:
        return Fit(None, screened.problems)
    obstacles = screening.lost_signal(screened.calibration)
    if method == "pooled":
        obstacles += _too_broad(counts, screened.calibration)
    if obstacles:
        return Fit(None, screened.problems + obstacles)
    if method != "pooled":
        solution = assignment.solve(counts, screened.calibration)
    elif counts.width <= walsh.MAX_WIDTH:
        solution = walsh.solve(counts, screened.calibration)
    else:
        solution = sparse.solve(counts, screened.calibration)
    doubts = _doubts(counts, screened.calibration, solution, names)
    return Fit(solution, (*screened.problems, *solution.problems, *doubts))


def invert(counts: Outcomes, calibration: Calibration, method: str) -> Outcomes:
    """The signed solution, for counts that :func:`mitigate` could solve."""
    sound = counts.width and _screen(calibration, method, [""] * counts.width).calibration
    if not sound:
        return counts.with_weights(counts.frequencies)
    if method != "pooled":
        return assignment.solve_signed(counts, sound)
    if counts.width <= walsh.MAX_WIDTH:
        return walsh.solve_signed(counts, sound)
    return sparse.solve_signed(counts, sound)


def scan_k(counts: Outcomes, calibration: Calibration, method: str) -> Iterator[Outcomes]:
    """Yield the distribution that the first 1, 2, ... calibrated states give."""
    for k in range(1, len(calibration.states) + 1):
        if method == "pooled":
            solution = mitigate(counts, calibration.first(k), method).solution
        else:
            solution = assignment.solve(counts, calibration.first(k))
        yield solution.distribution if solution else counts.with_weights(counts.frequencies)


def settled_k(
    counts: Outcomes, calibration: Calibration, method: str, threshold: float
) -> int | None:
    """The paper's rule: the first k at which ΔR changes by less than the threshold, if any."""
    previous = np.inf
    for k, distribution in enumerate(scan_k(counts, calibration, method), start=1):
        delta_r = counts.distance(distribution)
        if abs(delta_r - previous) < threshold:
            return k
        previous = delta_r
    return None


def _screen(calibration: Calibration, method: str, names: Sequence[str]) -> screening.Screened:
    if method == "pooled":
        return screening.screen(calibration, names)
    # The paper's matrix needs every column as measured, so it is used whole or not at all.
    random, wrong = screening.random_bits(calibration), screening.misdirected(calibration)
    problems: tuple[str, ...] = ()
    if random:
        problems += (screening.describe_random(calibration, random, names),)
    if wrong:
        problems += (screening.describe_misdirected(calibration, wrong),)
    return screening.Screened(None if wrong else calibration, problems)


def _too_broad(counts: Outcomes, calibration: Calibration) -> tuple[str, ...]:
    # The Walsh solver tempers itself on thin data; the sparse one would boost chance repeats.
    repeats = 2 if counts.width <= walsh.MAX_WIDTH else 4
    repeated = counts.frequencies[counts.weights >= repeats].sum()
    if repeated >= MIN_REPEATED * calibration.survival:
        return ()
    return (
        f"hardly a string repeats ({len(counts.weights)} distinct in {counts.total:.0f} shots), "
        "so the distribution is too broad to mend; marginals and expectation values still can be",
    )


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
    norm = float(np.linalg.norm(counts.frequencies))
    # A strong correction turns even a small misfit into a large error, often by overshooting.
    beyond_noise = np.sqrt(max(0, solution.residual**2 - (1.5 * shot_noise) ** 2))
    if (
        solution.residual > MAX_MISFIT * norm + 2 * shot_noise
        or solution.amplification * beyond_noise > MAX_AMPLIFIED_MISFIT
    ):
        yield (
            f"the calibration does not explain the counts (residual {solution.residual:.2g} "
            f"against a norm of {norm:.2g}, amplified {solution.amplification:.2g}-fold): its "
            "errors differ from the circuit's"
        )
