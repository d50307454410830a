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

from .._errors import MitigationWarning
from .._numerics.calibration import Calibration
from .._numerics.expectation import raw_expectation
from .._numerics.mitigation import invert, mitigate
from .._numerics.outcomes import Outcomes
from .._numerics.readout import Readout, join, positions, split
from .._settings import METHODS, check_choice, check_k, check_positive
from .binding import Mitigated, Recipe, fill, mitigate_binding
from .distributions import to_quasi
from .evidence import Evidence
from .observables import ExpectationValue, diagonal_terms
from .report import Report, summarise

Loc = int | tuple[int, ...] | None


class MitigatedPubResult(SamplerPubResult):  # type: ignore[misc]
    """A ``SamplerPubResult`` whose ``data`` holds mitigated shots.

    Bits are numbered as in ``join_data()``. ``loc`` picks bindings of a sweep as it does on a
    ``BitArray``; without it, a method covers all of them.
    """

    def __init__(
        self, evidence: Evidence, recipe: Recipe, bindings: Sequence[Mitigated], data: DataBin
    ) -> None:
        super().__init__(data, {**evidence.raw.metadata, "shots": evidence.shots})
        self._evidence, self._recipe, self._bindings = evidence, recipe, bindings

    def __repr__(self) -> str:
        verdict = self.report().verdict if self._bindings else None
        return f"MitigatedPubResult(data={self.data}, verdict={verdict!r})"

    @property
    def raw(self) -> SamplerPubResult:
        """The wrapped sampler's result."""
        return self._evidence.raw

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
        width = self._evidence.raw_counts[0].width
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
        evidence, indices = self._evidence, self._locate(loc)
        terms = diagonal_terms(observable, evidence.raw_counts[0].width)
        mended = [evidence.expectation(index, terms) for index in indices.flat]
        raw = [raw_expectation(evidence.raw_counts[index], terms) for index in indices.flat]
        problems = tuple(dict.fromkeys(problem for each in mended for problem in each.problems))
        _warn("The expectation value", problems)

        def shaped(figures: list[float]) -> Any:
            return np.reshape(figures, indices.shape) if indices.ndim else figures[0]

        return ExpectationValue(
            value=shaped([each.value for each in mended]),
            std=shaped([each.variance**0.5 for each in mended]),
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
        recipe = replace(self._recipe, k=None if k is None else check_k(k))
        if method is not None:
            check_choice("method", method, METHODS)
            recipe = replace(recipe, method=method)
        if delta_r_threshold is not None:
            threshold = check_positive("delta_r_threshold", delta_r_threshold)
            recipe = replace(recipe, delta_r_threshold=threshold)
        _check_serves(self._evidence, recipe)
        result = mitigate_pub(self._evidence, recipe)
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
        return to_quasi([solve(i) for i in indices.flat], self._evidence.shots * indices.size)

    def _distribution(self, index: int) -> Outcomes:
        return self._bindings[index].distribution or self._evidence.raw_counts[index]

    def _system(self, index: int, k: int | None = None) -> tuple[Outcomes, Calibration, Readout]:
        """A binding's counts and calibration as solved; by default with the k that was used."""
        evidence, k = self._evidence, k or self._bindings[index].report.k
        calibration, readout = evidence.calibrated[index].calibration, evidence.readout
        if calibration is None or readout is None:
            raise ValueError(f"There is no calibration: {evidence.calibrated[index].problems[0]}.")
        places = readout.solved_places(self._recipe.method)
        counts = evidence.counts[index].pick(places)
        return counts, calibration.ranked(counts, places).first(k).pick(places), readout

    def _signed(self, index: int) -> Outcomes:
        if self._bindings[index].distribution is None:
            return self._distribution(index)
        counts, calibration, readout = self._system(index)
        method = self._recipe.method
        return invert(counts, calibration, method).pick(readout.bit_sources(method))

    def _marginal(self, index: int, bits: list[int], problems: list[str]) -> Outcomes:
        evidence = self._evidence
        calibration, readout = evidence.calibrated[index].calibration, evidence.readout
        if self._recipe.method != "pooled" or calibration is None or readout is None:
            problems += self._bindings[index].report.reasons
            return self._distribution(index).pick(bits)
        held = evidence.active_positions(bits)
        places = sorted(set(held) - {-1})
        counts = evidence.counts[index].pick(places)
        fit = mitigate(counts, calibration.pick(places), "pooled", readout.names(places))
        problems += evidence.calibrated[index].problems + fit.problems
        if fit.solution is None:
            return evidence.raw_counts[index].pick(bits)
        return fit.solution.distribution.pick(positions(held, places))


def mitigate_pub(
    evidence: Evidence, recipe: Recipe, tick: Callable[[], None] = lambda: None
) -> MitigatedPubResult:
    bindings = []
    for index in range(len(evidence.calibrated)):
        bindings.append(mitigate_binding(evidence, index, recipe))
        tick()
    data = evidence.raw.data
    if any(binding.distribution for binding in bindings):
        shots = join(data).copy()
        for index, binding in enumerate(bindings):
            if binding.distribution:
                shots[index] = fill(binding.distribution, evidence.shots, recipe.seed)
        data = split(shots, data)
    return MitigatedPubResult(evidence, recipe, bindings, data)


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


def _check_serves(evidence: Evidence, recipe: Recipe) -> None:
    method = recipe.method
    if method == "spam" and evidence.fold is not None:
        raise ValueError("method='spam' needs calibrations without gates, and these have gates.")
    if method in ("sgem", "gem") and evidence.fold in (None, "mirror"):
        raise ValueError(f"method={method!r} needs split-inverse calibrations; none were run.")
    for calibration in {each.calibration for each in evidence.calibrated} - {None}:
        assert calibration is not None
        have, wanted = len(calibration.states), 2**calibration.width
        if method in ("gem", "spam") and (have < wanted or recipe.k not in (None, wanted)):
            raise ValueError(
                f"method={method!r} takes all {wanted} states and no k; {have} were calibrated."
            )
    most = max((len(c.calibration.states) for c in evidence.calibrated if c.calibration), default=0)
    if isinstance(recipe.k, int) and 0 < most < recipe.k:
        raise ValueError(f"k={recipe.k} needs more than the {most} states that were calibrated.")
