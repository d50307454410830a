"""The harsh device, against Aer and against a density matrix that is evolved here."""

from dataclasses import replace

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import CPhaseGate, RZGate, RZZGate
from qiskit.quantum_info import PTM, DensityMatrix, SuperOp, average_gate_fidelity
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.primitives import SamplerV2 as AerSampler

from ..helpers import counts_of
from . import algorithms
from .metrics import tvd
from .simulator import Harshness, HarshSampler, device, good_line, harsh

SHOTS = 400_000


def on_line(kind, name, width):
    circuit, layout = algorithms.build(kind, width, 1)[0], good_line(name, width)
    return transpile(circuit, device(name), initial_layout=layout, seed_transpiler=1)


def sample(sampler, circuit, shots=SHOTS):
    return counts_of(sampler.run([circuit], shots=shots).result()[0])


def density_matrix_result(circuit, name, harshness):
    """Walk through Qiskit's own schedule, applying every error in each slice of time."""
    target = device(name).target
    scheduled = transpile(
        circuit, device(name), optimization_level=0, scheduling_method="alap", seed_transpiler=1
    )
    events = [
        (start * target.dt, item, tuple(scheduled.find_bit(q).index for q in item.qubits))
        for start, item in zip(scheduled.op_start_times, scheduled.data, strict=True)
        if item.name not in ("delay", "barrier")
    ]
    spans = [(t, t + target[item.name][on].duration, item, on) for t, item, on in events]
    reads = sorted(
        (s for s in spans if s[2].name == "measure"), key=lambda s: s[2].clbits[0]._index
    )
    qubits = [on[0] for *_, on in reads]
    spans = sorted((s for s in spans if s[2].name != "measure"), key=lambda s: round(s[1], 12))
    edges = {frozenset(edge) for edge in device(name).coupling_map if set(edge) <= set(qubits)}
    zz_hz = 5e3 if "cz" in target else 30e3
    state, now = DensityMatrix.from_label("0" * len(qubits)), 0
    for time in sorted({round(t, 12) for span in spans for t in span[:2]}):
        lasted, middle = time - now, (time + now) / 2
        busy = [set(on) for start, end, _, on in spans if start < middle < end]
        for qubit in set(qubits).difference(*busy):
            relaxation = thermal_relaxation_error(*harsh.coherence_times(name, qubit), lasted)
            turn = RZGate(2 * np.pi * harsh.detuning_hz(harshness, qubit) * lasted)
            state = state.evolve(SuperOp(relaxation).compose(turn), [qubits.index(qubit)])
        for edge in edges.difference(map(frozenset, busy)):
            angle = 2 * np.pi * zz_hz * lasted
            shift = CPhaseGate(-angle) if harshness.zz_detunes else RZZGate(angle / 2)
            state = state.evolve(shift, [qubits.index(qubit) for qubit in edge])
        for _, _, item, on in (span for span in spans if round(span[1], 12) == time):
            places = [qubits.index(qubit) for qubit in on]
            state = state.evolve(item.operation, places)
            if error := harsh.harsh_gate_error(name, harshness, item.name, on):
                state = state.evolve(PTM(error.matrix), places)
            near = {q for edge in edges if edge & set(on) for q in edge} - set(on)
            for qubit in near if len(on) == 2 and harshness.spectator_share else ():
                turn = harsh.spectator_error(name, harshness, item.name, on, qubit)
                state = state.evolve(PTM(turn.matrix), [qubits.index(qubit)])
        now = time
    readout = np.ones((1, 1))
    for qubit in qubits:
        up, down = np.array([0.6, 1.4]) * target["measure"][qubit,].error
        readout = np.kron([[1 - up, down], [up, 1 - down]], readout)
    return {f"{i:0{len(qubits)}b}": p for i, p in enumerate(readout @ state.probabilities())}


@pytest.mark.parametrize(
    ("name", "spectators", "detunes"),
    [("kyiv", 0, False), ("kyiv", 0, True), ("torino", 0.5, False)],
)
def test_it_agrees_with_an_independent_density_matrix(name, spectators, detunes):
    circuit, harshness = (
        on_line("xy_trotter", name, 3),
        Harshness(3, zz_detunes=detunes, spectator_share=spectators),
    )
    expected = density_matrix_result(circuit, name, harshness)
    assert tvd(sample(HarshSampler(name, harshness), circuit), expected) < 0.004
    without_idling = replace(harshness, relaxation=False, detuning_hz=0, zz_hz=(0, 0))
    milder = replace(without_idling, spectator_share=0)
    assert tvd(sample(HarshSampler(name, milder), circuit), expected) > 0.012


def test_with_the_extras_off_it_agrees_with_aer():
    circuit = on_line("ising_trotter", "jakarta", 4)
    expected = sample(AerSampler.from_backend(device("jakarta"), seed=1), circuit, 100_000)
    assert tvd(sample(HarshSampler("jakarta", harsh.NO_EXTRAS), circuit), expected) < 0.01
    assert tvd(sample(HarshSampler("jakarta"), circuit), expected) > 0.03


@pytest.mark.parametrize(("name", "gate"), [("kyiv", "ecr"), ("torino", "cz"), ("torino", "sx")])
def test_a_gate_has_one_and_a_half_times_its_reported_error(name, gate):
    qubits, reported = min(device(name).target[gate].items(), key=lambda entry: entry[1].error)
    error = harsh.harsh_gate_error(name, Harshness(), gate, qubits)
    infidelity = 1 - average_gate_fidelity(PTM(error.matrix))
    assert infidelity == pytest.approx(1.5 * reported.error, rel=0.02)


def test_a_delay_relaxes_a_qubit():
    circuit = QuantumCircuit(1)
    circuit.x(0)
    circuit.delay(100, 0, "us")
    circuit.measure_all()
    counts = sample(HarshSampler("torino", Harshness(readout_scales=(0, 0))), circuit)
    t1 = device("torino").target.qubit_properties[0].t1
    assert counts["1"] / SHOTS == pytest.approx(np.exp(-100e-6 / t1), abs=0.004)


def test_the_engine_for_wide_chains_agrees_with_the_exact_one():
    circuit = QuantumCircuit(6)
    circuit.h(range(6))
    for qubit in algorithms.brickwork(6):
        circuit.rzz(0.8, qubit, qubit + 1)
    circuit.rx(-0.8, range(6))
    circuit.measure_all()
    native = transpile(circuit, device("kyiv"), initial_layout=good_line("kyiv", 6))
    chain = HarshSampler("kyiv")
    chain.exact_qubits = 0
    assert tvd(sample(chain, native), sample(HarshSampler("kyiv"), native)) < 0.01
