"""Evaluates and compares the angles of gates, which may be expressions of parameters."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression

from .._counts.outcomes import Floats


def angle_key(angle: float | ParameterExpression) -> Hashable:
    """Return what is equal for equal angles of one circuit.

    Qiskit cannot hash every expression: one that is constant and negative, as 0·θ − 1 is, fails.
    """
    if not isinstance(angle, ParameterExpression) or isinstance(angle, Parameter):
        return angle
    try:
        hash(angle)
    except OverflowError:
        return str(angle)
    return angle  # type: ignore[no-any-return]


def evaluate(expression: ParameterExpression, given: Mapping[Parameter, Floats]) -> Floats:
    """Return an expression's value for each binding, from each parameter's column of values."""
    if isinstance(expression, Parameter):
        return given[expression]
    used = list(expression.parameters)
    rows, inverse = np.unique([given[parameter] for parameter in used], axis=1, return_inverse=True)
    values = [expression.bind_all(dict(zip(used, row, strict=True))) for row in rows.T.tolist()]
    return np.real(values).astype(np.float64)[inverse.ravel()]
