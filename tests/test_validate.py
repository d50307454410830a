"""``sgem validate``."""

import io
import json

import pytest

from benchmarks.dynamic_algorithms import exact_output
from benchmarks.metrics import tvd
from sgem_primitive._cli import backends
from sgem_primitive._cli.known_circuits import known_circuits
from sgem_primitive._cli.main import main

from .cloud import INSTANCE


@pytest.fixture(autouse=True)
def account(cloud, monkeypatch, tmp_path):
    monkeypatch.setattr(backends, "QiskitRuntimeService", lambda: cloud.service)
    monkeypatch.chdir(tmp_path)


def test_the_known_answers_are_right():
    assert max(tvd(each.ideal, exact_output(each.circuit)) for each in known_circuits()) < 1e-9


@pytest.mark.parametrize("answer", ["n\n", ""])
def test_it_shows_the_cost_and_spends_nothing_unasked(cloud, monkeypatch, capsys, tmp_path, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert main(["validate", "--backend", "ibm_manila"]) == 1
    out, err = capsys.readouterr()
    assert out.index("shots") < out.index("Spend this")
    assert ("--yes" in err, cloud.jobs, list(tmp_path.iterdir())) == (True, [], [])


@pytest.mark.parametrize("flags", ["ibm_manila", "ibm_manila --yes", "fake_manila"])
def test_it_compares_the_errors_and_saves_what_can_be_shared(
    cloud, monkeypatch, capsys, tmp_path, flags
):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n" * (flags == "ibm_manila")))
    assert main(f"validate --seed 1 --shots 2048 --backend {flags}".split()) == 0
    out, (data, picture) = capsys.readouterr().out, sorted(tmp_path.iterdir())
    saved = json.loads(text := data.read_text())
    assert {each["kind"] for each in saved["circuits"]} == {"peaked", "broad", "dynamic"}
    raw, readout, mitigated = (
        sum(each["errors"][name] for each in saved["circuits"])
        for name in ("raw", "readout only", "mitigated")
    )
    assert mitigated < readout < raw
    assert f"{saved['circuits'][0]['estimated_error']:.3f}" in out
    assert saved["simulated"] or f"at most {cloud.shots:,} shots" in out
    assert not any(secret in text for secret in (INSTANCE, "job-", "batch-"))
    assert picture.read_bytes()[1:4] == b"PNG"
