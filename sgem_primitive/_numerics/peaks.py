"""The solver for wide outputs that lie on strings which repeat among the shots.

Errors spill a peak's shots onto other strings, at the rates of the calibration's error patterns. A
string is a peak if it is seen more often than that explains.
"""

from __future__ import annotations

from math import hypot

import numpy as np
from scipy.sparse.linalg import lsqr

from .._counts.outcomes import Bytes, Floats, Outcomes, keys_of, unpack
from .calibration import Calibration, geometric_mean
from .dense import sampling_error
from .estimator import Estimator
from .screening import SIGNIFICANCE, lost_signal, survival_error
from .simplex import Solution, project

_CANDIDATES = 256, 4096  # the least and the most strings to consider; the cost is their square


def solve(estimator: Estimator) -> Solution | None:
    """Return the peaks, or None unless they hold all the probability within its error."""
    counts, calibration = estimator.counts, estimator.calibration
    repeated = counts.frequencies @ (counts.weights > SIGNIFICANCE)
    if lost_signal(calibration) or repeated <= calibration.survival / 2:
        return None
    strings, seen, spill = _system(counts, calibration)
    own = lsqr(spill, seen)[0].clip(min=0)
    # A rate is known only as well as its pattern's count.
    rates, survivors = spill - np.eye(len(own)), calibration.survivors.sum()
    unseen = (1 - np.eye(len(own))) * _unseen_rate(calibration) ** 2
    variances = rates @ own + (rates / survivors + unseen) @ own**2 + 1
    if not (is_peak := own > rates @ own + SIGNIFICANCE * np.sqrt(variances)).any():
        return None
    strings, own = strings[is_peak], lsqr(spill[is_peak][:, is_peak], seen[is_peak])[0].clip(min=0)
    survival, strength_error = _survival(strings, calibration)
    weights = own / survival / counts.total
    doubt = hypot(survival_error(calibration), own.sum() ** -0.5, strength_error)
    if (missing := 1 - weights.sum()) > min(3 * doubt, 0.5):
        return None
    residual = np.linalg.norm(spill[:, is_peak] @ own / weights.sum() - seen) / counts.total
    # A total above 1 by more than chance comes from spills that the calibration did not show.
    weights = project(weights / min(weights.sum(), 1 + 3 * doubt))
    z = 1 - 2.0 * unpack(strings, counts.width)
    # Noise in the offsets makes one peak seem to survive more often than another.
    source = calibration.shallowest
    noise = (1 - source.contrasts).clip(min=0) / (1 + source.contrasts) / source.shots.sum()
    variances = weights**2 * (1 / own.clip(min=1) + (z - weights @ z) ** 2 @ noise)
    if calibration.fit:
        weights, chi_square = _with_means(weights, variances, z, estimator)
        if chi_square > SIGNIFICANCE:
            return None
    found = Outcomes.tally(strings, counts.width, weights)
    return Solution(
        found.with_weights(found.frequencies),
        solver="sparse",
        residual=float(residual),
        amplification=1 / calibration.survival,
        estimated_error=hypot(np.sqrt(variances / 2 / np.pi).sum(), max(0, missing - doubt)),
        least_error=sampling_error(found.with_weights(found.frequencies * counts.total)),
    )


def solve_signed(counts: Outcomes, calibration: Calibration) -> Outcomes:
    """Invert the noise on the commonest strings, and scale their sum to 1."""
    strings, seen, spill = _system(counts, calibration)
    weights = lsqr(spill, seen)[0] / _survival(strings, calibration)[0]
    return Outcomes.tally(strings, counts.width, weights / weights.sum())


def _with_means(
    weights: Floats, variances: Floats, z: Floats, estimator: Estimator
) -> tuple[Floats, float]:
    """Update the weights by the estimates of Z, and of ZZ on each bit's closest partner.

    Those draw on all shots, not only on survivors. Their mean χ² says whether the peaks fit them.
    """
    partners = estimator.affinity.argmax(axis=1).tolist()
    strings = [sorted({bit, other}) for bit, own in enumerate(partners) for other in (bit, own)]
    estimates, signs = estimator.listed(strings), np.array([z[:, s].prod(axis=1) for s in strings])
    gaps, slopes = estimates.values - signs @ weights, signs - (signs @ weights)[:, None]
    # The estimates share their shots, so together they count as one.
    covariance = (slopes * variances) @ slopes.T + np.diag(estimates.variances * len(strings))
    weights = (weights + variances * (np.linalg.solve(covariance, gaps) @ slopes)).clip(min=0)
    gaps = estimates.values - signs @ weights / weights.sum()
    return weights, float(np.mean(gaps**2 / estimates.variances))


def _system(counts: Outcomes, calibration: Calibration) -> tuple[Bytes, Floats, Floats]:
    """The strings that repeat, their counts, and the spill on each for a survivor of another."""
    repeated = -np.sort(-counts.weights[counts.weights > SIGNIFICANCE])[: _CANDIDATES[1]]
    needed = int(np.searchsorted(repeated.cumsum(), calibration.survival * counts.total))
    strings = counts.top(min(len(repeated), _CANDIDATES[0] + 2 * needed))
    keys, rates = keys_of(strings), []
    for part, shares in _record_sets(calibration):
        patterns = np.concatenate([each.outcomes.strings ^ each.prepared for each in part.records])
        weights = [w * r.outcomes.frequencies for w, r in zip(shares, part.records, strict=True)]
        kernel = Outcomes.tally(patterns, counts.width, np.concatenate(weights))
        found = kernel.weights_at(keys[:, None] ^ keys)
        rates.append(found / found[0, 0])
    return strings, counts.weights_of(strings), np.mean(rates, axis=0)


def _unseen_rate(calibration: Calibration) -> float:
    """How often, for one survivor, an error may give a pattern that the calibration did not show.

    A half spreads a gate's error less far than the circuit does, so any pattern may be as common as
    its typical one of several bits. A mirror shows the circuit's own patterns.
    """
    patterns = np.concatenate(
        [each.outcomes.strings ^ each.prepared for each in calibration.records]
    )
    weights = np.concatenate([each.outcomes.weights for each in calibration.records])
    is_several = np.bitwise_count(patterns).sum(axis=1) > 1
    typical = 1.0
    if calibration.passes == 1 and is_several.any():
        seen = Outcomes.tally(patterns[is_several], calibration.width, weights[is_several])
        typical = float(seen.frequencies @ seen.weights)
    return float(typical / calibration.survivors.sum())


def _record_sets(calibration: Calibration) -> list[tuple[Calibration, Floats]]:
    """The sets of records whose geometric mean is like the circuit, each as weights on a part."""
    parts = [calibration, calibration.shallowest][: max(1, calibration.passes)]
    return [(part, shares) for part in parts for shares in part.half_weights]


def _survival(strings: Bytes, calibration: Calibration) -> tuple[Floats, float]:
    """Each string's chance of no error, and the relative doubt that the gates' strength adds."""
    slopes = calibration.offsets / (1 + calibration.shallowest.contrasts)  # of its logarithm, by Z
    even = [
        shares @ (part.survivors / part.shots) / (shares @ np.exp(part.signs @ slopes))
        for part, shares in _record_sets(calibration)
    ]
    survival, doubt = geometric_mean(np.array(even)), 0.0
    if calibration.fit and calibration.readout:
        decay = max(0, np.log(calibration.readout.survival / calibration.survival))
        survival *= np.exp(decay * (1 - np.mean([np.exp(f.log_strength) for f in calibration.fit])))
        doubt = decay * np.mean([each.strength_variance for each in calibration.fit]) ** 0.5
    return survival * np.exp((1 - 2.0 * unpack(strings, calibration.width)) @ slopes), doubt
