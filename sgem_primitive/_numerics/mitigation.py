"""Applies a method to counts: screens the calibration, solves, and gathers the doubts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._counts.outcomes import Outcomes
from .._counts.sums import ConservedSum
from .calibration import Calibration
from .diagnostics import doubts, drift_notes, failed_check, lost_in_gates
from .error_estimate import ErrorEstimate
from .methods import Method
from .solution import Solution


@dataclass(frozen=True)
class Fit:
    """A solution, or none if the raw counts must stand, with every reason to doubt it.

    Attributes:
        lost_bits: Those whose signal is lost, in the gates or in the readout.
        losses: The problems that concern those bits alone.
    """

    solution: Solution | None
    problems: tuple[str, ...]
    lost_bits: tuple[int, ...] = ()
    losses: tuple[str, ...] = ()


def mitigate(
    counts: Outcomes,
    calibration: Calibration,
    method: Method,
    names: Sequence[str] | None = None,
    sums: Sequence[ConservedSum] = (),
) -> Fit:
    """Mitigate counts, whose circuit conserves these sums. ``names`` name the bits in messages."""
    names = names or [f"bit {bit}" for bit in range(counts.width)]
    if method.has_nothing_to_correct(calibration):
        error = ErrorEstimate.of_raw(counts) if calibration.fit else None
        unchanged = Solution(
            counts.normalised(), solver=None, residual=0.0, amplification=1.0, error=error
        )
        return Fit(unchanged, failed_check(calibration))
    screened = method.screen(calibration, names)
    random, problems = screened.random_bits, screened.problems
    losses = problems[:1] if random else ()
    if (sound := screened.calibration) is None:
        return Fit(None, problems, random, losses)
    if obstacles := method.obstacles(sound):
        return Fit(None, problems + obstacles, random, losses)
    solution = method.solve(counts, sound, sums)
    in_gates = lost_in_gates([names[bit] for bit in solution.lost_bits])
    problems += in_gates + solution.problems + doubts(counts, sound, solution, names)
    solution = replace(
        solution,
        notes=solution.notes + drift_notes(sound),
        error=solution.error if sound.fit else None,
    )
    return Fit(solution, problems, tuple(sorted(random + solution.lost_bits)), losses + in_gates)


def invert(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the signed solution, for counts that ``mitigate`` could solve."""
    sound = counts.width and method.screen(calibration, [""] * counts.width).calibration
    return method.solve_signed(counts, sound) if sound else counts.normalised()
