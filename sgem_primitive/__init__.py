"""A drop-in Qiskit Sampler and Estimator that mitigate gate and readout errors."""

from ._errors import MitigationWarning
from ._estimator import MitigatedEstimator
from ._execution.job import MitigatedJob
from ._results.pub_result import MitigatedPubResult
from ._results.report import Report
from ._results.storage import load_result, save_result
from ._sampler import MitigatedSampler
from ._scores import delta_q, delta_r, delta_v, delta_x
from ._settings import ReusePolicy
from ._steps import calibration_circuits, check_circuit, mitigate_counts

__all__ = [
    "MitigatedEstimator",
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
