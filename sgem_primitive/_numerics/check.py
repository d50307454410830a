"""Uses the check circuit U U† U to measure, and correct, what a calibration cannot see.

For one Z string, let m and m₃ be its means in the circuit and in the check, each divided by the
readout factor, and let g be the gates' factor. If g is right, δ = m₃ − g²m is 0. A bias b in m
makes it g(1 + g)b. So δ measures the bias, and a Gaussian prior says how much of δ to believe.
The folds give g its shape, and one strength for all strings is fitted to the check.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from .._counts.outcomes import Floats, Outcomes
from .bases import Basis, Factors, PairBasis, WalshBasis, correlated_pairs
from .calibration import Calibration, Check, CheckFit
from .screening import SIGNIFICANCE

MAX_WALSH_FIT_WIDTH = 8
STRENGTH_SPREAD = 0.25  # of the logarithm of the strength, before the check is seen
LEAN_SPREAD = 1.0
BIAS_SHARE = 0.1  # the bias expected, as a share of the signal that the gates lose
BIAS_SCALE_SPREAD = 0.7  # of the logarithm of that share
UNSEEN_SHARE = 0.15  # what the check cannot see either, as a share of the correction
UNSEEN_DYNAMIC_SHARE = 0.35  # the same where measurements, which are not tripled, lie between gates
REUSE_PENALTY = 2.0  # on the bias's variance, at other angles than the check's
MAX_DISAGREEMENT = 0.3
_LEAST_DECAY = 0.01
_LEAST_POWER = 0.02

_LEANS = (0.0, 1.0, 2.0)
_STRENGTHS = np.exp(np.linspace(-1.2, 1.2, 49))
_DECAYS = np.geomspace(1e-3, 2.5, 121)
_GATE_SHARES = np.linspace(0.02, 1.6, 80)
_BIAS_SCALES = 2 ** np.arange(-3, 3.1, 0.5)


@dataclass(frozen=True, kw_only=True)
class Means:
    """What was measured of some Z strings. Each field has an entry for each string.

    Attributes:
        circuit: The means in the circuit, with ``circuit_shots`` behind them.
        tripled: Those in the check, with ``tripled_shots``; None if it ran at other angles.
        factors: The calibration's factors.
        readout: Their readout part; None if it is unknown.
    """

    circuit: Floats
    circuit_shots: float
    tripled: Floats | None
    tripled_shots: float
    factors: Factors
    readout: Factors | None

    @classmethod
    def measure(cls, basis: Basis, counts: Outcomes, calibration: Calibration) -> Means:
        check = calibration.check
        tripled, readout = (check.tripled, check.readout) if check else (None, None)
        return cls(
            circuit=basis.means(counts),
            circuit_shots=counts.total,
            tripled=basis.means(tripled) if tripled else None,
            tripled_shots=tripled.total if tripled else 0,
            factors=basis.factors(calibration),
            readout=basis.factors(calibration, readout) if readout else None,
        )


@dataclass(frozen=True, kw_only=True)
class Corrected:
    """The estimates of some Z strings' ideal means.

    Attributes:
        values: The estimates.
        factors: The factor by which noise shrank each mean, after the check.
        unseen: The typical size of the bias that no check sees, which all strings share.
        shot_variances: What shot noise alone leaves uncertain.
        bias_variances: What the bias leaves uncertain, independently for each string.
    """

    values: Floats
    factors: Floats
    unseen: Floats
    shot_variances: Floats
    bias_variances: Floats

    @property
    def variances(self) -> Floats:
        return self.shot_variances + self.bias_variances + self.unseen**2


def correct(means: Means, fit: CheckFit | None, power: Floats | float | None = None) -> Corrected:
    """Undo the noise in each mean.

    Args:
        means: What was measured.
        fit: What the check showed. Without one, each mean is divided by its factor.
        power: The mean square of the ideal means of strings like each; by default the fit's.
    """
    if fit is None:
        values, none = means.circuit / means.factors.values, np.zeros_like(means.circuit)
        noise = _noise(means.circuit, means.circuit_shots) / means.factors.values**2
        return Corrected(
            values=values,
            factors=means.factors.values,
            unseen=none,
            shot_variances=noise + values**2 * means.factors.variances,
            bias_variances=none,
        )
    power = fit.power if power is None else power
    model = _Model(means, fit.strength, fit.folds_hold_gates)
    bias, weight, shift = model.bias_variance(fit.bias_scale, power), 0.0, 0.0
    if means.tripled is None:
        bias = REUSE_PENALTY * bias
    else:
        covariance = model.leverage * (bias + model.factor_noise) - model.g**2 * model.noise
        weight = covariance / model.delta_variance(bias)
        shift = weight * model.delta
    left = (1 - weight * model.leverage) ** 2
    noise = (1 + weight * model.g**2) ** 2 * model.noise + weight**2 * model.tripled_noise
    values = (model.mean - shift) / model.g
    shared = model.decay**2 * fit.strength_variance + (
        means.readout.variances / 2 if means.readout else 0
    )
    unseen = UNSEEN_SHARE**2 * (1 - model.g) ** 2 * power
    return Corrected(
        values=values,
        factors=model.readout * model.g,
        unseen=UNSEEN_DYNAMIC_SHARE * (values - means.circuit)
        if fit.is_dynamic
        else UNSEEN_SHARE * (values - model.mean),
        shot_variances=(noise + left * model.factor_noise) / model.g**2 + values**2 * shared,
        bias_variances=left * bias / model.g**2 + unseen,
    )


def with_check(
    calibration: Calibration,
    counts: Outcomes,
    tripled: Outcomes,
    readout: Calibration | None,
    bits: Sequence[int],
    is_dynamic: bool = False,
) -> Calibration:
    """Return the calibration with a check that is fitted to these counts.

    Args:
        calibration: The folds' records; or the same object as ``readout`` if there are no folds.
        counts: The counts of the circuit.
        tripled: The counts of its check circuit.
        readout: Records of circuits with no gates, if any were run.
        bits: The bits that carry signal.
        is_dynamic: Whether the circuit measures or resets qubits before its end.
    """
    blank = CheckFit(folds_hold_gates=readout is not calibration, is_dynamic=is_dynamic)
    if not bits:
        return replace(calibration, check=Check(blank, tripled, readout))
    counts, check = (
        counts.pick(bits),
        Check(blank, tripled.pick(bits), readout and readout.pick(bits)),
    )
    folds, narrow = calibration.pick(bits), len(bits) <= MAX_WALSH_FIT_WIDTH
    pairs = None if narrow else correlated_pairs(counts, 2 * len(bits), SIGNIFICANCE)
    # The strings of a peaked output share their noise, so they count as few.
    independent = 1 / (tripled.pick(bits).frequencies ** 2).sum()
    fits = []
    for lean in _LEANS if readout and blank.folds_hold_gates else (1.0,):
        trial = replace(folds, check=replace(check, fit=replace(blank, lean=lean)))
        basis = WalshBasis(trial.offsets) if pairs is None else PairBasis(trial.offsets, pairs)
        strings = slice(int(narrow), None)  # all but the identity
        means = Means.measure(basis, counts, trial)
        cost, fit = _fit(means, replace(blank, lean=lean), strings, independent)
        fits.append((cost + ((lean - 1) / LEAN_SPREAD) ** 2, fit))
    return replace(calibration, check=Check(min(fits, key=itemgetter(0))[1], tripled, readout))


def failed_check(calibration: Calibration) -> tuple[str, ...]:
    """Return a reason to doubt the result if the check contradicts the calibration."""
    if calibration.check is None or calibration.check.fit.disagreement <= MAX_DISAGREEMENT:
        return ()
    return (
        "the check circuit contradicts the calibration: it shows a bias of "
        f"{calibration.check.fit.disagreement:.0%} of the signal, which is too much to correct "
        "reliably",
    )


class _Model:
    """The quantities of the module's docstring, for a strength that may be an array of trials."""

    def __init__(self, means: Means, strength: Any, folds_hold_gates: bool) -> None:
        if means.readout is None:  # the strength then says how the factor divides
            self.decay = -strength * np.log(means.factors.values).clip(max=0)
            self.readout = (means.factors.values * np.exp(self.decay)).clip(max=1)
        else:
            shape = np.log(means.readout.values / means.factors.values).clip(min=0)
            self.decay = strength * (shape if folds_hold_gates else np.ones_like(shape))
            self.readout = means.readout.values
        self.g = np.exp(-self.decay)
        self.leverage = self.g * (1 + self.g)
        self.mean = means.circuit / self.readout
        self.noise = _noise(means.circuit, means.circuit_shots) / self.readout**2
        self.factor_noise = means.factors.variances * self.mean**2 * folds_hold_gates
        self.squares = ((self.mean / self.g) ** 2).clip(max=1)
        self.tripled_noise: Any = 0.0
        if means.tripled is not None:
            self.tripled_noise = _noise(means.tripled, means.tripled_shots) / self.readout**2
            self.delta = means.tripled / self.readout - self.g**2 * self.mean

    def bias_variance(self, scale: Any, power: Any) -> Any:
        lost = self.g * (self.decay + _LEAST_DECAY)
        return (scale * BIAS_SHARE * lost) ** 2 * (self.squares + power)

    def delta_variance(self, bias: Any) -> Any:
        shots = self.tripled_noise + self.g**4 * self.noise
        return shots + self.leverage**2 * (bias + self.factor_noise)


def _fit(means: Means, fit: CheckFit, strings: slice, independent: float) -> tuple[float, CheckFit]:
    """The least cost, and the strength and size of the bias as means over their posterior."""
    folds_hold_gates = fit.folds_hold_gates
    trusts_folds = folds_hold_gates and means.readout is not None
    grid = _STRENGTHS if trusts_folds else _GATE_SHARES if folds_hold_gates else _DECAYS
    strengths, scales = grid[:, None], _BIAS_SCALES[None, :]
    model = _Model(means, strengths[..., None], folds_hold_gates)
    power = model.squares[..., strings].mean(axis=-1, keepdims=True)
    variance = model.delta_variance(model.bias_variance(scales[..., None], power))
    misfit = (model.delta**2 / variance + np.log(variance))[..., strings]
    cost = misfit.sum(axis=-1) * min(1, independent / misfit.shape[-1])
    cost += (np.log(scales) / BIAS_SCALE_SPREAD) ** 2
    cost += trusts_folds * (np.log(strengths) / STRENGTH_SPREAD) ** 2
    posterior = np.exp((cost.min() - cost) / 2)
    posterior /= posterior.sum()
    logarithm = float((posterior * np.log(strengths)).sum())
    fitted = _Model(means, np.exp(logarithm), folds_hold_gates)
    return float(cost.min()), replace(
        fit,
        strength=float(np.exp(logarithm)),
        strength_variance=float((posterior * (np.log(strengths) - logarithm) ** 2).sum()),
        bias_scale=float(np.sqrt((posterior * scales**2).sum())),
        power=float(fitted.squares[strings].mean()),
        disagreement=_disagreement(
            _Model(means, 1.0, True) if trusts_folds else fitted, strings, independent
        ),
    )


def _disagreement(model: _Model, strings: slice, independent: float) -> float:
    """The bias that δ shows beyond doubt, as a share of the signal."""
    noise = model.delta_variance(0)[strings]
    margin = SIGNIFICANCE * np.sqrt(2 * (noise**2).sum() * max(1, len(noise) / independent))
    excess = (model.delta[strings] ** 2 - noise).sum() - margin - SIGNIFICANCE**2 * noise.max()
    # A flat output has no signal, so each string counts as having a little.
    signal = ((model.leverage * model.g) ** 2 * (model.squares + _LEAST_POWER))[strings].sum()
    return float(np.sqrt(max(0, excess) / max(signal, 1e-12)))


def _noise(means: Floats, shots: float) -> Floats:
    """The variance of each mean. A mean of ±1 is given that of one unseen flip."""
    variances: Floats = (1 - means**2).clip(min=4 / shots) / shots
    return variances
