"""The solver for wide outputs: it solves patches of bits, and adjusts the shots to match them."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from .._counts.outcomes import Floats, Outcomes, all_strings, pack, unpack
from . import dense
from .adjust import View, adjust
from .estimator import Estimator
from .patches import cover
from .rules import conserved_sums, wide_parities
from .samples import Walsh
from .screening import SIGNIFICANCE
from .simplex import Solution

_HELD_OUT_STRINGS = 128
_SHOTS_FOR_PROBABILITIES = 2**16


def solve(estimator: Estimator) -> Solution:
    """Return the measured shots, moved and weighted to have each patch's marginal and each rule."""
    counts = estimator.counts
    rng = np.random.default_rng(zlib.crc32(counts.strings.tobytes()))
    is_whole = (counts.weights == counts.weights.round()).all() and counts.total < 2**31
    shots = round(counts.total) if is_whole else _SHOTS_FOR_PROBABILITIES
    measured = np.ascontiguousarray(unpack(counts.shots(shots, rng), counts.width).T)
    patches, sums = cover(estimator.affinity), conserved_sums(estimator)
    solved = [dense.solve(estimator, patch, sums) for patch in patches]
    views = [
        View(own, 1 << np.arange(len(own)), each.distribution.weights_of(all_strings(len(own))))
        for own, each in zip(patches, solved, strict=True)
    ]
    rules: list[View] = [s for s in sums if not any(set(s.bits) <= set(own) for own in patches)]
    rules += wide_parities(estimator, patches, rng)
    bits, weights = adjust(measured, views + rules, rng)
    held_out = _held_out(views, rng)
    means = np.array([weights @ (1 - 2.0 * np.bitwise_xor.reduce(bits[own])) for own in held_out])
    share = _harmless_share(estimator, held_out, means)
    both = np.hstack([bits, measured])
    weights = np.append(share * weights, np.full(shots, (1 - share) / shots))
    misses = [
        np.abs(np.bincount(view.cells(both), weights, len(view.target)) - view.target).sum() / 2
        for view in views
    ]
    notes = [
        f"the output is wide, so shots were adjusted to the marginals of {len(patches)} patches of "
        f"bits and to {len(rules)} wider rules; {(bits != measured).mean():.1%} of the bits "
        "changed, and a returned string may never have been measured"
    ]
    if share < 1:
        notes.append(f"only {share:.0%} of the correction was made: more harmed unfitted strings")
    found = Outcomes.tally(pack(both.T), counts.width, weights)
    errors = np.hypot([each.estimated_error or 0 for each in solved], misses)
    return Solution(
        found.with_weights(found.weights),
        solver="redraw",
        notes=tuple(notes),
        estimated_error=float(errors.mean()),
        residual=fmean(each.residual for each in solved),
        amplification=fmean(each.amplification for each in solved),
        least_error=fmean(each.least_error for each in solved),
        misfit=fmean(each.misfit for each in solved),
    )


def _held_out(patches: Sequence[View], rng: np.random.Generator) -> list[list[int]]:
    """Products of two patches' strongest strings, which no patch holds and so none fitted."""
    strongest = []
    for patch in patches:
        means = Walsh(np.zeros(len(patch.bits)))(patch.target)
        for index in 1 + np.argsort(-np.abs(means[1:]))[: len(patch.bits)]:
            strongest.append(
                frozenset(np.compress(index & patch.coefficients, patch.bits).tolist())
            )
    pairs = rng.integers(len(strongest), size=(_HELD_OUT_STRINGS, 2))
    products = {strongest[first] ^ strongest[second] for first, second in pairs}
    return sorted(sorted(p) for p in products if not any(p <= set(each.bits) for each in patches))


def _harmless_share(estimator: Estimator, strings: list[list[int]], means: Floats) -> float:
    """The largest share of the change that leaves these strings no worse than raw, within noise."""
    inverse, shares = estimator.listed(strings).inverse, np.linspace(1, 0, 21)
    raw, variances = inverse.means.raw, inverse.variances + inverse.unseen**2
    misfits = ((raw + shares[:, None] * (means - raw) - inverse.values) ** 2 / variances).sum(1)
    return float(shares[(misfits <= misfits[-1] + SIGNIFICANCE * np.sqrt(2 * len(raw))).argmax()])
