"""Applies a method to counts: screens the calibration, solves, and gathers the findings.

It also has the paper's rule for k, which adds states until the distribution stops moving.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._counts.measurement_map import ConservedSum
from .._counts.outcomes import Outcomes
from .._methods import Method
from . import paper
from .calibration import Calibration
from .diagnostics import doubts, drift_notes, failed_check, lost_in_gates
from .error_estimate import ErrorEstimate
from .model.estimator import StringEstimator
from .patches import PATCH_BITS
from .screening import lost_signal, screen, screen_whole, sound_part
from .shots import dense, peaks, redraw
from .solution import Solution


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
        solution = _solve_pooled(counts, sound, sums)
    else:
        solution = paper.solve(counts, sound)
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
        return paper.solve_signed(counts, calibration)
    sound = sound_part(calibration)
    return _solve_pooled_signed(counts, sound) if sound else counts.normalised()


def trial(counts: Outcomes, calibration: Calibration, method: Method) -> Outcomes:
    """Return the distribution for one step of the rule for k. The paper's screens nothing."""
    if not method.is_pooled:
        return paper.solve(counts, calibration).distribution
    sound = None if _has_nothing_to_correct(calibration, method) else sound_part(calibration)
    return _solve_pooled(counts, sound).distribution if sound else counts.normalised()


def _has_nothing_to_correct(calibration: Calibration, method: Method) -> bool:
    return calibration.width == 0 or (method.is_pooled and calibration.survival == 1)


def _solve_pooled(
    counts: Outcomes, calibration: Calibration, sums: Sequence[ConservedSum] = ()
) -> Solution:
    """Return the distribution that best explains the counts, held to the conserved sums."""
    estimator = StringEstimator(counts, calibration)
    if counts.width > PATCH_BITS:
        solution = redraw.solve(estimator, sums)
    else:
        solution = dense.solve(estimator, range(counts.width), sums)
    is_guessed = estimator.samples.single_bits.is_unresolved & ~estimator.lost_bits.in_gates
    return replace(
        solution,
        signal=float(np.median(estimator.signals)),
        lost_bits=tuple(np.flatnonzero(estimator.lost_bits.in_gates).tolist()),
        contradicted_bits=estimator.contradicted_bits(),
        guessed_share=float(is_guessed.mean()),
    )


def _solve_pooled_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Invert the noise without constraints, so that weights may be negative."""
    if counts.width <= dense.MAX_INVERTED_BITS:
        return dense.solve_signed(counts, calibration)
    return (
        peaks.solve_signed(counts, calibration) or _solve_pooled(counts, calibration).distribution
    )


def scan_k(counts: Outcomes, calibration: Calibration, method: Method) -> Iterator[Outcomes]:
    """Yield the distribution that the first 1, 2, ... calibrated states give."""
    for k in range(1, len(calibration.states) + 1):
        yield trial(counts, calibration.first(k), method)


def settled_k(
    counts: Outcomes, calibration: Calibration, method: Method, threshold: float
) -> int | None:
    """Return the first k at which ΔR changes by less than the threshold, if there is one."""
    previous = np.inf
    for k, distribution in enumerate(scan_k(counts, calibration, method), start=1):
        delta_r = counts.distance(distribution)
        if abs(delta_r - previous) < threshold:
            return k
        previous = delta_r
    return None
