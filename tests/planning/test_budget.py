"""A call spends what ``cost`` says, and by default at most 1.5 times its PUBs' shots."""

import numpy as np
import pytest
from qiskit.circuit.library import real_amplitudes
from qiskit.primitives import BaseSamplerV2
from qiskit_aer.primitives import SamplerV2 as AerSampler

from sgem_primitive import MitigatedSampler

from ..helpers import Recorder, counts_of, fake, ghz, ghz_ideal, native, noise_model
from ..testbed.metrics import tvd

pytestmark = pytest.mark.filterwarnings("ignore::sgem_primitive.MitigationWarning")

SWEEP = native(real_amplitudes(2, reps=1).measure_all(inplace=False)), np.ones((2, 4))
SETTINGS = [
    {},
    {"states": "random"},
    {"states": ["00", "11", "01"]},
    {"k": 3, "twirl": False},
    {"k": 40},
    {"check": False, "states": "random"},
    {"reuse": True},
    {"method": "sgem"},
    {"fold": "inverse_first", "states": "random"},
]


def noisy_aer():
    return AerSampler(options={"backend_options": {"noise_model": noise_model()}})


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
@pytest.mark.parametrize("shots", [257, 1000])
def test_the_preview_is_exact(settings, shots):
    inner, pubs = Recorder(one_shot_count=True), [native(ghz(2)), SWEEP]
    sampler = MitigatedSampler(inner, seed=1, **settings)
    cost, result = sampler.cost(pubs, shots=shots), sampler.run(pubs, shots=shots).result()
    assert (cost.shots, cost.circuits, cost.jobs) == (inner.shots, inner.circuits, len(inner.jobs))
    assert cost.jobs == (1 if "states" in settings else 2)
    assert sum(p.report().shots + p.report().calibration_shots for p in result) == inner.shots
    assert [(p.raw.data.shape, p.raw.data.meas.num_shots) for p in result] == [
        ((), shots),
        ((2,), shots),
    ]


@pytest.mark.parametrize("mode", [Recorder, noisy_aer, fake])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_the_default_keeps_to_its_share_at_any_shots(mode, settings):
    sampler, circuit = MitigatedSampler(mode(), **settings), native(ghz(2))
    floor = 512 if "method" in settings else 128
    for shots in [*range(3, 70, 3), 100, 255, 256, 500, 1009, 4096, 10**5 + 1]:
        spent = sampler.cost([circuit], shots=shots).shots
        assert spent <= max(1.5 * shots, min(3 * shots, shots + floor))
        assert shots < 1000 or spent > 1.3 * shots


@pytest.mark.parametrize("mode", [Recorder, noisy_aer, fake])
def test_the_manuals_two_sentences_give_the_extra_shots(mode):
    sampler, ansatz = MitigatedSampler(mode(), seed=1), SWEEP[0]

    def assert_adds(extra, points):
        angles = np.random.default_rng(points).normal(size=(points, 4))
        assert (
            0.9 * extra <= sampler.cost([(ansatz, angles)], shots=1000).calibration_shots <= extra
        )

    for points, extra in [(1, 500), (4, 2000), (20, 5000), (400, 10_000)]:
        assert_adds(extra, points)
    sampler.run([(ansatz, np.ones(4))], shots=4000).result()  # it keeps 2,000 shots
    for points, extra in [(1, 200), (4, 800), (20, 4000), (400, 10_000)]:
        assert_adds(extra, points)


@pytest.mark.parametrize("shots", [1000, 1009, 4096])
@pytest.mark.parametrize("states", ["top", ["00", "11"]])
def test_calibration_shots_cost_what_they_say(shots, states):
    sampler = MitigatedSampler(AerSampler(), calibration_shots=250, k=2, states=states)
    assert sampler.cost([native(ghz(2))], shots=shots).shots == shots + 4 * 250


def test_more_overhead_goes_mostly_to_the_circuit_and_lowers_the_error():
    def spend(overhead):
        inner = Recorder(noise_model(0.03, 0.02))
        sampler = MitigatedSampler(inner, overhead=overhead, seed=1)
        result = sampler.run([native(ghz())] * 30, shots=256).result()
        assert 0.9 * overhead < inner.shots / (30 * 256) <= overhead
        assert result[0].data.meas.num_shots == result[0].raw.data.meas.num_shots == 256
        return result[0].report(), np.mean([tvd(counts_of(pub), ghz_ideal()) for pub in result])

    (_, usual), (report, lower) = spend(1.5), spend(16)
    assert report.shots > 0.6 * 16 * 256
    assert lower < usual / 2


def test_a_sampler_that_hides_its_shots_is_mitigated_without_a_twirl():
    class Hiding(BaseSamplerV2):
        run = Recorder().run

    pub = MitigatedSampler(Hiding()).run([native(ghz())]).result()[0]
    assert (pub.report().shots, pub.report().calibration_shots) == (1024, 512)
    assert "give shots=" in pub.report().notes[0]
    with pytest.raises(ValueError, match="Give shots="):
        MitigatedSampler(Hiding(), twirl=True).run([native(ghz())])
