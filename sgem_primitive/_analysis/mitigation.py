"""Applies a method to counts: screens the calibration, solves, and gathers the findings.

It also has the paper's rule for k, which adds states until the distribution stops moving.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._counts.measurement_map import ConservedSum
from .._counts.outcomes import Outcomes
from .._findings import Kind, found_on
from .._methods import Method
from . import paper
from .calibration import Calibration
from .diagnostics import diagnose, failed_check
from .error_estimate import ErrorEstimate
from .model.estimator import StringEstimator
from .patches import PATCH_BITS
from .screening import lost_signal, screen, screen_whole, sound_part
from .shots import dense, peaks, redraw
from .solution import Solution
from .weighing import UNUSUAL, square_beyond_noise


def mitigate(
    counts: Outcomes, calibration: Calibration, method: Method, sums: Sequence[ConservedSum] = ()
) -> Solution:
    """Mitigate counts, whose circuit conserves these sums."""
    if _has_nothing_to_correct(calibration, method):
        error = ErrorEstimate.of_raw(counts) if calibration.fit else None
        return Solution(counts.normalised(), findings=failed_check(calibration), error=error)
    screened = screen(calibration) if method.is_pooled else screen_whole(calibration)
    sound = screened.calibration
    obstacles = lost_signal(sound) if sound and not method.is_pooled else ()
    if sound is None or obstacles:
        findings = screened.findings + obstacles
        return Solution(counts, is_raw=True, findings=findings, lost_bits=screened.random_bits)
    solution = (
        _solve_pooled(counts, sound, sums) if method.is_pooled else paper.solve(counts, sound)
    )
    findings = screened.findings + found_on(Kind.LOST_IN_GATES, solution.lost_bits)
    return replace(
        solution,
        findings=findings + solution.findings + diagnose(counts, sound, solution),
        lost_bits=tuple(sorted(screened.random_bits + solution.lost_bits)),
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
    in_circuit = estimator.samples.single_bits.circuit
    is_weak = is_guessed & (square_beyond_noise(in_circuit, UNUSUAL) > 0)
    return replace(
        solution,
        signal=float(np.median(estimator.signals)),
        lost_bits=tuple(np.flatnonzero(estimator.lost_bits.in_gates).tolist()),
        contradictions=estimator.contradictions(),
        weak_bits=tuple(np.flatnonzero(is_weak).tolist()),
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
