"""``sgem validate``."""

import io
import json
import re
from pathlib import Path

import pytest

from sgem_primitive import MitigatedSampler
from sgem_primitive._cli import backends
from sgem_primitive._cli.known_circuits import DEVICE_SIZES, large_circuits, small_circuits
from sgem_primitive._cli.main import main
from sgem_primitive._cli.peers import peer_distributions, peer_means
from sgem_primitive._results.pub_result import contents_of

from ..helpers import Recorder, ghz, ghz_ideal, native, noise_model
from ..testbed.cloud import INSTANCE, Cloud
from ..testbed.dynamic_algorithms import exact_output
from ..testbed.metrics import tvd


@pytest.fixture(autouse=True)
def account(cloud, monkeypatch, tmp_path):
    monkeypatch.setattr(backends, "QiskitRuntimeService", lambda: cloud.service)
    monkeypatch.chdir(tmp_path)


def test_the_known_answers_are_right():
    assert max(tvd(each.ideal, exact_output(each.circuit)) for each in small_circuits()) < 1e-9
    wide, deep = large_circuits(DEVICE_SIZES, most_qubits=6)
    assert {key.count("1") % 2 for key in exact_output(wide.circuit)} == {0}
    output = exact_output(deep.circuit)
    for bits, mean in deep.ideal.items():
        signs = {key: (-1) ** sum(int(key[~bit]) for bit in bits) for key in output}
        assert mean == pytest.approx(sum(signs[key] * p for key, p in output.items()))


def test_the_peers_undo_what_they_can():
    """Each cx depolarises a Bell pair by 10%, and each readout flips 5% of the bits."""
    sampler = MitigatedSampler(Recorder(noise_model(0.1, 0.05)), seed=1)
    (binding,) = contents_of(sampler.run([native(ghz(2))], shots=100_000).result()[0]).at()
    means = {name: values[0] for name, values in peer_means(binding, [[0, 1]]).items()}
    assert means == pytest.approx({"readout only": 0.9, "ZNE": 1}, abs=0.02)
    errors = {
        name: tvd(p.to_dict(), ghz_ideal(2)) for name, p in peer_distributions(binding).items()
    }
    assert errors == pytest.approx({"readout only": 0.05, "ZNE": 0}, abs=0.012)


def test_a_large_and_slow_device_takes_under_a_minute(monkeypatch, capsys):
    large = Cloud("Miami")  # it waits 4 ms between shots
    monkeypatch.setattr(backends, "QiskitRuntimeService", lambda: large.service)
    monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
    assert main(["validate", "--backend", large.name]) == 1
    out = capsys.readouterr().out
    assert "circuits of 1,024 shots" in out
    assert 10 < float(re.search(r"device seconds: ([\d.]+)", out)[1]) < 60


@pytest.mark.parametrize("answer", ["n\n", ""])
def test_it_shows_the_cost_and_spends_nothing_unasked(cloud, monkeypatch, capsys, tmp_path, answer):
    monkeypatch.setattr("sys.stdin", io.StringIO(answer))
    assert main(["validate", "--backend", "ibm_manila"]) == 1
    out, err = capsys.readouterr()
    assert out.index("circuits of 4,096 shots") < out.index("Spend this")
    assert ("--yes" in err, cloud.jobs, list(tmp_path.iterdir())) == (True, [], [])


def test_yes_submits_without_asking(cloud, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    cloud.faults["program_run", 0] = 401
    assert (main(["validate", "--backend", "ibm_manila", "--yes"]), cloud.attempts) == (1, 1)


def keys_of(saved):
    circuits = saved["circuits"] + saved.get("large_circuits", [])
    return {*saved, *(key for each in circuits for key in (*each, *each["errors"]))}


@pytest.mark.parametrize("flags", ["ibm_manila", "fake_manila"])
def test_it_compares_the_errors_and_saves_what_can_be_shared(
    cloud, monkeypatch, capsys, tmp_path, flags
):
    monkeypatch.setattr("sys.stdin", io.StringIO("y\n" if flags == "ibm_manila" else ""))
    shots = 2048 if flags == "ibm_manila" else 8192  # at 2,048 one seed in 60 fails on the fake
    assert main(f"validate --seed 1 --shots {shots} --backend {flags}".split()) == 0
    out, (data, picture) = capsys.readouterr().out, sorted(tmp_path.iterdir())
    saved = json.loads(text := data.read_text())
    assert {each["kind"] for each in saved["circuits"]} == {"peaked", "broad", "dynamic"}
    raw, readout, mitigated = (
        sum(each["errors"][name] for each in saved["circuits"])
        for name in ("raw", "readout only", "mitigated")
    )
    assert mitigated < readout < raw
    for each in saved["large_circuits"]:
        errors = each["errors"]
        assert max(errors["mitigated"], errors["ZNE"]) < errors["raw"] / 2
        assert f"{errors['ZNE']:.3f}" in out
    assert [each["kind"] for each in saved["large_circuits"]] == ["wide", "deep"]
    for earlier in (Path(__file__).parents[1] / "data").glob("validation-*.json"):
        assert keys_of(json.loads(earlier.read_text())) <= keys_of(saved)
    assert f"{saved['circuits'][0]['estimated_error']:.3f}" in out
    assert saved["simulated"] or f"at most {cloud.shots:,} shots" in out
    assert not any(secret in text for secret in (INSTANCE, "job-", "batch-"))
    correction = saved["gate_correction"]
    assert correction["wrong_share"] < 0.15 + 2 * correction["resolution"] < 0.75
    assert f"{correction['wrong_share']:.0%} was wrong" in out
    assert picture.read_bytes()[1:4] == b"PNG"
