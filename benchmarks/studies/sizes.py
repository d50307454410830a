"""The sizes that people run: deep circuits of 8 to 14 qubits, and wide outputs that keep a rule."""

import warnings
from functools import partial

import numpy as np

from sgem_primitive import MitigationWarning
from sgem_primitive._analysis.observables import z_label
from tests.testbed.cases import SHOTS, Case
from tests.testbed.metrics import as_bits, two_qubit_gates
from tests.testbed.simulator.trajectories import MAX_QUBITS
from tests.testbed.workloads import DEEP

from ..baseline import CHAIN_FRAMES, M3, ZNE, RuntimeTwirled, measured_qubits
from ..contest import EXPERT, OVERHEAD
from ..runner import Row, Study
from .comparison import grid


def measure(**fields) -> Row:
    """The returned shots and the means, beside the peers' marginals and means."""
    return _measure(Case(**fields), with_rule=False)


def measure_rule(**fields) -> Row:
    """The same, with the share that breaks the rule as each peer finds it."""
    return _measure(Case(**fields), with_rule=True)


def _measure(case: Case, with_rule: bool) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    pub = case.run()
    rng = np.random.default_rng(1)
    report = pub.report()
    raw = pub.raw.data.c.get_counts()
    sampler = case.sampler()
    total = int(OVERHEAD * case.shots)
    frames = report.randomizations if case.width <= MAX_QUBITS else CHAIN_FRAMES
    zne = ZNE(sampler, sampler.backend, case.native, total, frames)
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(case.native), total - case.shots)
    shots = {
        "noiseless": case.score_shots(case.ideal[rng.integers(len(case.ideal), size=case.shots)]),
        "raw": case.score_shots(as_bits(raw)),
        "M3": case.score_marginals(partial(m3.marginal, raw)),
        "ZNE": case.score_marginals(zne.marginal),
        "default": case.score_shots(pub.data.c.to_bool_array("little")),
    }
    row = {
        "gates": two_qubit_gates(case.native),
        "shots": shots,
        "verdict": report.verdict,
        "estimated_error": report.estimated_error,
        "raw_error": report.raw_error,
    }
    if with_rule:
        shots["post-selected"] = case.score_shots(as_bits(raw)[case.keeps(as_bits(raw))])
        shots["M3"]["broken"] = 1 - m3.share(raw, case.keeps)
        shots["ZNE"]["broken"] = 1 - zne.share(case.keeps)
        return row
    found = [pub.expectation_value(z_label(term, pub.data.c.num_bits)) for term in case.terms]
    means = {
        "raw": [each.raw_value for each in found],
        "M3": m3.expectations(raw, case.terms),
        "ZNE": zne.expectations(case.terms),
        "default": [each.value for each in found],
    }
    if case.shots == SHOTS:  # no table shows this peer at other budgets
        expert = RuntimeTwirled(sampler).run([case.native], shots=case.shots).result()[0]
        counts = expert.data.c.get_counts()
        shots[EXPERT] = case.score_marginals(partial(m3.marginal, counts))
        means[EXPERT] = m3.expectations(counts, case.terms)
    stds = np.array([each.std for each in found])
    exact = case.exact_means()
    return row | {
        "errors": {name: float(np.abs(each - exact).mean()) for name, each in means.items()},
        "std": float(stds.mean()),
        "covered": float(np.mean(np.abs(means["default"] - exact) <= 1.96 * stds)),
    }


_KINDS = tuple(DEEP)
_HARSH = {"device": "marrakesh", "model": "harsh"}
_RULED = tuple(kind for kind in DEEP if DEEP[kind].rule)
_CASES = {
    "deep": grid(device="marrakesh", model=("harsh", "severe", "learned"), kind=_KINDS, width=10)
    + grid(**_HARSH, kind=_KINDS[::2], width=8)
    + grid(**_HARSH, kind=_KINDS[::4], width=12)
    + grid(**_HARSH, kind=_KINDS[1::9], width=14),
    "rules": grid(**_HARSH, kind=("ghz_parity", "hopping"), width=(20, 30))
    + grid(**_HARSH, kind="syndromes", width=(19, 31))
    + grid(**_HARSH, kind=_RULED, width=12)
    + grid(**_HARSH, kind=_RULED, width=9, blocks=3),
    "budgets": grid(shots=(1000, 32_768), **_HARSH, kind=_KINDS[::4], width=8)
    + grid(shots=400_000, **_HARSH, kind=_KINDS[::12], width=8),
}
STUDIES = [
    Study(name, cases.copy, measure_rule if name == "rules" else measure)
    for name, cases in _CASES.items()
]
