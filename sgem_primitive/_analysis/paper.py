"""The paper's method (Döbler et al.): an assignment matrix over the calibrated states alone."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from .._counts.outcomes import Floats, Outcomes, unpack
from .._findings import Findings, Kind
from .calibration import Calibration
from .screening import survival_error
from .shots.dense import as_calibrated
from .simplex import solve_exactly
from .solution import Solution, misfit

MIN_COVERAGE = 0.9


def assignment_matrix(calibration: Calibration) -> Floats:
    """Entry [i, j] is how often state j was read as state i, averaged over j's records."""
    states = calibration.states
    columns = calibration.state_indices
    matrix = np.zeros((len(states), len(states)))
    for column, record in zip(columns, calibration.records, strict=True):
        matrix[:, column] += record.counts.weights_of(states) / record.counts.total
    matrix /= np.bincount(columns)
    if calibration.passes == 2:  # the circuit lies midway between the readout and a mirror
        z = 1 - 2.0 * unpack(states, calibration.width)
        readout = calibration.shallowest
        reads = (1 + z[:, None] * (readout.offsets + readout.contrasts * z)) / 2
        matrix = (matrix + reads.prod(axis=2)) / 2
    return matrix


def solve(counts: Outcomes, calibration: Calibration) -> Solution:
    """Steps 6 and 7 of the paper: nothing is renormalised, and every other state gets 0."""
    counts = as_calibrated(counts, calibration)
    matrix, measured = _system(counts, calibration)
    mitigated = solve_exactly(matrix, measured)
    singular_values = np.linalg.svd(matrix, compute_uv=False).clip(min=1e-12)
    residual = float(np.linalg.norm(matrix @ mitigated - measured))
    noise = np.sqrt(1 / counts.total + 1 / calibration.shots.sum())
    return Solution(
        _over_states(calibration, mitigated),
        solver="matrix",
        residual=residual,
        misfit=misfit(residual, noise, counts),
        amplification=float(np.sqrt(np.mean(singular_values**-2.0))),
        findings=_uncovered(counts, calibration, matrix, measured),
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Invert the matrix without constraints, so that weights may be negative."""
    solution = np.linalg.lstsq(*_system(as_calibrated(counts, calibration), calibration))[0]
    return _over_states(calibration, solution.astype(np.float64))


def _system(counts: Outcomes, calibration: Calibration) -> tuple[Floats, Floats]:
    return assignment_matrix(calibration), counts.weights_of(calibration.states) / counts.total


def _over_states(calibration: Calibration, weights: Floats) -> Outcomes:
    has_weight = weights != 0
    return Outcomes.tally(calibration.states[has_weight], calibration.width, weights[has_weight])


def _uncovered(
    counts: Outcomes, calibration: Calibration, matrix: Floats, measured: Floats
) -> Findings:
    """Return a reason for doubt if the calibrated states miss much of the distribution.

    Without the constraint on its sum, the fit shows how much probability the states hold.
    """
    if len(matrix) == 2**counts.width:
        return ()
    coverage = nnls(matrix, measured, maxiter=50 * len(matrix))[0].sum()
    if coverage * (1 + 3 * survival_error(calibration)) >= MIN_COVERAGE:
        return ()
    return (Kind.UNCOVERED_OUTCOMES(states=len(matrix), share=float(1 - coverage)),)
