"""All that was measured for a PUB. Any mitigation can be worked out from it alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult

from ._analysis.calibration import Calibration
from ._counts.measurement_map import ConservedSum, MeasurementMap, holds_bits, join, num_bits
from ._counts.outcomes import Outcomes
from ._folds import FoldName


@dataclass(frozen=True, eq=False)
class BindingCalibration:
    """A binding's calibration over all measurements, or why it has none.

    Attributes:
        fold: The name of its fold, or None if it holds no gates.
        reused: Whether another binding or an earlier call paid for it.
        circuits: The circuits that this binding paid for.
        shots: Their shots.
        sums: The sums of measurements that the circuit conserves at this binding.
    """

    calibration: Calibration | None
    _: KW_ONLY
    fold: FoldName | None = None
    reused: bool = False
    circuits: int = 0
    shots: int = 0
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    sums: tuple[ConservedSum, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class PubData:
    """What was measured for one PUB.

    Attributes:
        raw: The wrapped sampler's result, with the shots that were asked for.
        measured: Its data, with any further shots that were run.
        measurement_map: None if the circuit cannot be mitigated.
        counts: Each binding's counts over the measurements of that map, if there is one.
        calibrated: Each binding's calibration.
        randomizations: Those of our twirl, or 0.
        has_few_circuits: Whether circuits were dear, so that fewer states than usual may have run.
        job_ids: All jobs of the call.
        job_times: The id, start and end of those that ran.
    """

    raw: SamplerPubResult
    measured: DataBin
    measurement_map: MeasurementMap | None
    counts: Sequence[Outcomes]
    calibrated: tuple[BindingCalibration, ...]
    randomizations: int = 0
    has_few_circuits: bool = False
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
        return _joined_counts(self.raw.data)

    @cached_property
    def measured_counts(self) -> list[Outcomes]:
        """The same with any further shots that were run."""
        return self.raw_counts if self.measured is self.raw.data else _joined_counts(self.measured)


@dataclass(frozen=True)
class TermGroup:
    """Paulis that one circuit measures, each with its classical bits, and the rows it runs at."""

    bits: dict[str, tuple[int, ...]]
    rows: list[int]


def _joined_counts(data: DataBin) -> list[Outcomes]:
    if not holds_bits(data):
        raise ValueError("This PUB returned no bits, so it has no distribution. See .raw.")
    return [Outcomes.tally(shots, num_bits(data)) for shots in join(data)]
