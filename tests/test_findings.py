"""Reasons, notes and warnings are printed from typed findings."""

import json

from sgem_primitive._findings import Finding, Kind, notes_of, reasons_of


def random_bit(qubit, share):
    finding = Kind.RANDOM_BITS([0], wrong_shares=[share], verb="reads", effect="")
    return finding.located(bits=[2], qubits=[qubit])


def test_a_finding_names_its_bits_and_qubits_and_survives_json():
    finding = random_bit(7, 0.48)
    assert str(finding) == "bit 2 on qubit 7 (48% wrong) reads at random in the calibration"
    assert Finding.from_json(json.loads(json.dumps(finding.to_json()))) == finding


def test_other_figures_are_the_same_finding_but_another_broken_qubit_or_cause_is_not():
    assert random_bit(7, 0.48).identity == random_bit(7, 0.53).identity
    assert random_bit(7, 0.48).identity != random_bit(8, 0.48).identity
    assert Kind.LOST_IN_GATES([1]).identity == Kind.LOST_IN_GATES([2, 3]).identity
    assert Kind.FIT_FAILED(cause="a").identity != Kind.FIT_FAILED(cause="b").identity


def test_only_doubts_become_reasons():
    findings = [Kind.DRY_RUN(), Kind.NO_ERROR_SEEN(), random_bit(7, 0.5), Kind.DRY_RUN()]
    assert reasons_of(findings) == (str(findings[0]), str(findings[2]))
    assert notes_of(findings) == (str(findings[1]),)
