"""Reads counts and distributions in the forms that people hold them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from qiskit.primitives import BitArray

from .outcomes import Bytes, Floats, Outcomes, from_labels

CountsLike: TypeAlias = "Mapping[Any, Any] | BitArray"

EXACT_SHOTS = 1e12  # stands in for the shots behind exact probabilities


def common_width(
    key_sets: Iterable[tuple[str, Iterable[Any] | BitArray]],
    stated: int | None = None,
    default: int = 1,
) -> int:
    """The width that named sets of keys agree on.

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
        found = ", ".join(f"{width} bits in {name}" for width, name in widths.items())
        raise ValueError(f"The bitstrings have mixed widths: {found}.")
    return next(iter(widths), largest)


def keys_in(counts: Any, name: str) -> tuple[str, Any]:
    """Check that this is counts at all, and name its keys for :func:`common_width`."""
    if not isinstance(counts, Mapping | BitArray):
        raise TypeError(
            f"{name} must be a mapping from bitstrings to numbers, or a BitArray, "
            f"not {type(counts).__name__}."
        )
    return name, counts


def parse_strings(keys: list[Any], width: int, name: str) -> Bytes:
    if not _are_plain(keys):
        keys = [_normalise(key, name) for key in keys]
        keys = [key if isinstance(key, str) else f"{key:0{width}b}" for key in keys]
    if set(map(len, keys)) - {width}:
        bad = next(key for key in keys if len(key) != width)
        raise ValueError(f"{bad!r} in {name} has {len(bad)} bits, but the width is {width}.")
    return from_labels(keys, width)


def parse_counts(counts: CountsLike, width: int, name: str, *, signed: bool = False) -> Outcomes:
    """Read counts. Fractions that sum to 1 are taken as exact, free of shot noise."""
    if isinstance(counts, BitArray):
        if counts.size != 1:
            raise ValueError(f"{name} holds a sweep of shape {counts.shape}; index one binding.")
        if counts.num_shots == 0:
            raise ValueError(f"{name} is empty: it holds no shots.")
        return Outcomes.tally(shots_of(counts).reshape(counts.num_shots, -1), width)
    keys, weights = list(counts), _weights(counts, name, signed)
    if abs(weights.sum() - 1) < 1e-6 and (weights != weights.round()).any():
        weights = weights * EXACT_SHOTS
    outcomes = Outcomes.tally(parse_strings(keys, width, name), width, weights)
    return outcomes.with_weights(outcomes.weights)


def shots_of(bits: BitArray) -> Bytes:
    """The array of shots with its padding bits cleared, which ``BitArray`` does not promise."""
    shots: Bytes = bits.array
    if bits.num_bits % 8:
        shots = shots.copy()
        shots[..., 0] &= 2 ** (bits.num_bits % 8) - 1
    return shots


def _weights(counts: Mapping[Any, Any], name: str, signed: bool) -> Floats:
    values = list(counts.values())
    try:
        array = np.array(values)
        if array.dtype.kind not in "iufO" or array.ndim != 1:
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
