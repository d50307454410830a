"""Functions on counts, with no sampler: calibrating, mitigating and the paper's scores."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, SamplerPubResult
from qiskit.providers import BackendV2
from qiskit.result import QuasiDistribution

from ._analysis.analyse import analyse_pub, require_calibrated_for
from ._circuits.folding import probe_circuit
from ._circuits.gates import GateSet
from ._circuits.isa import require_isa
from ._circuits.parts import CircuitParts
from ._circuits.segmenting import analyze_circuit
from ._counts.measurement_map import MeasurementMap
from ._counts.outcomes import pick, to_labels
from ._counts.parsing import (
    EXACT_SHOTS,
    CountsLike,
    common_width,
    parse_counts,
    parse_strings,
    read_counts,
    to_quasi,
)
from ._dataset import Dataset, MeasuredBinding, MeasuredPub, Pool, Record
from ._errors import CannotMitigate, MitigationWarning
from ._findings import reasons_of
from ._methods import MethodName
from ._planning.states import state_counts, states_in_advance
from ._probes import CHECK, CIRCUIT, READOUT, FoldName, needs_readout
from ._settings import AnalysisSettings, Settings, find_method, valid_count

CalibrationLike = Iterable[tuple[str | int, CountsLike]] | Mapping[Any, CountsLike]


def calibration_circuits(
    circuit: QuantumCircuit,
    counts: CountsLike | None = None,
    *,
    backend: BackendV2 | None = None,
    method: MethodName = "pooled",
    k: int = 8,
    states: Literal["top", "random"] | Iterable[str] = "top",
    fold: FoldName | None = None,
    seed: int | np.random.Generator | None = None,
) -> list[tuple[str, QuantumCircuit]]:
    """Build the circuits to run for ``mitigate_counts``. Run them as they are.

    Args:
        circuit: The circuit as it ran: transpiled, measured and with its parameters bound.
        counts: Its counts over all registers. Only ``states="top"`` needs them.
        backend: The device, whose gates the circuits then keep to. Otherwise they keep to the
            circuit's own where they can.
        method: As for ``MitigatedSampler``, like ``k``, ``states``, ``fold`` and ``seed``.

    Returns:
        Pairs of a prepared bitstring and a circuit. Each state comes once for each half.

    Raises:
        ValueError: If the circuit cannot be inverted or does not fit the counts or the backend.
    """
    settings = Settings(method=method, k=valid_count("k", k), states=states, fold=fold)  # type: ignore[arg-type]
    probes = settings.fold_for(checked=False)
    if needs_readout(probes):
        raise ValueError(f"mitigate_counts cannot undo fold={fold!r}. Use MitigatedSampler for it.")
    parts = _analyze(circuit, backend)
    measurement_map = parts.measurement_map
    width = len(parts.measurement_map.measurements)
    k = state_counts(measurement_map, settings, None, "the circuit")[0]
    chosen = states_in_advance(
        measurement_map, settings, k, np.random.default_rng(seed), "the circuit"
    )
    if chosen is None:
        if counts is None:
            raise ValueError("states='top' needs the circuit's counts. Or use states='random'.")
        (counts,) = read_counts([("counts", counts)])
        if common_width([("counts", counts)], default=width) != width:
            raise ValueError(f"The counts must span the {width} bits of the circuit's registers.")
        chosen = parse_counts(counts, width, "counts").pick(measurement_map.sources).top(k)
    labels = to_labels(pick(chosen, measurement_map.measurements), width)
    return [
        (label, probe_circuit(parts, probe, state))
        for label, state in zip(labels, chosen, strict=True)
        for probe in probes
    ]


def check_circuit(circuit: QuantumCircuit, *, backend: BackendV2 | None = None) -> QuantumCircuit:
    """Build U U† U, whose counts ``mitigate_counts`` takes as ``check``. Run it as it is.

    Args:
        circuit: The circuit as it ran: transpiled, measured and with its parameters bound.
        backend: The device, whose gates the inverse then keeps to.

    Returns:
        A circuit with the same ideal output and registers, and three times the gates.

    Raises:
        ValueError: If the circuit cannot be inverted or does not fit the backend.
    """
    return probe_circuit(_analyze(circuit, backend), CHECK)


def mitigate_counts(
    counts: CountsLike,
    calibration: CalibrationLike,
    method: MethodName = "pooled",
    *,
    signed: bool = False,
    num_bits: int | None = None,
    check: CountsLike | None = None,
    readout: CalibrationLike | None = None,
) -> QuasiDistribution:
    """Mitigate counts with calibration counts that were measured anywhere.

    >>> calibration = [("0", {"0": 900, "1": 100}), ("1", {"0": 100, "1": 900})]
    >>> mitigate_counts({"0": 740, "1": 260}, calibration, "spam").binary_probabilities()["0"]
    ... # doctest: +NUMBER
    0.800

    Args:
        counts: A ``BitArray``, or a mapping whose keys are binary (spaces allowed), hexadecimal or
            integers, also as JSON gives them back.
            Whole numbers are shots. Others that sum to about 1 or 100 are probabilities
            or percentages, and count as exact. A ``QuasiDistribution`` has its own ``shots``.
        calibration: Pairs of a prepared bitstring and its counts. A state may occur more than once.
        method: ``"pooled"``, or the paper's matrix: ``"sgem"``, or over all states ``"gem"`` and
            ``"spam"``.
        signed: Invert the noise without constraints, as M3 does. Entries may be negative.
        num_bits: The width, for when no key shows it.
        check: The counts of ``check_circuit``, which correct the bias that the calibration
            leaves. With ``method="spam"`` they alone mitigate the gate errors.
        readout: Like ``calibration``, for circuits with no gates. With it, the check also corrects
            the strength of a calibration that holds gates.

    Raises:
        ValueError: If any counts are empty, negative, not finite or of mixed widths.

    Warns:
        MitigationWarning: If the result is doubtful, or is the raw distribution.
    """
    algorithm = find_method(method)
    pairs = _pairs(calibration)
    if readout is not None and check is None:
        raise ValueError("readout serves the check alone, so give check too.")
    folded = len(pairs)
    pairs += [] if readout is None else _pairs(readout)
    states = [state for state, _ in pairs]
    named = [
        ("counts", counts),
        *((f"the calibration of {state!r}", measured_counts) for state, measured_counts in pairs),
    ]
    named += [] if check is None else [("check", check)]
    named = list(zip((name for name, _ in named), read_counts(named), strict=True))
    stated = None if num_bits is None else valid_count("num_bits", num_bits)
    width = common_width([named[0], ("the prepared states", states), *named[1:]], stated)
    measured, *others = (parse_counts(given, width, name) for name, given in named)
    prepared = parse_strings(states, width, "the prepared states")
    # The pairs do not say which half they hold, so all count as of one.
    fold = algorithm.default_fold(checked=False)[0]
    probes = [fold] * folded + [READOUT] * (len(pairs) - folded) * bool(fold.passes)
    records = list(map(Record, probes, others, prepared))
    records += [] if check is None else [Record(CHECK, others[-1])]
    pub = _pub_of_counts(Record(CIRCUIT, measured), records)
    settings = AnalysisSettings(algorithm.name)
    require_calibrated_for(pub, settings, algorithm.name)
    (binding,) = analyse_pub(pub, settings).bindings
    if reasons := reasons_of(replace(finding, qubits=()) for finding in binding.answer.findings):
        message = f"The result is {binding.report.verdict}: {'; '.join(reasons)}."
        warnings.warn(message, MitigationWarning, stacklevel=2)
    distribution = binding.signed() if signed else binding.distribution
    exact = measured.total > EXACT_SHOTS / 2
    return to_quasi([distribution], None if exact else round(measured.total))


def _pub_of_counts(circuit: Record, calibration: list[Record]) -> MeasuredPub:
    """Return a PUB that has these records and no shots, and measures each bit once."""
    bits = tuple(range(circuit.counts.width))
    pool = Pool(dataset=Dataset((circuit, *calibration)), bits=bits)
    raw = SamplerPubResult(DataBin())
    return MeasuredPub(
        id=circuit.id,
        raw=raw,
        measured=raw.data,
        measurement_map=MeasurementMap(bits, bits, {"": bits}, tuple(("", bit) for bit in bits)),
        bindings=(MeasuredBinding(record=circuit, pool=pool),),
    )


def _analyze(circuit: QuantumCircuit, backend: BackendV2 | None) -> CircuitParts:
    if not isinstance(circuit, QuantumCircuit):
        raise TypeError(f"circuit must be a QuantumCircuit, not {type(circuit).__name__}.")
    if circuit.num_parameters:
        raise ValueError("The circuit has unbound parameters. Assign the values that it ran with.")
    from ._transport.backends import rules_of, target_of  # it loads Runtime and Aer

    target = target_of(backend)
    if target is not None:
        require_isa(circuit, target, "The circuit")
    try:
        parts = analyze_circuit(circuit, GateSet(circuit, target, rules_of(backend)))
    except CannotMitigate as obstacle:
        raise ValueError(f"The circuit cannot be mitigated: {obstacle}.") from None
    if parts.unfoldable_reason:
        raise ValueError(
            f"The circuit has no calibration with a known outcome: {parts.unfoldable_reason}."
        )
    return parts


def _pairs(calibration: Any) -> list[tuple[Any, Any]]:
    expected = "calibration must be a list of (prepared bitstring, counts) pairs"
    if not isinstance(calibration, Iterable):
        raise TypeError(f"{expected}, not {type(calibration).__name__}.")
    pairs = list(calibration.items() if isinstance(calibration, Mapping) else calibration)
    if not pairs:
        raise ValueError(f"{expected}, but it is empty.")
    for pair in pairs:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"{expected}, but it holds a {type(pair).__name__} that is no pair.")
    return pairs


def delta_v(measured: CountsLike, ideal: CountsLike) -> float:
    """ΔV, the distance of the measured frequencies from the ideal ones.

    >>> round(delta_v({"0": 70, "1": 30}, {"0": 1.0}), 4)
    0.4243
    """
    return _distance(measured=measured, ideal=ideal)


def delta_x(mitigated: CountsLike, ideal: CountsLike) -> float:
    """ΔX, the distance of the mitigated frequencies from the ideal ones."""
    return _distance(mitigated=mitigated, ideal=ideal)


def delta_q(measured: CountsLike, mitigated: CountsLike, ideal: CountsLike) -> float:
    """ΔQ = ΔV − ΔX, which is positive when mitigation helped."""
    return delta_v(measured, ideal) - delta_x(mitigated, ideal)


def delta_r(measured: CountsLike, mitigated: CountsLike) -> float:
    """ΔR, how far mitigation moved the frequencies. It needs no ideal result."""
    return _distance(measured=measured, mitigated=mitigated)


def _distance(**pair: CountsLike) -> float:
    named = list(zip(pair, read_counts(list(pair.items()), signed=True), strict=True))
    width = common_width(named)
    first, second = (parse_counts(counts, width, name, signed=True) for name, counts in named)
    return first.distance(second)
