"""Calibrating and mitigating with no sampler, from counts as people hold them."""

import json
from collections import Counter

import numpy as np
import pytest
from qiskit.primitives import BitArray
from qiskit.result import Counts, QuasiDistribution
from qiskit_aer import AerSimulator

from sgem_primitive import MitigationWarning, calibration_circuits, mitigate_counts

from .helpers import fake, ghz, ghz_ideal, native
from .testbed.metrics import tvd

COUNTS = {"000": 630, "001": 70, "110": 270, "111": 30}
CALIBRATION = [("000", {"000": 9000, "001": 1000}), ("111", {"111": 9000, "110": 1000})]


@pytest.mark.parametrize(("method", "k"), [("pooled", 8), ("sgem", 2), ("gem", 8)])
def test_circuits_run_anywhere_and_are_mitigated_later(method, k):
    simulator, circuit = AerSimulator.from_backend(fake(), seed_simulator=1), native(ghz(), fake())
    counts = simulator.run(circuit, shots=8000).result().get_counts()
    states, circuits = zip(
        *calibration_circuits(circuit, counts, backend=fake(), method=method, k=k), strict=True
    )
    measured = simulator.run(list(circuits), shots=2000).result().get_counts()
    found = mitigate_counts(counts, zip(states, measured, strict=True), method)
    assert len(circuits) == 2 * k
    assert tvd(found.binary_probabilities(), ghz_ideal()) < tvd(counts, ghz_ideal()) / 3


FORMS = {
    "BitArray": lambda counts: BitArray.from_counts(counts, 3),
    "Counts": lambda counts: Counts({hex(int(k, 2)): n for k, n in counts.items()}, memory_slots=3),
    "spaced": lambda counts: {f"{k[0]} {k[1:]}": n for k, n in counts.items()},
    "hex": lambda counts: {hex(int(k, 2)): n for k, n in counts.items()},
    "int": lambda counts: {int(k, 2): n for k, n in counts.items()},
    "numpy": lambda counts: {np.uint8(int(k, 2)): np.float32(n) for k, n in counts.items()},
    "Counter": Counter,
    "JSON": lambda counts: json.loads(json.dumps({int(k, 2): n for k, n in counts.items()})),
    "text values": lambda counts: {k: str(n) for k, n in counts.items()},
    "quasi": lambda counts: QuasiDistribution(
        {k: n / sum(counts.values()) for k, n in counts.items()}, shots=sum(counts.values())
    ),
    "with zeros": lambda counts: {"010": 0, **counts},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_counts_gives_the_same(form):
    convert = FORMS[form]
    found = mitigate_counts(convert(COUNTS), [(state, convert(c)) for state, c in CALIBRATION])
    assert isinstance(found, QuasiDistribution)
    assert found.shots == 1000
    assert tvd(found.binary_probabilities(), {"000": 0.7, "110": 0.3}) < 0.002


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ({}, "empty"),
        ({"000": 0}, "empty"),
        ({"000": 5, "001": -1}, "negative"),
        ({"000": np.nan}, "non-finite"),
        ({"000": np.inf}, "non-finite"),
        ({"000": 1, "01": 1}, "mixed widths"),
        ({"0000": 1}, "mixed widths"),
        ({"012": 1}, "not a bitstring"),
        ({9: 1}, "4 bits"),
        ({"000": "many"}, "real numbers"),
        ({"1": 5, "10": 3, "11": 2}, "ambiguous"),
        (["000"], "mapping"),
    ],
)
def test_bad_counts_name_their_cause(counts, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        mitigate_counts(counts, CALIBRATION)
    with pytest.raises((ValueError, TypeError), match=cause):
        mitigate_counts(COUNTS, [("000", counts)])


@pytest.mark.parametrize("scale", [1, 100])
def test_rounded_probabilities_and_percentages_are_not_a_few_shots(scale):
    shares = {"000": 0.631, "001": 0.071, "110": 0.271, "111": 0.031}
    found = mitigate_counts({key: scale * share for key, share in shares.items()}, CALIBRATION)
    assert found.shots is None
    assert tvd(found.binary_probabilities(), {"000": 0.7, "110": 0.3}) < 0.005


@pytest.mark.parametrize(
    ("counts", "doubt"),
    [
        ({"000": 0.6, "110": 0.2}, "sum to 0.8"),
        (QuasiDistribution({0: 1.02, 1: -0.02}), "negative"),
    ],
)
def test_doubtful_shares_are_named(counts, doubt):
    with pytest.warns(MitigationWarning, match=doubt):
        assert mitigate_counts(counts, [("000", {"000": 100})])[0] > 0.7


def test_bad_calibrations():
    with pytest.raises(ValueError, match="empty"):
        mitigate_counts(COUNTS, [])
    with pytest.raises(ValueError, match="needs all 8 states"):
        mitigate_counts(COUNTS, CALIBRATION, "gem")
    with pytest.raises(ValueError, match="needs the circuit's counts"):
        calibration_circuits(ghz())
    with pytest.raises(ValueError, match="span the 2 bits"):
        calibration_circuits(ghz(2), COUNTS)
