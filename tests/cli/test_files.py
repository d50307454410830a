"""Circuit files as people have them, and files that would take for ever."""

import io

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.circuit import Clbit, Qubit
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import Operator
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive._cli.backends import fit
from sgem_primitive._cli.files import is_qpy, read_circuit

from ..helpers import BASIS, counts_of, fake, ghz, native

V2 = 'OPENQASM 2.0;\ninclude "qelib1.inc";\n'
V3 = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
PROGRAMS = {
    "constants": (V3 + "const int w = 3; qubit[w] q; bit[w] c; x q[w-1]; c = measure q;", {"100"}),
    "a loop's index": (
        V3 + "qubit[3] q; bit[3] c; for int k in [1:2] x q[k]; c = measure q;",
        {"110"},
    ),
    "a loop that measures": (
        V3 + "qubit q; bit c; for int k in [0:2] { x q; c = measure q; }",
        {"1"},
    ),
    "lone bits": (
        V3 + "qubit[2] q; bit[1] c; bit f; x q[1]; c[0] = measure q[0]; f = measure q[1];",
        {"10"},
    ),
    "a delay": (V3 + "qubit q; bit c; x q; delay[200ns] q; c = measure q;", {"1"}),
    "no include": (
        "OPENQASM 3; qubit[2] q; bit[2] c; h q[0]; cnot q[0], q[1]; c = measure q;",
        {"00", "11"},
    ),
    "no version": ("qubit q; bit c; x q; c = measure q;", {"1"}),
    "the old include": (
        'OPENQASM 3; include "qelib1.inc"; qreg q[1]; creg c[1]; x q; measure q -> c;',
        {"1"},
    ),
    "an undefined rxx": (V3 + "qubit[2] q; bit[2] c; rxx(pi) q[0], q[1]; c = measure q;", {"11"}),
    "a subroutine": (
        V3 + "def flip(qubit a) { x a; } qubit[2] q; bit[2] c; flip(q[1]); c = measure q;",
        {"10"},
    ),
    "a condition": (
        V3 + "qubit[2] q; bit a; bit b; h q[0]; a = measure q[0];"
        "if (a == 1) x q[1]; b = measure q[1];",
        {"00", "11"},
    ),
    "a cast in a condition": (
        V3 + "qubit[2] q; bit[2] c; x q[0]; c[0] = measure q[0];"
        "if (int[2](c) == 1) x q[1]; c[1] = measure q[1];",
        {"11"},
    ),
    "the bits of an integer": (
        V3 + "qubit[3] q; bit[3] c; uint[3] n = 6;"
        "for uint k in [0:2] { if (bool(n[k])) x q[k]; } c = measure q;",
        {"110"},
    ),
    "its own r": (
        V2 + "gate r(t) a { ry(t) a; } qreg q[1]; creg c[1]; r(pi) q; measure q -> c;",
        {"1"},
    ),
    "its own swap": (
        V2 + "gate swap a, b { x b; } qreg q[2]; creg c[2]; swap q[0], q[1]; measure q -> c;",
        {"10"},
    ),
    "its own h": (V3 + "gate h a { x a; } qubit q; bit c; h q; c = measure q;", {"1"}),
    "its own gate under a condition": (
        V2 + "gate g a { x a; } qreg q[1]; creg c[1]; if (c == 0) g q[0]; measure q -> c;",
        {"1"},
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        if isinstance(content, QuantumCircuit):
            qpy.dump(content, stream := io.BytesIO())
            content = stream.getvalue()
        (path := tmp_path / "circuit").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


def on_device(path, name="JakartaV2"):
    return fit(read_circuit(path), fake(name), 1, keep_isa=is_qpy(path))


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_its_right_answer(saved, name):
    text, outcomes = PROGRAMS[name]
    result = AerSampler(seed=1).run([on_device(saved(text))], shots=64).result()[0]
    assert set(counts_of(result)) == outcomes


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("seed", range(3))
def test_what_qiskit_exports_comes_back(saved, dumps, seed):
    circuit = random_circuit(4, 6, max_operands=3, seed=seed)
    found = read_circuit(saved(dumps(circuit.measure_all(inplace=False))))
    assert Operator(found.remove_final_measurements(inplace=False)).equiv(circuit)


@pytest.mark.parametrize("write", [lambda circuit: circuit, qasm3.dumps, qasm2.dumps])
@pytest.mark.parametrize(("name", "layout"), [("JakartaV2", [6, 5, 4]), ("Kyiv", [31, 30, 29])])
def test_a_transpiled_circuit_runs_on_its_own_qubits_as_it_is(saved, write, name, layout):
    def steps(circuit):
        return [(i.name, [circuit.find_bit(q).index for q in i.qubits]) for i in circuit.data]

    circuit = native(ghz(), fake(name), initial_layout=layout)
    assert steps(on_device(saved(write(circuit)), name)) == steps(circuit)


def test_other_gates_on_physical_qubits_are_translated_in_place(saved):
    circuit = on_device(saved(V3 + "bit c; h $5; cz $5, $6; c = measure $6;"))
    assert {circuit.find_bit(q).index for item in circuit.data for q in item.qubits} == {5, 6}
    assert circuit.count_ops().keys() <= {*BASIS, "measure"}


def test_a_bit_outside_any_register_is_kept(saved):
    circuit = QuantumCircuit([Qubit(), Clbit()])
    circuit.measure(0, 0)
    assert [register.size for register in read_circuit(saved(circuit)).cregs] == [1]


def doubling(levels, calls=2):
    gates = (f"gate g{n + 1} a {{ {f'g{n} a; ' * calls}}}\n" for n in range(levels))
    use = f"qreg q[1]; creg c[1]; g{levels} q[0]; measure q -> c;"
    return "gate g0 a { x a; }\n" + "".join(gates) + use


REFUSED = {
    "doubling 2": (V2 + doubling(40), "limit of 1,000,000 gates"),
    "doubling 3": (V3 + doubling(40), "limit of 200,000 gates"),
    "nested 2": (V2 + doubling(1000, 1), "limit of 64 levels"),
    "nested 3": (V3 + doubling(100, 1), "limit of 64 levels"),
    "brackets": (V3 + "qubit q; rx" + "(" * 5000 + "1" + ")" * 5000 + " q;", "limit of 64 levels"),
    "powers": (V3 + "qubit q; pow(10**9) @ x q;", "200,000 gates"),
    "exponents": (V3 + "const int n = 9**9**9; qubit q;", "limit of 4096"),
    "whole registers": (V2 + "qreg q[90000];" + "h q;" * 1000, "1,000,000 gates"),
    "many statements": (V2 + "qreg q[1];" + "h q[0];" * 1_000_001, "1,000,000 gates"),
    "a computed width": (V3 + "const int n = 10**6; qubit[n] q;", "100,000 bits"),
    "an unknown gate": (V3 + "const int n = 1; qubit[n] q;\nnope q;", "line 4: .*nope"),
    "another include": (V3 + 'include "mine.inc";', "line 3: 'mine.inc' cannot be included"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_its_cause(saved, name):
    text, cause = REFUSED[name]
    with pytest.raises(ValueError, match=cause):
        read_circuit(saved(text))


def test_the_gates_of_nested_loops_add_up_to_the_limit(saved, monkeypatch):
    monkeypatch.setattr("sgem_primitive._cli.files.qasm3.steps.MAX_QASM3_GATES", 2000)
    loops = V3 + "qubit q; for int i in [0:{}] for int j in [0:i] x q; bit c = measure q;"
    assert read_circuit(saved(loops.format(19))).count_ops()["x"] == 20 * 21 // 2
    with pytest.raises(ValueError, match="2,000 gates"):
        read_circuit(saved(loops.format(99)))


@pytest.mark.parametrize("seed", range(4))
def test_a_mangled_file_is_read_or_refused(saved, seed):
    rng, outcomes = np.random.default_rng(seed), set()
    for text, _ in PROGRAMS.values():
        for _ in range(4):
            start, source = rng.integers(len(text), size=2)
            patch = [text[source : source + 4], "", "9", "\0", "{"][rng.integers(5)]
            try:
                outcomes.add(type(read_circuit(saved(text[:start] + patch + text[start + 1 :]))))
            except ValueError as error:
                outcomes.add(type(error))
    assert outcomes == {QuantumCircuit, ValueError}
