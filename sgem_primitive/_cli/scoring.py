"""Scores the result of each known circuit. The entries are those of the file that is saved."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._analysis.model.constants import UNSEEN_SHARE
from .._analysis.model.expectation import raw_expectation
from .._analysis.observables import z_label
from .._errors import MitigationWarning
from .._results.pub_result import MitigatedPubResult, contents_of
from .known_circuits import KnownCircuit, KnownMeans, KnownOutput, KnownParity
from .peers import READOUT_ONLY, ZNE, peer_distributions, peer_means

METHODS = ("raw", READOUT_ONLY, ZNE, "mitigated")
_LEAST_CORRECTION = 1e-6

Entry = dict[str, Any]


def entry_of(known: KnownCircuit, pub: MitigatedPubResult, two_qubit_gates: int) -> Entry:
    """Return a circuit's errors under each method, with None for one that could not be had."""
    measurement_map = contents_of(pub).pub.measurement_map
    entry = {
        "name": known.name,
        "kind": known.kind,
        "qubits": measurement_map and measurement_map.qubits,
        "two_qubit_gates": two_qubit_gates,
        "verdict": pub.report().verdict,
    }
    if isinstance(known, KnownOutput):
        return entry | _distances(known, pub)
    if isinstance(known, KnownParity):
        return entry | _broken_shares(known, pub)
    return entry | _errors_of_means(known, pub)


def _distances(known: KnownOutput, pub: MitigatedPubResult) -> Entry:
    (binding,) = contents_of(pub).at()
    outcomes = {
        "raw": binding.raw,
        **peer_distributions(binding),
        "mitigated": binding.distribution,
    }
    distributions = {
        name: distribution.normalised().to_dict() for name, distribution in outcomes.items()
    }
    errors = {
        name: 1 - sum(min(p, known.ideal.get(key, 0)) for key, p in distribution.items())
        for name, distribution in distributions.items()
    }
    return {
        "score": "distance from the ideal output (TVD)",
        "errors": dict.fromkeys(METHODS) | errors,
        "estimated_error": pub.report().estimated_error,
        "distributions": {"ideal": known.ideal, **dict.fromkeys(METHODS), **distributions},
    }


def _broken_shares(known: KnownParity, pub: MitigatedPubResult) -> Entry:
    """Return each method's share of the shots that break a circuit's rule.

    Ours is counted in the returned shots. The peers return none, and so estimate it.
    """
    (binding,) = contents_of(pub).at()
    bits = tuple(range(known.circuit.num_clbits))
    parities = {name: float(values[0]) for name, values in peer_means(binding, [bits]).items()}
    for name, outcomes in (("raw", binding.raw), ("mitigated", binding.distribution)):
        parities[name] = raw_expectation(outcomes, [(bits, 1.0)]).value
    shares = {name: abs(1 - parity) / 2 for name, parity in parities.items()}
    return {
        "score": "share of shots that break the parity",
        "errors": dict.fromkeys(METHODS) | shares,
        "estimated_error": None,
    }


def _errors_of_means(known: KnownMeans, pub: MitigatedPubResult) -> Entry:
    (binding,) = contents_of(pub).at()
    width = known.circuit.num_clbits
    labels = [z_label(string, width) for string in known.ideal]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MitigationWarning)  # the verdict below says it
        ours = [pub.expectation_value(label) for label in labels]
    ideal = np.array(list(known.ideal.values()))
    by_method = {
        "raw": np.array([mean.raw_value for mean in ours]),
        **peer_means(binding, list(known.ideal)),
        "mitigated": np.array([mean.value for mean in ours]),
    }
    errors = {name: float(np.abs(values - ideal).mean()) for name, values in by_method.items()}
    verdict = pub.report().verdict
    if verdict == "good" and any(mean.reasons for mean in ours):
        verdict = "doubtful"
    return {
        "verdict": verdict,
        "score": "mean error of <Z> and <ZZ>",
        "errors": dict.fromkeys(METHODS) | errors,
        "estimated_error": float(np.mean([float(mean.std) for mean in ours])),
        "means": {"labels": labels, "ideal": ideal.tolist()}
        | {name: values.tolist() for name, values in by_method.items()},
    }


def gate_correction(
    circuits: Sequence[KnownCircuit], pubs: Iterable[MitigatedPubResult]
) -> Entry | None:
    """Return what share of the correction for gate errors was wrong, over all known means.

    That correction is how far a value lies from the one with only its readout mended. The share is
    the RMS error beyond shot noise over the RMS correction, and ``resolution`` is the share that
    shot noise could hide. It is None if nothing was corrected.
    """
    figures = []
    for known, pub in zip(circuits, pubs, strict=True):
        ideal = _ideal_means(known)
        (binding,) = contents_of(pub).at()
        if (
            not ideal
            or (readout_only := peer_means(binding, list(ideal)).get(READOUT_ONLY)) is None
        ):
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MitigationWarning)  # its verdict says it
            ours = [pub.expectation_value(z_label(s, known.circuit.num_clbits)) for s in ideal]
        figures += [
            (mean.value - truth, mean.shot_std, mean.value - base)
            for mean, truth, base in zip(ours, ideal.values(), readout_only, strict=True)
        ]
    error, noise, correction = np.square(np.array(figures, dtype=float).reshape(-1, 3)).T
    if correction.sum() < _LEAST_CORRECTION**2:
        return None
    return {
        "means": len(error),
        "wrong_share": float(np.sqrt(max(0, (error - noise).sum()) / correction.sum())),
        "resolution": float(np.sqrt(np.sqrt(2 * noise @ noise) / correction.sum())),
        "assumed_share": UNSEEN_SHARE,
    }


def _ideal_means(known: KnownCircuit) -> dict[tuple[int, ...], float]:
    """Return the known means of Z strings. A dynamic circuit has another allowance, and none."""
    bits = range(known.circuit.num_clbits)
    if isinstance(known, KnownMeans):
        return known.ideal
    if isinstance(known, KnownParity):
        return {tuple(bits): 1.0}
    if known.kind == "dynamic":
        return {}
    return {
        string: sum(
            p * (-1) ** sum(int(key[-1 - bit]) for bit in string) for key, p in known.ideal.items()
        )
        for size in (1, 2)
        for string in combinations(bits, size)
    }
