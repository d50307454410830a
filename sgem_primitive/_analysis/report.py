"""What was done to a result, what it cost, and whether to trust it."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from .._methods import MethodName
from .._probes import FoldName
from .._text import captions, html_table, spans
from .solution import SolverName

Verdict = Literal["good", "doubtful", "unmitigated"]
_SEVERITY = ("good", "doubtful", "unmitigated")
_SHOWN_STATES = 8
_SHOWN_JOBS = 4
_SHOWN_RULES = 3
_ADVICE = {
    "shots": "shots: more of them would lower the error",
    "bias": "bias: more shots would help little, but fewer gates or better qubits would",
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Report:
    """The account of one binding.

    Attributes:
        verdict: ``"good"`` if the result and its stated error can be believed as far as any
            diagnostic shows, ``"doubtful"`` if one failed, ``"unmitigated"`` if the data is raw.
        reasons: Why the verdict is not good.
        notes: Facts that cast no doubt on the result.
        method: The method asked for.
        fold: The order of the calibration circuits, or None if they hold no gates.
        k: The number of calibrated states used.
        states: The calibrated states, over all registers.
        shots: The shots spent on the circuit itself.
        calibration_circuits: The circuits spent on calibration and check; 0 if it was reused.
        calibration_shots: The shots spent on calibration and check; 0 if it was reused.
        reused: Whether another binding or an earlier call paid for the calibration.
        delta_r: The paper's ΔR: how far mitigation moved the distribution.
        survival: The chance that a shot has no visible error, as the calibration shows it.
        amplification: The factor by which the correction enlarges shot noise.
        residual: The Euclidean distance between the fitted and the measured frequencies.
        job_ids: All jobs of the call.
        estimated_error: The estimated total variation distance from the ideal output, or None
            without a check. Under ``"redraw"`` it is the mean over marginals of ten bits.
        solver: ``"dense"`` or ``"redraw"`` under ``pooled``, and ``"matrix"`` under
            the other methods; None if none had to run.
        job_times: Each job's id, start and end in ISO 8601. For a job that reports none, they are
            when it was submitted and when its result arrived.
        randomizations: The randomisations of the circuit's twirl, or 0 if this library did not
            twirl it.
        rules: Each sum of bits that the circuit conserves and the result was held to, and each wide
            parity that was given its measured value. Bits are numbered as in ``join_data()``.
        raw_error: Like ``estimated_error``, for the raw counts.
        limited_by: Whether ``"shots"`` or ``"bias"`` makes most of ``estimated_error``.
        signal: The share of its mean that the median bit kept through gates and readout.
        lost_bits: The bits of which nothing is known, since their signal is lost.
    """

    verdict: Verdict
    reasons: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    method: MethodName
    fold: FoldName | None = None
    k: int = 0
    states: tuple[str, ...] = ()
    shots: int
    calibration_circuits: int = 0
    calibration_shots: int = 0
    reused: bool = False
    delta_r: float = 0.0
    survival: float | None = None
    amplification: float | None = None
    residual: float | None = None
    job_ids: tuple[str, ...] = ()
    estimated_error: float | None = None
    randomizations: int = 0
    solver: SolverName | None = None
    job_times: tuple[tuple[str, str, str], ...] = ()
    rules: tuple[str, ...] = ()
    raw_error: float | None = None
    limited_by: Literal["shots", "bias"] | None = None
    signal: float | None = None
    lost_bits: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return "\n".join(
            textwrap.fill(text, 100, initial_indent=f"{name:15}", subsequent_indent=" " * 15)
            for name, text in self._rows()
        )

    def _repr_html_(self) -> str:
        return html_table(self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        cost = f"{self.calibration_shots:,} shots in {self.calibration_circuits:,} circuits"
        twirl = f", twirled in {self.randomizations} randomisations" if self.randomizations else ""
        more_rules = len(self.rules) - _SHOWN_RULES
        signal = "" if self.signal is None else f"the median bit kept {self.signal:.0%} of its mean"
        rows = [
            ("verdict", self.verdict),
            ("error", self._error_text()),
            ("limited by", _ADVICE[self.limited_by] if self.limited_by else ""),
            ("signal", signal),
            ("lost bits", spans(self.lost_bits)),
            *(("reason", reason) for reason in self.reasons),
            *(("rule", rule) for rule in self.rules[:_SHOWN_RULES]),
            ("rule", f"and {more_rules} more" if more_rules > 0 else ""),
            *(("note", note) for note in self.notes),
            ("method", ", ".join(filter(None, [self.method, f"k = {self.k}", self.fold]))),
            ("solver", self.solver or ""),
            ("circuit", f"{self.shots:,} shots{twirl}"),
            ("calibration", "reused" if self.reused else cost),
            *(("job ran", f"{start} to {end}") for _, start, end in self.job_times[:_SHOWN_JOBS]),
        ]
        if self.solver != "redraw":
            rows += self._whole_string_rows()
        return [(name, text) for name, text in rows if text]

    def _error_text(self) -> str:
        if self.estimated_error is None:
            return ""
        raw = "" if self.raw_error is None else f", against {self.raw_error:.2g} raw"
        measure = "TVD of ten-bit marginals" if self.solver == "redraw" else "TVD"
        return f"about {self.estimated_error:.2g}{raw} ({measure})"

    def _whole_string_rows(self) -> list[tuple[str, str]]:
        """Return the rows on whole strings, which say nothing of an output solved in patches."""
        states = "; ".join(captions(self.states[:_SHOWN_STATES]))
        figures = {
            "survival": self.survival,
            "amplification": self.amplification,
            "residual": self.residual,
            "ΔR": self.delta_r,
        }
        return [
            ("states", states + ("; …" if self.k > _SHOWN_STATES else "")),
            *((name, f"{value:.3g}") for name, value in figures.items() if value is not None),
        ]


def summarise(reports: Sequence[Report]) -> Report:
    """Return the least trustworthy binding's report, with the costs of all."""
    if len(reports) == 1:
        return reports[0]
    worst = max(
        reports,
        key=lambda r: (_SEVERITY.index(r.verdict), r.estimated_error or 0, r.amplification or 0),
    )
    good = sum(report.verdict == "good" for report in reports)
    note = (
        f"{good} of {len(reports)} bindings are good; costs are totals, and the rest describes "
        "the least trustworthy binding"
    )
    return replace(
        worst,
        notes=(note, *worst.notes),
        shots=sum(report.shots for report in reports),
        calibration_circuits=sum(report.calibration_circuits for report in reports),
        calibration_shots=sum(report.calibration_shots for report in reports),
        reused=all(report.reused for report in reports),
    )
