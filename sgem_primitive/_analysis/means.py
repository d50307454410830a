"""Mitigates sums of Z strings on the joined classical bits of one binding."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._counts.measurement_map import MeasurementMap, positions
from .._counts.outcomes import Floats
from .._dataset import PubData
from .calibration import Calibration
from .diagnostics import failed_check
from .model.estimator import StringEstimator
from .model.expectation import (
    Expectation,
    Terms,
    lost_expectation,
    mitigated_expectation,
    raw_expectation,
)
from .screening import screen


class BindingMeans:
    """One estimator serves all observables of a binding, which keeps their values linear."""

    def __init__(self, pub_data: PubData, index: int) -> None:
        self.index = index
        self._pub_data = pub_data
        self._calibrated = pub_data.calibrated[index]

    def expectation(self, terms: Terms) -> Expectation:
        """Mitigate a sum of Z strings, or leave it raw and say why."""
        pub_data = self._pub_data
        problems = self._calibrated.problems
        if pub_data.measurement_map is None or self._calibrated.calibration is None:
            raw = raw_expectation(pub_data.measured_counts[self.index], terms)
            return replace(raw, problems=problems)
        (measurement_map, calibration) = self._calibration
        counts = pub_data.counts[self.index]
        active = measurement_map.active
        terms = [(self.on_active(bits), coefficient) for bits, coefficient in terms]
        support = sorted({active[index] for indices, _ in terms for index in indices})
        if not support:
            return replace(raw_expectation(counts, terms), problems=problems)
        estimator, screened_out = self.estimator
        if estimator is None:
            raw = lost_expectation(counts.pick(active), terms)
            return replace(raw, problems=problems + screened_out)
        on_support = calibration.pick(support)
        problems += screen(on_support, measurement_map.names(support)).problems + failed_check(
            on_support
        )
        expectation = mitigated_expectation(
            estimator, terms, (calibration.records, active), self.names
        )
        return replace(expectation, problems=problems + expectation.problems)

    def signals(self) -> Floats:
        """Return the share of its mean that each joined bit kept; NaN where that is unknown."""
        width = self._pub_data.raw_counts[self.index].width
        if self._pub_data.measurement_map is None or self._calibrated.calibration is None:
            return np.full(width, np.nan)
        measurement_map = self._calibration[0]
        estimator = self.estimator[0]
        active = measurement_map.active
        by_measurement = estimator.signals if estimator and active else np.zeros(len(active))
        signals: Floats = np.append(by_measurement, np.nan)[
            positions(measurement_map.measurements, active)
        ]
        return signals

    @cached_property
    def estimator(self) -> tuple[StringEstimator | None, tuple[str, ...]]:
        """The estimator over the active measurements if any is sound, and what was set aside."""
        measurement_map, calibration = self._calibration
        active = measurement_map.active
        screened = screen(calibration.pick(active), measurement_map.names(active))
        counts = self._pub_data.counts[self.index].pick(active)
        sound = screened.calibration
        return StringEstimator(counts, sound) if sound else None, screened.problems

    @cached_property
    def names(self) -> list[str]:
        """How messages name each of the estimator's bits."""
        measurement_map = self._calibration[0]
        return measurement_map.names(measurement_map.active)

    @property
    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        measurement_map = self._pub_data.measurement_map
        calibration = self._calibrated.calibration
        assert measurement_map is not None
        assert calibration is not None
        return measurement_map, calibration

    def on_active(self, bits: tuple[int, ...]) -> tuple[int, ...]:
        """Return a string by its places among the active measurements. Z·Z = 1 on a qubit."""
        measurement_map = self._calibration[0]
        held, times = np.unique(measurement_map.active_in(bits), return_counts=True)
        odd = held[(held >= 0) & (times % 2 == 1)].tolist()
        return tuple(map(measurement_map.active.index, odd))
