"""The model's algebra, against least squares and against noise that it describes exactly."""

import numpy as np
import pytest

from sgem_primitive._analysis.calibration import Calibration
from sgem_primitive._analysis.linearising import Linearisation
from sgem_primitive._analysis.model.estimator import StringEstimator
from sgem_primitive._analysis.model.strength import with_check
from sgem_primitive._counts.outcomes import all_strings, from_labels, pack, unpack
from sgem_primitive._counts.parsing import parse_counts
from sgem_primitive._dataset import Record
from sgem_primitive._probes import INVERSE_FIRST, MIRROR, NO_GATES

READOUT, GATES, IDEAL = 0.94, 0.85, 0.6


def counts(mean, shots):
    ones = round(shots * (1 - mean) / 2)
    return parse_counts({"0": shots - ones, "1": ones}, 1, "counts")


def records(probe, factor, shots):
    states = from_labels(["0", "1"], 1)
    return [
        Record(probe, counts(z * factor, shots), s) for s, z in zip(states, (1, -1), strict=True)
    ]


@pytest.mark.parametrize(
    ("fold", "has_readout", "has_check"),
    [
        (MIRROR, True, True),
        (MIRROR, True, False),
        (INVERSE_FIRST[0], True, True),
        (INVERSE_FIRST[0], False, True),
        (INVERSE_FIRST[0], False, False),
        (NO_GATES, True, True),
    ],
)
def test_any_reading_may_be_missing(fold, has_readout, has_check):
    shots = 10**7
    circuit = counts(IDEAL * READOUT * GATES, shots)
    folds = records(fold, READOUT * GATES**fold.passes, shots)
    calibration = Calibration.of(folds + records(NO_GATES, READOUT, shots) * has_readout)
    if has_check:
        check = counts(IDEAL * READOUT * GATES**3, shots)
        calibration = with_check(calibration, circuit, check, [0])
    (value,) = StringEstimator(circuit, calibration).listed([[0]]).values
    assert value == pytest.approx(IDEAL, abs=0.015)  # raw: 0.48


@pytest.mark.parametrize("shots", [200, 4000, 10**6])
def test_the_readings_are_joined_by_generalised_least_squares(shots):
    calibration = Calibration.of(records(MIRROR, 0.66, shots) + records(NO_GATES, READOUT, shots))
    circuit = counts(0.5, shots)
    calibration = with_check(calibration, circuit, counts(0.39, shots), [0])
    readings = StringEstimator(circuit, calibration).listed([[0]]).readings
    values, variances = np.hstack([readings.circuit, readings.check])
    covariance = np.diag(variances + np.append(0, readings.coherent_variances))
    covariance += readings.error_variances * np.outer([1, 3], [1, 3])
    weights = np.linalg.solve(covariance, np.ones(2))
    assert readings.joined.values == pytest.approx(weights @ values / weights.sum())


def test_a_mean_is_expanded_into_its_own_z_strings():
    shots = pack(np.random.default_rng(0).integers(2, size=(1000, 30), dtype=np.uint8))

    def statistic(strings):
        z = 1 - 2.0 * unpack(strings, 30)
        return np.mean([2 * z[:, 3] * z[:, 20] - z[:, 20], z[:, :12].prod(1), z.sum(1)], axis=1)

    probe = Linearisation(statistic, shots, 30)
    assert probe.supports == [(3, 20), tuple(range(12)), tuple(range(30))]
    strings, coefficients = probe.strings((3, 20))
    assert dict(zip(strings, coefficients[0], strict=True)) == pytest.approx(
        {(3,): 0, (20,): -1, (3, 20): 2}
    )
    assert probe.strings(tuple(range(12)))[1][1] == pytest.approx(1)
    assert np.isnan(probe.strings(tuple(range(30)))[1][2])
    assert probe.reach([20])[1:] == pytest.approx([0, 2])


def test_a_curved_statistic_is_expanded_into_its_gradient():
    shots = np.random.default_rng(0).permutation(all_strings(1).repeat([3000, 1000], axis=0))
    probe = Linearisation(lambda strings: (1 - 2.0 * strings).mean(axis=0) ** 2, shots, 1)
    assert probe.strings((0,))[1] == pytest.approx(2 * 0.5, abs=0.02)
