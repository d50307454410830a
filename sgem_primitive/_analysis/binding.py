"""Mitigates one binding, from its records to a distribution and a report."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from .._counts.measurement_map import MeasurementMap, positions, sums_within
from .._counts.outcomes import Bytes, Outcomes, pick, to_labels
from .._dataset import PubData
from .._errors import describe
from .._methods import METHODS, Method, MethodName
from .._text import spans
from .calibration import Calibration
from .mitigation import invert, mitigate, settled_k
from .report import Report
from .solution import Solution

logger = logging.getLogger(__name__)


BROKEN_IDLE_CONTRAST = 0.3  # wrong in over 35% of the shots
_MIN_IDLE_SHOTS = 100


@dataclass(frozen=True)
class SolverOptions:
    """How to mitigate. A ``k`` of None takes every calibrated state."""

    method: MethodName
    k: int | Literal["auto"] | None
    delta_r_threshold: float
    seed: int | None

    @property
    def algorithm(self) -> Method:
        """The object that implements ``method``."""
        return METHODS[self.method]


@dataclass(frozen=True, eq=False)
class MitigatedBinding:
    """One binding of a PUB. Its distributions are over the joined classical bits.

    Attributes:
        index: Its place in the PUB, in row-major order.
        mitigated: None if the raw shots stand.
        alerts: Notes that deserve a warning.
        losses: The report's reasons that concern its lost bits alone.
    """

    pub_data: PubData
    index: int
    solver: SolverOptions
    report: Report
    mitigated: Outcomes | None = None
    alerts: tuple[str, ...] = ()
    losses: tuple[str, ...] = ()

    @property
    def method(self) -> Method:
        return self.solver.algorithm

    @property
    def raw(self) -> Outcomes:
        return self.pub_data.raw_counts[self.index]

    @property
    def distribution(self) -> Outcomes:
        """The mitigated distribution, or the raw counts if those stand."""
        return self.mitigated or self.raw

    @property
    def is_calibrated(self) -> bool:
        calibration = self.pub_data.calibrated[self.index].calibration
        return calibration is not None and self.pub_data.measurement_map is not None

    def system(self, k: int | None = None) -> tuple[Outcomes, Calibration]:
        """Return the counts and the calibration as solved; by default with the k that was used.

        Raises:
            ValueError: If there is no calibration.
        """
        measurement_map, calibration = self._calibration()
        solved = self.method.solved_measurements(measurement_map)
        counts = self.pub_data.counts[self.index].pick(solved)
        k = k or self.report.k
        return counts, calibration.ranked(counts, solved).first(k).pick(solved)

    def on_bits(self, solution: Outcomes) -> Outcomes:
        """Turn a distribution over the ``system``'s measurements into one over the joined bits."""
        return solution.pick(self.method.bit_sources(self._calibration()[0]))

    def strings_on_bits(self, strings: Bytes) -> Bytes:
        """Turn strings over the solved measurements into strings over the joined bits, in order."""
        return pick(strings, self.method.bit_sources(self._calibration()[0]))

    def signed(self) -> Outcomes:
        """Return the noise inverted without constraints."""
        if self.mitigated is None:
            return self.raw
        return self.on_bits(invert(*self.system(), self.method))

    def marginal(self, bits: Sequence[int]) -> tuple[Outcomes, tuple[str, ...]]:
        """Return the distribution of some bits, and any reasons to doubt it."""
        if not (self.method.is_pooled and self.is_calibrated):
            return self.distribution.pick(bits), self.report.reasons
        measurement_map, calibration = self._calibration()
        held = measurement_map.active_in(bits)
        solved = sorted(set(held) - {-1})
        counts = self.pub_data.counts[self.index]
        names = measurement_map.names(solved)
        calibrated = self.pub_data.calibrated[self.index]
        sums = sums_within(calibrated.sums, solved)
        solution = mitigate(counts.pick(solved), calibration.pick(solved), self.method, names, sums)
        problems = calibrated.problems + solution.problems
        if solution.is_raw:
            return self.raw.pick(bits), problems
        return solution.distribution.pick(positions(held, solved)), problems

    def _calibration(self) -> tuple[MeasurementMap, Calibration]:
        calibrated = self.pub_data.calibrated[self.index]
        if calibrated.calibration is None or self.pub_data.measurement_map is None:
            raise ValueError(f"There is no calibration: {calibrated.problems[0]}.")
        return self.pub_data.measurement_map, calibrated.calibration


def unsolved_report(pub_data: PubData, binding: int, method: MethodName) -> Report:
    """Return what is known of a binding before it is mitigated."""
    calibrated = pub_data.calibrated[binding]
    measurement_map = pub_data.measurement_map
    return Report(
        verdict="unmitigated",
        reasons=calibrated.problems,
        notes=calibrated.notes,
        method=method,
        fold=calibrated.fold,
        randomizations=pub_data.randomizations,
        calibration_circuits=calibrated.circuits,
        calibration_shots=calibrated.shots,
        shots=pub_data.shots if measurement_map is None else round(pub_data.counts[binding].total),
        reused=calibrated.reused,
        job_ids=pub_data.job_ids,
        job_times=pub_data.job_times,
    )


def mitigate_binding(pub_data: PubData, binding: int, solver: SolverOptions) -> MitigatedBinding:
    report = unsolved_report(pub_data, binding, solver.method)
    calibration = pub_data.calibrated[binding].calibration
    if pub_data.measurement_map is None or calibration is None:
        return MitigatedBinding(pub_data, binding, solver, report)
    try:
        return solve_binding(pub_data, binding, pub_data.counts[binding], calibration, solver)
    except Exception as error:  # even a fault of ours must not cost the user the shots
        logger.exception("Mitigation broke off")
        reasons = (*report.reasons, f"mitigation failed ({describe(error)})")
        return MitigatedBinding(pub_data, binding, solver, replace(report, reasons=reasons))


def solve_binding(
    pub_data: PubData,
    binding: int,
    measured: Outcomes,
    calibration: Calibration,
    solver: SolverOptions,
) -> MitigatedBinding:
    """Mitigate these counts over all measurements, which are the binding's or drawn from those."""
    method = solver.algorithm
    measurement_map = pub_data.measurement_map
    assert measurement_map is not None
    report = unsolved_report(pub_data, binding, solver.method)
    measurements = method.solved_measurements(measurement_map)
    counts = measured.pick(measurements)
    calibration, notes = _with_chosen_states(calibration, counts, measurements, solver)
    notes = report.notes + notes
    solved = calibration.pick(measurements)
    sums = sums_within(pub_data.calibrated[binding].sums, measurements)
    solution = mitigate(counts, solved, method, measurement_map.names(measurements), sums)
    report = replace(
        report,
        reasons=report.reasons + solution.problems,
        notes=notes,
        k=len(calibration.states),
        states=_labels(calibration.states, measurement_map),
        survival=solved.survival,
        lost_bits=tuple(
            bit
            for bit, source in enumerate(method.bit_sources(measurement_map))
            if source in solution.lost_bits
        ),
    )
    if solution.is_raw:
        return MitigatedBinding(pub_data, binding, solver, report, losses=solution.losses)
    distribution = solution.distribution
    if untouched := measurement_map.untouched:
        distribution = distribution.with_marginal_of(counts, positions(untouched, measurements))
    distribution = distribution.pick(method.bit_sources(measurement_map))
    notes += solution.notes
    idle = sorted(set(range(len(measurement_map.qubits))) - set(measurements))
    alerts = _broken(measured, measurement_map, idle)
    if solved.survival == 1 and report.randomizations:
        notes += ("the calibration saw no error, so twirling could not help",)
    if idle:
        notes += (f"no gate acts on {len(idle)} of the measured qubits, so they are set to 0",)
    report = replace(
        _with_figures(report, solution),
        verdict="doubtful" if report.reasons else "good",
        notes=notes + alerts,
        delta_r=pub_data.raw_counts[binding].distance(distribution),
        rules=_rules(
            solution, [measurement_map.sources[measurement] for measurement in measurements]
        ),
    )
    return MitigatedBinding(
        pub_data, binding, solver, report, distribution, alerts, solution.losses
    )


def _labels(states: Bytes, measurement_map: MeasurementMap) -> tuple[str, ...]:
    """Return states over the measurements as strings over all registers."""
    joined = measurement_map.measurements
    return tuple(to_labels(pick(states, joined), len(joined)))


def _with_figures(report: Report, solution: Solution) -> Report:
    report = replace(
        report,
        solver=solution.solver,
        amplification=solution.amplification,
        residual=solution.residual,
        signal=solution.signal,
    )
    if (error := solution.error) is None:
        return report
    limited_by: Literal["shots", "bias"] = "shots" if error.shots >= error.bias else "bias"
    return replace(report, estimated_error=error.total, raw_error=error.raw, limited_by=limited_by)


def _with_chosen_states(
    calibration: Calibration, counts: Outcomes, measurements: Sequence[int], solver: SolverOptions
) -> tuple[Calibration, tuple[str, ...]]:
    """Return the calibration of the k commonest states, and any note on how k was found."""
    if solver.k is None:
        return calibration, ()
    ranked = calibration.ranked(counts, measurements)
    method = solver.algorithm
    if solver.k != "auto":
        return ranked.first(solver.k), ()
    k = settled_k(counts, ranked.pick(measurements), method, solver.delta_r_threshold)
    if k is None and len(ranked.states) < len(counts.weights):
        return ranked, ("ΔR had not settled when the calibrated states ran out",)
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


def _broken(counts: Outcomes, measurement_map: MeasurementMap, idle: list[int]) -> tuple[str, ...]:
    if not idle or counts.total < _MIN_IDLE_SHOTS:
        return ()
    z_means = counts.z_means()
    broken = measurement_map.names(index for index in idle if z_means[index] < BROKEN_IDLE_CONTRAST)
    if not broken:
        return ()
    return (f"idle and reading at random, so set to 0 without harm: {', '.join(broken)}",)
