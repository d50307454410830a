"""Results, reports and costs in a notebook."""

from xml.etree import ElementTree

import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Instruction
from qiskit.primitives import StatevectorSampler

from sgem_primitive import MitigatedEstimator, MitigatedSampler, MitigationWarning

from ..helpers import Recorder, ghz, native


def text_of(thing):
    root = ElementTree.fromstring(f"<div>{thing._repr_html_()}</div>")
    assert {node.tag for node in root.iter()} <= {
        "div",
        "p",
        "b",
        "table",
        "caption",
        "tr",
        "th",
        "td",
        "span",
    }
    return " ".join(root.itertext())


def test_each_shows_its_figures():
    sampler, pubs = MitigatedSampler(Recorder(), reuse=False, seed=1), [native(ghz())]
    result = sampler.run(pubs).result()
    assert f"{result[0].quasi_dist()[0]:.4f}" in text_of(result)
    assert "verdict good" in text_of(result[0].report())
    assert "shots 1,536 512" in text_of(sampler.cost(pubs))
    estimates = MitigatedEstimator(Recorder()).run([(native(ghz(2, False)), ["ZZ", "ZI"])]).result()
    assert f"{estimates[0].data.evs[1]:.4g} ±" in text_of(estimates)


def test_the_users_names_are_escaped():
    circuit = QuantumCircuit(QuantumRegister(1), ClassicalRegister(1, "<img src=x>"))
    odd = Instruction("<script>&", 1, 0, [])
    odd.definition = QuantumCircuit(1)
    odd.definition.h(0)
    circuit.append(odd, [0])
    circuit.measure(0, 0)
    shown = text_of(MitigatedSampler(StatevectorSampler(), twirl=True).run([circuit]).result())
    assert "<img src=x>" in shown
    assert "<script>&" in shown


def test_a_result_with_no_bits_still_shows():
    with pytest.warns((MitigationWarning, UserWarning)):
        result = MitigatedSampler(StatevectorSampler()).run([QuantumCircuit(1)]).result()
    assert "DataBin" in text_of(result)
