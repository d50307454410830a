"""Reads counts and distributions in the forms that people hold them, and hands them back."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BitArray
from qiskit.result import ProbDistribution, QuasiDistribution

from .._errors import MitigationWarning
from .outcomes import Bytes, Floats, Outcomes, from_labels

CountsLike: TypeAlias = "Mapping[Any, Any] | BitArray"

EXACT_SHOTS = 1e12  # stands in for the shots behind exact probabilities
_ROUNDING = 0.05  # how far rounded shares may miss their sum
_NUMERAL = re.compile("0|[1-9][0-9]*")


def common_width(
    key_sets: Iterable[tuple[str, Iterable[Any] | BitArray]],
    stated: int | None = None,
    default: int = 1,
) -> int:
    """Return the number of bits that named sets of keys agree on.

    Integer and hexadecimal keys show no width. If there are no others, the largest key sets it.
    """
    widths = {} if stated is None else {stated: "num_bits"}
    largest = default
    for name, keys in key_sets:
        if isinstance(keys, BitArray):
            widths.setdefault(keys.num_bits, name)
            continue
        keys = list(keys)
        for key in keys[:1] if _are_plain(keys) else (_normalise(key, name) for key in keys):
            if isinstance(key, str):
                widths.setdefault(len(key), name)
            else:
                largest = max(largest, key.bit_length())
    if len(widths) > 1:
        listed = ", ".join(f"{width} bits in {name}" for width, name in widths.items())
        raise ValueError(f"The bitstrings have mixed widths: {listed}.")
    return next(iter(widths), largest)


def read_counts(named: Sequence[tuple[str, Any]], signed: bool = False) -> list[CountsLike]:
    """Check that each of one call's named arguments is counts, and put it into a common form.

    JSON turns whole-number keys into decimal text. If any set of keys shows that, all are read so.

    Raises:
        TypeError: If one is not counts.
        ValueError: If keys could be binary or decimal.

    Warns:
        MitigationWarning: If a quasi-distribution has negative entries, and ``signed`` is False.
    """
    all_counts = []
    for name, counts in named:
        if not isinstance(counts, Mapping | BitArray):
            raise TypeError(
                f"{name} must be a mapping from bitstrings to numbers, or a BitArray, "
                f"not {type(counts).__name__}."
            )
        is_distribution = isinstance(counts, QuasiDistribution | ProbDistribution)
        all_counts.append(_from_distribution(counts, name, signed) if is_distribution else counts)
    numerals = [isinstance(counts, Mapping) and _are_numerals(counts) for counts in all_counts]
    texts = [
        "".join(counts) for counts, numeral in zip(all_counts, numerals, strict=True) if numeral
    ]
    if any(text.strip("01") for text in texts):
        return [
            {int(key): value for key, value in counts.items()} if numeral else counts
            for counts, numeral in zip(all_counts, numerals, strict=True)
        ]
    for (name, _), counts, numeral in zip(named, all_counts, numerals, strict=True):
        if numeral and len(set(map(len, counts))) > 1:
            raise ValueError(
                f"The keys of {name} have mixed widths, so it is ambiguous whether they are binary "
                "or decimal. Pad them with zeros, or convert them with int()."
            )
    return all_counts


def _are_numerals(counts: Mapping[Any, Any]) -> bool:
    """Whether all keys are digits with no leading zero."""
    return all(isinstance(key, str) and _NUMERAL.fullmatch(key) for key in counts)


def _from_distribution(counts: Any, name: str, signed: bool) -> dict[Any, float]:
    """Turn one of Qiskit's distributions into counts, with its shots and its width."""
    shots = counts.shots
    labelled = counts.binary_probabilities()
    if not signed and min(counts.values(), default=0) < 0:
        message = f"{name} has negative entries, as if mitigated already. They were projected away."
        warnings.warn(message, MitigationWarning, stacklevel=4)
        counts = QuasiDistribution(labelled).nearest_probability_distribution()
    width = len(next(iter(labelled), ""))
    shows_width = width > max([1, *(key.bit_length() for key in counts)])
    return {
        f"{key:0{width}b}" if shows_width else key: round(float(value) * (shots or EXACT_SHOTS), 6)
        for key, value in counts.items()
    }


def parse_strings(keys: list[Any], width: int, name: str) -> Bytes:
    if not _are_plain(keys):
        keys = [_normalise(key, name) for key in keys]
        keys = [key if isinstance(key, str) else f"{key:0{width}b}" for key in keys]
    if set(map(len, keys)) - {width}:
        bad = next(key for key in keys if len(key) != width)
        raise ValueError(f"{bad!r} in {name} has {len(bad)} bits, but the width is {width}.")
    return from_labels(keys, width)


def parse_counts(counts: CountsLike, width: int, name: str, *, signed: bool = False) -> Outcomes:
    """Read counts. Probabilities and percentages are taken as exact, free of shot noise."""
    if isinstance(counts, BitArray):
        if counts.size != 1:
            raise ValueError(f"{name} holds a sweep of shape {counts.shape}; index one binding.")
        if counts.num_shots == 0:
            raise ValueError(f"{name} is empty: it holds no shots.")
        return Outcomes.tally(shots_of(counts).reshape(counts.num_shots, -1), width)
    keys = list(counts)
    weights = _weights(counts, name, signed)
    if _are_shares(weights, counts, name):
        weights = weights * EXACT_SHOTS / weights.sum()
    outcomes = Outcomes.tally(parse_strings(keys, width, name), width, weights)
    return outcomes.with_weights(outcomes.weights)


def shots_of(bits: BitArray) -> Bytes:
    """Return the array of shots with its padding bits cleared, which Qiskit does not promise."""
    shots: Bytes = bits.array
    if bits.num_bits % 8:
        shots = shots.copy()
        shots[..., 0] &= 2 ** (bits.num_bits % 8) - 1
    return shots


def _are_shares(weights: Floats, counts: Mapping[Any, Any], name: str) -> bool:
    """Say whether the values are probabilities or percentages, and not numbers of shots.

    Whole numbers are shots. Others are shares if they sum to about 1 or 100.
    """
    total = weights.sum()
    if (weights == weights.round()).all():
        return bool(total == 1 and not isinstance(next(iter(counts.values())), Integral))
    if total < 2 and abs(total - 1) > _ROUNDING:
        message = f"The values of {name} sum to {total:.3g}. They count as probabilities."
        warnings.warn(message, MitigationWarning, stacklevel=4)
    return bool(total < 2 or abs(total / 100 - 1) <= _ROUNDING)


def _weights(counts: Mapping[Any, Any], name: str, signed: bool) -> Floats:
    values = list(counts.values())
    try:
        array = np.array(values)
        if array.dtype.kind not in "iufOU" or array.ndim != 1:
            raise TypeError
        weights = array.astype(np.float64)
    except (TypeError, ValueError):
        raise TypeError(f"The values of {name} must be real numbers.") from None
    for bad, kind in (
        (~np.isfinite(weights), "non-finite"),
        ((weights < 0) & (not signed), "negative"),
    ):
        if bad.any():
            index = int(bad.argmax())
            raise ValueError(
                f"{name} has a {kind} count: {values[index]} for {list(counts)[index]!r}."
            )
    if weights.sum() <= 0:
        raise ValueError(f"{name} is empty: it holds no shots.")
    return weights


def _are_plain(keys: list[Any]) -> bool:
    """Whether all keys are bare strings of one length, which are parsed without a loop."""
    try:
        text = "".join(keys)
    except TypeError:
        return False
    return bool(text) and len(set(map(len, keys))) == 1 and not any(c in text for c in " _xXbB")


def _normalise(key: Any, name: str) -> str | int:
    """Return a bare bitstring, or an integer where the key shows no width."""
    if isinstance(key, Integral) and int(key) >= 0:
        return int(key)
    if isinstance(key, str):
        text = key.replace(" ", "").replace("_", "").lower()
        if text and not text.strip("01"):
            return text
        if text.startswith(("0x", "0b")):
            try:
                return int(text, 0)
            except ValueError:
                pass
    raise ValueError(f"{key!r} in {name} is not a bitstring, a hex string or a whole number >= 0.")


def average(distributions: Sequence[Outcomes]) -> Outcomes:
    count = len(distributions)
    return Outcomes.merge(
        [
            distribution.with_weights(distribution.frequencies / count)
            for distribution in distributions
        ]
    )


def to_quasi(distributions: Sequence[Outcomes], shots: int | None) -> QuasiDistribution:
    """Average the distributions. Keys given as strings make Qiskit keep the width."""
    mean = average(distributions)
    return QuasiDistribution(mean.to_dict() if mean.width else {0: 1.0}, shots=shots)
