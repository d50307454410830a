"""The solver for broad outputs, in which hardly a string repeats.

The means of Z and of ZZ can be mitigated at any width. Each measured shot y is redrawn from
P(x given y) ∝ P(y given x) · exp(h·x + x·J·x), and h and J are fitted until the shots have those
means. The random part of each draw is fixed beforehand, so the fit converges without noise.
"""

from __future__ import annotations

import zlib

import numpy as np
from numpy.typing import NDArray

from .._counts.outcomes import Floats, Indices, Outcomes, pack, unpack
from .bases import PairBasis, correlated_pairs
from .calibration import Calibration
from .check import Means, correct
from .screening import SIGNIFICANCE
from .simplex import Solution

PAIRS_PER_BIT = 6
MAX_ITERATIONS = 120
MAX_MISMATCH = 0.03  # as a root mean square over the matched means
_TOLERANCE = 5e-4
_LEAST_FLIP = 2e-3
_MAX_STEP = 0.25
_SHOTS_FOR_PROBABILITIES = 2**16

Spins = NDArray[np.float32]
"""Values of Z, with shape (bits, shots)."""


def solve(counts: Outcomes, calibration: Calibration) -> Solution:
    """Return as many shots as were measured, whose one- and two-body means are mitigated."""
    width, pairs = counts.width, _choose_pairs(counts, calibration)
    means = Means.measure(PairBasis(calibration.offsets, pairs), counts, calibration)
    corrected = correct(means, calibration.check.fit if calibration.check else None)
    raw = PairBasis(np.zeros(width), pairs).means(counts)
    targets = _feasible(raw + means.factors.evidence * (corrected.values - raw), pairs)
    rng = np.random.default_rng(zlib.crc32(counts.strings.tobytes()))
    measured = _spins(counts, rng)
    fields = _likelihood(measured, corrected.factors[:width], calibration.offsets, rng)
    spins, mismatch = _fit(measured, fields, pairs, targets, corrected.factors)
    changed = float((spins != measured).mean())
    problems: tuple[str, ...] = ()
    if mismatch > MAX_MISMATCH:
        problems += (f"no shots have the mitigated means, which they miss by {mismatch:.2g}",)
    if lost := ((means.factors.evidence < 1) | means.factors.is_floored)[:width].sum():
        problems += (
            f"the calibration's signal is faint on {lost} bits, so errors there partly stay",
        )
    note = (
        f"the output is broad, so shots were redrawn to match the mitigated means of {width} bits "
        f"and {len(pairs)} pairs; {changed:.1%} of the bits changed, and a returned string may "
        "never have been measured"
    )
    return Solution(
        Outcomes.tally(pack((spins.T < 0).astype(np.uint8)), width).normalised(),
        solver="redraw",
        residual=mismatch,
        amplification=float(np.sqrt(np.mean(corrected.factors**-2.0))),
        problems=problems,
        notes=(note,),
    )


def _choose_pairs(counts: Outcomes, calibration: Calibration) -> Indices:
    """The pairs that the data shows to be correlated, and those that a gate joins."""
    most = PAIRS_PER_BIT * counts.width
    coupled = np.sort(np.reshape(calibration.coupled[:most], (-1, 2)), axis=1).astype(np.intp)
    return np.unique(np.vstack([correlated_pairs(counts, most, SIGNIFICANCE), coupled]), axis=0)


def _feasible(means: Floats, pairs: Indices) -> Floats:
    """The nearest means for which each pair has no negative probability."""
    singles = means[: len(means) - len(pairs)].clip(-1, 1)
    first, second = singles[pairs.T]
    products = means[len(singles) :].clip(abs(first + second) - 1, 1 - abs(first - second))
    return np.append(singles, products)


def _spins(counts: Outcomes, rng: np.random.Generator) -> Spins:
    is_whole = (counts.weights == counts.weights.round()).all() and counts.total < 2**31
    shots = counts.shots(round(counts.total) if is_whole else _SHOTS_FOR_PROBABILITIES, rng)
    return 1 - 2 * np.ascontiguousarray(unpack(shots, counts.width).T, dtype=np.float32)


def _likelihood(
    measured: Spins, factors: Floats, offsets: Floats, rng: np.random.Generator
) -> Spins:
    """Half the log-odds that each bit was +1, plus the noise that makes its sign a random draw."""
    reads_up = ((1 + offsets + np.outer([1, -1], factors)) / 2).clip(_LEAST_FLIP, 1 - _LEAST_FLIP)
    fields = np.empty_like(measured)
    for bit, (if_up, if_down) in enumerate(reads_up.T):
        odds = np.where(measured[bit] > 0, if_up / if_down, (1 - if_up) / (1 - if_down))
        fields[bit] = (np.log(odds) + rng.logistic(size=len(odds))) / 2
    return fields


def _fit(
    measured: Spins, fields: Spins, pairs: Indices, targets: Floats, factors: Floats
) -> tuple[Spins, float]:
    """Return the spins with the means nearest to the targets, and their distance from those."""
    width, shots = measured.shape
    spins, best = measured.copy(), (measured, np.inf)
    touching = [np.flatnonzero((pairs == bit).any(axis=1)) for bit in range(width)]
    partners = [pairs[own].sum(axis=1) - bit for bit, own in enumerate(touching)]
    # Starting from the bits' own means spares them the first, largest steps.
    weights = np.append(np.arctanh(0.99 * targets[:width]), np.zeros(len(pairs)))
    # A mean answers its weight about as strongly as noise blurs it, and shares that with its peers.
    degrees = np.array([len(own) for own in touching])
    crowding = np.sqrt(1 + np.append(degrees, degrees[pairs].mean(axis=1)))
    rates, previous = 1 / crowding / (1 - factors**2).clip(min=0.02), np.zeros(len(targets))
    for _ in range(MAX_ITERATIONS):
        couplings = weights[width:].astype(np.float32)
        for bit in range(width):
            field = fields[bit] + np.einsum("p,ps", couplings[touching[bit]], spins[partners[bit]])
            np.copysign(1, field + np.float32(weights[bit]), out=spins[bit])
        ones = np.packbits(spins < 0, axis=1)
        odd = np.bitwise_count(np.vstack([ones, ones[pairs[:, 0]] ^ ones[pairs[:, 1]]]))
        errors = targets - (1 - 2 * odd.sum(axis=1) / shots)
        mismatch = float(np.sqrt(np.mean(errors**2)))
        if mismatch < best[1]:
            best = spins.copy(), mismatch
        if mismatch < max(_TOLERANCE, 2 / shots):
            break
        rates *= np.where(errors * previous < 0, 0.6, 1.1)  # slow down where a step overshot
        weights += (rates * errors).clip(-_MAX_STEP, _MAX_STEP)
        previous = errors
    return best
