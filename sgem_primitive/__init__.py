"""A drop-in Qiskit Sampler and Estimator that mitigate gate and readout errors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._analysis.observables import ExpectationValue
from ._analysis.report import Report
from ._errors import MitigationWarning
from ._legacy.names import register_old_modules
from ._results.estimator_result import MitigatedEstimatorResult
from ._results.pub_result import MitigatedPubResult
from ._results.storage import load_result, save_result
from ._settings import ReusePolicy
from ._steps import (
    calibration_circuits,
    check_circuit,
    delta_q,
    delta_r,
    delta_v,
    delta_x,
    mitigate_counts,
)

if TYPE_CHECKING:
    from ._estimator import MitigatedEstimator
    from ._execution.cache import CacheEntry, CalibrationCache
    from ._execution.job import MitigatedJob
    from ._planning.cost import Cost
    from ._sampler import MitigatedSampler

__version__ = "0.5.0"

register_old_modules()

# These load Runtime and Aer, which takes seconds that the functions on counts need not wait.
_LOADED_ON_USE = {
    "CacheEntry": "._execution.cache",
    "CalibrationCache": "._execution.cache",
    "Cost": "._planning.cost",
    "MitigatedEstimator": "._estimator",
    "MitigatedJob": "._execution.job",
    "MitigatedSampler": "._sampler",
}

__all__ = [
    "CacheEntry",
    "CalibrationCache",
    "Cost",
    "ExpectationValue",
    "MitigatedEstimator",
    "MitigatedEstimatorResult",
    "MitigatedJob",
    "MitigatedPubResult",
    "MitigatedSampler",
    "MitigationWarning",
    "Report",
    "ReusePolicy",
    "calibration_circuits",
    "check_circuit",
    "delta_q",
    "delta_r",
    "delta_v",
    "delta_x",
    "load_result",
    "mitigate_counts",
    "save_result",
]


def __getattr__(name: str) -> Any:
    if name not in _LOADED_ON_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LOADED_ON_USE[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
