"""The docs' code and the examples run, and the docs say what the code and the results say."""

import dataclasses
import inspect
import io
import os
import re
import runpy
import subprocess
import sys
from contextlib import redirect_stdout
from importlib.metadata import version
from math import cos
from pathlib import Path

import numpy as np
import pytest

import sgem_primitive
from benchmarks import report
from benchmarks.__main__ import main as benchmarks

from .conftest import SEED

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
TUTORIAL, WIDE_EXAMPLE = "tutorial.md", "twenty-qubits.md"
TEXTS = {name: path.read_text(encoding="utf-8") for name, path in PAGES.items()}
EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(\n\n```text\n(?P<output>.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e-\d+)?%?")
CHANGING_ROWS = re.compile(r"^(job ran|states|limited by) .*\n", re.MULTILINE)  # of a report
REWRITES = "SGEM_REWRITE_OUTPUTS" in os.environ
# Other versions, and another seed, draw other shots than those that the pages show.
WRITTEN_WITH = {"qiskit": "2.6.", "qiskit-aer": "0.18.", "numpy": "2.4."}
HAS_SAME_SHOTS = not SEED and all(
    version(name).startswith(start) for name, start in WRITTEN_WITH.items()
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_code_on(page):
    """Run a page's examples as one script, and hold each to the output that the page shows."""
    names = {}

    def with_its_output(example):
        with redirect_stdout(io.StringIO()) as printed:
            exec(example["code"], names)
        output = printed.getvalue()
        if not REWRITES:
            assert_reads_alike(output, example["output"] or "")
        return f"```python\n{example['code']}```" + (f"\n\n```text\n{output}```" if output else "")

    rewritten = EXAMPLE.sub(with_its_output, TEXTS[page])
    if REWRITES:
        PAGES[page].write_text(rewritten, encoding="utf-8")
    return names


def assert_reads_alike(printed, shown, has_same_shots=HAS_SAME_SHOTS):
    """The words must be equal, and so must the numbers unless the shots are drawn otherwise."""
    printed, shown = (CHANGING_ROWS.sub("", text) for text in (printed, shown))
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split()
    for found, stated in zip(NUMBER.findall(printed), NUMBER.findall(shown), strict=True):
        rounding = 1.5 * as_number(re.sub(r"\d(?=.*\d)", "0", re.sub(r"\d", "1", stated)))
        slack = (
            {"rel": 0.02, "abs": abs(rounding)} if has_same_shots else {"rel": 0.15, "abs": 0.08}
        )
        assert as_number(found) == pytest.approx(as_number(stated), **slack)


def as_number(text):
    return float(text.replace(",", "").rstrip("%")) / (100 if text.endswith("%") else 1)


@pytest.mark.parametrize(
    "changed", ["mean 0.52 ± 0.013", "mean 0.49 ± 0.016", "mode 0.49 ± 0.013", "mean 0.49"]
)
def test_an_output_that_has_changed_is_noticed(changed):
    assert_reads_alike("mean 0.50 ± 0.012", "mean 0.49 ± 0.013", has_same_shots=True)
    with pytest.raises(AssertionError):
        assert_reads_alike(changed, "mean 0.49 ± 0.013", has_same_shots=True)


def test_the_wide_example_gives_what_it_says():
    names = run_code_on(WIDE_EXAMPLE)
    pub, imbalance, share = names["pub"], names["imbalance"], names["share_with_ten_particles"]
    assert (pub.report().solver, share(pub.raw) < 0.7, share(pub) > 0.95) == ("redraw", True, True)
    assert names["ends"] == pytest.approx(
        {"01": 0.59, "00": 0.18, "11": 0.18, "10": 0.05}, abs=0.06
    )
    ideal = (18 * cos(1) ** 2 + 2 * cos(1)) / 20  # the ends hop once, and the other sites twice
    stays = cos(0.5) ** 2  # the middle pair can hop unless just one of its sites has changed
    balanced = 1 - (stays**2 + (1 - stays) ** 2) * (1 - stays)
    assert f"{balanced:.2f}" in TEXTS[WIDE_EXAMPLE]
    assert abs(names["balanced"].value - balanced) < 3 * names["balanced"].std
    assert f"{ideal:.3f}" in TEXTS[WIDE_EXAMPLE]
    assert abs(imbalance.value - ideal) < 3 * imbalance.std < 0.04
    assert imbalance.raw_value < imbalance.value


def test_the_tutorials_loop_reaches_the_lowest_energy():
    raw, mitigated, ideal = np.mean(run_code_on(TUTORIAL)["path"][-10:], axis=0)
    assert ideal == pytest.approx(-2, abs=0.15)
    assert abs(mitigated - ideal) < abs(raw - ideal) / 2


@pytest.mark.parametrize(
    "page",
    [
        name
        for name, text in TEXTS.items()
        if "```python" in text and name not in (TUTORIAL, WIDE_EXAMPLE)
    ],
)
def test_the_code_on_a_page_prints_what_the_page_shows(page, cloud, monkeypatch):
    backend = cloud.backend
    monkeypatch.setattr(cloud.service, "least_busy", lambda: backend)
    monkeypatch.setattr("qiskit_ibm_runtime.QiskitRuntimeService", lambda: cloud.service)
    run_code_on(page)
    assert bool(cloud.jobs) == ("QiskitRuntimeService" in TEXTS[page])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        path = PAGES[page].parent / (target or page)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", TEXTS[path.name].lower(), re.MULTILINE)
            assert anchor in [each.replace("'", "").replace(" ", "-") for each in headings]


def test_the_reference_covers_every_public_name():
    arguments = inspect.signature(sgem_primitive.MitigatedSampler).parameters
    fields = [field.name for field in dataclasses.fields(sgem_primitive.Report)]
    for name in [*sgem_primitive.__all__, *arguments, *fields]:
        assert f"`{name}" in TEXTS["reference.md"]


@pytest.mark.parametrize("page", report.PAGES, ids=lambda path: path.name)
def test_tables_come_from_the_results(page):
    text = page.read_text(encoding="utf-8")
    assert report.filled(text) == text


def test_the_site_builds_with_every_public_name(tmp_path):
    settings = ["--config-file", ROOT / "docs" / "mkdocs.yml", "--site-dir", tmp_path]
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", *settings], check=True)
    api = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in sgem_primitive.__all__ if f'"sgem_primitive.{name}"' not in api] == []


def run_example(name, monkeypatch, capsys, *flags):
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(sys, "argv", [name, *flags])
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_the_demo(monkeypatch, capsys):
    distances = re.findall(r"\(TVD\) +(\S+) +(\S+)", run_example("demo.py", monkeypatch, capsys))
    assert [float(after) < float(before) / 2 for before, after in distances] == [True] * 3


@pytest.mark.parametrize("name", ["qaoa_maxcut", "vqe_ising"])
def test_the_variational_examples(name, monkeypatch, capsys):
    out = run_example(f"{name}.py", monkeypatch, capsys, "--qubits", "4", "--steps", "6")
    raw, mitigated = map(float, re.findall(r"mean error, \w+: (\S+)", out))
    assert mitigated < raw / 2
    assert Path(f"{name}.png").stat().st_size > 10_000


def test_the_comparison_on_a_users_own_file(capsys):
    Path("own.qasm").write_text(
        'OPENQASM 2.0; include "qelib1.inc"; qreg q[3]; creg c[2]; x q[0]; cx q[0], q[1];'
        "measure q[0] -> c[1]; measure q[2] -> c[0];"
    )
    benchmarks(["compare", "own.qasm", "--backend", "fake_manila", "--shots", "4096"])
    found = dict(re.findall(r"(raw|M3|default) (0\.\d+)", capsys.readouterr().out))
    assert max(float(found["M3"]), float(found["default"])) < float(found["raw"]) < 0.2
