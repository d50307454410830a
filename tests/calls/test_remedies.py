"""Each remedy that a message or the manual names is followed once, and works."""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, generate_preset_pass_manager, transpile
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2
from qiskit.quantum_info import SparseObservable, SparsePauliOp
from qiskit_ibm_runtime.transpiler.passes.basis.fold_rzz_angle import convert_to_rzz_valid_pub

from sgem_primitive import (
    MitigatedEstimator,
    MitigatedSampler,
    MitigationWarning,
    calibration_circuits,
    load_result,
    mitigate_counts,
    save_result,
)

from ..helpers import Recorder, counts_of, fake, flips, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd

BELL = native(ghz(2))


class WithoutDefault(BaseSamplerV2):
    def run(self, pubs, *, shots=None):
        return Recorder().run(pubs, shots=shots)


def sample(circuit=BELL, shots=1024, mode=Recorder, **settings):
    return MitigatedSampler(mode(), seed=1, **settings).run([circuit], shots=shots).result()[0]


def stored():
    circuit = ghz(2)
    circuit.store(circuit.clbits[0], circuit.clbits[1])
    return circuit


# The arguments of a call that is refused, the words of a remedy, and what that remedy changes.
SAMPLER = [
    ({"overhead": 2, "calibration_shots": 64}, "Give one of them", {"overhead": None}),
    ({"k": "auto", "reuse": True}, "Give k a number", {"k": 4}),
    ({"method": "gem", "k": "auto"}, "Use method='sgem'", {"method": "sgem"}),
    ({"method": "gem", "states": "random"}, "or 'pooled'", {"method": "pooled"}),
    ({"method": "sgem", "reuse": True}, "List the states", {"states": ["00", "11"]}),
    ({"method": "sgem", "states": "random"}, "use method='pooled'", {"method": "pooled"}),
    (
        {"method": "gem", "circuit": native(ghz(11)), "twirl": False},
        "Use method='pooled'",
        {"method": "pooled"},
    ),
    ({"method": "gem", "shots": 3}, "Ask for more shots", {"shots": 1024}),
    ({"method": "gem", "shots": 3}, "set calibration_shots", {"calibration_shots": 256}),
    ({"overhead": 1.001}, "raise overhead", {"overhead": 1.5}),
    ({"overhead": 1.001}, "Ask for more shots", {"shots": 200_000}),
    ({"shot_budget": 1200}, "Lower shots", {"shots": 800}),
    (
        {"shot_budget": 3000, "calibration_shots": 512},
        "or calibration_shots",
        {"calibration_shots": 64},
    ),
    ({"shot_budget": 1200}, "raise the budget", {"shot_budget": 1536}),
    ({"shot_budget": 1200}, "overhead", {"overhead": 1.15}),
    ({"mode": WithoutDefault, "shots": None, "twirl": True}, "Give shots=", {"shots": 1024}),
    ({"mode": WithoutDefault, "shots": None, "shot_budget": 9999}, "Give shots=", {"shots": 1024}),
    ({"mode": fake, "circuit": ghz(2)}, "Transpile it", {"circuit": native(ghz(2), fake())}),
    (
        {"mode": fake, "circuit": ghz(2)},
        "pass_manager=generate_preset_pass_manager",
        {"pass_manager": generate_preset_pass_manager(backend=fake())},
    ),
]


@pytest.mark.parametrize(("refused", "words", "change"), SAMPLER, ids=[case[1] for case in SAMPLER])
def test_a_refused_call_is_mitigated_once_the_remedy_is_followed(refused, words, change):
    with pytest.raises(ValueError, match=re.escape(words)):
        sample(**refused)
    assert sample(**refused | change).report().verdict == "good"


def test_without_strict_a_circuit_runs_unmitigated():
    with pytest.raises(ValueError, match="With strict=False it runs"):
        sample(stored(), strict=True)
    with pytest.warns(MitigationWarning, match="unmitigated"):
        assert sample(stored()).data.meas.num_shots == 1024


@pytest.mark.filterwarnings("ignore:.*(doubtful|fully)")
@pytest.mark.parametrize("change", [{"shots": 256}, {"overhead": 40}], ids=str)
def test_too_few_shots_for_a_calibration(change):
    def run(shots=1, **settings):
        pubs = [BELL, native(ghz(3))]
        return MitigatedSampler(Recorder(), seed=1, **settings).run(pubs, shots=shots).result()

    with pytest.warns(MitigationWarning, match="ask for more shots, or raise overhead"):
        run()
    assert all(pub.report().calibration_shots for pub in run(**change))


@pytest.mark.parametrize("change", [{"k": 8}, {"method": "pooled"}], ids=str)
def test_states_that_leave_out_part_of_the_output(change):
    flat = QuantumCircuit(3)
    flat.sx(range(3))
    settings = {"circuit": flat.measure_all(False), "method": "sgem", "k": 2, "shots": 4096}
    with pytest.warns(MitigationWarning, match="raise k or use method='pooled'"):
        sample(**settings)
    assert sample(**settings | change).report().verdict == "good"


def test_another_layout_avoids_a_qubit_that_reads_at_random():
    model = noise_model()
    model.add_readout_error(flips(0.5), [0], warnings=False)

    def run(qubits):
        return sample(native(ghz(2), fake(), initial_layout=qubits), mode=lambda: Recorder(model))

    with pytest.warns(MitigationWarning, match="qubit 0 .* at random"):
        run([0, 1])
    assert tvd(counts_of(run([1, 2])), ghz_ideal(2)) < 0.05


def turned(angle):
    circuit = QuantumCircuit(2)
    circuit.h([0, 1])
    circuit.rzz(angle, 0, 1)
    circuit.h([0, 1])
    return circuit


def test_rzz_angles_are_folded_by_the_transpiler_or_by_runtimes_converter():
    backend = fake("FractionalBackend")
    swept = native(turned(Parameter("a")), backend)
    sampler, estimator = MitigatedSampler(backend, seed=1), MitigatedEstimator(backend, seed=1)
    measured = native(turned(Parameter("a")).measure_all(False), backend)
    with pytest.raises(ValueError, match=r"Transpile for the backend.*convert_to_rzz_valid_pub"):
        sampler.run([(measured, [-2.0])])
    bound = transpile(turned(-2.0).measure_all(False), backend)
    pubs = [convert_to_rzz_valid_pub(sampler, (measured, [-2.0])), bound]
    found = [pub.expectation_value("IZ").value for pub in sampler.run(pubs).result()]
    pub = (swept, SparsePauliOp("IZ").apply_layout(swept.layout), [-2.0])
    found.append(estimator.run([convert_to_rzz_valid_pub(estimator, pub)]).result()[0].data.evs)
    assert found == pytest.approx([np.cos(2)] * 3, abs=0.07)


def test_a_mitigated_sampler_is_not_taken_for_runtimes_when_it_is_wrapped():
    inner = MitigatedSampler(Recorder(), seed=1, twirl=False)
    assert MitigatedSampler(inner).cost([BELL], shots=512).shots == 768


def test_the_manuals_decoupling_leaves_unused_qubits_alone(cloud):
    page = (Path(__file__).parents[2] / "docs" / "hardware.md").read_text(encoding="utf-8")
    sampler = MitigatedSampler(cloud.backend, seed=1)
    for line in re.findall(r"^sampler\.options\.dynamical_decoupling.*", page, re.MULTILINE):
        exec(line)
    circuit = QuantumCircuit(5, 3)
    circuit.sx(2)
    circuit.cx(2, 1)
    for _ in range(4):
        circuit.cx(0, 1)
    circuit.cx(2, 1)
    circuit.measure(range(3), range(3))
    sampler.run([circuit], shots=256).result()
    sent = cloud.jobs[0].program.items[0].circuit
    assert {sent.find_bit(step.qubits[0]).index for step in sent.get_instructions("x")} == {0, 2}


def test_the_estimators_remedies():
    bell = native(ghz(2, False))
    projector = SparseObservable("00")
    with pytest.raises(ValueError, match="Write the observable in Paulis"):
        MitigatedEstimator(Recorder()).run([(bell, projector)])
    with pytest.raises(ValueError, match="Use states='top' or 'random'"):
        MitigatedEstimator(Recorder(), states=["00"])
    with pytest.raises(ValueError, match="Remove it, and raise overhead="):
        MitigatedEstimator(Recorder(), {"resilience_level": 2})
    with pytest.raises(ValueError, match="For X and Y use MitigatedEstimator"):
        sample().expectation_value("XX")
    estimator = MitigatedEstimator(Recorder(), seed=1, states="top", overhead=3)
    pub = estimator.run([(bell, [SparsePauliOp.from_sparse_observable(projector), "XX"])]).result()[
        0
    ]
    assert pub.data.evs == pytest.approx([0.5, 1], abs=0.04)


def test_the_remedies_of_the_separate_steps():
    with pytest.raises(ValueError, match="Or use states='random'"):
        calibration_circuits(BELL)
    assert len(calibration_circuits(BELL, states="random", k=2)) == 4
    with pytest.raises(ValueError, match="Use MitigatedSampler for it"):
        calibration_circuits(BELL, states="random", fold="mirror")
    assert sample(fold="mirror", check=False).report().fold == "mirror"
    perfect = [(state, {state: 100}) for state in ("00", "11")]
    with pytest.raises(ValueError, match="Pad them with zeros"):
        mitigate_counts({"0": 5, "11": 5}, perfect)
    assert mitigate_counts({"00": 5, "11": 5}, perfect) == {0: 0.5, 3: 0.5}
    with pytest.raises(ValueError, match="Use method='pooled' or 'sgem'"):
        mitigate_counts({"00": 5, "11": 5}, perfect, "gem")
    assert mitigate_counts({"00": 5, "11": 5}, perfect, "sgem") == pytest.approx({0: 0.5, 3: 0.5})


def test_the_remedies_of_files_and_pickles(cloud, tmp_path):
    job = MitigatedSampler(cloud.backend, seed=1).run([native(ghz(2), fake())], shots=256)
    pub = job.result()[0]
    copy = pickle.loads(pickle.dumps(job))
    with pytest.raises(Exception, match=r"Give its job_ids\(\) to resume"):
        copy.retry()
    assert (
        MitigatedSampler(cloud.backend).resume(copy.job_ids()).result()[0].data.meas
        == pub.data.meas
    )
    pub.metadata["angles"] = (1, 2)
    with pytest.warns(MitigationWarning, match="or pickle the result"):
        save_result(pub, tmp_path / "run")
    assert pickle.loads(pickle.dumps(pub)).metadata["angles"] == (1, 2)
    with pytest.raises(ValueError, match="raise max_bytes"):
        load_result(tmp_path / "run", max_bytes=100)
    assert load_result(tmp_path / "run", max_bytes=10**6)[0].data.meas == pub.data.meas


def test_a_samplers_resume_gives_the_counts_that_an_estimators_refuses(cloud):
    job = MitigatedSampler(cloud.backend, seed=1).run([native(ghz(2), fake())], shots=256)
    counts = counts_of(job.result()[0])
    with pytest.raises(ValueError, match=r"MitigatedSampler.resume gives their counts"):
        MitigatedEstimator(cloud.backend).resume("job-0")
    assert counts_of(MitigatedSampler(cloud.backend).resume("job-0").result()[0]) == counts
