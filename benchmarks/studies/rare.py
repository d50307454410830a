"""What is rare in the truth: how much of it each method keeps, on average over seeds."""

import warnings
from functools import partial

from sgem_primitive import MitigationWarning
from tests.testbed.cases import RareCase
from tests.testbed.metrics import as_bits

from ..baseline import M3, ZNE, measured_qubits
from ..contest import OVERHEAD
from ..runner import Row, Study
from .comparison import grid


def measure(runs: int, **fields) -> Row:
    """The rare shots' share and the TVD in each run. The peers run once in four."""
    warnings.simplefilter("ignore", MitigationWarning)
    first = RareCase(**fields)
    arms = {"raw": [], "M3": [], "ZNE": [], "default": []}
    is_rare = first.problem.is_rare
    total = int(OVERHEAD * first.shots)
    for number in range(runs):
        case = RareCase(run_number=number, **fields)
        pub = case.run()
        sampler = case.sampler()
        report = pub.report()
        raw = pub.raw.data.c.get_counts()
        arms["raw"].append(first.score_shots(as_bits(raw)))
        arms["default"].append(first.score_shots(pub.data.c.to_bool_array("little")))
        if number % 4 == 0:
            qubits = measured_qubits(case.native)
            m3 = M3.calibrate(sampler, sampler.backend, qubits, total - case.shots)
            zne = ZNE(sampler, sampler.backend, case.native, total, report.randomizations)
            arms["M3"].append(
                {"rare": m3.share(raw, is_rare), "tvd": first.tvd(partial(m3.marginal, raw))}
            )
            arms["ZNE"].append({"rare": zne.share(is_rare), "tvd": first.tvd(zne.marginal)})
    return {"ideal": float(is_rare(first.ideal).mean()), "runs": arms}


_RUNS = {"device": "marrakesh", "runs": 8}
_CASES = (
    grid(kind="tail", share=(0, 0.03, 0.1, 0.2, 0.3), width=(12, 20, 40), **_RUNS)
    + grid(kind="event", share=(0, 0.002, 0.005, 0.01, 0.02), width=(6, 12, 24), **_RUNS)
    + grid(kind="pairs", share=(0, 0.1), width=(14, 24, 40), **_RUNS)
    + grid(kind="parity", share=(0, 0.1), width=(14, 24), **_RUNS)
)
STUDIES = [Study("rare", _CASES.copy, measure)]
