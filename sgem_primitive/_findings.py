"""What a call can find, and the words for it. Reasons, notes and warnings are printed from here."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal, NamedTuple

from ._text import listing

Gravity = Literal["note", "alert", "doubt", "loss"]
"""A note casts no doubt, and an alert is a note that deserves a warning. A doubt is a reason not to
trust a result, and a loss is such a reason for the values on its own bits alone."""


class Kind(Enum):
    """Each kind of finding, with its gravity and its text. Saved results hold these names."""

    gravity: Gravity
    template: str

    def __init__(self, gravity: Gravity, template: str) -> None:
        self.gravity = gravity
        self.template = template

    def __call__(self, bits: Iterable[int] = (), **figures: Any) -> Finding:
        """Return a finding of this kind."""
        return Finding(self, tuple(map(int, bits)), figures)

    # Before any shot, from the errors that the device reports.
    DEAD_PARTS = (
        "alert",
        "uses what the device reports as dead: {parts}. The signal there will be lost, and no "
        "mitigation restores it. Transpile with an initial_layout that avoids them, or for another "
        "device",
    )
    TOO_DEEP = (
        "alert",
        "is so deep that, by the errors that the device reports, a typical bit keeps {signal:.0%} "
        "of its signal at best. Mitigation cannot restore so little. Use fewer two-qubit gates or "
        "better qubits",
    )

    # Of the plan.
    NOISELESS = "note", "the simulator is noiseless, so twirling cannot help and no calibration ran"
    RUNTIME_TWIRLS = "note", "Runtime's own twirling is on, so no other twirl is added"
    NOT_TWIRLED = "note", "the circuit is not twirled: {cause}"
    UNTWIRLED_GATES = "note", "no Pauli frame passes {gates}, which is not twirled"
    PARTLY_TWIRLED_GATES = (
        "note",
        "{gates} is twirled only by the frames that commute with it, so an error in its angle is "
        "not twirled",
    )
    WEAK_TWIRL = "note", "the shots divide among only {rows} randomisations, so the twirl is weak"
    FEW_CIRCUITS = (
        "note",
        "each circuit is {price}, so only few ran; twirl=True buys all the circuits",
    )
    LEFT_OUT = "note", "the {part} was left out, as it would exceed the provider's {limit}"
    SHARED_CALIBRATION = (
        "note",
        "{members:,} circuits of this call share a calibration, made at the angles of {points} of "
        "them, and so part of their error",
    )
    CANNOT_MITIGATE = "doubt", "the circuit cannot be mitigated: {cause}"
    READOUT_ONLY = "doubt", "only the readout of the final measurements is mitigated, as {cause}"
    TOO_FEW_SHOTS = (
        "doubt",
        "the call's extra shots are too few to calibrate this circuit; ask for more shots, or "
        "raise overhead",
    )

    # Of the jobs.
    SESSION_CLOSED = "note", "the {mode} had closed, so a job ran outside it, on the same backend"
    SIMULATED_IN_AER = (
        "note",
        "Runtime's sampler simulated this backend, which is not IBM's, in Aer",
    )
    LOCAL_PAULI_TWIRL = "note", "Runtime's twirling used the group 'local_pauli', which rzz needs"
    BRAKET_COMPILES = (
        "note",
        "Braket compiles these circuits, so a fold may run on other qubits than its circuit, or be "
        "shortened; transpiling for a device that runs verbatim prevents it",
    )
    SENT_APART = "note", "the service refused a job ({cause}), so its circuits were sent apart"
    TWIRL_REFUSED = (
        "doubt",
        "the service refused the twirled {probe} ({cause}), so it ran untwirled",
    )
    MIRROR_REFUSED = "doubt", "the service refused the mirror ({cause}), so its halves ran instead"
    CONTROL_FAILED = "note", "the control failed ({cause}), so the error bars may be wider"
    DRY_RUN = "doubt", "it was a dry run, so no device measured it"
    CALIBRATION_FAILED = "doubt", "the calibration failed ({cause})"
    FOLDS_FAILED = "doubt", "the folds failed ({cause}), so only {rest} of the first job served"

    # Of the calibration.
    EARLIER_CALLS = (
        "note",
        "the calibration also has {shots:,.0f} shots from {calls}, which share part of this one's "
        "error",
    )
    EARLIER_CALLS_DROPPED = (
        "note",
        "the latest calibration circuits disagree with those of earlier calls, as when the device "
        "or the angles change much, so those were dropped",
    )
    EARLIER_FOLDS_UNUSED = (
        "note",
        "the gate errors have moved between the bits, as when the angles jump, so only the readout "
        "of {calls} was used",
    )
    RANDOM_BITS = "loss", "{bits} {verb} at random in the calibration{effect}"
    INVERTED_BITS = (
        "loss",
        "the calibration's commonest outcome is not the prepared state on {bits}{effect}",
    )
    UNMEASURED_BITS = (
        "doubt",
        "the calibration's {shots:.0f} shots are too few to measure {bits}{effect}",
    )
    NO_SIGNAL = "doubt", "the calibration's signal is lost in noise"
    FEW_SURVIVORS = (
        "doubt",
        "the calibration's signal is lost in noise: {survivors:.0f} of {shots:.0f} shots returned "
        "the prepared state",
    )
    WRONG_PEAKS = (
        "doubt",
        "in {wrong} of {circuits} calibration circuits the commonest outcome is not the prepared "
        "state ({prepared} came back as {commonest})",
    )
    FIT_FAILED = "doubt", "the check could not be fitted ({cause})"
    FAILED_CHECK = (
        "doubt",
        "the check circuit contradicts the calibration: it shows a bias of {share:.0%} of the "
        "signal, which is too much to correct reliably",
    )
    DRIFT = (
        "note",
        "the folds show {ratio:.2g} times the gate errors that the check shows, as when the device "
        "drifts between jobs or one error is very heavy, so the check set the strength of the "
        "correction, and the error bars allow for both",
    )

    # Of the values.
    LOST_IN_GATES = (
        "loss",
        "the signal is lost in noise on {bits}: the calibration cannot tell how much of it the "
        "gates leave, so the values there are unknown",
    )
    LOST_TERMS = "doubt", "the signal is lost in noise for {terms} of the terms, which have many Zs"
    WEAK_BITS = (
        "doubt",
        "the signal is weak on {bits}: neither the folds nor the check can measure how much of it "
        "the gates leave, so the error may be far above its error bar",
    )
    WEAK_SIGNAL = (
        "doubt",
        "the signal is weak: the calibration cannot measure it on {share:.0%} of the bits, so the "
        "error may be far above its estimate",
    )
    CONTRADICTION = (
        "doubt",
        "the mirror and the check contradict each other on {bits}: one error may be too heavy for "
        "either to measure, or the device drifted between the jobs",
    )
    HEAVY_ERROR = (
        "doubt",
        "on {bits} further passes through the gates do much less harm than the first, as when one "
        "error is very heavy, so the values there are corrected too little",
    )
    NO_GAIN = (
        "doubt",
        "the result may be no better than the raw one: its error is about {error:.2g}, against "
        "{raw_error:.2g}",
    )
    AMPLIFIED_NOISE = (
        "doubt",
        "the correction amplifies shot noise {factor:.3g}-fold (the worst, {bits}, is {flips:.0%} "
        "wrong)",
    )
    MISFIT = (
        "doubt",
        "the calibration does not explain the counts (residual {residual:.2g}, amplified "
        "{factor:.2g}-fold): its errors differ from the circuit's",
    )
    UNCONFIRMED_PEAK = (
        "doubt",
        "one string got {share:.0%} of the result, which no whole shot confirms, as the "
        "calibration's signal is lost in noise: {survivors:.0f} of {shots:.0f} shots returned the "
        "prepared state",
    )
    UNCOVERED_OUTCOMES = (
        "doubt",
        "the {states} calibrated states leave out about {share:.0%} of the real distribution, "
        "which is set to zero; raise k or use method='pooled'",
    )
    UNDEFINED_STATISTIC = (
        "doubt",
        "the statistic is not finite on {count} of {sets} sets of {kind} shots, as when a "
        "selection keeps no shot, so its error bar is unreliable or missing",
    )
    TOO_FEW_TO_RESAMPLE = (
        "doubt",
        "a binding's {shots} shots are too few to draw an error bar from; use expectation_value",
    )
    MITIGATION_FAILED = "doubt", "mitigation failed ({cause})"
    REDRAWN = (
        "note",
        "the output is wide, so shots were changed to have the marginals of {patches} patches of "
        "bits; {share:.1%} of the bits changed, and a returned string may never have been measured",
    )
    K_UNSETTLED = "note", "ΔR had not settled when the calibrated states ran out"
    NO_ERROR_SEEN = "note", "the calibration saw no error, so twirling could not help"
    IDLE_QUBITS = "note", "no gate acts on {count} of the measured qubits, so they are set to 0"
    BROKEN_IDLE_QUBITS = "alert", "idle and reading at random, so set to 0 without harm: {all_bits}"

    # Earlier releases saved the text alone.
    SAVED_NOTE = "note", "{text}"
    SAVED_DOUBT = "doubt", "{text}"
    SAVED_LOSS = "loss", "{text}"


@dataclass(frozen=True)
class Finding:
    """Something that the user should know of a call or of a value.

    >>> str(Kind.CALIBRATION_FAILED(cause="the fridge warmed up"))
    'the calibration failed (the fridge warmed up)'

    Attributes:
        bits: The bits that it concerns, numbered as in the counts in which it was found.
        figures: What its text quotes, as JSON can hold it. ``wrong_shares`` is by bit.
        qubits: Each bit's qubit, once the finding has been located in the registers.
    """

    kind: Kind
    bits: tuple[int, ...] = ()
    figures: Mapping[str, Any] = field(default_factory=dict)
    qubits: tuple[int, ...] = ()

    def __str__(self) -> str:
        names = [f"bit {bit}" for bit in self.bits]
        for place, qubit in enumerate(self.qubits if self.bits else ()):
            names[place] += f" on qubit {qubit}"
        for place, share in enumerate(self.figures.get("wrong_shares", ())):
            names[place] += f" ({share:.0%} wrong)"
        return self.kind.template.format(
            bits=listing(names), all_bits=", ".join(names), **self.figures
        )

    @property
    def is_doubt(self) -> bool:
        return self.kind.gravity in ("doubt", "loss")

    @property
    def identity(self) -> Hashable:
        """What stays the same of it from one result to the next, so that it warns only once.

        Which bits are faint varies by chance, but another broken qubit is news.
        """
        by_qubit = Kind.RANDOM_BITS, Kind.BROKEN_IDLE_QUBITS, Kind.DEAD_PARTS, Kind.TOO_DEEP
        words = [self.figures.get(name) for name in ("cause", "text")]
        return self.kind.name, self.qubits if self.kind in by_qubit else (), *words

    def located(self, bits: Sequence[int], qubits: Sequence[int]) -> Finding:
        """Return the finding in the registers, given the bit and qubit of each of its own bits."""
        if not self.bits:
            return self
        return replace(
            self,
            bits=tuple(bits[bit] for bit in self.bits),
            qubits=tuple(qubits[bit] for bit in self.bits),
        )

    def to_json(self) -> dict[str, Any]:
        """Return it for a file or a manifest."""
        places = {"bits": list(self.bits), "qubits": list(self.qubits)}
        return {"kind": self.kind.name, "figures": dict(self.figures), **places}

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Finding:
        bits, qubits = (tuple(entry.get(name, ())) for name in ("bits", "qubits"))
        return cls(Kind[entry["kind"]], bits, entry["figures"], qubits)


Findings = tuple[Finding, ...]


def found_on(kind: Kind, bits: Iterable[int], **figures: Any) -> Findings:
    """Return a finding about these bits, or none if there are no bits."""
    finding = kind(bits, **figures)
    return (finding,) if finding.bits else ()


def reasons_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Return the distinct texts of the findings that cast doubt."""
    return tuple(dict.fromkeys(str(finding) for finding in findings if finding.is_doubt))


def notes_of(findings: Iterable[Finding]) -> tuple[str, ...]:
    """Return the distinct texts of the findings that cast no doubt."""
    return tuple(dict.fromkeys(str(finding) for finding in findings if not finding.is_doubt))


class Notice(NamedTuple):
    """A warning about a result, with the identities of the findings that it names."""

    message: str
    identities: frozenset[Hashable]

    @classmethod
    def of(cls, subject: str, findings: Sequence[Finding], is_raw: bool = False) -> Notice:
        """Return the warning that lists these findings after a subject and a colon."""
        texts = "; ".join(dict.fromkeys(map(str, findings)))
        identities = frozenset((is_raw, finding.identity) for finding in findings)
        return cls(f"{subject}: {texts}.", identities)
