"""What each tuned constant of the numerics is worth, on every third case of the development set."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from types import ModuleType
from unittest.mock import patch

import numpy as np

from sgem_primitive import MitigatedPubResult, MitigationWarning
from sgem_primitive._analysis.analyse import analyse_pub
from sgem_primitive._analysis.means import BindingMeans
from sgem_primitive._results.pub_result import contents_of

from ..runner import Row, Study
from .development import CASES, case_of

# For each constant, a lower and a higher value to try.
CONSTANTS = {
    "DECAY_SPREAD": (0.1, 1.0),
    "PATH_SPREAD": (0.03, 0.3),
    "STRENGTH_SPREAD": (0.02, 0.75),
    "LEAST_DECAY": (0.002, 0.05),
    "UNSPILLED_SHARE": (0.005, 10.0),
    "SCALE_OFFSET": (1, 2000),
    "FIT_STEPS": (0, 40),
    "PATCH_BITS": (6, 11),
    "JUMPS": (0, 12),
    "WEIGHTING_ROUNDS": (0, 10),
}


def measure(**fields) -> Row:
    """One run, which is fitted and solved again with each constant changed in turn."""
    warnings.simplefilter("ignore", MitigationWarning)
    case = case_of(**fields)
    solved = contents_of(case.run())
    (binding,) = solved.pub.bindings
    exact = case.exact_means() if fields["family"] in ("deep", "chain") else None

    def figures() -> dict[str, float]:
        # A pool is fitted once, so each set of constants needs a copy of it.
        refitted = replace(solved.pub, bindings=(replace(binding, pool=replace(binding.pool)),))
        shots = MitigatedPubResult.of(analyse_pub(refitted, solved.settings)).join_data()
        scores = case.score_shots(shots.to_bool_array("little"))
        found = {"tvd": scores["tvd"]}
        if "rare" in scores:
            found["rare"] = abs(scores["rare"] - float(case.problem.is_rare(case.ideal).mean()))
        if exact is not None:
            values = BindingMeans(refitted, 0).estimator.listed(case.terms).values
            found["error"] = float(np.abs(values - exact).mean())
        return found

    row = {"as set": [figures()]}
    for name, values in CONSTANTS.items():
        row[name] = []
        for value in values:
            with _changed(name, value):
                row[name].append(figures())
    return row


def value_of(name: str) -> float:
    return getattr(_holders(name)[0], name)


def _holders(name: str) -> list[ModuleType]:
    modules = [each for key, each in sys.modules.items() if "sgem_primitive._analysis." in key]
    if not (holders := [module for module in modules if hasattr(module, name)]):
        raise ValueError(f"The numerics have no constant {name}.")
    return holders


@contextmanager
def _changed(name: str, value: float) -> Iterator[None]:
    with ExitStack() as stack:
        for module in _holders(name):
            stack.enter_context(patch.object(module, name, value))
        yield


STUDIES = [Study("constants", CASES[::3].copy, measure)]
