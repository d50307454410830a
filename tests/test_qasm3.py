"""An OpenQASM 3 program has one meaning: it is read rightly, or refused with its line."""

import re
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.circuit.classical import expr
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import UnrollForLoops
from qiskit_aer import AerSimulator
from qiskit_ionq import MSGate

from sgem_primitive._cli.files import FileWarning, read_circuit
from sgem_primitive._cli.main import main

HEAD = 'OPENQASM 3.0;\ninclude "stdgates.inc";\n'
BITS = "qubit[3] q; bit[3] c;\n"
LOOK = "def look(qubit a) -> bit { bit b; b = measure a; return b; }"


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "program.qasm").write_text(HEAD + text)
        return read_circuit(tmp_path / "program.qasm")

    return read


def outcomes(circuit, shots=32):
    simulator = AerSimulator(seed_simulator=1)
    native = transpile(circuit, simulator, optimization_level=0)
    return set(simulator.run(native, shots=shots).result().get_counts())


# Each is followed by a measurement of all three qubits.
RIGHT = {
    "a measured bit kept in a bool": (
        "x q[0]; c[0] = measure q[0]; bool seen = c[0]; if (seen) { x q[2]; }",
        "101",
    ),
    "a range from the end": ("x q[-2:-1];", "110"),
    "a range with a step, and a set": ("x q[2:-2:0]; x q[{1, 2}];", "011"),
    "a loop that counts down": ("for int i in [2:-1:1] x q[i];", "110"),
    "break": ("for int i in [0:2] { if (i == 1) { break; } x q[i]; }", "001"),
    "continue": ("for int i in [0:2] { if (i == 1) continue; x q[i]; }", "101"),
    "a while loop": ("int i = 0; while (i < 2) { x q[i]; i += 1; }", "011"),
    "a loop that a measurement ends": (
        "for int i in [1:5] { rx(pi * i) q[0]; c[0] = measure q[0]; if (c[0]) break; x q[1]; }",
        "001",
    ),
    "repeat until success": (
        'c = "001"; while (c[0]) { reset q[0]; h q[0]; c[0] = measure q[0]; } x q[2];',
        "100",
    ),
    "while true": (
        "while (true) { reset q[0]; h q[0]; c[0] = measure q[0]; if (c[0]) break; }",
        "001",
    ),
    "a switch on a number": (
        "int k = 2; switch (k) { case 0 { x q[0]; } case 1, 2 { x q[1]; } }",
        "010",
    ),
    "a switch on measured bits": (
        "x q[0]; c = measure q; "
        "switch (c) { case 2 { x q[2]; } case 1 { x q[1]; } default { x q; } }",
        "011",
    ),
    "arrays": (
        "array[int[8], 2, 2] a = {{0, 1}, {2, 0}}; a[0, 0] = 1; x q[a[1][0]]; x q[a[0, 0]];",
        "110",
    ),
    "an array that a subroutine changes": (
        "def set(mutable array[int[8], #dim=1] a) { a[sizeof(a) - 1] = 2; }"
        "array[int[8], 2] a = {0, 0}; set(a); x q[a[1]];",
        "100",
    ),
    "aliases": ("let ends = q[0] ++ q[2:2]; x ends;", "101"),
    "a subroutine's value": ("def next(int k) -> int { return k + 1; } x q[next(next(0))];", "100"),
    "a subroutine's own names": ("int k = 0; def f() { int k = 1; k += 1; } f(); x q[k];", "001"),
    "recursion": (
        "def fill(qubit[3] a, int k) { if (k > 0) { x a[k]; fill(a, k - 1); } } fill(q, 2);",
        "110",
    ),
    "a constant string": ('const bit[3] s = "110"; for int i in [0:2] if (s[i]) x q[i];', "110"),
    "division towards zero": ("x q[1 + -3 / 2]; x q[-5 % 3 + 4];", "101"),
    "an unsigned overflow": ("uint[2] k = 3; k += 2; x q[k];", "010"),
    "an angle wraps around": ("angle a = -pi; h q[0]; crz(2 * a) q[0], q[1]; h q[0];", "000"),
    "a gate's angle is no integer": (
        "gate g(t) a { rx(t / 2 * pi) a; } g(1) q[0]; g(1) q[0];",
        "001",
    ),
    "modifiers": ("pow(2) @ inv @ sx q[0]; negctrl @ ctrl @ x q[2], q[0], q[1];", "011"),
    "a controlled phase": ("h q[0]; ctrl @ gphase(pi) q[0]; h q[0];", "001"),
    "functions": ('rx(2 * arcsin(sqrt(1.0))) q[popcount("011")];', "100"),
    "a gate that shares a qubit's name": ("let t = q[0]; h t; pow(4) @ t t; h t;", "001"),
}


def takes_counters_for_parameters():
    circuit = QuantumCircuit(1)
    with circuit.for_loop(range(2)) as counter:
        circuit.rx(counter, 0)
    return circuit.num_parameters > 0


@pytest.mark.parametrize("name", RIGHT)
def test_a_program_gives_its_right_answer(read, name):
    body, wanted = RIGHT[name]
    program = f"{BITS}{body} c = measure q;"
    if name == "a loop that a measurement ends" and takes_counters_for_parameters():
        with pytest.raises(ValueError, match="This Qiskit takes such a counter"):
            read(program)
    else:
        assert outcomes(read(program)) == {wanted}


def test_a_subroutine_returns_what_it_measured(read):
    both = (
        "def both(qubit[2] a) -> bit[2] {"
        "bit[2] b; b[0] = look(a[0]); b[1] = look(a[1]); return b; }"
    )
    assert outcomes(read(f"{BITS}{LOOK} x q[0]; c[1] = look(q[0]);")) == {"010"}
    assert outcomes(read(f"{BITS}{LOOK} {both} x q[1]; c[1:2] = both(q[0:1]);")) == {"100"}


def test_the_syndrome_of_a_repetition_code_mends_each_flip(read):
    program = """
    qubit[3] q; qubit[2] a; bit[3] c; bit[2] s;
    def syndrome(qubit[3] d, qubit[2] a) -> bit[2] {
        cx d[0], a[0]; cx d[1], a[0]; cx d[1], a[1]; cx d[2], a[1];
        return measure a;
    }
    x q[FLIPPED]; s = syndrome(q, a);
    if (s[0] && !s[1]) x q[0];
    if (int[2](s) == 3) x q[1];
    if ((s[0] ^ s[1]) && s[1]) x q[2];
    c = measure q;"""
    found = [outcomes(read(program.replace("FLIPPED", each))) for each in "012"]
    assert found == [{"01 000"}, {"11 000"}, {"10 000"}]


CONDITIONS = {
    "c[0] && c[1] || !c[2]": lambda c, n: (c[0] and c[1]) or not c[2],
    "c[0] ^ c[1] ^ c[2]": lambda c, n: sum(c) % 2,
    "c[0] == c[2]": lambda c, n: c[0] == c[2],
    "c[1] != 1": lambda c, n: not c[1],
    "c": lambda c, n: n,
    "c >= 5": lambda c, n: n >= 5,
    "2 < uint[2](c[1:2])": lambda c, n: n >> 1 > 2,
    "int[3](c) < -1": lambda c, n: 4 <= n < 7,
    '(c & "101") == 1': lambda c, n: n & 5 == 1,
    "(c >> 1) == 2 || ~c == 6": lambda c, n: n >> 1 == 2 or n == 1,
}


@pytest.mark.parametrize("condition", CONDITIONS)
def test_a_condition_holds_for_the_right_bits(read, condition):
    circuit = read(
        f"{BITS} qubit f; bit d; h q; c = measure q; if ({condition}) x f; d = measure f;"
    )
    wanted = {
        f"{int(bool(CONDITIONS[condition](bits[::-1], number)))} {number:03b}"
        for number, bits in enumerate(product((0, 1), repeat=3))
    }
    assert outcomes(circuit, shots=128) == wanted


REFUSED = {
    "int k = 0; c[0] = measure q[0];\nif (c[0]) { k = 1; } x q[k];": "assignment depends on a meas",
    'c[1] = measure q[1];\nc[0] = "1";': "assignment to 'c' lasts",
    "c[0] = measure q[0];\nrx(c[0]) q[1];": "depends on a measurement",
    "c = measure q; bool b = c[0]; c = measure q;\nif (b) x q;": "measured into again",
    "c = measure q; bool b = c[0]; while (c[1]) {\nif (b) x q; c = measure q; }": "copy of a meas",
    "c = measure q;\nif (c[0] + c[1] == 1) x q;": "operator '\\+'",
    f"{LOOK} c = measure q;\nif (c[0] && look(q[1])) x q;": "subroutine acts on qubits",
    "def f(bit b) -> int {\nif (b) return 1; return 0; } c = measure q; f(c[0]);": "return dep",
    "extern decode(bit[3]) -> bit; c = measure q;\nif (decode(c)) x q;": "'decode'.*extern",
    "\nstretch s;": "stretch",
    "\ndefcal x $0 { }": "defcal",
    "\n#pragma braket verbatim\n": "pragma",
    "\nx q[3];": "index 3 is outside",
    "\nx q[2:1];": "empty",
    "\ncx q[0], q[0];": "same qubit twice",
    "\nrx q[0];": "takes 1 angles",
    "\nrx(1 / 0) q[0];": "by zero",
    "\nx $0;": "physical",
    "const int n = 1;\nn = 2;": "'n' cannot be assigned",
    "\ndelay[1ns + 1dt] q;": "ns and dt",
}


@pytest.mark.parametrize("body", REFUSED)
def test_a_refusal_names_the_line_and_the_construct(read, body):
    with pytest.raises(ValueError, match=f"line 5: .*{REFUSED[body]}"):
        read(BITS + body)


@pytest.mark.parametrize(
    ("body", "limit"),
    [
        ("def f() { f(); } f();", "64 levels"),
        ("bit[90000] b; while (true) { b = b; }", "classical steps"),
        ("c = measure q; bool b = c[0]; while (true) { b = b ^ (b && c[1]); }", "terms"),
        ("float f = 2.0; while (true) { f *= f; }", "1e308"),
        ("for int i in [0:10**12] { }", "classical steps"),
    ],
)
def test_a_program_that_would_not_end_meets_a_limit(read, body, limit):
    with pytest.raises(ValueError, match=limit):
        read(BITS + body)


@pytest.mark.parametrize("body", ["\nrx(3/2*pi) q;", "\nfloat turn = 3/2;\nrx(turn * pi) q;"])
def test_a_division_that_changes_an_angle_warns_with_its_line(read, body):
    with pytest.warns(FileWarning, match="line 5: integers divide as integers"):
        assert outcomes(read(f"{BITS}{body} c = measure q;")) == {"111"}


@pytest.mark.filterwarnings("error")
def test_a_division_that_is_meant_or_exact_does_not_warn(read):
    body = "int half = 3 / 2; rx(half * pi) q[3 / 2]; rx(4 / 2 * pi / 2) q[0]; c = measure q;"
    assert outcomes(read(BITS + body)) == {"011"}


def test_the_command_prints_what_the_file_warns_of(tmp_path, capsys):
    body = 'qubit q; bit c;\nbit flag = "1";\nif (flag) rx(1/2*pi) q; c = measure q;'
    (path := tmp_path / "program.qasm").write_text(HEAD + body)
    assert main(["run", str(path), "--backend", "fake_manila", "--shots", "512"]) == 0
    printed = capsys.readouterr().err
    assert re.search("warning: .*line 4: 'flag' is assigned and never measured into", printed)
    assert re.search("warning: .*line 5: integers divide", printed)


def test_the_conditions_that_qiskit_exports_come_back(read):
    circuit = QuantumCircuit(4, 3)
    circuit.h(range(3))
    circuit.measure(range(3), range(3))
    first, second, third = circuit.clbits
    with circuit.if_test(expr.logic_or(expr.bit_xor(first, second), expr.logic_not(third))):
        circuit.x(3)
    with circuit.switch(circuit.cregs[0]) as case:
        with case(1, 6):
            circuit.x(3)
        with case(case.DEFAULT):
            circuit.x(0)
    circuit.measure_all()
    text = qasm3.dumps(circuit).split("\n", 2)[2]
    assert outcomes(read(text), 128) == outcomes(circuit, 128)


FURTHER = {
    "gpi(0.3)": [[0, np.exp(-0.3j)], [np.exp(0.3j), 0]],
    "gpi2(0.3)": np.array([[1, -1j * np.exp(-0.3j)], [-1j * np.exp(0.3j), 1]]) / 2**0.5,
    "ms(0.1, 0.3, 0.2)": Operator(MSGate(0.1, 0.3, 0.2)).reverse_qargs().data,
    "xy(pi)": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
    "pswap(pi / 2)": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
    "cphaseshift00(pi)": np.diag([-1, 1, 1, 1]),
    "cphaseshift01(pi)": np.diag([1, -1, 1, 1]),
    "cphaseshift10(pi)": np.diag([1, 1, -1, 1]),
}


@pytest.mark.parametrize("gate", FURTHER)
def test_other_providers_gates_have_their_matrices(read, gate):
    operands = "q[0]" if len(FURTHER[gate]) == 2 else "q[1], q[0]"
    circuit = read(
        f"qubit[{len(FURTHER[gate]) // 2}] q; bit c; {gate} {operands}; c = measure q[0];"
    )
    assert Operator(circuit.remove_final_measurements(False)).equiv(FURTHER[gate])


def random_statement(rng):
    first, second = (f"q[{qubit}]" for qubit in rng.permutation(3)[:2])
    angle = rng.choice(["pi / 3", "-0.7", "2 * pi / 5", "1.5 ** 2", "cos(1.0)", "6 / 2"])
    modifier = rng.choice(["", "", "inv @ ", "pow(2) @ ", "pow(-1) @ "])
    gate = rng.choice(
        [
            f"{rng.choice(['h', 'sx', 't', 'sdg'])} {first}",
            f"{rng.choice(['rx', 'phase', 'p'])}({angle}) {first}",
            f"{rng.choice(['cphase', 'cry', 'own'])}({angle}) {first}, {second}",
            f"ctrl @ h {first}, {second}",
            f"cx {first}, {second}",
            "ry(0.4) q",
        ]
    )
    return (
        f"for int i in [0:1] {{ {modifier}{gate}; }}"
        if rng.random() < 0.2
        else f"{modifier}{gate};"
    )


@pytest.mark.parametrize("seed", range(12))
def test_an_unused_constant_or_a_subroutine_does_not_change_a_program(read, seed):
    rng = np.random.default_rng(seed)
    start = "gate own(t) a, b { cx a, b; rz(t / 2) b; } " + BITS
    statements = [random_statement(rng) for _ in range(10)]
    plain = read(f"{start}{''.join(statements)} c = measure q;")
    assert read(f"const int unused = 1; {start}{''.join(statements)} c = measure q;") == plain
    cuts = sorted(rng.integers(11, size=2))
    head, inner, tail = ("".join(each) for each in np.split(statements, cuts))
    routines = (
        f"def inner(qubit[3] q) {{ {inner} }}"
        f"def rest(qubit[3] q) -> bit[3] {{ inner(q); {tail} return measure q; }}"
    )
    assert read(f"{start}{routines}{head} c = rest(q);") == plain
    # Qiskit's importer knows no functions.
    theirs = qasm3.loads(
        HEAD
        + start
        + "".join(statements).replace("cos(1.0)", str(np.cos(1))).replace("1.5 ** 2", "2.25")
    )
    unrolled = transpile(theirs, basis_gates=["u", "cx", "for_loop"], optimization_level=0)
    assert Operator(plain.remove_final_measurements(False)).equiv(UnrollForLoops()(unrolled))
