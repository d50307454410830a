"""All that was measured for a PUB. Any mitigation can be worked out from it alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult

from .._counts.measurement_map import MeasurementMap, holds_bits, join, num_bits
from .._counts.outcomes import Outcomes
from .._numerics.calibration import Calibration
from .._numerics.check import failed_check
from .._numerics.estimator import Estimator
from .._numerics.expectation import Expectation, Terms, mitigated_expectation, raw_expectation
from .._numerics.screening import screen


@dataclass(frozen=True, eq=False)
class BindingCalibration:
    """A binding's calibration over the places of the measurement map, or why it has none.

    Attributes:
        fold: The order of its folds, or None if it holds no gates.
        reused: Whether another binding or an earlier call paid for it.
        circuits: The circuits that this binding paid for.
        shots: Their shots.
    """

    calibration: Calibration | None
    _: KW_ONLY
    fold: str | None = None
    reused: bool = False
    circuits: int = 0
    shots: int = 0
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class PubData:
    """What was measured for one PUB.

    Attributes:
        raw: The wrapped sampler's result, with the shots that were asked for.
        measured: Its data, with any further shots that were run.
        measurement_map: None if the circuit cannot be mitigated.
        counts: Each binding's counts over the places of that map, if there is one.
        calibrated: Each binding's calibration.
        randomizations: Those of our twirl, or 0.
        job_ids: All jobs of the call.
        job_times: The id, start and end of those that ran.
    """

    raw: SamplerPubResult
    measured: DataBin
    measurement_map: MeasurementMap | None
    counts: Sequence[Outcomes]
    calibrated: tuple[BindingCalibration, ...]
    randomizations: int = 0
    job_ids: tuple[str, ...] = ()
    job_times: tuple[tuple[str, str, str], ...] = ()

    @property
    def shots(self) -> int:
        """The shots of each binding in the raw data."""
        data = self.raw.data
        if holds_bits(data):
            return int(next(iter(data.values())).num_shots)
        shape = np.shape(next(iter(data.values()), ()))
        per_shot = len(shape) == data.ndim + 2
        return int(shape[data.ndim] if per_shot else self.raw.metadata.get("shots", 0))

    @cached_property
    def raw_counts(self) -> list[Outcomes]:
        """Each binding's counts over the joined classical bits."""
        data = self.raw.data
        if not holds_bits(data):
            raise ValueError("This PUB returned no bits, so it has no distribution. See .raw.")
        return [Outcomes.tally(shots, num_bits(data)) for shots in join(data)]

    @cached_property
    def measured_counts(self) -> list[Outcomes]:
        """The same with any further shots that were run."""
        if self.measured is self.raw.data:
            return self.raw_counts
        return [Outcomes.tally(shots, num_bits(self.measured)) for shots in join(self.measured)]

    def forget_estimator(self) -> None:
        """Free the memory of the estimator that ``expectation`` keeps."""
        vars(self).pop("_latest_estimator", None)

    def active_positions(self, bits: Sequence[int]) -> list[int]:
        """The places that joined bits hold, or -1 for a bit that can only be 0."""
        assert self.measurement_map is not None
        active = set(self.measurement_map.active)
        return [p if (p := self.measurement_map.places[bit]) in active else -1 for bit in bits]

    def expectation(self, binding: int, terms: Terms) -> Expectation:
        """Mitigate a sum of Z strings on joined bits, or leave it raw and say why."""
        calibrated = self.calibrated[binding]
        if self.measurement_map is None or calibrated.calibration is None:
            raw = raw_expectation(self.measured_counts[binding], terms)
            return replace(raw, problems=calibrated.problems)
        active, on_places = self.measurement_map.active, []
        for bits, coefficient in terms:
            places, times = np.unique(self.active_positions(bits), return_counts=True)
            # Z·Z = 1 where two bits read one qubit.
            odd = places[(places >= 0) & (times % 2 == 1)].tolist()
            on_places.append((tuple(map(active.index, odd)), coefficient))
        support = sorted({active[index] for indices, _ in on_places for index in indices})
        if not support:
            return replace(
                raw_expectation(self.counts[binding], on_places), problems=calibrated.problems
            )
        own = calibrated.calibration.pick(support)
        problems = screen(own, self.measurement_map.names(support)).problems + failed_check(own)
        estimator, screened_out = self._estimator(binding)
        if estimator is None:
            found = raw_expectation(self.counts[binding].pick(active), on_places)
            return replace(found, problems=calibrated.problems + screened_out)
        found = mitigated_expectation(
            estimator, on_places, (calibrated.calibration.records, active)
        )
        return replace(found, problems=calibrated.problems + problems + found.problems)

    def _estimator(self, binding: int) -> tuple[Estimator | None, tuple[str, ...]]:
        """One estimator serves all observables of a binding, which keeps their values linear."""
        latest = vars(self).get("_latest_estimator")
        if latest is None or latest[0] != binding:
            measurement_map, calibration = (
                self.measurement_map,
                self.calibrated[binding].calibration,
            )
            assert measurement_map is not None
            assert calibration is not None
            active = measurement_map.active
            screened = screen(calibration.pick(active), measurement_map.names(active))
            sound = screened.calibration
            estimator = Estimator(self.counts[binding].pick(active), sound) if sound else None
            latest = vars(self)["_latest_estimator"] = binding, estimator, screened.problems
        return latest[1], latest[2]
