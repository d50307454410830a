"""What a sampler returns: the result of each PUB, and that of the whole call."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any, Literal

from qiskit.primitives import DataBin, ObservableLike, PrimitiveResult, SamplerPubResult
from qiskit.result import QuasiDistribution

from .._analysis.analyse import Loc, SolvedPub, analyse_pub, require_calibrated_for
from .._analysis.binding import MitigatedBinding
from .._analysis.means import BindingMeans
from .._analysis.model.expectation import raw_expectation, total
from .._analysis.observables import ExpectationValue, diagonal_terms, stacked
from .._analysis.report import Report, summarise
from .._analysis.statistic import BindingResamples, CheckedStatistic, Statistic
from .._counts.measurement_map import holds_bits, join
from .._counts.outcomes import Outcomes
from .._counts.parsing import average, to_quasi
from .._errors import MitigationWarning
from .._findings import reasons_of
from .._legacy.pickles import sampler_index
from .._methods import MethodName
from .._settings import find_method, valid_k, valid_positive
from .._text import html_table, likeliest, side_by_side
from .entries import Reader

_SHOWN_OUTCOMES = 8
_SHOWN_PUBS = 5


class MitigatedPubResult(SamplerPubResult):  # type: ignore[misc]
    """A ``SamplerPubResult`` whose ``data`` holds mitigated shots.

    Bits are numbered as in ``join_data()``. ``loc`` picks bindings of a sweep as it does on a
    ``BitArray``; without it, a method covers all of them.
    """

    _latest_means: BindingMeans | None = None
    _latest_resamples: BindingResamples | None = None

    def __init__(
        self, solved: SolvedPub, data: DataBin, metadata: dict[str, Any] | None = None
    ) -> None:
        super().__init__(data, metadata)
        self._solved = solved

    @classmethod
    def of(
        cls, solved: SolvedPub, data: DataBin | None = None, metadata: dict[str, Any] | None = None
    ) -> MitigatedPubResult:
        """Wrap what was solved. Unless given, the shots are made and the metadata is the raw's."""
        if metadata is None:
            metadata = {**solved.pub.raw.metadata, "shots": solved.pub.shots}
        return cls(solved, solved.shots() if data is None else data, metadata)

    def __setstate__(self, state: Any) -> None:
        """Open a pickle of release 0.3 or earlier. Later ones go through ``saved_format.py``."""
        names = ("pub_data", "solver", "bindings")
        if isinstance(state, tuple):  # at first, the result held these itself
            attributes, state = state
            contents = [attributes[f"_{name}"] for name in names]
        else:
            contents = [vars(self._solved)[name] for name in names]
        for name, value in state.items():
            setattr(self, name, value)
        index = sampler_index(*contents)
        self._solved = Reader(index).solved_pub(index["pubs"][0])

    def __repr__(self) -> str:
        verdict = self.report().verdict if self._solved.bindings else None
        return f"MitigatedPubResult(data={self.data}, verdict={verdict!r})"

    def _repr_html_(self) -> str:
        title = f"registers, left to right: {', '.join(reversed(list(self.data)))}"
        if not (self._solved.bindings and holds_bits(self.data)):
            return html_table([("data", repr(self.data))], caption=title)
        bindings = self._solved.at()
        if len(bindings) > 1:
            title += f"; the mean of {len(bindings):,} bindings"
        pair = average([b.raw for b in bindings]), average([b.distribution for b in bindings])
        names, columns, others = likeliest(
            [outcomes.to_dict() for outcomes in pair], _SHOWN_OUTCOMES
        )
        if others:
            names.append(f"{others:,} more")
        table = html_table(
            zip(names, *columns, strict=True), ("outcome", "raw", "mitigated"), title
        )
        return side_by_side(table, self.report()._repr_html_())

    @property
    def raw(self) -> SamplerPubResult:
        """The wrapped sampler's result."""
        return self._solved.pub.raw

    def report(self, loc: Loc = None) -> Report:
        """What was done and spent. Of several bindings, the least trustworthy, with total costs."""
        return summarise([binding.report for binding in self._solved.at(loc)])

    def quasi_dist(self, loc: Loc = None, *, signed: bool = False) -> QuasiDistribution:
        """The mitigated distribution over all registers, averaged over the chosen bindings.

        Args:
            loc: The bindings.
            signed: Invert the noise without constraints, as M3 does. Entries may be negative.
        """
        bindings = self._solved.at(loc)
        return self._average(
            [binding.signed() if signed else binding.distribution for binding in bindings]
        )

    def marginal(self, bits: Iterable[int], loc: Loc = None) -> QuasiDistribution:
        """The distribution of some bits, with ``bits[0]`` rightmost.

        Under ``pooled`` it is solved on those bits alone, so it is mitigated even where the whole
        distribution is too broad to be.

        Raises:
            ValueError: If a bit is not in the registers.

        Warns:
            MitigationWarning: If it is raw or doubtful.
        """
        bindings = self._solved.at(loc)
        width = bindings[0].raw.width
        chosen = list(bits) if isinstance(bits, Iterable) else []
        if not chosen or not all(isinstance(b, Integral) and 0 <= int(b) < width for b in chosen):
            raise ValueError(f"bits must list whole numbers from 0 to {width - 1}, not {bits!r}.")
        marginals = [binding.marginal(chosen) for binding in bindings]
        _warn("The marginal", reasons_of(f for _, findings in marginals for f in findings))
        return self._average([marginal for marginal, _ in marginals])

    def expectation_value(self, observable: ObservableLike, loc: Loc = None) -> ExpectationValue:
        """Estimate a diagonal observable on the classical bits, at any width.

        Each term gets the default method's estimate, whichever method ran the calibration.

        Args:
            observable: A string of I and Z, a ``SparsePauliOp``, or a mapping of such strings.
            loc: The bindings.

        Raises:
            ValueError: If the observable is not diagonal, or its width is not the registers'.

        Warns:
            MitigationWarning: If a term is raw or doubtful.
        """
        bindings = self._solved.at(loc)
        shape = self._solved.shape_at(loc)
        terms = diagonal_terms(observable, bindings[0].raw.width)
        expectations = [self._means(binding.index).expectation(terms) for binding in bindings]
        by_binding = [
            ExpectationValue.of(expectation, raw_expectation(binding.raw, terms))
            for expectation, binding in zip(expectations, bindings, strict=True)
        ]
        mean_std = total(expectations).std / len(expectations)
        result = replace(stacked(by_binding, shape), mean_std=mean_std)
        _warn("The expectation value", result.reasons)
        return result

    def estimate(self, statistic: Statistic, loc: Loc = None) -> ExpectationValue:
        """Give an error bar to anything that is computed from the shots. No shot is spent.

        The shots of the circuit and of its calibration are drawn anew, and mitigated again, 48
        times, or 16 times beyond ten bits. That gives ``shot_std``, the same in each call. The
        statistic is also called on slightly altered shots, to find the Z strings that it depends
        on, and ``std`` adds their bias as ``expectation_value`` does.

        Args:
            statistic: It takes a ``BitArray`` of one binding, with all registers as ``join_data()``
                orders them, and returns a number or an array of a fixed shape.
            loc: The bindings. In a sweep, their axes come before the statistic's own.

        Raises:
            TypeError: If the statistic is not a function.
            ValueError: If it raises, or returns anything but real numbers of one shape.

        Warns:
            MitigationWarning: If the value is raw or doubtful.
        """
        bindings = self._solved.at(loc)
        shape = self._solved.shape_at(loc)
        checked = CheckedStatistic(statistic, bindings[0].raw.width)
        by_binding = [
            self._resamples(binding).estimate(checked, self._means(binding.index))
            for binding in bindings
        ]
        result = stacked(by_binding, shape)
        _warn("The estimate", result.reasons)
        return result

    def remitigate(
        self,
        *,
        method: MethodName | None = None,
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
        settings = replace(self._solved.settings, k=None if k is None else valid_k(k))
        if method is not None:
            settings = replace(settings, method=find_method(method).name)
        if delta_r_threshold is not None:
            threshold = valid_positive("delta_r_threshold", delta_r_threshold)
            settings = replace(settings, delta_r_threshold=threshold)
        require_calibrated_for(self._solved.pub, settings, self._solved.settings.method)
        solved = analyse_pub(self._solved.pub, settings)
        for notice in solved.notices("The result"):
            warnings.warn(notice.message, MitigationWarning, stacklevel=2)
        return MitigatedPubResult.of(solved, metadata=dict(self.metadata))

    def _average(self, distributions: Sequence[Outcomes]) -> QuasiDistribution:
        return to_quasi(distributions, self._solved.pub.shots * len(distributions))

    def _means(self, index: int) -> BindingMeans:
        """Return the model of one binding.

        The latest is kept, since observables often come one by one and it is slow to build.
        """
        means = self._latest_means
        if means is None or means.index != index:
            means = self._latest_means = BindingMeans(self._solved.pub, index)
        return means

    def _resamples(self, binding: MitigatedBinding) -> BindingResamples:
        """Return the bootstrap of one binding. The latest is kept for a second statistic."""
        resamples = self._latest_resamples
        if resamples is None or resamples.index != binding.index:
            shots, raw = (join(pub.data)[binding.index] for pub in (self, self.raw))
            resamples = BindingResamples(binding, shots, raw)
            self._latest_resamples = resamples
        return resamples


def contents_of(pub: MitigatedPubResult) -> SolvedPub:
    """Return all that a result holds. This is the way in for the rest of the library."""
    return pub._solved


def _warn(subject: str, reasons: Sequence[str]) -> None:
    if reasons:
        message = f"{subject} is not fully mitigated: {'; '.join(reasons[:3])}."
        warnings.warn(message, MitigationWarning, stacklevel=3)


class MitigatedResult(PrimitiveResult):  # type: ignore[misc]
    """A ``PrimitiveResult`` that shows its first PUBs in a notebook."""

    def _repr_html_(self) -> str:
        return "".join(
            f"<p><b>PUB {index}</b> of {len(self):,}</p>{pub._repr_html_()}"
            for index, pub in enumerate(islice(self, _SHOWN_PUBS))
        )
