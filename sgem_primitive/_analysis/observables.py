"""Reads diagonal observables, and holds their estimates."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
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
        error_parts: What ``std`` is made of, as standard errors whose squares add up to its own.
            ``"shots"`` is ``shot_std``. ``"model"`` is what the circuit and the check leave unsure
            of the decay, and ``"heavy_error"`` how far that decay is from an exponential.
            ``"filter"`` is the part of the correction that was given up as noise, and ``"lost"``
            comes from bits with no signal. ``"assumed"`` is an allowance for errors that no
            calibration can show, which no data of this run supports.
    """

    value: float | Floats
    std: float | Floats
    shot_std: float | Floats
    raw_value: float | Floats
    raw_std: float | Floats
    reasons: tuple[str, ...]
    mean_std: float | None = None
    error_parts: Mapping[str, float | Floats] = field(default_factory=dict, hash=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"error_parts": {}} | state)  # pickles of 0.5 and earlier have none

    @classmethod
    def of(cls, mitigated: Expectation, raw: Expectation) -> ExpectationValue:
        return cls(
            value=mitigated.value,
            std=mitigated.std,
            shot_std=mitigated.error_parts["shots"],
            raw_value=raw.value,
            raw_std=raw.std,
            reasons=reasons_of(mitigated.findings),
            error_parts=mitigated.error_parts,
        )


def stacked(by_binding: Sequence[ExpectationValue], shape: tuple[int, ...]) -> ExpectationValue:
    """Join the estimates of some bindings of this shape. A lone number becomes a float."""

    def joined(figures: Iterable[float | Floats]) -> Any:
        array = np.array(list(figures), dtype=float)
        array = array.reshape(shape + array.shape[1:])
        return array if array.ndim else float(array)

    names = ("value", "std", "shot_std", "raw_value", "raw_std")
    return ExpectationValue(
        **{name: joined(getattr(value, name) for value in by_binding) for name in names},
        reasons=tuple(dict.fromkeys(reason for value in by_binding for reason in value.reasons)),
        error_parts={
            name: joined(value.error_parts[name] for value in by_binding)
            for name in by_binding[0].error_parts
        },
    )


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
