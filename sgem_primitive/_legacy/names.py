"""Lets pickles find the classes that they name in modules which have moved or are gone."""

from __future__ import annotations

import sys
from collections import namedtuple
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

_PACKAGE = __name__.partition(".")[0]
_PatchFit = namedtuple(
    "_PatchFit", "patch saturation log_strength strength_variance tilt bias_scale disagreement"
)

# Of a private class, pickles.py reads only the attributes. So any namespace can stand in for it.
_RETIRED = {
    "_counts.sums": "ConservedSum",
    "_numerics": "",
    "_numerics.calibration": "Calibration CalibrationRecord Check CheckFit StrengthFit",
    "_results.binding": "MitigatedBinding SolverOptions",
    "_results.estimates": "TermGroup",
    "_results.pub_data": "BindingCalibration PubData TermGroup",
    "_results.solved_pub": "SolvedPub",
}
# By old module, each class that lives on, with its name today.
_MOVED = {
    "_estimator.results": {
        "MitigatedEstimatorResult": "_results.estimator_result.MitigatedEstimatorResult"
    },
    "_execution.reuse": {
        "CacheEntry": "_execution.cache.CacheEntry",
        "CalibrationCache": "_execution.cache.CalibrationCache",
    },
    "_execution.troubles": {"Troubles": "_execution.job.WarningLog"},
    "_results.container": {"MitigatedResult": "_results.pub_result.MitigatedResult"},
    "_results.estimates": {
        "MitigatedEstimatorResult": "_results.estimator_result.MitigatedEstimatorResult"
    },
    "_results.observables": {"ExpectationValue": "_analysis.observables.ExpectationValue"},
    "_results.report": {"Report": "_analysis.report.Report"},
    "_transport.other_backends": {"BackendRunner": "_transport.backend_adapter.BackendRunner"},
}


class _OldModule(ModuleType):
    """Stands in for a module of an earlier release."""

    def __getattr__(self, name: str) -> Any:
        module = self.__name__.removeprefix(f"{_PACKAGE}.")
        if home := _MOVED.get(module, {}).get(name):
            module, _, name = home.rpartition(".")
            return getattr(import_module(f"{_PACKAGE}.{module}"), name)
        if name in _RETIRED.get(module, "").split():
            return SimpleNamespace
        if (module, name) == ("_numerics.calibration", "PatchFit"):
            return _PatchFit
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def register_old_modules() -> None:
    """Make each old module importable under its name. Nothing is loaded until a pickle asks."""
    for module in _RETIRED.keys() | _MOVED.keys():
        name = f"{_PACKAGE}.{module}"
        sys.modules.setdefault(name, _OldModule(name))
