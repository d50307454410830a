"""What readout correction alone and zero-noise extrapolation make of a result's own shots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._analysis.binding import MitigatedBinding
from .._analysis.mitigation import mitigate
from .._analysis.model.samples import Means, Samples
from .._analysis.simplex import project
from .._analysis.walsh import to_probabilities
from .._analysis.weighing import Measured
from .._counts.outcomes import Floats, Outcomes

READOUT_ONLY = "readout only"
ZNE = "ZNE"


def extrapolated(once: Measured, thrice: Measured) -> Floats:
    """Return means at no noise, by an exponential through those at one and three times the noise.

    Shot noise would make that overshoot. So a mean within two deviations of 0 stays as it is, a
    tripled one is taken to be at least that large, and the value is clipped to ±1.

    >>> once, thrice = (Measured(np.array([mean]), np.array([1e-4])) for mean in (0.45, 0.3645))
    >>> extrapolated(once, thrice).round(3).tolist()
    [0.5]
    """
    size = np.abs(once.values)
    tripled_size = np.maximum(thrice.values * np.sign(once.values), 2 * np.sqrt(thrice.variances))
    growth = np.sqrt(size / tripled_size).clip(min=1 / 2)
    values: Floats = once.values * np.where(size > 2 * np.sqrt(once.variances), growth, 1)
    return values.clip(-1, 1)


def peer_means(binding: MitigatedBinding, strings: Sequence[Sequence[int]]) -> dict[str, Floats]:
    """Return each peer's values of Z strings, for a circuit that reads qubit i into bit i.

    A peer is missing if the circuits that it needs did not run.
    """
    return (
        _corrected(Samples(*binding.system()).listed(strings), binding)
        if binding.is_calibrated
        else {}
    )


def peer_distributions(binding: MitigatedBinding) -> dict[str, Outcomes]:
    """Return each peer's distribution, for a circuit of a few bits."""
    if not binding.is_calibrated:
        return {}
    (counts, calibration) = binding.system()
    by_peer = {}
    readout = calibration.shallowest
    if not readout.passes:
        solution = mitigate(counts, readout, binding.method)
        if not solution.is_raw:
            by_peer[READOUT_ONLY] = solution.distribution
    means = _corrected(Samples(counts, calibration).all_on(range(counts.width)), binding)
    if ZNE in means:
        table = to_probabilities(means[ZNE])
        by_peer[ZNE] = counts.with_weights(project(table[counts.keys]))
    return {name: binding.on_bits(distribution) for name, distribution in by_peer.items()}


def _corrected(means: Means, binding: MitigatedBinding) -> dict[str, Floats]:
    readout = means.readout if binding.report.fold else means.folds
    if readout is None:
        return {}

    def corrected(each: Measured) -> Measured:
        return Measured(each.values / readout.values, each.variances / readout.values**2)

    by_peer = {READOUT_ONLY: corrected(means.circuit).values}
    if means.check:
        by_peer[ZNE] = extrapolated(corrected(means.circuit), corrected(means.check))
    return by_peer
