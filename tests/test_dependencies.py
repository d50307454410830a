"""We load only what a call needs, and use nothing that a dependency is about to remove."""

import subprocess
import sys
import traceback
import warnings
from pathlib import Path

import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.utils import deprecate_func

import sgem_primitive
from sgem_primitive import MitigatedEstimator, MitigatedSampler, load_result, save_result
from sgem_primitive._cli.main import main

from .helpers import Recorder, fake, ghz, native

PACKAGE = str(Path(sgem_primitive.__file__).parent)
DEPRECATIONS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)


def run_python(*lines):
    done = subprocess.run([sys.executable, "-c", "\n".join(lines)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]


def test_mitigating_counts_loads_neither_runtime_nor_aer():
    run_python(
        "import sys",
        "from sgem_primitive import mitigate_counts",
        "calibration = [('0', {'0': 90, '1': 10}), ('1', {'1': 90, '0': 10})]",
        "mitigate_counts({'0': 70, '1': 30}, calibration)",
        "assert not {'qiskit_ibm_runtime', 'qiskit_aer'} & sys.modules.keys()",
    )


def test_the_package_imports_without_what_runtime_has_deprecated_and_without_a_warning():
    run_python(
        "import sys, warnings, qiskit_ibm_runtime",
        "vars(qiskit_ibm_runtime).pop('server_side', None)",
        "private = 'api.exceptions', 'fake_provider.fake_backend'",
        "for name in ('server_side', 'options.utils', *private):",
        "    sys.modules['qiskit_ibm_runtime.' + name] = None",
        "warnings.filterwarnings('error', module='sgem_primitive')",
        "from sgem_primitive import *",
        "import sgem_primitive._cli.main",
    )


def test_the_package_needs_neither_mthree_nor_matplotlib():
    hidden = "import sys; sys.modules.update(mthree=None, matplotlib=None)"
    code = f"{hidden}; import sgem_primitive._cli.main; print('ok'); import sgem_primitive.plots"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.stdout == "ok\n"
    assert "Plots need matplotlib" in ran.stderr


@pytest.fixture
def our_deprecations():
    """The warnings that name our code, or that come from a function which our code has called."""
    found = []

    def show(message, category, filename, *_):
        callers = [frame.filename for frame in traceback.extract_stack()[-5:]]
        is_ours = any(name.startswith(PACKAGE) for name in (filename, *callers))
        if issubclass(category, DEPRECATIONS) and is_ours:
            found.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = show
        yield found


def test_our_code_causes_no_deprecation_warning(our_deprecations, cloud, tmp_path):
    circuit = native(ghz(), fake())
    job = MitigatedSampler(cloud.backend, reuse=True).run([circuit], shots=512)
    save_result(job.result(), tmp_path / "result")
    load_result(tmp_path / "result")[0].remitigate().expectation_value("ZZI")
    MitigatedSampler(cloud.backend).resume(job.job_id()).result()
    MitigatedSampler(cloud.backend).cost([circuit])
    MitigatedEstimator(Recorder()).run([(native(ghz(2, False)), "XX")], precision=0.05).result()
    text = qasm3.dumps(ghz()).replace("h q[0];", "pow(0.5) @ x q[0]; ctrl @ inv @ s q[0], q[1];")
    (tmp_path / "ghz.qasm").write_text(text)
    assert main(["run", str(tmp_path / "ghz.qasm"), "--backend", "fake_manila"]) == 0
    assert our_deprecations == []


def test_a_deprecation_of_what_we_use_would_be_noticed(our_deprecations, monkeypatch):
    deprecated = deprecate_func(since="9.0")(QuantumCircuit.copy_empty_like)
    monkeypatch.setattr(QuantumCircuit, "copy_empty_like", deprecated)
    MitigatedSampler(Recorder()).run([native(ghz())], shots=512).result()
    assert any("copy_empty_like" in message for message in our_deprecations)
