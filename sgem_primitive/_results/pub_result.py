"""The result of one PUB."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from qiskit.primitives import DataBin, SamplerPubResult
from qiskit.result import QuasiDistribution

from .._counts.measurement_map import MeasurementMap, holds_bits, join, positions, split
from .._counts.outcomes import Outcomes
from .._errors import FEW_CIRCUITS, MitigationWarning
from .._html import html_table, side_by_side
from .._numerics.calibration import Calibration
from .._numerics.expectation import raw_expectation
from .._numerics.mitigation import invert, mitigate
from .._settings import DEFAULT_K, check_k, check_positive, find_method
from .binding import MitigatedBinding, SolverOptions, mitigate_binding, to_shots
from .distributions import average, to_quasi
from .labels import likeliest
from .observables import ExpectationValue, diagonal_terms
from .pub_data import PubData
from .report import Report, summarise

Loc = int | tuple[int, ...] | None

_SHOWN_OUTCOMES = 8


class MitigatedPubResult(SamplerPubResult):  # type: ignore[misc]
    """A ``SamplerPubResult`` whose ``data`` holds mitigated shots.

    Bits are numbered as in ``join_data()``. ``loc`` picks bindings of a sweep as it does on a
    ``BitArray``; without it, a method covers all of them.
    """

    def __init__(
        self,
        pub_data: PubData,
        solver: SolverOptions,
        bindings: Sequence[MitigatedBinding],
        data: DataBin,
    ) -> None:
        super().__init__(data, {**pub_data.raw.metadata, "shots": pub_data.shots})
        self._pub_data, self._solver, self._bindings = pub_data, solver, bindings

    def __repr__(self) -> str:
        verdict = self.report().verdict if self._bindings else None
        return f"MitigatedPubResult(data={self.data}, verdict={verdict!r})"

    def _repr_html_(self) -> str:
        title = f"registers, left to right: {', '.join(reversed(list(self.data)))}"
        if not (self._bindings and holds_bits(self.data)):
            return html_table([("data", repr(self.data))], caption=title)
        indices = range(len(self._bindings))
        if len(indices) > 1:
            title += f"; the mean of {len(indices):,} bindings"
        pair = average(self._pub_data.raw_counts), average([self._distribution(i) for i in indices])
        names, columns, others = likeliest([each.to_dict() for each in pair], _SHOWN_OUTCOMES)
        names += [f"{others:,} more"] * bool(others)
        table = html_table(
            zip(names, *columns, strict=True), ("outcome", "raw", "mitigated"), title
        )
        return side_by_side(table, self.report()._repr_html_())

    @property
    def raw(self) -> SamplerPubResult:
        """The wrapped sampler's result."""
        return self._pub_data.raw

    def report(self, loc: Loc = None) -> Report:
        """What was done and spent. Of several bindings, the least trustworthy, with total costs."""
        return summarise([self._bindings[index].report for index in self._locate(loc).flat])

    def quasi_dist(self, loc: Loc = None, *, signed: bool = False) -> QuasiDistribution:
        """The mitigated distribution over all registers, averaged over the chosen bindings.

        Args:
            loc: The bindings.
            signed: Invert the noise without constraints, as M3 does. Entries may be negative.
        """
        solve = self._signed if signed else self._distribution
        return self._average(solve, loc)

    def marginal(self, bits: Iterable[int], loc: Loc = None) -> QuasiDistribution:
        """The distribution of some bits, with ``bits[0]`` rightmost.

        Under ``pooled`` it is solved on those bits alone, so it is mitigated even where the whole
        distribution is too broad to be.

        Raises:
            ValueError: If a bit is not in the registers.

        Warns:
            MitigationWarning: If it is raw or doubtful.
        """
        width = self._pub_data.raw_counts[0].width
        chosen = list(bits) if isinstance(bits, Iterable) else []
        if not chosen or not all(isinstance(b, Integral) and 0 <= int(b) < width for b in chosen):
            raise ValueError(f"bits must list whole numbers from 0 to {width - 1}, not {bits!r}.")
        problems: list[str] = []
        found = self._average(lambda index: self._marginal(index, chosen, problems), loc)
        _warn("The marginal", problems)
        return found

    def expectation_value(self, observable: Any, loc: Loc = None) -> ExpectationValue:
        """Estimate a diagonal observable on the classical bits, at any width.

        Each term's measured mean is divided by the factor that noise gave it in the calibration,
        whichever method ran that.

        Args:
            observable: A string of I and Z, a ``SparsePauliOp``, or a mapping of such strings.
            loc: The bindings.

        Raises:
            ValueError: If the observable is not diagonal, or its width is not the registers'.

        Warns:
            MitigationWarning: If a term is raw or doubtful.
        """
        pub_data, indices = self._pub_data, self._locate(loc)
        terms = diagonal_terms(observable, pub_data.raw_counts[0].width)
        mitigated = [pub_data.expectation(index, terms) for index in indices.flat]
        raw = [raw_expectation(pub_data.raw_counts[index], terms) for index in indices.flat]
        problems = tuple(dict.fromkeys(problem for each in mitigated for problem in each.problems))
        _warn("The expectation value", problems)

        def shaped(figures: list[float]) -> Any:
            return np.reshape(figures, indices.shape) if indices.ndim else figures[0]

        return ExpectationValue(
            value=shaped([each.value for each in mitigated]),
            std=shaped([each.variance**0.5 for each in mitigated]),
            shot_std=shaped([each.shot_variance**0.5 for each in mitigated]),
            raw_value=shaped([each.value for each in raw]),
            raw_std=shaped([each.variance**0.5 for each in raw]),
            reasons=problems,
        )

    def remitigate(
        self,
        *,
        method: str | None = None,
        k: int | Literal["auto"] | None = None,
        delta_r_threshold: float | None = None,
    ) -> MitigatedPubResult:
        """Mitigate the same raw data and calibrations again, at no device cost.

        Args:
            method: By default the same as before.
            k: Use the k commonest of the calibrated states. By default, all.
            delta_r_threshold: For ``k="auto"``.

        Raises:
            ValueError: If the calibrations that were run cannot serve these settings.
        """
        solver = replace(self._solver, k=None if k is None else check_k(k))
        if method is not None:
            solver = replace(solver, method=find_method(method).name)
        if delta_r_threshold is not None:
            threshold = check_positive("delta_r_threshold", delta_r_threshold)
            solver = replace(solver, delta_r_threshold=threshold)
        _check_serves(self._pub_data, solver)
        result = mitigate_pub(self._pub_data, solver)
        for message in warnings_of(result, "The result"):
            warnings.warn(message, MitigationWarning, stacklevel=2)
        return result

    def _locate(self, loc: Loc) -> Any:
        """The flat indices of the chosen bindings, in their shape."""
        indices = np.arange(len(self._bindings)).reshape(self.data.shape)
        try:
            chosen = np.asarray(indices[() if loc is None else loc])
        except IndexError:
            raise IndexError(f"loc={loc!r} is outside a PUB of shape {self.data.shape}.") from None
        if chosen.size == 0:
            raise IndexError("No binding is chosen.")
        return chosen

    def _average(self, solve: Callable[[int], Outcomes], loc: Loc) -> QuasiDistribution:
        indices = self._locate(loc)
        return to_quasi([solve(i) for i in indices.flat], self._pub_data.shots * indices.size)

    def _distribution(self, index: int) -> Outcomes:
        return self._bindings[index].distribution or self._pub_data.raw_counts[index]

    def _system(
        self, index: int, k: int | None = None
    ) -> tuple[Outcomes, Calibration, MeasurementMap]:
        """A binding's counts and calibration as solved; by default with the k that was used."""
        pub_data, k = self._pub_data, k or self._bindings[index].report.k
        calibration, measurement_map = (
            pub_data.calibrated[index].calibration,
            pub_data.measurement_map,
        )
        if calibration is None or measurement_map is None:
            raise ValueError(f"There is no calibration: {pub_data.calibrated[index].problems[0]}.")
        places = self._solver.algorithm.solved_places(measurement_map)
        counts = pub_data.counts[index].pick(places)
        return counts, calibration.ranked(counts, places).first(k).pick(places), measurement_map

    def _signed(self, index: int) -> Outcomes:
        if self._bindings[index].distribution is None:
            return self._distribution(index)
        counts, calibration, measurement_map = self._system(index)
        method = self._solver.algorithm
        return invert(counts, calibration, method).pick(method.bit_sources(measurement_map))

    def _marginal(self, index: int, bits: list[int], problems: list[str]) -> Outcomes:
        pub_data = self._pub_data
        calibration, measurement_map = (
            pub_data.calibrated[index].calibration,
            pub_data.measurement_map,
        )
        if (
            not self._solver.algorithm.pools_states
            or calibration is None
            or measurement_map is None
        ):
            problems += self._bindings[index].report.reasons
            return self._distribution(index).pick(bits)
        held = pub_data.active_positions(bits)
        places = sorted(set(held) - {-1})
        counts = pub_data.counts[index].pick(places)
        fit = mitigate(
            counts, calibration.pick(places), self._solver.algorithm, measurement_map.names(places)
        )
        problems += pub_data.calibrated[index].problems + fit.problems
        if fit.solution is None:
            return pub_data.raw_counts[index].pick(bits)
        return fit.solution.distribution.pick(positions(held, places))


def mitigate_pub(
    pub_data: PubData, solver: SolverOptions, tick: Callable[[], None] = lambda: None
) -> MitigatedPubResult:
    bindings = []
    for index in range(len(pub_data.calibrated)):
        bindings.append(mitigate_binding(pub_data, index, solver))
        tick()
    data = pub_data.raw.data
    if any(binding.distribution for binding in bindings):
        shots = join(data).copy()
        for index, binding in enumerate(bindings):
            if binding.distribution:
                shots[index] = to_shots(binding.distribution, pub_data.shots, solver.seed)
        data = split(shots, data)
    return MitigatedPubResult(pub_data, solver, bindings, data)


def warnings_of(result: MitigatedPubResult, name: str) -> list[str]:
    """One message for each kind of trouble, however many bindings share it."""
    bindings, messages = result._bindings, []
    for verdict in ("unmitigated", "doubtful"):
        reports = [binding.report for binding in bindings if binding.report.verdict == verdict]
        if reports:
            share = f" in {len(reports)} of {len(bindings)} bindings" * (len(bindings) > 1)
            messages.append(f"{name} is {verdict}{share}: {'; '.join(reports[0].reasons)}.")
    alerts = [alert for binding in bindings for alert in binding.alerts]
    return messages + [f"{name}: {alert}." for alert in alerts[:1]]


def _warn(subject: str, problems: Sequence[str]) -> None:
    if problems:
        listed = "; ".join(list(dict.fromkeys(problems))[:3])
        warnings.warn(f"{subject} is not fully mitigated: {listed}.", MitigationWarning, 3)


def _check_serves(pub_data: PubData, solver: SolverOptions) -> None:
    method = solver.method
    folds = {each.fold for each in pub_data.calibrated if each.calibration}
    if solver.algorithm.folds == (None,):
        if folds - {None}:
            raise ValueError(
                f"method={method!r} needs calibrations without gates, and these have gates."
            )
    elif None in folds and not solver.algorithm.pools_states:
        raise ValueError(f"method={method!r} needs split-inverse calibrations; none were run.")
    for calibration in {each.calibration for each in pub_data.calibrated} - {None}:
        assert calibration is not None
        have, wanted = len(calibration.states), 2**calibration.width
        if solver.algorithm.needs_all_states and (have < wanted or solver.k not in (None, wanted)):
            raise ValueError(
                f"method={method!r} takes all {wanted} states and no k; {have} were calibrated."
            )
    most = max((len(c.calibration.states) for c in pub_data.calibrated if c.calibration), default=0)
    if any(note.endswith(FEW_CIRCUITS) for each in pub_data.calibrated for note in each.notes):
        most = most and max(most, DEFAULT_K)  # the user did not ask for fewer
    if isinstance(solver.k, int) and 0 < most < solver.k:
        raise ValueError(f"k={solver.k} needs more than the {most} states that were calibrated.")
