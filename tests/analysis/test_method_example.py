"""docs/method.md is enough to rebuild the estimator: its example, from its formulas alone."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sgem_primitive._analysis.calibration import Calibration
from sgem_primitive._analysis.model import constants
from sgem_primitive._analysis.model.estimator import StringEstimator
from sgem_primitive._analysis.model.expectation import mitigated_expectation
from sgem_primitive._analysis.model.strength import with_check
from sgem_primitive._counts.outcomes import from_labels
from sgem_primitive._counts.parsing import parse_counts
from sgem_primitive._dataset import Record
from sgem_primitive._probes import MIRROR, READOUT

PAGE = (Path(__file__).parents[2] / "docs" / "method.md").read_text(encoding="utf-8")
COUNTS = np.array(re.findall(r"\| (\d+), (\d+) \| 0\.\d+ \|", PAGE), dtype=int)
TABLE = {name: float(value) for name, value in re.findall(r"\| `([A-Z_]+)` \| ([\d.]+) \|", PAGE)}
SHOTS = COUNTS.sum(axis=1)


def by_hand(means):
    """Follow the page, from the means of the circuit, the check, the mirror and the readout."""
    m1, m3, f, r = means
    of_m1, of_m3, of_f, of_r = (1 - means**2) / SHOTS
    measured, noise = np.log(r / f) / 2, (of_f / f**2 + of_r / r**2) / 4

    def weighed(predicted):
        share = 1 / (1 + noise / (TABLE["DECAY_SPREAD"] * predicted) ** 2)
        return predicted + share * (measured - predicted), share * noise

    of_bit, _ = weighed(measured + TABLE["LEAST_DECAY"])
    decay, of_decay = weighed(of_bit)
    square = (m1 / r / np.exp(-decay)) ** 2  # z², and P too since there is one string

    def readings(strength, of_strength=0):
        d = strength * decay
        once, thrice = r * np.exp(-d), r * np.exp(-3 * d)
        of_e = square * (strength**2 * of_decay + of_strength * d**2)
        of_e += 2 * square * (TABLE["PATH_SPREAD"] * d) ** 2
        return m1 / once, m3 / thrice, of_m1 / once**2, of_m3 / thrice**2, of_e

    logs = np.linspace(-2, 2, 201)
    a1, a3, v1, v3, of_e = readings(np.exp(logs))
    chances = stats.t.pdf(logs / TABLE["STRENGTH_SPREAD"], 4) * np.sqrt(v1 + v3)
    chances *= stats.norm.pdf(a3 - a1, scale=np.sqrt(v1 + v3 + 4 * of_e))
    log_strength = np.average(logs, weights=chances)
    of_strength = np.average((logs - log_strength) ** 2, weights=chances)
    a1, a3, v1, v3, of_e = readings(np.exp(log_strength), of_strength)
    weight = (v1 - 2 * of_e) / (v1 + v3 + 4 * of_e)
    return {
        "decay": (decay, of_decay**0.5),
        "strength": (np.exp(log_strength), of_strength**0.5),
        "circuit": (a1, v1**0.5),
        "check": (a3, v3**0.5),
        "e": of_e**0.5,
        "weight": weight,
        "z": a1 + weight * (a3 - a1),
    }


@pytest.fixture(scope="module")
def steps():
    return by_hand((COUNTS[:, 0] - COUNTS[:, 1]) / SHOTS)


@pytest.fixture(scope="module")
def by_library():
    def counts(zeros, ones):
        return parse_counts({"0": int(zeros), "1": int(ones)}, 1, "counts")

    def records(probe, kept, flipped):
        zero, one = from_labels(["0", "1"], 1)
        return [
            Record(probe, counts(kept / 2, flipped / 2), zero),
            Record(probe, counts(flipped / 2, kept / 2), one),
        ]

    circuit, check = counts(*COUNTS[0]), counts(*COUNTS[1])
    twirled_check = replace(check, batches=check.weights[:, None])
    calibration = Calibration.of(records(MIRROR, *COUNTS[2]) + records(READOUT, *COUNTS[3]))
    estimator = StringEstimator(circuit, with_check(calibration, circuit, twirled_check, [0]))
    return mitigated_expectation(estimator, [((0,), 1.0)], source=0)


def test_the_page_gives_each_step_as_its_formulas_do(steps):
    for pattern, figures in [
        (r"d = −ln g = (\S+) ± (\S+)\.", steps["decay"]),
        (r"\(r·g\) = (\S+) ± (\S+),", steps["circuit"]),
        (r"\(r·g³\) = (\S+) ± (\S+)\.", steps["check"]),
        (r"standard deviation of (\S+)\.", [steps["e"]]),
        (r"and z = (\S+)\.", [steps["z"]]),
    ]:
        assert list(map(float, re.search(pattern, PAGE).groups())) == pytest.approx(
            figures, abs=1e-3
        )
    assert "decay is {:.2f} ± {:.2f}".format(*steps["strength"]) in PAGE
    assert f"the weight −{-steps['weight']:.2f}" in PAGE


def test_the_library_gives_the_value_and_the_error_bar_of_the_page(steps, by_library):
    draws = np.random.default_rng(0).binomial(SHOTS, COUNTS[:, 0] / SHOTS, (400, 4))
    shot_std = np.std([by_hand(2 * zeros / SHOTS - 1)["z"] for zeros in draws])
    decay, left_of_e = steps["decay"][0], 1 + 2 * steps["weight"]
    of_paths = left_of_e * np.sqrt(2) * TABLE["PATH_SPREAD"] * decay
    of_strength = left_of_e * steps["strength"][1] * decay
    paths = np.sqrt(1 + TABLE["LEAST_PATHS"] ** 2 * (1 / steps["z"] ** 2 - 1))
    unseen = paths * max(TABLE["UNSEEN_SHARE"] * (1 - np.exp(-decay)), TABLE["SHALLOW_LOSS"])
    bias = steps["z"] * np.linalg.norm([of_paths, of_strength, unseen])
    library_bias = np.sqrt(by_library.std**2 - by_library.error_parts["shots"] ** 2)
    assert by_library.value == pytest.approx(steps["z"], abs=1e-3)
    assert by_library.error_parts["shots"] == pytest.approx(shot_std, rel=0.2)
    assert library_bias == pytest.approx(bias, rel=0.05)
    assert f"scatters z by {by_library.error_parts['shots']:.3f}" in PAGE
    assert f"add up to {library_bias:.3f}" in PAGE
    assert f"**{by_library.value:.3f} ± {by_library.std:.3f}**" in PAGE


def test_the_table_has_every_constant_of_the_model():
    assert {name: value for name, value in vars(constants).items() if name.isupper()} == TABLE
