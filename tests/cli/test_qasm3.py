"""An OpenQASM 3 program has one meaning: it is read rightly, or refused with its line."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3, transpile
from qiskit.quantum_info import Operator
from qiskit.transpiler.passes import UnrollForLoops

from sgem_primitive import MitigatedSampler
from sgem_primitive._cli.files import FileWarning, read_circuit
from sgem_primitive._cli.main import main

from ..qasm import HEAD, outcomes

BITS = "qubit[3] q; bit[3] c;\n"
ATTEMPT = "def attempt(qubit a) -> bit { x a; return measure a; }"
LOOK = "def look(qubit a) -> bit { bit b; b = measure a; return b; }"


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
    "a range whose steps pass over its end": ("x q[0:2:3];", "101"),
    "a slice that a subroutine changes": (
        "def set(mutable array[int[8], #dim=1] a) { a[0] = 2; }"
        "array[int[8], 3] a = {0, 0, 0}; set(a[2:-1:1]); x q[a[2]];",
        "100",
    ),
    "a loop that skips by known bits": (
        "def put(bit[3] w, qubit[3] r) { for int i in [0:2] { if (!w[i]) continue; x r[i]; } }"
        'put("110", q);',
        "110",
    ),
    "the same in a loop that measures other bits": (
        'const bit[3] k = "101"; for int i in [0:2] { bit on = k[i]; if (!on) continue; x q[i];'
        "c[i] = measure q[i]; }",
        "101",
    ),
    "a loop that a measurement ends through an alias": (
        "let a = c; for int i in [0:3] { x q[0]; c[0] = measure q[0]; if (a[0]) break; }",
        "001",
    ),
    "a second attempt": (
        f"{ATTEMPT} c[0] = attempt(q[0]); if (c[0]) {{ c[0] = attempt(q[0]); }}",
        "000",
    ),
    "attempts until one succeeds": (
        f"{ATTEMPT} x q[0]; while (!c[0]) {{ c[0] = attempt(q[0]); x q[1]; }}",
        "001",
    ),
    "attempts that break": (
        f"{ATTEMPT} x q[0]; while (true) {{ if (attempt(q[0])) break; x q[1]; }}",
        "011",
    ),
    "a variable that is set and read under one condition": (
        "int k; x q[0]; c = measure q; if (c[0]) { k = 2; x q[k]; } k = 1; x q[k];",
        "111",
    ),
    "a box": ("box { x q[0]; cx q[0], q[1]; }", "011"),
    "the inverse of a controlled cu": (
        "gate g a, b, t { ctrl @ cu(0, 0, 0, pi / 2) a, b, t; } h q[0]; x q[1];"
        "g q[0], q[1], q[2]; inv @ g q[0], q[1], q[2]; h q[0];",
        "010",
    ),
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


def test_the_specifications_repeat_until_success_runs(read):
    program = """
    def segment(qubit[2] anc, qubit psi) -> bit[2] {
        bit[2] b; reset anc; h anc; measure anc -> b; return b;
    }
    qubit psi; qubit[2] anc; bit[2] flags = "11"; bool done = false;
    while (int[2](flags) != 0) { flags = segment(anc, psi); }
    while (!done) { h psi; done = measure psi; }"""
    assert outcomes(read(program)) == {"1 00"}


OUTCOMES = {
    "bit other; output bit answer; h q; other = measure q[0]; reset q; x q;"
    "answer = measure q[1];": "1",
    "output bit answer; x q[1]; c = measure q; answer = c[1];": "1",
    "output uint[3] number; x q[1]; c = measure q; number = uint[3](c);": "010",
    "def clear(qubit a) { bit b = measure a; if (b) x a; } h q[0]; clear(q[0]);"
    "c = measure q;": "000",
    "h q[0]; measure q[0]; reset q; if (true) { bit b = measure q[1]; } c = measure q;": "000",
    "def f(bit on, qubit a) -> bit { bit b; if (on) b = measure a; return b; } x q[1:2];"
    "c = measure q; c[1] = f(c[0], q[2]);": "100",
    "x q[2]; bool seen = measure q[2]; bool unused; int k = 1; c = measure q;": "1 100",
}


@pytest.mark.filterwarnings("ignore:.*holds more than gates")
@pytest.mark.parametrize("body", OUTCOMES)
def test_outcomes_hold_the_programs_own_bits(read, body, cloud):
    circuit = transpile(read(BITS + body), cloud.backend)
    data = MitigatedSampler(cloud.backend).run([circuit], shots=256).result()[0].data
    likeliest = [Counter(bits.get_bitstrings()).most_common(1)[0][0] for bits in data.values()]
    assert " ".join(reversed(likeliest)) == OUTCOMES[body]


def test_a_program_with_no_bits_gives_what_it_measures(read):
    assert outcomes(read("qubit[2] q; x q[1]; measure q;")) == {"10"}


@pytest.mark.parametrize(
    "text",
    [
        "bit[1] c;\nU(pi, 0, pi) $0;\nc[0] = measure $0;",
        "qreg q[1]; creg c[1]; x q; c = measure q;",
        'include "qelib1.inc"; qreg bit[1]; creg qubit[1]; x bit; measure bit -> qubit;',
    ],
)
def test_a_file_needs_no_version_line(text, tmp_path):
    (tmp_path / "program.qasm").write_text(text)
    assert outcomes(read_circuit(tmp_path / "program.qasm")) == {"1"}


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
    "c[0:1] < c[1:2]": lambda c, n: n % 4 < n >> 1,
    "int[2](c[0:1]) >= uint[2](c[1:2])": lambda c, n: n % 4 - 4 * c[1] >= n >> 1,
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
    "c = measure q; while (c[0]) { bit b; if (c[1]) b = measure q[1];\nif (b) x q;"
    "c = measure q; }": "cannot set a bit back",
    "array[int, 1] a = {0}; c = measure q; def f(mutable array[int, 1] b) {\nb[0] = 1; }"
    "if (c[0]) f(a);": "assignment depends on a meas",
    "array[int, 2] a; def f(mutable array[int, 1] b) { b[0] = 1; }\nf(a[{1}]);": "set of indices",
    "\nbox[10ns] { x q; }": "box with a duration",
    "\nx q[rotl(1, 1)];": "declared with a size",
    "\nx q[1.5 << 1];": "'<<' cannot join 1.5 and 1",
    "\nrx(sqrt(-1.0)) q;": "sqrt has no value at -1",
    "\nrx(sin(1, 2)) q;": "'sin' takes 1 arguments",
    "\nrx(1im) q;": "real number",
    "int n = 3;\nfor int i in n { }": "runs over a range",
    "def f() -> int {\n} x q[f()];": "without returning",
    "\nx q[0:3];": "index 3 is outside",
    "int k = 0; c = measure q; while (c[0]) { x q[k];\nk = 1; c = measure q; }": "assignment dep",
    "c = measure q; array[bool, 1] a = {c[0]}; while (c[1]) {\nif (a[0]) x q;"
    "c = measure q; }": "copy of a meas",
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


@pytest.mark.parametrize(
    "body",
    [
        "\nctrl @ U(pi, 0, pi) q[0], q[1];",
        "\nnegctrl @ inv @ u3(1, 2, 3) q[0], q[1];",
        "gate g a { u2(0, pi) a; }\nctrl @ g q[0], q[1];",
    ],
)
def test_a_phase_that_the_specification_disputes_warns_under_a_control(read, body):
    with pytest.warns(FileWarning, match="line 5: the specification gives U"):
        read(f"{BITS}{body} c = measure q;")


@pytest.mark.filterwarnings("error")
def test_it_does_not_warn_where_that_phase_cannot_show(read):
    body = """gate g a { U(1, 0, 0) a; x a; inv @ U(1, 2, 3) a; } ctrl @ g q[0], q[1];
    ctrl @ U(0, 1, 2) q[0], q[1]; ctrl @ u3(1, 2, -2) q[0], q[1]; U(pi, 0, pi) q[2];"""
    assert outcomes(read(f"{BITS}{body} c = measure q;")) == {"100"}


def test_the_command_prints_what_the_file_warns_of(tmp_path, capsys):
    body = 'qubit q; bit c;\nbit flag = "1";\nif (flag) rx(1/2*pi) q; c = measure q;'
    (path := tmp_path / "program.qasm").write_text(HEAD + body)
    assert main(["run", str(path), "--backend", "fake_manila", "--shots", "512"]) == 0
    printed = capsys.readouterr().err
    assert re.search("warning: .*line 4: 'flag' is assigned and never measured into", printed)
    assert re.search("warning: .*line 5: integers divide", printed)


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


@pytest.mark.parametrize(
    "body",
    [
        "\noutput int face; face = 0; for int n in [0:2] { face <<= 1; face |= toss(q[n]); }",
        "\nint face = 0; for int n in [0:2] { face <<= 1; face |= toss(q[n]); }",
        "c = measure q;\noutput bool face; face = c[0] && c[1];",
        "c = measure q;\noutput int face; face = 0; if (c[0]) { face = 6; }",
    ],
)
def test_an_outcome_that_is_computed_from_measured_bits_is_named(read, body):
    toss = "def toss(qubit a) -> bit { h a; bit side = measure a; return side; } "
    head = BITS if body.startswith("c") else BITS.replace("bit[3] c;", "")
    with pytest.raises(ValueError, match="line 5: 'face' is computed from measured bits"):
        read(head + toss + body)
