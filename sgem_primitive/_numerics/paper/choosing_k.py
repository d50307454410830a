"""The paper's rule for k: add states until the mitigated distribution stops moving."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._counts.outcomes import Outcomes
from ..calibration import Calibration
from ..methods import Method
from ..mitigation import trial


def scan_k(counts: Outcomes, calibration: Calibration, method: Method) -> Iterator[Outcomes]:
    """Yield the distribution that the first 1, 2, ... calibrated states give."""
    for k in range(1, len(calibration.states) + 1):
        yield trial(counts, calibration.first(k), method)


def settled_k(
    counts: Outcomes, calibration: Calibration, method: Method, threshold: float
) -> int | None:
    """Return the first k at which ΔR changes by less than the threshold, if there is one."""
    previous = np.inf
    for k, distribution in enumerate(scan_k(counts, calibration, method), start=1):
        delta_r = counts.distance(distribution)
        if abs(delta_r - previous) < threshold:
            return k
        previous = delta_r
    return None
