"""The drop-in estimator."""

from .estimator import MitigatedEstimator

__all__ = ["MitigatedEstimator"]
