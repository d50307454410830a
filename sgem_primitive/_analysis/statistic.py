"""Gives an error bar to anything that is computed from one binding's shots.

A bootstrap gives the shot noise, and the model of the Z strings gives the bias.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit.primitives import BitArray

from .._counts.outcomes import Bytes, Floats, Outcomes
from .._errors import describe
from .._findings import Findings, Kind, reasons_of
from .binding import MitigatedBinding, solve_binding
from .linearising import Linearisation
from .means import BindingMeans
from .model.expectation import CAUSES
from .model.strength import resampled
from .observables import ExpectationValue
from .patches import PATCH_BITS
from .statistic_bias import Bootstrap, statistic_bias

Statistic = Callable[[BitArray], ArrayLike]

LEAST_SHOTS = 8  # a bootstrap of fewer misses much of their scatter
NARROW_DRAWS = 48
WIDE_DRAWS = 16  # each takes a whole solve


class BindingResamples:
    """The shots of one binding as other runs might have returned them.

    Args:
        binding: The binding.
        shots: Its mitigated shots, with all registers joined.
        raw_shots: Its raw ones.
    """

    def __init__(self, binding: MitigatedBinding, shots: Bytes, raw_shots: Bytes) -> None:
        self.index = binding.index
        self._binding = binding
        self._shots = shots
        self._raw_shots = raw_shots

    def estimate(self, statistic: CheckedStatistic, means: BindingMeans) -> ExpectationValue:
        """Return the statistic with its errors. ``means`` is the model of the same binding."""
        raw = statistic(self._raw_shots)
        raw_draws = np.array([statistic(self._raw_draw(draw)) for draw in range(NARROW_DRAWS)])
        value = raw
        draws = raw_draws
        if self._binding.report.solver is not None:
            value = statistic(self._shots)
            draws = np.array([statistic(shots) for shots in self._draws])
        width = self._binding.raw.width
        probe = Linearisation(lambda shots: statistic(shots).ravel(), self._shots, width)
        shot_std = _scatter(draws)
        mean_draw = np.ma.filled(np.ma.masked_invalid(draws).mean(axis=0), np.nan)
        bootstrap = Bootstrap(
            corrections=np.nan_to_num(value - raw).ravel(),
            shot_stds=shot_std.ravel(),
            shifts=(mean_draw - value).ravel(),
        )
        bias = statistic_bias(self._binding, means, probe, bootstrap)
        parts = np.sqrt(bias.variances.T).reshape(len(CAUSES), *value.shape)
        findings = bias.findings + _undefined([value, *draws], [raw, *raw_draws])
        if len(self._shots) < LEAST_SHOTS:
            findings += (Kind.TOO_FEW_TO_RESAMPLE(shots=len(self._shots)),)
        return ExpectationValue(
            value=value,
            std=np.sqrt(shot_std**2 + (parts**2).sum(axis=0)),
            shot_std=shot_std,
            raw_value=raw,
            raw_std=_scatter(raw_draws),
            reasons=reasons_of(findings),
            error_parts={"shots": shot_std, **dict(zip(CAUSES, parts, strict=True))},
        )

    @cached_property
    def _draws(self) -> list[Bytes]:
        pub = self._binding.pub
        count = len(self._shots)
        calibrated = self._binding.calibrated
        measurement_map = pub.measurement_map
        assert calibrated.calibration is not None
        assert measurement_map is not None
        measured = pub.bindings[self.index].counts, calibrated.calibration
        draws = []
        for draw in range(WIDE_DRAWS if len(measurement_map.active) > PATCH_BITS else NARROW_DRAWS):
            counts, calibration = resampled(*measured, measurement_map.active, draw)
            drawn = calibrated._replace(calibration=calibration)
            solved = solve_binding(pub, self.index, counts, drawn, self._binding.settings).mitigated
            distribution = solved or counts.pick(measurement_map.measurements)
            draws.append(distribution.shots(count, np.random.default_rng(draw)))
        return draws

    def _raw_draw(self, draw: int) -> Bytes:
        """Return the raw shots as one draw of the bootstrap has them, with the twirl's scatter."""
        return self._raw_counts.resampled(draw).shots(len(self._shots), np.random.default_rng(draw))

    @cached_property
    def _raw_counts(self) -> Outcomes:
        width = self._binding.raw.width
        randomizations = self._binding.pub.randomizations
        return Outcomes.of_shots(self._raw_shots, width, randomizations)


def _scatter(draws: Floats) -> Floats:
    """Return the standard deviation of the finite draws, or NaN where there are under two."""
    scatter: Floats = np.ma.filled(np.ma.masked_invalid(draws).std(axis=0, ddof=1), np.nan)
    return scatter


def _undefined(mitigated: list[Floats], raw: list[Floats]) -> Findings:
    """Return a reason to doubt the error bar if the statistic was not always a finite number."""
    for name, values in (("mitigated", mitigated), ("raw", raw)):
        if count := sum(not np.isfinite(value).all() for value in values):
            return (Kind.UNDEFINED_STATISTIC(count=count, sets=len(values), kind=name),)
    return ()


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
