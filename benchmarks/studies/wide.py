"""Connected, deep chains of 50 and 100 qubits, against their exact means."""

import warnings
from functools import partial

import numpy as np
from qiskit.circuit.library import RZGate

from sgem_primitive import MitigationWarning
from sgem_primitive._analysis.observables import z_label
from tests.testbed.cases import ChainCase
from tests.testbed.chains import KEEP_NUMBER, PUBLISHED
from tests.testbed.layout import on_line
from tests.testbed.metrics import as_bits, two_qubit_gates, z_means
from tests.testbed.simulator.fermions import FermionChain

from ..baseline import M3, ZNE, measured_qubits, twirled_counts
from ..contest import OVERHEAD
from ..runner import Row, Study
from .comparison import grid


def divided_by_twin(case: ChainCase, total_shots: int, frames: int) -> np.ndarray:
    """Divide each mean by that of the nearest Clifford circuit, which has the same pulses."""
    twin = case.chain.copy()
    for index, item in enumerate(twin.data):
        if item.name == "rz":
            rounded = np.pi / 2 * round(item.params[0] / (np.pi / 2))
            twin.data[index] = item.replace(operation=RZGate(rounded))
    signs = FermionChain.of_circuit(twin).means(case.terms)
    sampler = case.sampler()
    assert np.allclose(np.abs(signs), 1)
    circuits = [case.native, on_line([twin], case.device)]
    counts = twirled_counts(sampler, sampler.backend, circuits, total_shots // 2, frames)
    own, factors = (z_means(as_bits(each), case.terms) for each in counts)
    least_factor = 2 / np.sqrt(total_shots // 2)
    return (own / (signs * factors).clip(min=least_factor)).clip(-1, 1)


def measure(**fields) -> Row:
    warnings.simplefilter("ignore", MitigationWarning)
    case = ChainCase(**fields)
    pub = case.run()
    sampler = case.sampler()
    total = int(OVERHEAD * case.shots)
    report = pub.report()
    raw = pub.raw.data.c.get_counts()
    exact = case.exact_means()
    zne = ZNE(sampler, sampler.backend, case.native, total, report.randomizations)
    m3 = M3.calibrate(sampler, sampler.backend, measured_qubits(case.native), total - case.shots)
    noiseless = FermionChain.of_circuit(case.chain).shots(1, case.shots, np.random.default_rng(0))
    shots = {
        "noiseless": case.score_shots(noiseless[0]),
        "raw": case.score_shots(as_bits(raw)),
        "M3": case.score(partial(m3.marginal, raw), partial(m3.expectations, raw)),
        "ZNE": case.score(zne.marginal, zne.expectations),
        "default": case.score_shots(pub.data.c.to_bool_array("little")),
    }
    if case.kind in KEEP_NUMBER:
        shots["post-selected"] = case.score_shots(as_bits(raw)[case.keeps(as_bits(raw))])
    found = [pub.expectation_value(z_label(term, case.width)) for term in case.terms]
    means = {
        "raw": [each.raw_value for each in found],
        "M3": m3.expectations(raw, case.terms),
        "ZNE": zne.expectations(case.terms),
        "twin": divided_by_twin(case, total, report.randomizations),
        "default": [each.value for each in found],
    }
    stds = np.array([each.std for each in found])
    return {
        "gates": two_qubit_gates(case.native),
        "shots": shots,
        "errors": {name: float(np.abs(each - exact).mean()) for name, each in means.items()},
        "std": float(stds.mean()),
        "covered": float(np.mean(np.abs(means["default"] - exact) <= 1.96 * stds)),
        "verdict": report.verdict,
        "estimated_error": report.estimated_error,
        "raw_error": report.raw_error,
    }


_KINDS = tuple(build.__name__ for build in PUBLISHED)
_CASES = grid(device="kingston", width=(50, 100), kind=_KINDS)
_CASES += grid(device="boston", width=100, kind=_KINDS)
STUDIES = [Study("chains", _CASES.copy, measure)]
