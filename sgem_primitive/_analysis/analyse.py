"""The way into the analysis: one pure function from a dataset and settings to results."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from qiskit.primitives import DataBin

from .._counts.measurement_map import join, split
from .._dataset import Dataset, MeasuredObservables, MeasuredPub
from .._findings import Notice
from .._methods import MethodName
from .._probes import FOLDS
from .._settings import DEFAULT_K, AnalysisSettings
from .binding import Answer, MitigatedBinding, mitigate_binding
from .means import SolvedObservables, solve_observables
from .pools import calibration_of

Loc = int | tuple[int, ...] | None


def analyse(
    dataset: Dataset,
    settings: AnalysisSettings,
    saved: Mapping[str, Sequence[Answer]] | None = None,
    tick: Callable[[], None] = lambda: None,
) -> list[SolvedPub | SolvedObservables]:
    """Mitigate each PUB of a dataset.

    Args:
        dataset: What was measured.
        settings: How to mitigate it.
        saved: By a PUB's id, the answers that the user was once given. They stand as they were.
        tick: It is called after each binding of a sampler's PUB.
    """
    solved: list[SolvedPub | SolvedObservables] = []
    for pub in dataset.pubs:
        if isinstance(pub, MeasuredObservables):
            solved.append(solve_observables(pub))
            continue
        bindings = []
        answers = saved.get(pub.id) if saved else None
        for index in range(len(pub.bindings)):
            answer = answers[index] if answers else mitigate_binding(pub, index, settings)
            bindings.append(MitigatedBinding(pub, index, settings, answer))
            tick()
        solved.append(SolvedPub(pub, settings, bindings))
    return solved


def analyse_pub(
    pub: MeasuredPub, settings: AnalysisSettings, saved: Sequence[Answer] = ()
) -> SolvedPub:
    """Return what ``analyse`` makes of one sampler's PUB."""
    (solved,) = analyse(Dataset(pubs=(pub,)), settings, {pub.id: saved})
    assert isinstance(solved, SolvedPub)
    return solved


@dataclass(frozen=True, eq=False)
class SolvedPub:
    """A sampler's PUB with each of its bindings mitigated."""

    pub: MeasuredPub
    settings: AnalysisSettings
    bindings: Sequence[MitigatedBinding]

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
        raw = self.pub.raw.data
        if not any(binding.answer.mitigated for binding in self.bindings):
            return raw
        shots = join(raw).copy()
        for index, binding in enumerate(self.bindings):
            if distribution := binding.answer.mitigated:
                # The raw shots seed the order too, so that no two bindings share one.
                seeds = [self.settings.seed or 0, index, zlib.crc32(shots[index].tobytes())]
                shots[index] = distribution.shots(self.pub.shots, np.random.default_rng(seeds))
        return split(shots, raw)

    def notices(self, name: str) -> list[Notice]:
        """Return one warning for each verdict that is not good, however many bindings have it."""
        answers = [binding.answer for binding in self.bindings]
        notices = []
        for verdict in ("unmitigated", "doubtful"):
            if alike := [answer for answer in answers if answer.report.verdict == verdict]:
                some = f" in {len(alike)} of {len(answers)} bindings" if len(answers) > 1 else ""
                doubts = [finding for finding in alike[0].findings if finding.is_doubt]
                is_raw = verdict == "unmitigated"
                notices.append(Notice.of(f"{name} is {verdict}{some}", doubts, is_raw))
        alerts = [f for answer in answers for f in answer.findings if f.kind.gravity == "alert"]
        return notices + [Notice.of(name, [alert]) for alert in alerts[:1]]

    def _indices(self, loc: Loc) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        shape = self.pub.raw.data.shape
        indices = np.arange(len(self.bindings)).reshape(shape)
        try:
            chosen = np.asarray(indices[() if loc is None else loc])
        except IndexError:
            raise IndexError(f"loc={loc!r} is outside a PUB of shape {shape}.") from None
        if chosen.size == 0:
            raise IndexError("No binding is chosen.")
        return chosen


def require_calibrated_for(
    pub: MeasuredPub, settings: AnalysisSettings, before: MethodName
) -> None:
    """Raise a ``ValueError`` if what ran for the method ``before`` cannot serve these settings."""
    most = 0
    method = settings.algorithm
    for index in range(len(pub.bindings)):
        calibration, _, fold = calibration_of(pub, index)
        if calibration is None:
            continue
        if not method.can_solve(FOLDS[fold]):
            if method.name == before:
                continue  # its folds failed, and the result says so
            if fold:
                lack = "calibrations without gates, and these have gates"
            else:
                lack = "split-inverse calibrations; none were run"
            raise ValueError(f"method={method.name!r} needs {lack}.")
        method.require_states(len(calibration.states), calibration.width, settings.k)
        most = max(most, len(calibration.states))
        if pub.has_few_circuits:
            most = max(most, DEFAULT_K)  # the user did not ask for fewer
    if isinstance(settings.k, int) and 0 < most < settings.k:
        raise ValueError(f"k={settings.k} needs more than the {most} states that were calibrated.")
