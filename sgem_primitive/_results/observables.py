"""Reads diagonal observables, and holds their estimates."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.exceptions import QiskitError
from qiskit.primitives.containers.observables_array import ObservablesArray

from .._numerics.expectation import Terms


@dataclass(frozen=True, kw_only=True)
class ExpectationValue:
    """An estimate. Each figure is a float for one binding, and an array for a whole sweep.

    Attributes:
        value: The mitigated value. It is not clipped, so noise can take it past the ideal range.
        std: Its standard error. It covers shot noise and, with a check, the remaining bias.
        shot_std: The part of ``std`` that comes from drawing shots and randomisations.
        raw_value: The value in the raw counts.
        raw_std: Its standard error.
        reasons: Why to doubt the value, if at all.
    """

    value: Any
    std: Any
    shot_std: Any
    raw_value: Any
    raw_std: Any
    reasons: tuple[str, ...]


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
