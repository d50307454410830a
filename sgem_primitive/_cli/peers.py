"""What readout correction alone and zero-noise extrapolation make of a result's own shots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._counts.outcomes import Floats, Outcomes
from .._numerics.mitigation import mitigate
from .._numerics.samples import Means, Samples, Walsh
from .._numerics.simplex import project
from .._results.views import BindingView

READOUT_ONLY, ZNE = "readout only", "ZNE"


def extrapolated(once: Floats, thrice: Floats) -> Floats:
    """Return means at no noise, from those at one and at three times the gates' noise.

    The fit is exponential, or a line where the signs differ. Noise would make it overshoot, so the
    growth is capped at 2 and the value at ±1.

    >>> extrapolated(np.array([0.45]), np.array([0.3645])).round(3).tolist()
    [0.5]
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        exponential = once * np.sqrt(np.divide(once, thrice).clip(1 / 4, 4))
    return np.where(once * thrice > 0, exponential, 1.5 * once - 0.5 * thrice).clip(-1, 1)


def peer_means(view: BindingView, strings: Sequence[Sequence[int]]) -> dict[str, Floats]:
    """Return each peer's values of Z strings, for a circuit that reads qubit i into bit i.

    A peer is missing if the circuits that it needs did not run.
    """
    return _corrected(Samples(*view.system()).listed(strings), view) if view.is_calibrated else {}


def peer_distributions(view: BindingView) -> dict[str, Outcomes]:
    """Return each peer's distribution, for a circuit of a few bits."""
    if not view.is_calibrated:
        return {}
    (counts, calibration), found = view.system(), {}
    readout = calibration.shallowest
    if not readout.passes and (solution := mitigate(counts, readout, view.method).solution):
        found[READOUT_ONLY] = solution.distribution
    means = _corrected(Samples(counts, calibration).all_on(range(counts.width)), view)
    if ZNE in means:
        table = Walsh(np.zeros(counts.width))(means[ZNE], inverse=True)
        found[ZNE] = counts.with_weights(project(table[counts.keys]))
    return {name: view.on_bits(each) for name, each in found.items()}


def _corrected(means: Means, view: BindingView) -> dict[str, Floats]:
    readout = means.readout if view.mitigated.report.fold else means.folds
    if readout is None:
        return {}
    found = {READOUT_ONLY: means.circuit.values / readout.values}
    if means.tripled:
        found[ZNE] = extrapolated(found[READOUT_ONLY], means.tripled.values / readout.values)
    return found
