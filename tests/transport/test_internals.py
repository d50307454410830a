"""Each private attribute of another package that we rely on still does what we need of it.

Those of AQT and Braket are used in every test of test_vendors.py that has their packages.
"""

import ast
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from qiskit.primitives import BackendSamplerV2, StatevectorSampler
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import Batch, SamplerV2

import sgem_primitive
from sgem_primitive import MitigatedSampler
from sgem_primitive._transport import internals

from ..helpers import counts_of, fake, ghz, native, noise_model


def outcomes(sampler):
    return counts_of(sampler.run([native(ghz(2))], shots=1000).result()[0])


def test_the_simulator_of_aers_sampler_is_found():
    noisy = AerSimulator(noise_model=noise_model())
    assert internals.simulator_of(AerSampler.from_backend(noisy)) is noisy


@pytest.mark.parametrize("make", [AerSampler, lambda: BackendSamplerV2(backend=AerSimulator())])
def test_a_copy_runs_on_another_backend(make):
    ideal = make()
    assert len(outcomes(internals.on_backend(ideal, AerSimulator(noise_model=noise_model())))) == 4
    assert len(outcomes(ideal)) == 2


def test_a_copy_has_another_seed():
    reseeded = internals.with_seed(StatevectorSampler(seed=1), np.random.default_rng(2))
    assert outcomes(reseeded) == outcomes(StatevectorSampler(seed=np.random.default_rng(2)))


def test_a_copy_has_other_options():
    sampler, simulator = AerSampler(), AerSimulator()
    noisy = replace(sampler.options, run_options={"noise_model": noise_model()})
    assert len(outcomes(internals.with_options(sampler, noisy))) == 4
    other = AerSimulator(method="density_matrix").options
    assert internals.with_options(simulator, other).options.method == "density_matrix"
    assert simulator.options.method == "automatic"


def test_a_closed_batch_is_known_and_can_be_left(cloud):
    batch = Batch(cloud.backend)
    sampler = SamplerV2(batch)
    assert not internals.was_closed(batch)
    batch.close()
    assert internals.was_closed(batch)
    with internals.outside_its_mode(sampler):
        sampler.run([native(ghz(2), fake())])
    assert [job.session_id for job in cloud.jobs] == [None]
    assert sampler.mode is batch


def test_a_circuit_can_be_marked_as_placed():
    internals.mark_as_placed(circuit := ghz(3))
    assert circuit.layout.initial_index_layout() == [0, 1, 2]


def test_a_renamed_attribute_gets_a_clear_error_before_any_shot():
    sampler = AerSampler()
    sampler.renamed = vars(sampler).pop("_backend")
    with pytest.raises(RuntimeError, match=r"SamplerV2\._backend, a private attribute"):
        MitigatedSampler(sampler).run([native(ghz(2))])


def test_no_other_module_names_a_private_attribute_of_another_package():
    package = Path(sgem_primitive.__file__).parent
    trees = {path: ast.parse(path.read_text("utf-8")) for path in package.rglob("*.py")}
    theirs = {"_backend", "_options", "_seed", "_mode", "_active", "_device", "_layout", "_data"}
    users = {
        path.name
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr in theirs
        and ast.unparse(node.value) != "self"
    }
    assert users == {"internals.py"}
