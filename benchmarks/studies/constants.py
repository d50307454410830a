"""What each tuned constant of the numerics is worth, on the development set.

Constants are chosen on these cases alone. They are other circuits than the published ones, on
another device, and lack three of the kinds.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import ModuleType
from unittest.mock import patch

import numpy as np

from sgem_primitive import MitigatedPubResult, MitigatedSampler, MitigationWarning
from sgem_primitive._numerics.check import with_check
from sgem_primitive._results.means import BindingMeans
from sgem_primitive._results.pub_result import contents_of
from sgem_primitive._results.solved_pub import SolvedPub

from .. import dynamic_algorithms
from ..metrics import tvd
from ..runner import Row, Study
from ..workloads import DEEP
from .comparison import SHOTS, grid, on_device, sampler_for
from .sizes import Case

# For each constant, a lower and a higher value to try, and its reason.
CONSTANTS = {
    "SHAPE_SPREAD": (0.1, 1.0, "how far one string's decay lies from the smooth shape"),
    "LEAST_DECAY": (0.002, 0.05, "the least decay that a fold resolves"),
    "STRENGTH_SPREAD": (0.08, 0.75, "how far the folds can miss the decay's strength"),
    "TILT_SPREAD": (0.05, 0.45, "how far that differs between patches and sizes of string"),
    "BIAS_SHARE": (0.03, 0.3, "the bias expected, as a share of the signal lost"),
    "BIAS_SCALE_SPREAD": (0.2, 2.0, "how far the bias can differ from that"),
    "_FITTED_STRINGS": (16, 512, "the strings to which a patch's check is fitted"),
    "UNSEEN_SHARE": (0.05, 0.45, "the share of a correction that no check can confirm"),
    "UNSEEN_DYNAMIC_SHARE": (0.1, 0.7, "the same in a dynamic circuit"),
    "SIGNIFICANCE": (2.0, 8.0, "deviations that count as evidence"),
    "PATCH_BITS": (6, 11, "the bits that are solved together"),
    "LEAST_EFFECTIVE_SHARE": (0.2, 0.95, "the shots that weights must leave"),
    "_SWEEPS": (1, 8, "rounds of moves"),
    "_JUMPS": (0, 12, "moves of several bits that a shot is offered"),
    "_REFITS": (0, 30, "rounds of weights"),
    "_ELIMINATIONS": (1, 256, "attempts to find parities"),
    "_SOFT_DIRECTIONS": (0, 12, "attempts to find conserved sums"),
    "_HELD_OUT_STRINGS": (8, 512, "the unfitted strings that judge the shots"),
    "MAX_ADDED_ERROR": (0.05, 0.2, "the error beyond shot noise that is doubted"),
    "MAX_MISFIT": (0.1, 0.9, "the unexplained part of the counts that is doubted"),
    "MAX_DISAGREEMENT": (0.1, 0.9, "the bias in the check that is doubted"),
}
_UNSEEN = ("time_crystal", "cluster_jastrow", "real_amplitudes")
_KINDS = tuple(kind for kind in DEEP if kind not in _UNSEEN)


def measure(kind: str, **fields) -> Row:
    """One run, which is fitted and solved again with each constant changed in turn."""
    warnings.simplefilter("ignore", MitigationWarning)
    pub, score = _dynamic(kind) if kind in dynamic_algorithms.KINDS else _static(kind, fields)
    data, solver = contents_of(pub).pub_data, contents_of(pub).solver

    def figures() -> dict[str, float]:
        (own,), active = data.calibrated, data.measurement_map.active
        unfitted = replace(own.calibration, fit=())
        fitted = with_check(unfitted, data.counts[0], unfitted.tripled, active)
        refitted = replace(data, calibrated=(replace(own, calibration=fitted),))
        found = MitigatedPubResult(SolvedPub.of(refitted, solver))
        report = found.report()
        return score(found) | {"estimate": report.estimated_error, "warned": bool(report.reasons)}

    row = {"as set": [figures()]}
    for name, (*values, _) in CONSTANTS.items():
        row[name] = []
        for value in values:
            with _changed(name, value):
                row[name].append(figures())
    return row


def _static(kind: str, fields: Row) -> tuple[MitigatedPubResult, Callable]:
    case = Case("fez", kind=kind, **fields)
    exact = case.exact_means()

    def score(pub: MitigatedPubResult) -> dict[str, float]:
        scores = case.score_shots(pub.data.c.to_bool_array("little"))
        scores = {key: scores[key] for key in scores.keys() & {"tvd", "broken"}}
        estimates = BindingMeans(contents_of(pub).pub_data, 0).estimator[0].listed(case.terms)
        errors = np.abs(estimates.values - exact)
        covered = np.mean(errors <= 1.96 * np.sqrt(estimates.variances))
        return scores | {"error": float(errors.mean()), "covered": float(covered)}

    return case.run(), score


def _dynamic(kind: str) -> tuple[MitigatedPubResult, Callable]:
    logical = dynamic_algorithms.KINDS[kind](np.random.default_rng(3))
    sampler, ideal = sampler_for("harsh", "fez", 3), dynamic_algorithms.exact_output(logical)
    job = MitigatedSampler(sampler, seed=0).run([on_device(logical, "fez")], shots=SHOTS)
    return job.result()[0], lambda pub: {"tvd": tvd(pub.join_data().get_counts(), ideal)}


def value_of(name: str) -> float:
    return getattr(_holders(name)[0], name)


def _holders(name: str) -> list[ModuleType]:
    modules = [each for key, each in sys.modules.items() if "sgem_primitive._numerics." in key]
    if not (holders := [module for module in modules if hasattr(module, name)]):
        raise ValueError(f"The numerics have no constant {name}.")
    return holders


@contextmanager
def _changed(name: str, value: float) -> Iterator[None]:
    with ExitStack() as stack:
        for module in _holders(name):
            stack.enter_context(patch.object(module, name, value))
        yield


_CASES = (
    grid(kind=_KINDS, model="harsh", width=10)
    + grid(kind=_KINDS[::2], model="severe", width=10)
    + grid(kind=_KINDS[1::3], model="harsh", width=10, blocks=2)
    + grid(kind=("ghz_parity", "hopping", "syndromes"), model="harsh", width=19)
    + grid(kind=tuple(dynamic_algorithms.KINDS))
)
STUDIES = [Study("constants", _CASES.copy, measure)]
