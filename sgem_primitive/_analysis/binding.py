"""Mitigates one binding, from its records to a distribution and a report."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from .._counts.measurement_map import MeasurementMap, positions, sums_within
from .._counts.outcomes import Bytes, Outcomes, pick, to_labels
from .._dataset import MeasuredPub
from .._errors import describe
from .._findings import Findings, Kind, found_on, notes_of, reasons_of
from .._methods import Method
from .._probes import FOLDS
from .._settings import AnalysisSettings
from .._text import spans
from .calibration import Calibration
from .mitigation import invert, mitigate, settled_k
from .pools import BindingCalibration, calibration_of
from .report import Report
from .solution import Solution

logger = logging.getLogger(__name__)

BROKEN_IDLE_CONTRAST = 0.3  # wrong in over 35% of the shots
_MIN_IDLE_SHOTS = 100


class Answer(NamedTuple):
    """What the user is given for one binding.

    Attributes:
        findings: The findings from which the report's reasons and notes were printed.
        mitigated: The distribution over the joined classical bits, or None if the raw shots stand.
    """

    report: Report
    findings: Findings
    mitigated: Outcomes | None = None


@dataclass(frozen=True, eq=False)
class MitigatedBinding:
    """One binding of a PUB with its answer. ``index`` is its place in row-major order."""

    pub: MeasuredPub
    index: int
    settings: AnalysisSettings
    answer: Answer

    @property
    def report(self) -> Report:
        return self.answer.report

    @property
    def method(self) -> Method:
        return self.settings.algorithm

    @property
    def raw(self) -> Outcomes:
        return self.pub.raw_counts[self.index]

    @property
    def distribution(self) -> Outcomes:
        """The mitigated distribution, or the raw counts if those stand."""
        return self.answer.mitigated or self.raw

    @cached_property
    def calibrated(self) -> BindingCalibration:
        return calibration_of(self.pub, self.index)

    @property
    def is_calibrated(self) -> bool:
        return self.calibrated.calibration is not None

    def system(self, k: int | None = None) -> tuple[Outcomes, Calibration]:
        """Return the counts and the calibration as solved; by default with the k that was used.

        Raises:
            ValueError: If there is no calibration.
        """
        measurement_map, calibration = self._calibration()
        solved = self.method.solved_measurements(measurement_map)
        counts = self.pub.bindings[self.index].counts.pick(solved)
        k = k or self.report.k or len(calibration.states)
        return counts, calibration.ranked(counts, solved).first(k).pick(solved)

    def on_bits(self, solution: Outcomes) -> Outcomes:
        """Turn a distribution over the ``system``'s measurements into one over the joined bits."""
        return solution.pick(self.method.bit_sources(self._calibration()[0]))

    def strings_on_bits(self, strings: Bytes) -> Bytes:
        """Turn strings over the solved measurements into strings over the joined bits, in order."""
        return pick(strings, self.method.bit_sources(self._calibration()[0]))

    def signed(self) -> Outcomes:
        """Return the noise inverted without constraints."""
        if self.answer.mitigated is None:
            return self.raw
        return self.on_bits(invert(*self.system(), self.method))

    def marginal(self, bits: Sequence[int]) -> tuple[Outcomes, Findings]:
        """Return the distribution of some bits, and what was found of it."""
        if not (self.method.is_pooled and self.is_calibrated):
            return self.distribution.pick(bits), self.answer.findings
        measurement_map, calibration = self._calibration()
        held = measurement_map.active_in(bits)
        solved = sorted(set(held) - {-1})
        binding = self.pub.bindings[self.index]
        sums = sums_within(binding.sums, solved)
        solution = mitigate(
            binding.counts.pick(solved), calibration.pick(solved), self.method, sums
        )
        findings = self.calibrated.findings + measurement_map.located(solution.findings, solved)
        if solution.is_raw:
            return self.raw.pick(bits), findings
        return solution.distribution.pick(positions(held, solved)), findings

    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        calibration, findings, _ = self.calibrated
        if calibration is None or self.pub.measurement_map is None:
            raise ValueError(f"There is no calibration: {reasons_of(findings)[0]}.")
        return self.pub.measurement_map, calibration


def mitigate_binding(pub: MeasuredPub, index: int, settings: AnalysisSettings) -> Answer:
    """Return a binding's answer. It is raw, with the reason, if anything stands in the way."""
    calibrated = calibration_of(pub, index)
    calibration, findings, fold = calibrated
    if calibration is not None and not settings.algorithm.can_solve(FOLDS[fold]):
        calibration = None  # the paper's matrix has no use for what outlived the folds
        findings = tuple(
            Kind.CALIBRATION_FAILED(cause=f.figures["cause"]) if f.kind is Kind.FOLDS_FAILED else f
            for f in findings
        )
    if calibration is not None:
        try:
            return solve_binding(pub, index, pub.bindings[index].counts, calibrated, settings)
        except Exception as error:  # even a fault of ours must not cost the user the shots
            logger.exception("Mitigation broke off")
            findings += (Kind.MITIGATION_FAILED(cause=describe(error)),)
    return _answer(pub, index, calibrated._replace(findings=findings), settings)


def solve_binding(
    pub: MeasuredPub,
    index: int,
    measured: Outcomes,
    calibrated: BindingCalibration,
    settings: AnalysisSettings,
) -> Answer:
    """Mitigate these counts over all measurements, which are the binding's or drawn from those."""
    method = settings.algorithm
    measurement_map = pub.measurement_map
    assert measurement_map is not None
    assert calibrated.calibration is not None
    measurements = method.solved_measurements(measurement_map)
    counts = measured.pick(measurements)
    calibration, findings = _with_chosen_states(
        calibrated.calibration, counts, measurements, settings
    )
    solved = calibration.pick(measurements)
    solution = mitigate(counts, solved, method, sums_within(pub.bindings[index].sums, measurements))
    findings = calibrated.findings + findings
    findings += measurement_map.located(solution.findings, measurements)
    sources = method.bit_sources(measurement_map)
    joined = measurement_map.measurements
    figures: dict[str, Any] = {
        "k": len(calibration.states),
        "states": tuple(to_labels(pick(calibration.states, joined), len(joined))),
        "survival": solved.survival,
        "lost_bits": tuple(bit for bit, at in enumerate(sources) if at in solution.lost_bits),
    }
    if solution.is_raw:
        return _answer(pub, index, calibrated._replace(findings=findings), settings, **figures)
    distribution = solution.distribution
    if untouched := measurement_map.untouched:
        distribution = distribution.with_marginal_of(counts, positions(untouched, measurements))
    distribution = distribution.pick(sources)
    if solved.survival == 1 and pub.randomizations:
        findings += (Kind.NO_ERROR_SEEN(),)
    findings += _of_idle_qubits(measured, measurement_map, measurements)
    return _answer(
        pub,
        index,
        calibrated._replace(findings=findings),
        settings,
        distribution,
        delta_r=pub.raw_counts[index].distance(distribution),
        rules=_rules(solution, [measurement_map.sources[place] for place in measurements]),
        **figures,
        **_figures_of(solution),
    )


def _answer(
    pub: MeasuredPub,
    index: int,
    calibrated: BindingCalibration,
    settings: AnalysisSettings,
    mitigated: Outcomes | None = None,
    **figures: Any,
) -> Answer:
    binding = pub.bindings[index]
    reasons = reasons_of(calibrated.findings)
    report = Report(
        verdict="unmitigated" if mitigated is None else "doubtful" if reasons else "good",
        reasons=reasons,
        notes=notes_of(calibrated.findings),
        method=settings.method,
        fold=calibrated.fold,
        randomizations=pub.randomizations,
        calibration_circuits=binding.paid_circuits,
        calibration_shots=binding.paid_shots,
        shots=round(binding.counts.total) if binding.record else pub.shots,
        reused=binding.is_guest and calibrated.calibration is not None,
        job_ids=pub.job_ids,
        job_times=pub.job_times,
        **figures,
    )
    return Answer(report, calibrated.findings, mitigated)


def _figures_of(solution: Solution) -> dict[str, Any]:
    names = "solver", "amplification", "residual", "signal"
    figures = {name: getattr(solution, name) for name in names}
    if (error := solution.error) is None:
        return figures
    limited_by: Literal["shots", "bias"] = "shots" if error.shots >= error.bias else "bias"
    return figures | {
        "estimated_error": error.total,
        "raw_error": error.raw,
        "limited_by": limited_by,
    }


def _with_chosen_states(
    calibration: Calibration,
    counts: Outcomes,
    measurements: Sequence[int],
    settings: AnalysisSettings,
) -> tuple[Calibration, Findings]:
    """Return the calibration of the k commonest states, and any note on how k was found."""
    if settings.k is None:
        return calibration, ()
    ranked = calibration.ranked(counts, measurements)
    method = settings.algorithm
    if settings.k != "auto":
        return ranked.first(settings.k), ()
    k = settled_k(counts, ranked.pick(measurements), method, settings.delta_r_threshold)
    if k is None and len(ranked.states) < len(counts.weights):
        return ranked, (Kind.K_UNSETTLED(),)
    # Pooled, every state that was paid for sharpens the factors.
    return ranked if k is None or method.is_pooled else ranked.first(k), ()


def _rules(solution: Solution, joined: Sequence[int]) -> tuple[str, ...]:
    """Name the rules that were used. ``joined`` gives each solved bit's place in the registers."""
    rules = []
    for conserved in solution.sums:
        by_sign = [
            spans(
                joined[bit]
                for bit, bit_sign in zip(conserved.bits, conserved.signs, strict=True)
                if bit_sign == sign
            )
            for sign in (1, -1)
        ]
        less = f" less bits {by_sign[1]}" if by_sign[1] else ""
        rules.append(f"bits {by_sign[0]}{less} sum to {conserved.value}, as the circuit proves")
    for bits in solution.parities:
        rules.append(f"the parity of bits {spans(joined[bit] for bit in bits)}, as measured")
    return tuple(rules)


def _of_idle_qubits(
    counts: Outcomes, measurement_map: MeasurementMap, solved: Sequence[int]
) -> Findings:
    everything = range(len(measurement_map.qubits))
    if not (idle := sorted(set(everything) - set(solved))):
        return ()
    is_broken = (counts.z_means() < BROKEN_IDLE_CONTRAST) & (counts.total >= _MIN_IDLE_SHOTS)
    broken = found_on(Kind.BROKEN_IDLE_QUBITS, (index for index in idle if is_broken[index]))
    return Kind.IDLE_QUBITS(count=len(idle)), *measurement_map.located(broken, everything)
