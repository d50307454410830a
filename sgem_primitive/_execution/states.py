"""Chooses the states to calibrate, as strings over the measured qubits."""

from __future__ import annotations

import numpy as np

from .._numerics.outcomes import Bytes, Outcomes, all_strings, from_labels, pack, pick, to_labels
from .._numerics.readout import Readout
from .._settings import EXHAUSTIVE, MAX_EXHAUSTIVE_QUBITS, Settings


def states_in_advance(
    readout: Readout, settings: Settings, k: int, rng: np.random.Generator, name: str
) -> Bytes | None:
    """The states, unless they depend on the counts."""
    if isinstance(settings.states, tuple):
        return _listed(readout, settings.states, name)
    if settings.method in EXHAUSTIVE:
        return all_strings(len(readout.qubits))
    if settings.states == "random":
        return readout.widen(_random_pairs(len(readout.active), k, rng), readout.active)
    return None


def top_states(counts: Outcomes, readout: Readout, method: str, k: int) -> Bytes:
    places = readout.solved_places(method)
    return readout.widen(counts.pick(places).top(k), places)


def state_count(readout: Readout, settings: Settings, shots: int | None, name: str) -> int:
    """How many states share the calibration's shots."""
    if isinstance(settings.states, tuple):
        return len(settings.states)
    if settings.method not in EXHAUSTIVE:
        return settings.k_max if settings.k == "auto" else settings.k
    width = len(readout.qubits)
    if width > MAX_EXHAUSTIVE_QUBITS:
        circuits, each = settings.halves << width, settings.calibration_shots or shots
        cost = f" ({circuits * each:,} shots at {each:,} each)" if each else ""
        raise ValueError(
            f"method={settings.method!r} would cost {circuits:,} calibration circuits{cost} for "
            f"the {width} measured qubits of {name}. Its limit is {MAX_EXHAUSTIVE_QUBITS} qubits. "
            "Use method='pooled', whose cost does not grow with the width."
        )
    return 1 << width


def _listed(readout: Readout, labels: tuple[str, ...], name: str) -> Bytes:
    width = len(readout.places)
    if len(labels[0]) != width:
        raise ValueError(
            f"The states have {len(labels[0])} bits, but the registers of {name} have {width}."
        )
    states = pick(from_labels(labels, width), readout.sources)
    for label, read in zip(labels, to_labels(pick(states, readout.places), width), strict=True):
        if label != read:
            raise ValueError(
                f"No circuit can prepare {label!r} for {name}: bits that read the same qubit "
                "must agree, and bits that read none must be 0."
            )
    return states


def _random_pairs(width: int, k: int, rng: np.random.Generator) -> Bytes:
    """Distinct states, each followed by its complement so that every bit is tried both ways."""
    if k >= 2**width:
        return all_strings(width)
    states: dict[bytes, Bytes] = {}
    while len(states) < k:
        bits = rng.integers(2, size=width, dtype=np.uint8)
        states.update({state.tobytes(): state for state in (bits, 1 - bits)})
    return pack(np.array(list(states.values())[:k]))
