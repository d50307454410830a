"""A call's dataset holds every shot once, adds to others, and is all that the analysis needs."""

import dataclasses
import pickle

import numpy as np
import pytest
from qiskit.circuit import Parameter

from sgem_primitive import MitigatedSampler, load_result, save_result
from sgem_primitive._analysis.analyse import analyse
from sgem_primitive._dataset import Dataset
from sgem_primitive._results.pub_result import contents_of

from .helpers import Recorder, fake, ghz, native


def swept():
    circuit = ghz(2, False)
    circuit.rx(Parameter("a"), 0)
    return native(circuit.measure_all(False)), [[0.0], [1.0], [2.0]]


def dataset_of(result):
    return Dataset.of(contents_of(pub).pub for pub in result)


def ids(dataset):
    return sorted(record.id for record in dataset.records)


def test_a_calls_records_hold_each_of_its_shots_once():
    inner = Recorder()
    job = MitigatedSampler(inner, seed=1).run([swept(), native(ghz(2))])
    dataset = dataset_of(job.result())
    assert dataset.shots == inner.shots
    assert {record.probe.passes for record in dataset.records} >= {0, 1, 2, 3}
    assert {name for record in dataset.records for name in record.job_ids} == set(job.job_ids())
    assert {tuple(record.angles) for record in dataset.records} == {(), (0,), (1,), (2,)}
    with pytest.raises(dataclasses.FrozenInstanceError):
        dataset.records[0].time = 0


def test_datasets_add_and_what_a_loop_shares_counts_once():
    inner = Recorder()
    sampler = MitigatedSampler(inner, seed=1)
    first, second = (dataset_of(sampler.run([swept()]).result()) for _ in range(2))
    assert first.shots + second.shots > (first + second).shots == inner.shots
    assert ids(first + first) == ids(first)
    assert ids(first + second) == ids(second + first)
    assert len((first + second + first).pubs) == 2


def test_records_keep_their_ids_through_a_retry_a_resume_a_file_and_a_pickle(cloud, tmp_path):
    job = MitigatedSampler(cloud.backend, seed=1).run([native(ghz(), fake())], shots=512)
    result = job.result()
    save_result(result, tmp_path / "run")
    resumed = MitigatedSampler(cloud.backend).resume("job-0").result()
    copies = job.retry().result(), resumed, load_result(tmp_path / "run")
    for copy in (*copies, pickle.loads(pickle.dumps(result))):
        assert ids(dataset_of(copy)) == ids(dataset_of(result))


def test_the_analysis_of_a_saved_dataset_gives_a_loops_answers_again(tmp_path):
    """One PUB is saved alone, though it shares its calibration with another and with two calls."""
    sampler, (circuit, angles) = MitigatedSampler(Recorder(), seed=1), swept()
    for _ in range(3):
        pub = sampler.run([(circuit, angles), (circuit, np.add(angles, 0.1))]).result()[1]
    save_result(pub, tmp_path / "run")
    (solved,) = analyse(dataset_of(load_result(tmp_path / "run")), contents_of(pub).settings)
    assert [binding.report for binding in solved.bindings] == [pub.report(n) for n in range(3)]
    assert solved.shots().meas == pub.data.meas
