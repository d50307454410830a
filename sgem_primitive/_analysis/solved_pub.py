"""Mitigates all bindings of a PUB, and makes its shots and its warnings."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import DataBin

from .._counts.measurement_map import join, split
from .._dataset import PubData
from .._folds import FOLDS
from .._settings import DEFAULT_K
from .binding import MitigatedBinding, SolverOptions, mitigate_binding

Loc = int | tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class SolvedPub:
    """What a ``MitigatedPubResult`` holds beside its shots."""

    pub_data: PubData
    solver: SolverOptions
    bindings: Sequence[MitigatedBinding]

    @classmethod
    def of(
        cls, pub_data: PubData, solver: SolverOptions, tick: Callable[[], None] = lambda: None
    ) -> SolvedPub:
        """Mitigate each binding, and call ``tick`` after it."""
        bindings = []
        for index in range(len(pub_data.calibrated)):
            bindings.append(mitigate_binding(pub_data, index, solver))
            tick()
        return cls(pub_data, solver, bindings)

    def shape_at(self, loc: Loc) -> tuple[int, ...]:
        return tuple(self._indices(loc).shape)

    def at(self, loc: Loc = None) -> list[MitigatedBinding]:
        """Return the chosen bindings in row-major order.

        Raises:
            IndexError: If ``loc`` is outside the sweep, or chooses none.
        """
        return [self.bindings[index] for index in self._indices(loc).ravel().tolist()]

    def shots(self) -> DataBin:
        """Return the shots to hand out, in the raw data's registers."""
        raw = self.pub_data.raw.data
        if not any(binding.mitigated for binding in self.bindings):
            return raw
        shots = join(raw).copy()
        for index, binding in enumerate(self.bindings):
            if distribution := binding.mitigated:
                # The raw shots seed the order too, so that no two bindings share one.
                seeds = [self.solver.seed or 0, index, zlib.crc32(shots[index].tobytes())]
                shots[index] = distribution.shots(self.pub_data.shots, np.random.default_rng(seeds))
        return split(shots, raw)

    def warnings(self, name: str) -> list[str]:
        """Return one message for each kind of trouble, however many bindings share it."""
        total = len(self.bindings)
        messages = []
        for verdict in ("unmitigated", "doubtful"):
            reports = [
                binding.report for binding in self.bindings if binding.report.verdict == verdict
            ]
            if reports:
                some = f" in {len(reports)} of {total} bindings" if total > 1 else ""
                messages.append(f"{name} is {verdict}{some}: {'; '.join(reports[0].reasons)}.")
        alerts = [alert for binding in self.bindings for alert in binding.alerts]
        return messages + [f"{name}: {alert}." for alert in alerts[:1]]

    def _indices(self, loc: Loc) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        shape = self.pub_data.raw.data.shape
        indices = np.arange(len(self.bindings)).reshape(shape)
        try:
            chosen = np.asarray(indices[() if loc is None else loc])
        except IndexError:
            raise IndexError(f"loc={loc!r} is outside a PUB of shape {shape}.") from None
        if chosen.size == 0:
            raise IndexError("No binding is chosen.")
        return chosen


def require_calibrated_for(pub_data: PubData, solver: SolverOptions) -> None:
    """Raise a ``ValueError`` if the calibrations that were run cannot serve these options."""
    most = 0
    method = solver.algorithm
    for calibrated in pub_data.calibrated:
        if calibrated.calibration is None:
            continue
        if not method.can_solve(FOLDS[calibrated.fold]):
            if calibrated.fold:
                lack = "calibrations without gates, and these have gates"
            else:
                lack = "split-inverse calibrations; none were run"
            raise ValueError(f"method={method.name!r} needs {lack}.")
        method.require_states(calibrated.calibration, solver.k)
        most = max(most, len(calibrated.calibration.states))
        if pub_data.has_few_circuits:
            most = max(most, DEFAULT_K)  # the user did not ask for fewer
    if isinstance(solver.k, int) and 0 < most < solver.k:
        raise ValueError(f"k={solver.k} needs more than the {most} states that were calibrated.")
