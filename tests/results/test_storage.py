"""Saved results open whole, and can be mitigated again."""

import json
import pickle
import pickletools
import re
import warnings
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    load_result,
    save_result,
)

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native
from ..testbed.metrics import tvd

VERSION_1 = Path(__file__).parents[1] / "data" / "version-1.sgem"
VERSION_2 = VERSION_1.with_name("version-2.sgem")


def assert_same(first, second):
    assert dict(first.data.items()) == dict(second.data.items())
    assert dict(first.raw.data.items()) == dict(second.raw.data.items())
    assert first.report() == second.report()
    assert first.quasi_dist() == second.quasi_dist()


@pytest.fixture(scope="module")
def result():
    return (
        MitigatedSampler(Recorder(), method="gem", seed=1).run([native(ghz())], shots=8000).result()
    )


def test_a_version_1_file_opens_whole():
    twice_read, sweep, raw = load_result(VERSION_1)
    assert counts_of(twice_read) == {"000000": 159, "110110": 5, "111111": 134, "100100": 3}
    assert counts_of(sweep, 1) == {"11": 145, "00": 55}
    assert (raw.report().verdict, raw.data.c.num_shots) == ("unmitigated", 20)
    assert (twice_read.report().k, sum(counts_of(twice_read.raw).values())) == (4, 301)
    assert tvd(counts_of(twice_read.remitigate(k=2)), ghz_ideal(6)) < 0.1


def test_a_round_trip_changes_nothing(tmp_path):
    before = load_result(VERSION_1)
    save_result(before, tmp_path / "copy.sgem")
    for pair in zip(before, load_result(tmp_path / "copy.sgem"), strict=True):
        assert_same(*pair)
    assert_same(before[0], pickle.loads(pickle.dumps(before))[0])


def test_a_pickle_names_no_private_class_and_keeps_any_metadata():
    job = MitigatedSampler(Recorder(), seed=1).run([native(ghz())] * 2)
    estimates = MitigatedEstimator(Recorder(), seed=1).run([(native(ghz(2, False)), "ZZ")]).result()
    result, when = job.result(), datetime(2026, 1, 2)
    result[0].metadata["cooled"] = when
    pickled = pickle.dumps((job, result[1], estimates, estimates[0]))
    texts = {text for _, text, _ in pickletools.genops(pickled) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("sgem_primitive")} == {
        "sgem_primitive._execution.job",
        "sgem_primitive._results.saved_format",
    }
    new_job, second, new_estimates, estimate = pickle.loads(pickled)
    assert_same(result[0], new_job.result()[0])
    assert_same(result[1], second)
    assert new_job.result()[0].remitigate().metadata == result[0].metadata
    assert second.expectation_value("ZZI") == result[1].expectation_value("ZZI")
    assert estimate.data.evs == new_estimates[0].data.evs == estimates[0].data.evs


def test_a_pickle_of_a_newer_release_is_refused_with_the_cause(result, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sgem_primitive._results.saved_format.VERSION", 99)
        pickled = pickle.dumps(result)
    with pytest.raises(ValueError, match=r"pickle has format version 99.*Upgrade"):
        pickle.loads(pickled)


def test_a_file_keeps_what_was_added_to_the_metadata(tmp_path):
    (pub,) = load_result(VERSION_2)[:1]
    pub.metadata["sample"] = "second cooldown"
    save_result(pub, tmp_path / "run.sgem")
    (loaded,) = load_result(tmp_path / "run.sgem")
    assert loaded.metadata["sample"] == "second cooldown"
    assert "sample" not in loaded.raw.metadata


def test_a_runtime_result_is_saved_with_its_metadata(tmp_path):
    before = MitigatedSampler(fake(), k=2).run([native(ghz(), fake())], shots=1000).result()
    save_result(before, tmp_path / "run.sgem")
    after = load_result(tmp_path / "run.sgem")
    assert_same(before[0], after[0])
    assert (after.metadata.keys(), after[0].metadata) == (
        before.metadata.keys(),
        before[0].metadata,
    )


def test_a_loaded_result_is_mitigated_again_with_other_settings(result, tmp_path):
    save_result(result[0], tmp_path / "run.sgem")
    pub = load_result(tmp_path / "run.sgem")[0]
    assert_same(pub.remitigate(), result[0])
    assert set(counts_of(pub.remitigate(method="sgem", k=2))) == {"000", "111"}
    assert tvd(counts_of(pub.remitigate(method="pooled")), ghz_ideal()) < 0.02
    with pytest.raises(ValueError, match="without gates"):
        pub.remitigate(method="spam")
    with pytest.raises(ValueError, match="more than the 8 states"):
        pub.remitigate(method="sgem", k=9)


def test_a_failed_save_leaves_the_earlier_file(result, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    path = tmp_path / "run.sgem"
    path.write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        save_result(result, path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"earlier")]


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.99])
def test_a_truncated_file(tmp_path, share):
    content = VERSION_1.read_bytes()
    (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_result(tmp_path / "cut")


@pytest.mark.parametrize(
    ("index", "cause"),
    [
        ({"format": "other"}, "not a result"),
        ({"format": "sgem-result", "version": 99}, "version 99.*Upgrade"),
        ({"format": "sgem-result", "version": 1}, "damaged"),
    ],
)
def test_a_foreign_newer_or_hollow_archive(tmp_path, index, cause):
    with zipfile.ZipFile(tmp_path / "file", "w") as archive:
        archive.writestr("result.json", json.dumps(index))
    with pytest.raises(ValueError, match=cause):
        load_result(tmp_path / "file")


def test_other_things_are_neither_loaded_nor_saved(result, tmp_path):
    with pytest.raises(ValueError, match="not a result"):
        load_result(__file__)
    with pytest.raises(TypeError, match="not a SamplerPubResult"):
        save_result([result[0].raw], tmp_path / "file")


def rewritten(path, change):
    with zipfile.ZipFile(VERSION_2) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


def test_a_version_2_file_opens_whole():
    checked, reused, dynamic, broad = load_result(VERSION_2)
    assert [pub.report().solver for pub in (checked, dynamic, broad)] == [
        "dense",
        "dense",
        "redraw",
    ]
    assert (checked.report().randomizations, reused.report().reused) == (32, True)
    assert 0 < checked.report().estimated_error < 0.1
    assert tvd(counts_of(reused.remitigate()), ghz_ideal()) < tvd(
        counts_of(reused.raw), ghz_ideal()
    )
    assert [pub.remitigate().report().verdict for pub in (checked, dynamic)] == ["good"] * 2
    estimate = checked.expectation_value("ZZI")
    assert estimate.std > estimate.shot_std


def test_a_version_3_file_opens_whole():
    checked, reused, dynamic, broad = load_result(VERSION_1.with_name("version-3.sgem"))
    assert [pub.report().solver for pub in (checked, dynamic, broad)] == ["dense"] * 2 + ["redraw"]
    assert (checked.report().randomizations, reused.report().reused) == (64, True)
    for pub in (checked, reused):
        assert tvd(counts_of(pub.remitigate()), ghz_ideal()) < tvd(counts_of(pub.raw), ghz_ideal())
    # It was saved with the error of its small patches, and today's is that of ten bits.
    assert broad.report().estimated_error < broad.remitigate().report().estimated_error < 1


def test_a_version_4_file_opens_whole():
    shots, estimates = load_result(VERSION_1.with_name("version-4.sgem"))
    assert tvd(counts_of(shots.remitigate()), ghz_ideal()) < tvd(counts_of(shots.raw), ghz_ideal())
    assert estimates.data.evs == pytest.approx([2, 1], abs=0.15)  # ZZI + XXX, and ZZI
    assert (estimates.raw.data.evs < estimates.data.evs).all()
    assert (estimates.shot_stds < estimates.data.stds).all()


def test_a_version_5_file_opens_whole():
    hopping, broken = load_result(VERSION_1.with_name("version-5.sgem"))
    assert hopping.report().rules == ("bits 0–2 sum to 1, as the circuit proves",)
    assert set(hopping.remitigate().data.meas.bitcount()) == {1}
    assert hopping.report().estimated_error < hopping.report().raw_error
    assert (broken.report().lost_bits, broken.report().limited_by) == ((3,), "bias")
    assert broken.estimate(lambda bits: bits.expectation_values("IIZZ")).reasons == ()


def test_a_version_6_file_opens_whole():
    sweep, few = load_result(VERSION_1.with_name("version-6.sgem"))
    assert [sweep.report(loc).reused for loc in range(3)] == [False, True, True]
    ones = [counts_of(sweep.remitigate(), loc).get("111", 0) / 1024 for loc in range(3)]
    assert ones == pytest.approx([0, 0.5, 1], abs=0.06)  # the angles are 0, π/2 and π
    assert sweep.expectation_value("ZZI").value == pytest.approx([1] * 3, abs=0.1)
    assert few.remitigate(k=8).report().k == few.report().k < 8  # circuits were billed


def test_a_file_and_a_pickle_of_version_7_open_whole():
    job, estimated = pickle.loads(VERSION_1.with_name("results-7.pickle").read_bytes())
    from_file = load_result(VERSION_1.with_name("version-7.sgem"))
    for sweep, estimate in from_file, (job.result()[0], estimated[0]):
        assert counts_of(sweep, 1) == {"111": 493, "000": 512, "110": 13, "010": 2, "001": 4}
        assert sweep.metadata["sample"] == "second cooldown"
        assert tvd(counts_of(sweep.remitigate(), 1), ghz_ideal()) < 0.05
        assert estimate.data.evs == pytest.approx([1.07115, 1.09791], abs=1e-5)


def test_a_file_and_a_pickle_of_version_8_open_whole():
    """The sweep is a loop's second call, and ends with rx(0), rx(0.1) and rx(π) on bit 0."""
    job, estimated = pickle.loads(VERSION_1.with_name("results-8.pickle").read_bytes())
    from_file = load_result(VERSION_1.with_name("version-8.sgem"))
    for sweep, estimate in from_file, (job.result()[0], estimated[0]):
        assert any("from 1 earlier call" in note for note in sweep.report().notes)
        parity = sweep.expectation_value("IZZ")
        assert np.all(np.abs(parity.value - [1, 1, -1]) < 3 * parity.std.clip(max=0.05))
        assert tvd(counts_of(sweep.remitigate(), 0), ghz_ideal()) < 0.05
        assert np.all(np.abs(estimate.data.evs - [2, 1]) < 2 * estimate.data.stds)  # ZZI + XXX, ZZI
        assert np.all(estimate.data.stds < 0.2)


def test_a_file_that_claims_too_much_is_refused_before_it_is_read(tmp_path):
    def huge(name, content):
        return (
            content.replace(b"1), }" + b" " * 10, b"10000000001), }")
            if name.endswith("npy")
            else content
        )

    with pytest.raises(ValueError, match="limit of 2,000,000,000 bytes"):
        load_result(rewritten(tmp_path / "file", huge))
    with pytest.raises(ValueError, match="raise max_bytes"):
        load_result(VERSION_2, max_bytes=1000)


def test_a_mangled_index_is_read_or_refused(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()

    def mangle(name, content):
        if name != "result.json":
            return content
        tokens = list(re.finditer(rb'-?[\d.]+(?=[,\n])|"[^"]*"|null', content))
        token = tokens[rng.integers(len(tokens))]
        patch = [b"null", b"-1", b"99999999999", b'"x"', b"[]", b"{}"][rng.integers(6)]
        return content[: token.start()] + patch + content[token.end() :]

    for _ in range(150):
        try:
            outcomes.add(len(load_result(rewritten(tmp_path / "file", mangle))))
        except ValueError:
            outcomes.add("refused")
    assert outcomes == {4, "refused"}


@pytest.mark.parametrize("primitive", ["sampler", "estimator"])
def test_metadata_that_a_file_cannot_hold_as_it_is_gets_a_warning(primitive, cloud, tmp_path):
    circuit, path = native(ghz(2), fake()), tmp_path / "run.sgem"
    if primitive == "sampler":
        result = MitigatedSampler(cloud.backend).run([circuit], shots=256).result()
    else:
        result = MitigatedEstimator(cloud.backend).run([(circuit, "IIIZZ", None, 0.1)]).result()
    kept = {"sample": "second cooldown", "sweep": {"points": [1, np.int64(2), np.float32(0.5)]}}
    result.metadata["day"] = 3
    result[0].metadata.update(kept)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        save_result(result, path)
    loaded = load_result(path)
    assert loaded.metadata["day"] == 3
    assert {key: loaded[0].metadata[key] for key in kept} == kept

    for value in [(1, 2), np.ones(2), {1: "one"}, [1j], {"deep": [path]}]:
        result[0].metadata["odd"] = value
        with pytest.warns(MitigationWarning, match="metadata 'odd' as it is"):
            save_result(result, path)
        assert "odd" in load_result(path)[0].metadata
