"""Applies a method to counts: screens the calibration, solves, and gathers the doubts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._counts.outcomes import Outcomes
from .._counts.sums import ConservedSum
from .calibration import Calibration
from .dense import sampling_error
from .diagnostics import doubts, drift_notes, failed_check
from .methods import Method
from .simplex import Solution


@dataclass(frozen=True)
class Fit:
    """A solution, or none if the raw counts must stand, with every reason to doubt it."""

    solution: Solution | None
    problems: tuple[str, ...]


def mitigate(
    counts: Outcomes,
    calibration: Calibration,
    method: Method,
    names: Sequence[str] | None = None,
    sums: Sequence[ConservedSum] = (),
) -> Fit:
    """Mitigate counts. ``names`` say how messages refer to each bit.

    ``sums`` are those that the circuit is proven to conserve.
    """
    names = names or [f"bit {bit}" for bit in range(counts.width)]
    if method.has_nothing_to_correct(calibration):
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
    solution = method.solve(counts, sound, sums)
    problems = solution.problems + failed_check(sound) + doubts(counts, sound, solution, names)
    solution = replace(
        solution,
        notes=solution.notes + drift_notes(sound),
        estimated_error=solution.estimated_error if sound.fit else None,
    )
    return Fit(solution, screened.problems + problems)


def invert(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the signed solution, for counts that ``mitigate`` could solve."""
    sound = counts.width and method.screen(calibration, [""] * counts.width).calibration
    return method.solve_signed(counts, sound) if sound else counts.normalised()
