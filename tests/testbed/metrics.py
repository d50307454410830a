"""Distances from the ideal output, and confidence intervals."""

from collections.abc import Mapping, Sequence

import numpy as np
from qiskit import QuantumCircuit
from scipy import stats

from sgem_primitive import delta_q

Distribution = Mapping[str, float]


def normalised(weights: Distribution) -> dict[str, float]:
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def as_bits(counts: Mapping[str, int]) -> np.ndarray:
    """The shots, by shot and bit."""
    text = np.frombuffer("".join(counts).encode(), np.uint8).reshape(len(counts), -1)
    return np.repeat(text[:, ::-1] == ord("1"), list(counts.values()), axis=0)


def exact_shots(probabilities: np.ndarray, shots: int = 200_000) -> np.ndarray:
    """Shots in just these proportions, by shot and bit, in the order of their outcomes."""
    edges = np.floor(probabilities.cumsum() * shots + 0.5).astype(int)
    keys = np.repeat(np.arange(len(probabilities)), np.diff(edges, prepend=0))
    return keys[:, None] >> np.arange(len(probabilities).bit_length() - 1) & 1 == 1


def frequencies(bits: np.ndarray, window: Sequence[int]) -> np.ndarray:
    """The distribution of some bits of these shots, by outcome."""
    keys = bits[:, window] @ (1 << np.arange(len(window)))
    return np.bincount(keys, minlength=2 ** len(window)) / len(bits)


def z_means(bits: np.ndarray, terms: Sequence[Sequence[int]]) -> np.ndarray:
    """The mean of each Z string in these shots."""
    return np.array([1 - 2 * np.bitwise_xor.reduce(bits[:, t], axis=1).mean() for t in terms])


def two_qubit_gates(circuit: QuantumCircuit) -> int:
    return sum(circuit.count_ops().get(name, 0) for name in ("cx", "cz", "ecr"))


def tvd(first: Distribution, second: Distribution) -> float:
    first = normalised(first)
    second = normalised(second)
    return sum(abs(first.get(key, 0) - second.get(key, 0)) for key in {*first, *second}) / 2


def scores(found: Distribution, raw: Distribution, ideal: Distribution) -> dict[str, float]:
    return {
        "tvd": tvd(found, ideal),
        "delta_q": delta_q(raw, found, ideal),
    }


def half_width(values: Sequence[float]) -> float:
    """Of the 95% Student interval for the mean."""
    return float(stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)) if len(values) > 1 else 0


@np.errstate(divide="ignore", invalid="ignore")  # a single peak can be mended exactly
def ratio_interval(above: Sequence[float], below: Sequence[float]) -> tuple[float, float, float]:
    """A ratio of means over paired cases, with its 95% bootstrap interval."""
    pairs = np.array([above, below])
    draws = np.random.default_rng(0).integers(len(above), size=(2000, len(above)))
    low, high = np.percentile(np.divide(*pairs[:, draws].mean(axis=2)), [2.5, 97.5])
    return float(np.divide(*pairs.mean(axis=1))), float(low), float(high)
