"""How often the error bars hold the truth, and how wide they are, for each kind of circuit."""

import warnings

import numpy as np
from qiskit.primitives import BitArray

from sgem_primitive import MitigatedSampler, MitigationWarning
from sgem_primitive._analysis.observables import z_label
from tests.testbed import chains, dynamic_algorithms
from tests.testbed.workloads import DEEP

from ..runner import Row, Study
from .comparison import HARSH_DEVICES, KINDS, grid
from .development import case_of
from .intervals import statistics


def measure(check: bool | None = None, **fields) -> Row:
    """Every short Z string by ``expectation_value``, and three statistics by ``estimate``."""
    warnings.simplefilter("ignore", MitigationWarning)
    case = case_of(**fields)
    sampler = MitigatedSampler(case.sampler(), seed=0, check=check)
    pub = sampler.run([case.native], shots=case.shots).result()[0]
    width = case.native.num_clbits
    found = [pub.expectation_value(z_label(term, width)) for term in case.terms]
    errors = np.array([each.value for each in found]) - case.exact_means()
    stds = np.array([each.std for each in found])
    is_believed = [not each.reasons for each in found]
    row = {"means": _scores(errors, stds), "believed_share": float(np.mean(is_believed))}
    if any(is_believed):
        row["believed"] = _scores(errors[is_believed], stds[is_believed])
    if fields["family"] != "chain" and width > 2:  # a chain has no exact shots
        estimate = pub.estimate(statistics)
        ideal = statistics(BitArray.from_bool_array(case.ideal, "little"))
        row["statistics"] = _scores(estimate.value - ideal, estimate.std)
    return row


def _scores(errors: np.ndarray, stds: np.ndarray) -> Row:
    return {
        "held": float(np.mean(np.abs(errors) <= 1.96 * stds + 1e-9)),
        "square_error": float(np.mean(errors**2)),
        "variance": float(np.mean(stds**2)),
    }


_SMALL = {"family": "small", "kind": KINDS, "device": HARSH_DEVICES}
_FOUR_OR_FIVE = _SMALL | {"width": (4, 5)}
_DEEP = {"family": "deep", "device": "marrakesh", "kind": tuple(DEEP), "width": 10}
_CASES = [
    *grid(group="small", model="harsh", **_FOUR_OR_FIVE),
    *grid(group="small, Aer's models", model="aer", **_SMALL),
    *grid(group="small, 1,024 shots", model="harsh", shots=1024, **_SMALL),
    *grid(group="small, 131,072 shots", model="harsh", shots=2**17, **_SMALL),
    *grid(group="small, no check", model="harsh", check=False, **_SMALL),
    *grid(group="small, heavy crosstalk", model="spectator", **_FOUR_OR_FIVE),
    *grid(
        group="dynamic",
        family="small",
        model="harsh",
        kind=tuple(dynamic_algorithms.KINDS),
        device=HARSH_DEVICES,
    ),
    *grid(group="deep", model=("harsh", "learned"), **_DEEP),
    *grid(group="deep, 3× the errors", model="severe", **_DEEP),
    *grid(
        group="chains of 50–100",
        family="chain",
        device=("kingston", "boston"),
        kind=tuple(build.__name__ for build in chains.PUBLISHED),
        width=(50, 100),
    ),
]
STUDIES = [Study("error_bars", _CASES.copy, measure)]
