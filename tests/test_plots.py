"""The pictures show the result's own numbers."""

import numpy as np
import pytest
from matplotlib import pyplot
from qiskit import QuantumCircuit

from sgem_primitive import MitigatedSampler, MitigationWarning, delta_q
from sgem_primitive.plots import plot_assignment_matrix, plot_bits, plot_histogram, plot_k_scan

from .helpers import Recorder, counts_of, ghz, ghz_ideal, native, noise_model, with_broken


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def pub():
    sampler = MitigatedSampler(Recorder(noise_model(0, 0.1)), method="sgem", k=4, seed=1)
    return sampler.run([native(ghz(2))], shots=100_000).result()[0]


def test_the_histogram(pub):
    ax = plot_histogram(pub, ghz_ideal(2), max_strings=2).axes[0]
    bars = {bars.get_label(): [bar.get_width() for bar in bars] for bars in ax.containers}
    assert bars["raw"] == pytest.approx([0.41, 0.41, 0.18], abs=0.015)
    assert bars["mitigated"] == pytest.approx(bars["ideal"], abs=0.02)
    assert ax.get_yticklabels()[-1].get_text() == "2 others"


@pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")
def test_labels_at_100_bits_are_short_and_distinct():
    inner = Recorder(noise_model(0.002, 0.003), method="stabilizer")
    wide = MitigatedSampler(inner, k=2).run([ghz(100)], shots=150).result()[0]
    labels = [label.get_text() for label in plot_histogram(wide).axes[0].get_yticklabels()]
    assert len(set(labels)) == 17
    assert max(map(len, labels)) < 32


def test_the_assignment_matrix(pub):
    ax = plot_assignment_matrix(pub).axes[0]
    order = [int(label.get_text(), 2) for label in ax.get_xticklabels()]
    expected = np.kron(*[[[0.9, 0.1], [0.1, 0.9]]] * 2)[np.ix_(order, order)]
    assert np.array(ax.images[0].get_array()) == pytest.approx(expected, abs=0.015)


def test_the_scan_ends_at_the_result(pub):
    _, ax = pyplot.subplots()
    assert plot_k_scan(pub, ghz_ideal(2), ax=ax) is ax.figure
    moved, gained = (line.get_ydata() for line in ax.lines[:2])
    assert (len(moved), moved[-1]) == (4, pytest.approx(pub.report().delta_r))
    assert gained[-1] == pytest.approx(delta_q(counts_of(pub.raw), pub.quasi_dist(), ghz_ideal(2)))


def test_bad_input(pub):
    with pytest.raises(ValueError, match="ideal has 3 bits"):
        plot_histogram(pub, ghz_ideal(3))
    with pytest.raises(TypeError, match=r"result\[0\]"):
        plot_k_scan(pub.raw)
    with pytest.raises(ValueError, match="each of the 2 bits"):
        plot_bits(pub, [0.0])


def test_each_bit_shows_its_means_and_its_signal_and_a_lost_one_its_qubit():
    circuit = QuantumCircuit(4, 3)
    circuit.x([0, 2, 3])
    circuit.measure([0, 3, 2], range(3))
    with pytest.warns(MitigationWarning, match="bit 1 on qubit 3"):
        pub = MitigatedSampler(with_broken(3), seed=1).run([circuit], shots=8000).result()[0]
    above, below = plot_bits(pub, [-1, -1, -1]).axes
    raw, mitigated = (line.get_ydata()[[0, 2]].astype(float) for line in above.lines[:2])
    bars = [high - low for (_, low), (_, high) in above.collections[0].get_segments()]
    assert (*raw, *mitigated) == pytest.approx((-0.9, -0.9, -1, -1), abs=0.04)
    assert max(bars[0], bars[2]) < 0.1 < 1 < bars[1]
    assert [bar.get_height() for bar in below.patches[:3]] == pytest.approx([0.9, 0, 0.9], abs=0.04)
    assert [text.get_text() for text in below.texts] == ["qubit 3"]
