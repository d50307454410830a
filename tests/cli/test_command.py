"""The sgem command."""

import io
import json
import subprocess
import sys

import pytest
from qiskit import qasm2, qasm3, qpy
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.accounts import AccountNotFoundError

from sgem_primitive import load_result
from sgem_primitive._cli import backends, files
from sgem_primitive._cli.main import main

from ..helpers import counts_of, ghz, ghz_ideal
from ..testbed.metrics import tvd

QASM2 = qasm2.dumps(ghz())


def as_qpy(*circuits):
    content = io.BytesIO()
    qpy.dump(circuits, content)
    return content.getvalue()


@pytest.fixture(autouse=True)
def no_account(monkeypatch):
    def service():
        raise AccountNotFoundError("Unable to find account.")

    monkeypatch.setattr(backends, "QiskitRuntimeService", service)


@pytest.fixture
def run(tmp_path, capsys):
    def run(content, *flags, backend="fake_manila"):
        path = tmp_path / "circuit"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            code = main(["run", str(path), "--backend", backend, *map(str, flags)])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_json_saving_and_a_plot(run, tmp_path):
    flags = ["--json", "--save", tmp_path / "r.sgem", "--plot", tmp_path / "r.png", "--seed", 1]
    code, out, err = run(as_qpy(ghz()), *flags, "--method", "sgem", "--k", 2, "--shots", 2000)
    shown = json.loads(out)
    assert (code, err, shown["simulated"]) == (0, "", True)
    assert [shown["report"][key] for key in ("method", "k", "shots")] == ["sgem", 2, 2000]
    assert tvd(shown["mitigated"], ghz_ideal()) < tvd(shown["raw"], ghz_ideal()) / 2
    assert tvd(counts_of(load_result(tmp_path / "r.sgem")[0]), shown["mitigated"]) < 0.001
    assert (tmp_path / "r.png").read_bytes()[1:4] == b"PNG"


def test_the_module_prints_a_table_even_on_an_ascii_console(tmp_path, monkeypatch):
    (tmp_path / "ghz.qasm").write_text(qasm3.dumps(ghz()))
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    command = ["-m", "sgem_primitive", "run", tmp_path / "ghz.qasm", "--backend", "fake_manila"]
    lines = subprocess.check_output([sys.executable, *command], text=True).splitlines()
    assert {line.split()[0] for line in lines[1:3]} == {"000", "111"}
    assert {"verdict        good", "backend        fake_manila (simulated)"} <= set(lines)


@pytest.mark.parametrize("dumps", [qasm2.dumps, qasm3.dumps])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_comments_change_nothing(tmp_path, dumps, encoding, newline):
    text = "// Döbler, café; OPENQASM 9\n" + dumps(ghz()).replace(";\n", "; // é\n")
    (tmp_path / "file").write_bytes(text.replace("\n", newline).encode(encoding))
    assert files.read_circuit(tmp_path / "file") == ghz()


def test_a_real_name_goes_to_the_saved_account(run, cloud, monkeypatch):
    monkeypatch.setattr(backends, "QiskitRuntimeService", lambda: cloud.service)
    code, out, _ = run(QASM2, "--shots", 100, backend="ibm_manila")
    assert (code, "backend        ibm_manila\n" in out, len(cloud.jobs)) == (0, True, 2)


BAD = {
    "is empty": ("// nothing", [], {}),
    "not OpenQASM 2, OpenQASM 3 or QPY": (b"\x89PNG\r\n\x1a\n\xff", [], {}),
    "not valid OpenQASM 2: line 5": (QASM2.replace("h q", "nope q"), [], {}),
    "not valid OpenQASM 3: line 2": ("OPENQASM 3;\nqubit[2 q;", [], {}),
    "damaged": (as_qpy(ghz())[:90], [], {}),
    "holds 2 circuits": (as_qpy(ghz(), ghz()), [], {}),
    "measures nothing": (qasm2.dumps(ghz(3, False)), [], {}),
    "unbound parameters (a)": ("OPENQASM 3; input float a; qubit q; U(a,0,0) q;", [], {}),
    "more than 100,000 bits": ("OPENQASM 2.0; qreg q[4000000000];", [], {}),
    "include fake_jakarta": (QASM2, [], {"backend": "fake_jakartaa"}),
    "no saved IBM account": (QASM2, [], {"backend": "ibm_nowhere"}),
    "fake_manila has 5": (qasm2.dumps(ghz(6)), [], {}),
    "too wide to simulate": (qasm2.dumps(ghz(25)), [], {"backend": "fake_cairo"}),
    "--shots: must be": (QASM2, ["--shots", 0], {}),
    "at most the limit of 10,000,000": (QASM2, ["--shots", 10**9], {}),
    "on the physical qubits that it names": (
        "OPENQASM 3; bit c; cx $0, $4; c = measure $4;",
        [],
        {},
    ),
    "no folder": (QASM2, ["--save", "missing/r.sgem"], {}),
    "end it in .png": (QASM2, ["--plot", "r.doc"], {}),
    "different files": (QASM2, ["--plot", "r.png", "--save", "r.png"], {}),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_gets_one_line_and_spends_nothing(run, monkeypatch, cause):
    monkeypatch.setattr(SamplerV2, "run", lambda *_, **__: pytest.fail("A job was submitted."))
    content, flags, options = BAD[cause]
    code, out, err = run(content, *flags, **options)
    assert cause in err
    assert (code != 0, out, err.count("\n")) == (True, "", 1)


def test_a_missing_or_oversized_file(run, monkeypatch, capsys):
    assert main(["run", "missing.qasm", "--backend", "fake_manila"]) == 1
    assert "missing.qasm: No such file" in capsys.readouterr().err
    monkeypatch.setattr(files.limits, "MAX_FILE_MEGABYTES", 1)
    assert "limit of 1 MB" in run(" " * 2**20 + QASM2)[2]
