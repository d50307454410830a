"""Gives an error bar to anything that is computed from one binding's shots, by resampling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray

from .._counts.outcomes import Bytes, Floats, Outcomes, pack, unpack
from .._errors import describe
from .._numerics.model.inverse import UNSEEN_DYNAMIC_SHARE, UNSEEN_SHARE
from .._numerics.model.resampling import resampled
from .._numerics.patches import PATCH_BITS
from .binding import MitigatedBinding
from .observables import ExpectationValue
from .solving import solve_binding

Statistic = Callable[[BitArray], ArrayLike]

NARROW_DRAWS = 48
WIDE_DRAWS = 16  # each takes a whole solve
UNFITTED_SHARE = 0.35  # of a wide result's correction, as a statistic may span its patches


class BindingResamples:
    """The shots of one binding as other runs might have returned them.

    Args:
        binding: The binding.
        shots: Its mitigated shots, with all registers joined.
        raw_shots: Its raw ones.
    """

    def __init__(self, binding: MitigatedBinding, shots: Bytes, raw_shots: Bytes) -> None:
        self.index, self._binding = binding.index, binding
        self._shots, self._raw_shots = shots, raw_shots

    def estimate(self, statistic: CheckedStatistic) -> ExpectationValue:
        report = self._binding.report
        raw = statistic(self._raw_shots)
        raw_std = np.std([statistic(self._raw_draw(n)) for n in range(NARROW_DRAWS)], 0, ddof=1)
        found = ExpectationValue(
            value=raw,
            std=raw_std,
            shot_std=raw_std,
            raw_value=raw,
            raw_std=raw_std,
            reasons=report.reasons,
        )
        if report.solver is not None:
            value, draws = statistic(self._shots), [statistic(each) for each in self._draws]
            shot_std = np.std(draws, axis=0, ddof=1)
            bias = self._unseen_share * (value - raw)
            # A solver that shifts the draws from the result has shifted that from the truth too.
            shift = np.mean(draws, axis=0) - value
            std = np.sqrt(shot_std**2 + bias**2 + shift**2)
            found = replace(found, value=value, std=std, shot_std=shot_std)
        return self._with_lost_bits(found, statistic) if report.lost_bits else found

    @cached_property
    def _unseen_share(self) -> float:
        if self._binding.report.solver == "redraw":
            return UNFITTED_SHARE
        return UNSEEN_DYNAMIC_SHARE if self._binding.system()[1].is_dynamic else UNSEEN_SHARE

    @cached_property
    def _draws(self) -> list[Bytes]:
        pub_data, count = self._binding.pub_data, len(self._shots)
        calibration = pub_data.calibrated[self.index].calibration
        measurement_map = pub_data.measurement_map
        assert calibration is not None
        assert measurement_map is not None
        draws = []
        for draw in range(WIDE_DRAWS if len(measurement_map.active) > PATCH_BITS else NARROW_DRAWS):
            drawn = resampled(
                pub_data.counts[self.index], calibration, measurement_map.active, draw
            )
            solved = solve_binding(pub_data, self.index, *drawn, self._binding.solver).mitigated
            distribution = solved or drawn[0].pick(measurement_map.measurements)
            draws.append(distribution.shots(count, np.random.default_rng(draw)))
        return draws

    def _raw_draw(self, draw: int) -> Bytes:
        """The raw shots of twirled rows scatter as those of the measurements do."""
        return self._raw_counts.resampled(draw).shots(len(self._shots), np.random.default_rng(draw))

    @cached_property
    def _raw_counts(self) -> Outcomes:
        width, randomizations = self._binding.raw.width, self._binding.pub_data.randomizations
        return Outcomes.of_shots(self._raw_shots, width, randomizations)

    def _with_lost_bits(
        self, found: ExpectationValue, statistic: CheckedStatistic
    ) -> ExpectationValue:
        """Widen the error to all that the lost bits could make of the statistic."""
        bits = unpack(self._shots, self._binding.raw.width)
        lost = list(self._binding.report.lost_bits)
        values = [np.asarray(found.value)]
        for setting in _settings(len(lost)):
            bits[:, lost] = setting
            values.append(statistic(pack(bits)))
        low, high = np.min(values, axis=0), np.max(values, axis=0)
        if (low == high).all():
            about_lost = self._binding.losses
            return replace(found, reasons=tuple(r for r in found.reasons if r not in about_lost))
        ignorance = (high - low) ** 2 / 12 + ((high + low) / 2 - found.value) ** 2
        return replace(found, std=np.sqrt(found.std**2 + ignorance))


def _settings(count: int) -> Sequence[Bytes]:
    """All 0, all 1, and enough others that each pair of so many bits differs in one."""
    digits = (np.arange(count) >> np.arange((count - 1).bit_length())[:, None] & 1).astype(np.uint8)
    some = [np.zeros(count, dtype=np.uint8), *digits]
    return [*some, *(1 - each for each in some)]


@dataclass
class CheckedStatistic:
    """The user's function on strings of this width. Its first value sets the shape of all."""

    function: Statistic
    width: int
    shape: tuple[int, ...] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                "statistic must be a function of a BitArray, not a "
                f"{type(self.function).__name__}. For an observable use expectation_value."
            )

    def __call__(self, shots: Bytes) -> Floats:
        try:
            returned = self.function(BitArray(shots.copy(), self.width))
        except Exception as error:
            raise ValueError(
                f"The statistic raised {describe(error)}. It has to work on any shots of "
                f"{self.width} bits, since resampled ones may lack a rare outcome."
            ) from error
        value = _as_floats(returned)
        if self.shape is None:
            self.shape = value.shape
        if value.shape != self.shape:
            raise ValueError(
                f"The statistic returned the shape {self.shape} and then {value.shape}. Give it "
                "an entry for each outcome that you want, whether or not the shots hold it."
            )
        return value


def _as_floats(returned: Any) -> Floats:
    try:
        value = np.real_if_close(returned)
    except ValueError:  # its rows differ in length
        value = np.array(None)
    if value.dtype.kind not in "biuf":
        raise ValueError(
            f"The statistic must return a real number or an array of them, not {returned!r:.60}."
        )
    return value.astype(np.float64)
