"""Chooses the states to calibrate, as strings over the measured qubits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._counts.measurement_map import MeasurementMap
from .._counts.outcomes import Bytes, Outcomes, all_strings, from_labels, pack, pick, to_labels
from .._methods import Method
from .._settings import Settings

MAX_QUBITS_FOR_ALL_STATES = 10


def states_in_advance(
    measurement_map: MeasurementMap, settings: Settings, k: int, rng: np.random.Generator, name: str
) -> Bytes | None:
    """Return the states to calibrate, or None if they depend on the counts."""
    if isinstance(settings.states, tuple):
        return _listed(measurement_map, settings.states, name)
    if settings.states == "random":
        return random_states(measurement_map, k, rng)
    if settings.algorithm.calibrates_all_states:
        return all_strings(len(measurement_map.qubits))
    return None


def random_states(measurement_map: MeasurementMap, k: int, rng: np.random.Generator) -> Bytes:
    """Return up to k distinct states, in which every bit is as often 0 as 1 if k is even."""
    measurements = measurement_map.prepared
    return measurement_map.widen(_random_pairs(len(measurements), k, rng), measurements)


def top_states(counts: Outcomes, measurement_map: MeasurementMap, method: Method, k: int) -> Bytes:
    """Return the k commonest outcomes over the measurements that the method solves for."""
    measurements = tuple(
        p for p in method.solved_measurements(measurement_map) if measurement_map.qubits[p] >= 0
    )
    return measurement_map.widen(counts.pick(measurements).top(k), measurements)


def cycled(states: Bytes, count: int) -> Bytes:
    """Return so many states, going through the given ones again if they are fewer."""
    return states[np.arange(count) % len(states)]


def state_counts(
    measurement_map: MeasurementMap, settings: Settings, shots: int | None, name: str
) -> Sequence[int]:
    """Return the numbers of states that the settings allow for the PUB of this name, most first.

    Raises:
        ValueError: If it measures too many qubits for the method.
    """
    if isinstance(settings.states, tuple):
        return [len(settings.states)]
    width = len(measurement_map.qubits)
    method = settings.algorithm
    if method.calibrates_all_states:
        _require_narrow(method, width, settings.calibration_shots or shots, name)
        return [2**width]
    k = min(settings.max_states, 2**width) if settings.adapts_k else settings.max_states
    return range(k, 0, -1)


def _require_narrow(method: Method, width: int, shots: int | None, name: str) -> None:
    if width > MAX_QUBITS_FOR_ALL_STATES:
        circuits = len(method.folds[0]) * 2**width
        cost = f" ({circuits * shots:,} shots at {shots:,} each)" if shots else ""
        raise ValueError(
            f"method={method.name!r} would cost {circuits:,} calibration circuits{cost} for the "
            f"{width} measured qubits of {name}. Its limit is {MAX_QUBITS_FOR_ALL_STATES} qubits. "
            "Use method='pooled', whose cost does not grow with the width."
        )


def _listed(measurement_map: MeasurementMap, labels: tuple[str, ...], name: str) -> Bytes:
    width = len(measurement_map.measurements)
    if len(labels[0]) != width:
        raise ValueError(
            f"The states have {len(labels[0])} bits, but the registers of {name} have {width}."
        )
    states = pick(from_labels(labels, width), measurement_map.sources)
    for label, read in zip(
        labels, to_labels(pick(states, measurement_map.measurements), width), strict=True
    ):
        if label != read:
            raise ValueError(
                f"No circuit can prepare {label!r} for {name}: bits that read the same qubit "
                "must agree, and bits that read none must be 0."
            )
    return states


def _random_pairs(width: int, k: int, rng: np.random.Generator) -> Bytes:
    """Return k distinct states, each followed by its complement to try every bit both ways."""
    if k >= 2**width:
        return all_strings(width)
    states: dict[bytes, Bytes] = {}
    while len(states) < k:
        bits = rng.integers(2, size=width, dtype=np.uint8)
        states.update({state.tobytes(): state for state in (bits, 1 - bits)})
    return pack(np.array(list(states.values())[:k]))
