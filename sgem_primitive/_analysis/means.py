"""Mitigates sums of Z strings on one binding's classical bits, and adds an estimator's up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._counts.measurement_map import MeasurementMap, positions
from .._counts.outcomes import Floats
from .._dataset import MeasuredObservables, MeasuredPub
from .._findings import Findings, Notice
from .calibration import Calibration
from .diagnostics import failed_check
from .model.estimator import StringEstimator
from .model.expectation import (
    Expectation,
    Terms,
    lost_expectation,
    mitigated_expectation,
    raw_expectation,
    total,
)
from .pools import calibration_of
from .screening import Screened, screen


class BindingMeans:
    """One estimator serves all observables of a binding, which keeps their values linear."""

    def __init__(self, pub: MeasuredPub, index: int) -> None:
        self.index = index
        self._pub = pub
        self._calibrated = calibration_of(pub, index)

    def expectation(self, terms: Terms) -> Expectation:
        """Mitigate a sum of Z strings, or leave it raw and say why."""
        findings = self._calibrated.findings
        if self._calibrated.calibration is None:
            raw = raw_expectation(self._pub.measured_counts[self.index], terms)
            return replace(raw, findings=findings)
        measurement_map, calibration = self._calibration
        counts = self._pub.bindings[self.index].counts
        active = measurement_map.active
        terms = [(self.on_active(bits), coefficient) for bits, coefficient in terms]
        support = sorted({active[index] for indices, _ in terms for index in indices})
        if not support:
            return replace(raw_expectation(counts, terms), findings=findings)
        if self.estimator is None:
            findings += self.located(self._screened.findings)
            return replace(lost_expectation(counts.pick(active), terms), findings=findings)
        on_support = calibration.pick(support)
        findings += measurement_map.located(screen(on_support).findings, support)
        findings += failed_check(on_support)
        expectation = mitigated_expectation(self.estimator, terms, (calibration.records, active))
        return replace(expectation, findings=findings + self.located(expectation.findings))

    def signals(self) -> Floats:
        """Return the share of its mean that each joined bit kept; NaN where that is unknown."""
        if self._calibrated.calibration is None:
            return np.full(self._pub.raw_counts[self.index].width, np.nan)
        measurement_map = self._calibration[0]
        active = measurement_map.active
        by_bit = self.estimator.signals if active and self.estimator else np.zeros(len(active))
        signals: Floats = np.append(by_bit, np.nan)[positions(measurement_map.measurements, active)]
        return signals

    @cached_property
    def estimator(self) -> StringEstimator | None:
        """The estimator over the active measurements, if any part of the calibration is sound."""
        counts = self._pub.bindings[self.index].counts.pick(self._calibration[0].active)
        sound = self._screened.calibration
        return StringEstimator(counts, sound) if sound else None

    def located(self, findings: Findings) -> Findings:
        """Turn findings on the estimator's bits into findings on the registers' bits and qubits."""
        measurement_map = self._calibration[0]
        return measurement_map.located(findings, measurement_map.active)

    @cached_property
    def _screened(self) -> Screened:
        measurement_map, calibration = self._calibration
        return screen(calibration.pick(measurement_map.active))

    @property
    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        measurement_map = self._pub.measurement_map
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


@dataclass(frozen=True, eq=False)
class SolvedObservables:
    """An estimator's PUB, with the mitigated and the raw value of each cell of its broadcast."""

    pub: MeasuredObservables
    mitigated: Sequence[Expectation]
    raw: Sequence[Expectation]

    @property
    def findings(self) -> Findings:
        return tuple(finding for value in self.mitigated for finding in value.findings)

    def notices(self, name: str) -> list[Notice]:
        """Return the warning about its values, if there is any reason for one."""
        doubts = list({str(f): f for f in self.findings if f.is_doubt}.values())
        return [Notice.of(f"{name} is not fully mitigated", doubts[:3])] if doubts else []


def solve_observables(pub: MeasuredObservables) -> SolvedObservables:
    """Add an estimator's groups of terms up to its values."""
    cells = pub.observables.cells
    mitigated: dict[int, Expectation] = {}
    raw: dict[int, Expectation] = {}
    # In the order of the parameter values, so that each group keeps one binding's model at a time.
    latest: dict[MeasuredPub, BindingMeans] = {}
    for cell, (values, observable) in sorted(enumerate(cells), key=lambda each: each[1][0]):
        constant = Expectation(value=sum(c for p, c in observable.items() if not p.strip("I")))
        parts = [constant]
        raw_parts = [constant]
        for group, circuit in zip(pub.observables.groups, pub.circuits, strict=True):
            if terms := [
                (bits, observable[p]) for p, bits in group.bits.items() if p in observable
            ]:
                index = group.bindings.index(values)
                if circuit not in latest or latest[circuit].index != index:
                    latest[circuit] = BindingMeans(circuit, index)
                parts.append(latest[circuit].expectation(terms))
                raw_parts.append(raw_expectation(circuit.measured_counts[index], terms))
        mitigated[cell] = total(parts)
        raw[cell] = total(raw_parts)
    in_order = range(len(cells))
    return SolvedObservables(pub, [mitigated[c] for c in in_order], [raw[c] for c in in_order])
