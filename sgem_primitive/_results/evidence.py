"""All that was measured for a PUB. Any mitigation can be worked out from it alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult

from .._numerics.calibration import Calibration
from .._numerics.expectation import Expectation, Terms, mitigated_expectation, raw_expectation
from .._numerics.outcomes import Outcomes
from .._numerics.readout import Readout, holds_bits, join, num_bits


@dataclass(frozen=True, eq=False)
class Calibrated:
    """A binding's calibration over the measured qubits, or why it has none."""

    calibration: Calibration | None
    reused: bool = False
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Evidence:
    raw: SamplerPubResult
    measured: DataBin
    """The raw data, and any shots beyond those asked for that sharing a job brought."""
    readout: Readout | None
    fold: str | None
    calibrated: tuple[Calibrated, ...]
    job_ids: tuple[str, ...] = ()
    _tallies: list[Outcomes] = field(default_factory=list, repr=False)

    def with_calibrations(self, calibrated: Sequence[Calibrated], ids: tuple[str, ...]) -> Evidence:
        return replace(self, calibrated=tuple(calibrated), job_ids=ids)

    @property
    def shots(self) -> int:
        """The shots of each binding in the raw data."""
        data = self.raw.data
        if holds_bits(data):
            return int(next(iter(data.values())).num_shots)
        shape = np.shape(next(iter(data.values()), ()))
        per_shot = len(shape) == data.ndim + 2
        return int(shape[data.ndim] if per_shot else self.raw.metadata.get("shots", 0))

    @property
    def counts(self) -> list[Outcomes]:
        """Each binding's counts over the measured qubits."""
        if not self._tallies and self.readout is not None:
            self._tallies[:] = self.readout.tally(self.measured)
        return self._tallies

    @cached_property
    def raw_counts(self) -> list[Outcomes]:
        """Each binding's counts over the joined classical bits."""
        data = self.raw.data
        if not holds_bits(data):
            raise ValueError("This PUB returned no bits, so it has no distribution. See .raw.")
        return [Outcomes.tally(shots, num_bits(data)) for shots in join(data)]

    def active_positions(self, bits: Sequence[int]) -> list[int]:
        """The places that joined bits hold, or -1 for a bit that can only be 0."""
        assert self.readout is not None
        active = set(self.readout.active)
        return [p if (p := self.readout.places[bit]) in active else -1 for bit in bits]

    def expectation(self, binding: int, terms: Terms) -> Expectation:
        """Mitigate a sum of Z strings on joined bits, or leave it raw and say why."""
        calibrated = self.calibrated[binding]
        if self.readout is None or calibrated.calibration is None:
            raw = raw_expectation(self.raw_counts[binding], terms)
            return replace(raw, problems=calibrated.problems)
        on_qubits = []
        for bits, coefficient in terms:
            places, times = np.unique(self.active_positions(bits), return_counts=True)
            # Z·Z = 1 where two bits read one qubit.
            on_qubits.append(
                (tuple(places[(places >= 0) & (times % 2 == 1)].tolist()), coefficient)
            )
        names = self.readout.names(range(len(self.readout.qubits)))
        found = mitigated_expectation(
            self.counts[binding], calibrated.calibration, on_qubits, names
        )
        return replace(found, problems=calibrated.problems + found.problems)
