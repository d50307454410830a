"""Applies a method to counts: screens the calibration, solves, and gathers the doubts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from .._counts.outcomes import Outcomes
from .._counts.sums import ConservedSum
from .calibration import Calibration
from .methods import Method
from .paper import matrix
from .shots import solver
from .solution import Solution
from .verdict.diagnostics import doubts, drift_notes, failed_check, lost_in_gates
from .verdict.error_estimate import ErrorEstimate
from .verdict.screening import lost_signal, screen, screen_whole, sound_part


def mitigate(
    counts: Outcomes,
    calibration: Calibration,
    method: Method,
    names: Sequence[str] | None = None,
    sums: Sequence[ConservedSum] = (),
) -> Solution:
    """Mitigate counts, whose circuit conserves these sums. ``names`` name the bits in messages."""
    names = names or [f"bit {bit}" for bit in range(counts.width)]
    if _has_nothing_to_correct(calibration, method):
        error = ErrorEstimate.of_raw(counts) if calibration.fit else None
        return Solution(counts.normalised(), problems=failed_check(calibration), error=error)
    screened = screen(calibration, names) if method.is_pooled else screen_whole(calibration, names)
    sound = screened.calibration
    obstacles = lost_signal(sound) if sound and not method.is_pooled else ()
    if sound is None or obstacles:
        return Solution(
            counts,
            is_raw=True,
            problems=screened.problems + obstacles,
            lost_bits=screened.random_bits,
            losses=screened.losses,
        )
    if method.is_pooled:
        solution = solver.solve(counts, sound, sums)
    else:
        solution = matrix.solve(counts, sound)
    in_gates = lost_in_gates([names[bit] for bit in solution.lost_bits])
    findings = solution.problems + doubts(counts, sound, solution, names)
    return replace(
        solution,
        problems=screened.problems + in_gates + findings,
        notes=solution.notes + drift_notes(sound),
        lost_bits=tuple(sorted(screened.random_bits + solution.lost_bits)),
        losses=screened.losses + in_gates,
    )


def invert(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the signed solution, for counts that ``mitigate`` could solve."""
    if counts.width == 0:
        return counts.normalised()
    if not method.is_pooled:
        return matrix.solve_signed(counts, calibration)
    sound = sound_part(calibration)
    return solver.solve_signed(counts, sound) if sound else counts.normalised()


def trial(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the distribution for one step of the rule for k. The paper's screens nothing."""
    if not method.is_pooled:
        return matrix.solve(counts, calibration).distribution
    sound = None if _has_nothing_to_correct(calibration, method) else sound_part(calibration)
    return solver.solve(counts, sound).distribution if sound else counts.normalised()


def _has_nothing_to_correct(calibration: Calibration, method: Method) -> bool:
    return calibration.width == 0 or (method.is_pooled and calibration.survival == 1)
