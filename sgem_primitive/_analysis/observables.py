"""Reads diagonal observables, and holds their estimates."""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.observables_array import ObservablesArray

from .._counts.outcomes import Floats
from .._findings import reasons_of
from .model.expectation import Expectation, Terms


@dataclass(frozen=True, kw_only=True)
class ExpectationValue:
    """An estimate. Each figure is a float for one number, and an array for several or a sweep.

    Attributes:
        value: The mitigated value. It is not clipped, so noise can take it past the ideal range.
        std: Its standard error. It covers shot noise and the remaining bias.
        shot_std: The part of ``std`` that comes from drawing shots and randomisations.
        raw_value: The value in the raw counts.
        raw_std: Its standard error.
        reasons: Why to doubt the value, if at all.
        mean_std: The standard error of the mean of ``value`` over its bindings, in which the error
            of a calibration that they share does not average away. ``estimate`` gives None.
    """

    value: float | Floats
    std: float | Floats
    shot_std: float | Floats
    raw_value: float | Floats
    raw_std: float | Floats
    reasons: tuple[str, ...]
    mean_std: float | None = None

    @classmethod
    def of(cls, mitigated: Expectation, raw: Expectation) -> ExpectationValue:
        return cls(
            value=mitigated.value,
            std=mitigated.variance**0.5,
            shot_std=mitigated.shot_variance**0.5,
            raw_value=raw.value,
            raw_std=raw.variance**0.5,
            reasons=reasons_of(mitigated.findings),
        )


def stacked(by_binding: Sequence[ExpectationValue], shape: tuple[int, ...]) -> ExpectationValue:
    """Join the estimates of some bindings of this shape. A lone number becomes a float."""
    figures: dict[str, Any] = {}
    for name in ("value", "std", "shot_std", "raw_value", "raw_std"):
        array = np.array([getattr(value, name) for value in by_binding], dtype=float)
        array = array.reshape(shape + array.shape[1:])
        figures[name] = array if array.ndim else float(array)
    reasons = dict.fromkeys(reason for value in by_binding for reason in value.reasons)
    return ExpectationValue(**figures, reasons=tuple(reasons))


def diagonal_terms(observable: Any, width: int) -> Terms:
    try:
        array = ObservablesArray.coerce(observable)
    except (QiskitError, TypeError, ValueError) as error:
        raise ValueError(
            "The observable must be a Hermitian sum of Z strings, such as 'ZIZ' or a "
            f"SparsePauliOp: {error}"
        ) from error
    if array.size != 1:
        raise ValueError(f"Give one observable at a time, not {array.size}.")
    labels: Mapping[str, float] = array.ravel()[0]
    terms = []
    for label, coefficient in labels.items():
        if len(label) != width:
            raise ValueError(
                f"The observable acts on {len(label)} bits, but the registers hold {width}. "
                "It refers to classical bits, so apply no layout to it."
            )
        if label.strip("IZ"):
            raise ValueError(
                f"{label!r} is not a string of I and Z. For X and Y use MitigatedEstimator."
            )
        terms.append((support(label), float(coefficient)))
    return terms


def z_label(bits: Container[int], width: int) -> str:
    """The Pauli label with a Z on these bits."""
    return "".join("Z" if bit in bits else "I" for bit in reversed(range(width)))


def support(label: str) -> tuple[int, ...]:
    """The qubits on which a Pauli label is not the identity."""
    return tuple(np.flatnonzero(np.frombuffer(label[::-1].encode(), np.uint8) != ord("I")).tolist())
